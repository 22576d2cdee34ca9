import numpy as np
import pandas as pd
import pytest

from fractile.errors import FractileError
from fractile.methods.valuation.firms import add_returns, comparables, debt_cost, value_firms
from fractile.methods.valuation.settings import FirmSettings

RISK_FREE = pd.Series(0.02, [2000, 2001])


def accounts(*rows):
    blank = {"year": 2000, "sector": "10", "financial_assets": 0.0, "nonfinancial_assets": 100.0}
    blank |= dict.fromkeys(
        ["book_equity", "interest_paid", "earnings", "workers", "total_return"], np.nan
    )
    blank |= {"debt": 0.0, "net_payout": 0.0, "bankrupt": None, "investment_company": None}
    return pd.DataFrame([blank | row for row in rows])


def listed_in(year):
    """Market-to-book ratios of 1 and 4 in sector 10, and of 16 in sector 20."""
    return accounts(
        {"firm_id": "a", "market_value": 100.0},
        {"firm_id": "b", "market_value": 300.0, "debt": 150.0, "financial_assets": 50.0},
        {"firm_id": "c", "market_value": 1600.0, "sector": "20"},
    ).assign(year=year, asset_id=list("abc"))


def test_a_firm_is_worth_its_cash_plus_discounted_multiples_less_debt():
    private = accounts(
        {"firm_id": "plain", "financial_assets": 30.0, "debt": 40.0},
        {"firm_id": "insolvent", "debt": 500.0},
        {"firm_id": "unmatched", "sector": "99"},
    )
    valued = value_firms(private, listed_in(2000), discount=0.25)
    assert valued["equity"].to_list() == pytest.approx(
        [30 + 0.75 * 2 * 100 - 40, 0, 0.75 * 4 * 100]
    )
    assert valued["multiple_basis"].to_list() == ["sector", "sector", "market"]


def test_tiny_listed_firms_and_investment_companies_give_no_multiple():
    others = accounts(
        {"firm_id": "tiny", "nonfinancial_assets": 1.0},
        {"firm_id": "fund", "investment_company": True},
    )
    kept = comparables(pd.concat([listed_in(2000), others], ignore_index=True), 0.005)
    assert set(kept["firm_id"]) == set("abc")


def test_a_year_without_listed_firms_is_refused():
    with pytest.raises(FractileError, match=r"listed_firms has no operating firm .* in 1999"):
        value_firms(accounts({"firm_id": "old", "year": 1999}), listed_in(2000), 0.25)


def test_a_return_comes_from_accounts_or_bankruptcy_or_listed_firms():
    private = accounts(
        {"firm_id": "lives"},
        {"firm_id": "fails", "bankrupt": True},
        {"firm_id": "sold", "debt": 100.0},
        {"firm_id": "lives", "year": 2001, "nonfinancial_assets": 110.0, "net_payout": 10.0},
    )
    listed = pd.concat([listed_in(2000), listed_in(2001)], ignore_index=True)
    shares = pd.DataFrame({"a": 0.1, "b": 0.29, "c": 0.5}, [2001, 2002])
    firms = add_returns(value_firms(private, listed, 0), listed, shares, RISK_FREE, FirmSettings())
    on_assets = (0.1 + 2 / 3 * 0.29 + 0.02 / 3) / 2
    sold = (200 * (1 + on_assets) - 100 * (1 + 0.72 * 0.02)) / 100 - 1
    assert firms["total_return"].to_list() == pytest.approx([0.15, -1, sold, np.nan], nan_ok=True)
    assert firms["return_basis"].to_list() == ["accounts", "bankrupt", "listed", None]


def test_the_cost_of_debt_is_that_of_firms_whose_liabilities_are_financial():
    firms = accounts(
        {"firm_id": "bank loan", "debt": 50.0, "book_equity": 45.0, "interest_paid": 3.0},
        {"firm_id": "trade credit", "debt": 10.0, "book_equity": 10.0, "interest_paid": 5.0},
    )
    assert debt_cost(firms, RISK_FREE)[2000] == pytest.approx(0.06)
