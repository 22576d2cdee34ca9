"""What one synthetic household owns, owes and earns in a year, given its rank and its age."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import ndtr

from fractile.numerics.stats import draws
from fractile.synthetic import sweden
from fractile.synthetic.market import LANES, RISK_FREE, SyntheticMarket

_STOCK_PICKING = [15, 15, 15, 18, 20, 20, 22, 24, 28, 33, 38, 44, 50, 58, 68, 79]
_EXTRA_HOLDINGS = [1.2, 1, 1.6, 1.9, 2.1, 2.5, 2.9, 3.5, 4.5, 6, 7.5, 9, 11, 13, 16, 18]
_DEBT_SPREAD = [2.5, 6, 5, 4.5, 4, 3.2, 2.7, 2.3, 2, 1.7, 1.5, 1.3, 1.1, 1, 0.8, 0.6]
_SHORT_SELLERS = [3, 3, 3, 3, 3, 3, 4, 4, 5, 6, 8, 10, 12, 15, 20, 25]


@dataclass(frozen=True)
class Cohort:
    """The households alive in one year. ``score`` is the rank as a standard normal."""

    seed: int
    year: int
    number: np.ndarray
    score: np.ndarray
    age: np.ndarray

    def trait(self, name: str) -> np.ndarray:
        """A uniform draw that a household keeps for life."""
        return draws.uniform(self.seed, name, self.number)

    def shock(self, name: str) -> np.ndarray:
        """A standard normal draw, new each year."""
        return draws.normal(self.seed, f"{name}/{self.year}", self.number)

    def spread(self, name: str, width: float) -> np.ndarray:
        """A factor within ``width`` of one, of which a fifth is drawn anew each year."""
        yearly = draws.uniform(self.seed, f"{name}/{self.year}", self.number)
        return 1 + width * (1.6 * self.trait(name) + 0.4 * yearly - 1)

    def fraction(self, percent_by_bracket: list[float] | list[int]) -> np.ndarray:
        return sweden.at(self.score, percent_by_bracket) / 100


def balance_sheet(cohort: Cohort, market_surprise: float) -> dict[str, np.ndarray]:
    """Assets and debt, in hundreds of kronor so that many households tie."""
    net_worth = sweden.net_worth(cohort.score, cohort.year)
    borrows = cohort.trait("borrows") < 0.65
    leverage = borrows * cohort.fraction(sweden.LEVERAGE) / 0.65 * cohort.spread("leverage", 1)
    mortgaged = 230_000 * sweden.price_level(cohort.year) * cohort.spread("mortgaged", 1)
    gross = np.where(net_worth < 0, mortgaged, net_worth / (1 - leverage))

    tastes = {}
    for asset, share in sweden.SHARES.items():
        owners = cohort.fraction(sweden.OWNERS[asset])
        owns = cohort.trait(f"owns {asset}") < owners
        # An owner's share is of what remains for the other assets, which are scaled down for it.
        among_owners = cohort.fraction(share) / owners
        room = (1 - among_owners * owners) / (1 - among_owners)
        tastes[asset] = owns * among_owners * room * cohort.spread(f"taste {asset}", 0.9)
    per_taste = gross / sum(tastes.values())
    sheet = {asset: taste * per_taste for asset, taste in tastes.items()}
    for asset in ("risky_financial", "private_equity"):
        sheet[asset] *= np.exp(market_surprise / 2)
    sheet["debt"] = gross - net_worth
    return {name: amount.round(-2) for name, amount in sheet.items()}


def flows(cohort: Cohort, sheet: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Income, interest paid and capital tax over the year."""
    typical = 1000 * sweden.at(cohort.score, sweden.INCOME) * sweden.price_level(cohort.year)
    income = typical * cohort.spread("income", 0.9) * np.exp(0.2 * cohort.shock("pay") - 0.02)
    rate = RISK_FREE + cohort.fraction(_DEBT_SPREAD) * cohort.spread("debt cost", 0.7)
    taxable = sum(sheet[asset] for asset in sweden.SHARES if asset != "pension")
    return {
        "income": income.round(-2),
        "interest_paid": (rate * sheet["debt"]).round(),
        "capital_tax": (0.009 * taxable * cohort.spread("tax", 1)).round(),
    }


def education(cohort: Cohort, entry_score: np.ndarray) -> np.ndarray:
    """0 for no high school, 1 for high school, 2 for some college and 3 for college."""
    schooling = 100 * cohort.trait("schooling")
    higher = sweden.at(entry_score, sweden.HIGHER_EDUCATION)
    steps = (sweden.at(entry_score, sweden.HIGH_SCHOOL), higher, 0.6 * higher)
    return np.sum([schooling < step for step in steps], axis=0)


def portfolio(
    cohort: Cohort, risky: np.ndarray, market: SyntheticMarket
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each holding's row in the cohort, asset and value. A household's values sum to ``risky``."""
    mean = sweden.at(cohort.score, _EXTRA_HOLDINGS)
    extra = np.log(cohort.trait("breadth")) / np.log(mean / (1 + mean))
    count = np.minimum(1 + extra, np.minimum(LANES, risky // 100)).astype(np.int64)
    row = np.repeat(np.arange(len(count)), count)
    starts = np.cumsum(count) - count
    place = np.arange(len(row)) - starts[row]
    position = cohort.number[row] * LANES + place

    def draw(stream: str, keys: np.ndarray = position) -> np.ndarray:
        return draws.uniform(cohort.seed, stream, keys)

    lane = ((cohort.trait("lane") * LANES).astype(np.int64)[row] + place) % LANES
    sort = draw("asset class")
    kind = np.where(sort < cohort.fraction(_STOCK_PICKING)[row], 2, sort > 0.93)
    # Each position is replaced every six years, at its own time.
    vintage = (cohort.year + position) // 6
    asset = market.pick(lane, kind, draw("asset", position * 1024 + vintage))

    size = 0.1 + draw("size") ** 2 + 0.3 * draw(f"drift/{cohort.year}")
    value = np.floor(size * risky[row] / np.bincount(row, size, len(count))[row])
    holds = count > 0
    value[starts[holds]] += (risky - np.bincount(row, value, len(count)))[holds]
    return row, asset, value


def sold_short(cohort: Cohort, risky: np.ndarray, row: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The holdings' values, where some households are short in their last security and hold more
    of their first. A typical short position is half of ``risky``; one in fifty is ten times it."""
    count = np.bincount(row, minlength=len(risky))
    sells = (cohort.trait("sells short") < cohort.fraction(_SHORT_SELLERS)) & (count > 1)
    last = np.cumsum(count)[sells] - 1
    sold = value[last] + np.ceil(0.5 * risky * np.exp(1.5 * cohort.shock("short")))[sells]
    value = value.copy()
    value[last] -= sold
    value[last + 1 - count[sells]] += sold
    return value


def blank_flows(cohort: Cohort, amounts: dict[str, np.ndarray]) -> dict[str, pa.Array]:
    """The flows as a tax register holds them, with an empty cell for nothing. The first 3,000
    kronor of capital tax are waived, and one household in thirty has no income in a year."""
    allowance = round(3000 * sweden.price_level(cohort.year))
    amounts = amounts | {
        "capital_tax": np.maximum(amounts["capital_tax"] - allowance, 0),
        "income": amounts["income"] * (ndtr(cohort.shock("no income")) > 1 / 30),
    }
    return {name: pa.array(amount, mask=amount == 0) for name, amount in amounts.items()}


def exit_hazard(age: np.ndarray) -> np.ndarray:
    """The yearly chance that a household ends: rarely by moving in with another, else by death."""
    return 0.015 + ndtr((age - 96) / 10)
