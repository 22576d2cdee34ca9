"""Private firms known only by their books, and listed firms in the same sectors."""

import numpy as np
import pandas as pd

from fractile.numerics.stats import draws
from fractile.synthetic.features import NO_FEATURES, Features
from fractile.synthetic.market import FACTORS, SyntheticMarket
from fractile.synthetic.unrecorded import Hidden, firm_events

SECTORS, LISTED, INVESTMENT_COMPANIES = 8, 240, 5
DISCOUNT, VOLATILITY, INTEREST = 0.25, 0.2, 0.05
"""The discount on private assets, their yearly idiosyncratic volatility, and the cost of debt."""

_HOLDING_LOADINGS = (0.8, 0.0, 0.1)


def businesses(
    households: pd.DataFrame,
    market: SyntheticMarket,
    firms: int,
    seed: int = 0,
    features: Features = NO_FEATURES,
) -> Hidden:
    """``firms`` private firms, with accounts to the year after the registry's last.

    Each household with private equity has a stake in one. The truth ``firms`` has their equity at
    market value, its return in the next year, and the loadings of their assets.
    """
    rng = np.random.default_rng([seed, 4])
    years = np.arange(households["year"].min(), households["year"].max() + 2)
    by_sector = rng.normal((0.7, 0.3, 0.2), (0.2, 0.2, 0.2), (SECTORS, len(FACTORS)))
    months = market.risk_free[:, None] + market.factors @ by_sector.T
    growth = pd.DataFrame(1 + months).groupby(market.months.year).prod().loc[years].to_numpy()
    # Book values grow steadily, so multiples carry the sector's returns.
    multiples = rng.uniform(1.2, 2.5, SECTORS) * np.cumprod(growth / 1.06, axis=0)

    listed, sector = _accounts("L", LISTED, 1e9, years, multiples, rng)
    listed["market_value"] = listed.pop("assets") - listed["debt"]
    holding = np.arange(LISTED) < INVESTMENT_COMPANIES
    loadings = by_sector[sector] + rng.normal(0, 0.1, (LISTED, len(FACTORS)))
    loadings[holding] = _HOLDING_LOADINGS
    listed = listed.assign(
        asset_id=listed["firm_id"], investment_company=np.tile(holding, len(years))
    )

    private, sector = _accounts("F", firms, 2e6, years, (1 - DISCOUNT) * multiples, rng)
    financial = (private["financial_assets"] / private["assets"]).to_numpy()[:, None]
    operating = by_sector[np.tile(sector, len(years))]
    exposure = (1 - financial) * operating + financial * _HOLDING_LOADINGS
    private = _lives(private, seed, features)
    assets = private.pop("assets")
    truth = private[["year", "firm_id"]].assign(equity=assets - private["debt"], assets=assets)
    truth["total_return"] = private.pop("total_return")
    truth[list(FACTORS)] = exposure
    private = private.assign(
        interest_paid=INTEREST * private["debt"],
        workers=np.ceil(private["nonfinancial_assets"] / 5e5),
    )
    owners = _owners(households, private["firm_id"].to_numpy().reshape(len(years), -1), seed)
    held = owners.merge(truth)
    held["private_equity"] = held["stake"] * held["equity"]
    stakes = held[["year", "household_id", "private_equity"]]
    gains = stakes.assign(private_equity=held["private_equity"] * held["total_return"])
    return Hidden(
        tables={
            "private_firms": private,
            "listed_firms": listed,
            "firm_owners": owners,
            "asset_returns": _share_returns(listed, loadings, market, seed),
        },
        truth={"households": stakes, "gains": gains, "firms": truth},
    )


def _lives(firms: pd.DataFrame, seed: int, features: Features) -> pd.DataFrame:
    """Add ``net_payout`` and the true ``total_return``. The rows are in the order of years."""
    if "bankruptcies" in features:
        firms = firm_events.with_thin_equity(firms, seed)
    firms = firms.assign(net_payout=0.0)
    if "firm_payouts" in features:
        firms = firm_events.with_payouts(firms, seed)
    equity = firms["assets"] - firms["debt"]
    payoff = (equity + firms["net_payout"]).groupby(firms["firm_id"]).shift(-1)
    firms = firms.assign(total_return=payoff / equity - 1)
    return firm_events.with_closures(firms, seed) if "bankruptcies" in features else firms


def _accounts(
    prefix: str,
    count: int,
    size: float,
    years: np.ndarray,
    multiples: np.ndarray,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Firms' books, with their ``assets`` at market value; and each firm's sector."""
    sector, shape = rng.integers(SECTORS, size=count), (len(years), count)
    book = size * rng.lognormal(0, 1, count) * np.cumprod(rng.lognormal(0.05, 0.1, shape), axis=0)
    financial = book * rng.uniform(0, 0.3, count)
    assets = financial + book * multiples[:, sector] * rng.lognormal(0, 0.15, count)
    columns = {
        "year": years[:, None],
        "firm_id": np.array([f"{prefix}{number:06d}" for number in range(count)]),
        "sector": np.array([f"{10 + number}" for number in sector]),
        "financial_assets": financial,
        "nonfinancial_assets": book,
        "tangible_assets": book * rng.uniform(0.2, 0.9, count),
        "debt": assets * rng.uniform(-0.1, 0.5, count).clip(0),
        "earnings": book * rng.normal(0.08, 0.05, shape),
        "invests_abroad": rng.random(count) < 0.2,
        "assets": assets,
    }
    rows = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    return pd.DataFrame(rows), sector


def _share_returns(
    listed: pd.DataFrame, loadings: np.ndarray, market: SyntheticMarket, seed: int
) -> pd.DataFrame:
    # A stream of their own keeps these returns the same for any number of private firms.
    rng = np.random.default_rng([seed, 5])
    first = listed.drop_duplicates("firm_id")
    gearing = (1 + first["debt"] / first["market_value"]).to_numpy()
    months = slice(-180, None)
    on_assets = market.factors[months] @ loadings.T
    on_assets += rng.normal(0, VOLATILITY / np.sqrt(12), on_assets.shape)
    returns = np.maximum(market.risk_free[months, None] + gearing * on_assets, -1)
    days = pd.Index(market.months[months].to_timestamp().date, name="month")
    table = pd.DataFrame(returns, days, first["asset_id"])
    return table.stack(future_stack=True).rename("total_return").reset_index()


def _owners(households: pd.DataFrame, firm_ids: np.ndarray, seed: int) -> pd.DataFrame:
    """``firm_ids`` has a row for each year. An owner whose firm ends takes the one in its place."""
    owners = households.loc[households["private_equity"] > 0, ["year", "household_id"]]
    firm, stake = draws.uniform(seed, "firm", owners["household_id"], 2).T
    year, place = owners["year"] - households["year"].min(), firm * firm_ids.shape[1]
    owners = owners.assign(firm_id=firm_ids[year, place.astype(int)], stake=stake)
    claimed = owners.groupby(["year", "firm_id"])["stake"].transform("sum")
    return owners.assign(stake=owners["stake"] / claimed.clip(lower=1))
