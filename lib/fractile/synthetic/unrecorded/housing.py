"""Properties known only by stale tax values, in areas of which many have few sales."""

import numpy as np
import pandas as pd

from fractile.numerics.stats import draws
from fractile.synthetic.features import NO_FEATURES, Features
from fractile.synthetic.market import SyntheticMarket
from fractile.synthetic.unrecorded import Hidden

PROPERTY_VOLATILITY, MARKET_VOLATILITY = 0.08, 0.02
TREND, TREND_YEARS_BEFORE = 0.04, 5
"""The steepest local trend, up or down, and how long before the registry the trends begin."""
SIDE = 5
"""The country is a square of areas, this many to a side."""

_KINDS = {"primary": 16_000, "secondary": 4_000, "farmland": 1_500, "rental": 1_500}
"""Properties of each kind that may be sold."""
_TURNOVER, _REASSESSED_EVERY, _ASSESSMENT_ERROR = 0.1, 5, 0.1
_AREAS = np.array([f"{number:04d}" for number in range(1, SIDE**2 + 1)])


def housing(
    households: pd.DataFrame,
    market: SyntheticMarket,
    seed: int = 0,
    features: Features = NO_FEATURES,
) -> Hidden:
    """Households' real estate as properties, and sales for all the years of the market's factors.

    The truth ``areas`` has each area's loading on the real estate factor, and its trend. A
    property's true return is its area's appreciation, a shock of its own, and a net rent that
    equals the risk-free return.
    """
    rng = np.random.default_rng([seed, 3])
    safe = pd.Series(1 + market.risk_free).groupby(market.months.year).prod()
    total = pd.Series(1 + market.risk_free + market.real_estate).groupby(market.months.year).prod()
    years, factor = safe.index.to_numpy(), (total - safe).to_numpy()
    east = np.arange(SIDE**2) % SIDE
    loading = 0.6 + 0.8 * east / (SIDE - 1)
    local = MARKET_VOLATILITY * rng.standard_normal((SIDE**2, len(years)))
    growth = loading[:, None] * factor + local
    order = np.argsort(draws.uniform(seed, "trend", _AREAS))
    trend = np.linspace(-TREND, TREND, SIDE**2)[order] * ("local_trends" in features)
    growth += np.outer(trend, years > households["year"].min() - TREND_YEARS_BEFORE)
    level = np.cumprod(1 + growth, axis=1) * np.exp(0.3 * east)[:, None]
    assessed_in = np.arange(len(years)) // _REASSESSED_EVERY * _REASSESSED_EVERY
    if "reassessments" in features:
        # One falls in the registry's second year, so that even a short registry sees it.
        since = (years - households["year"].min() - 1) % _REASSESSED_EVERY
        assessed_in = np.maximum(np.arange(len(years)) - since, 0)
    multiplier = level / level[:, assessed_in] / 0.75
    crowd = rng.lognormal(0, 0.9, SIDE**2)
    crowd /= crowd.sum()

    sales = pd.concat(_sales(kind, crowd, level, years, assessed_in, rng) for kind in _KINDS)
    if "reassessments" in features:
        sales = sales.drop(columns="previous_tax_value")
    owned = _properties(households, seed)
    area = np.searchsorted(np.cumsum(crowd), draws.uniform(seed, "area", owned["property_id"]))
    error = _ASSESSMENT_ERROR * draws.normal(seed, "assessment", owned["property_id"])
    now = owned["year"].to_numpy() - years[0]
    tax_value = owned["value"] / multiplier[area, now] * np.exp(error)
    if "reassessments" in features:
        owned["value"], tax_value = _kept(owned, level[area], years, assessed_in, seed)
    gains = _gains(owned, growth[area, now + 1], safe.to_numpy()[now + 1] - 1, seed)
    values = _by_class(owned, owned.pop("value"))
    # As in Sweden, the location of rental property is not reported.
    located = pd.Series(_AREAS[area]).where(owned["kind"] != "rental")
    grid = _AREAS.reshape(SIDE, SIDE)
    borders = {
        "area": np.append(grid[:-1], grid[:, :-1]),
        "neighbour": np.append(grid[1:], grid[:, 1:]),
    }
    return Hidden(
        tables={
            "properties": owned.assign(area=located, tax_value=tax_value.round()),
            "property_sales": sales,
            "area_neighbours": pd.DataFrame(borders),
        },
        truth={
            "households": values,
            "areas": pd.DataFrame({"area": _AREAS, "loading": loading, "trend": trend}),
            "gains": gains,
        },
    )


def _kept(
    owned: pd.DataFrame, level: np.ndarray, years: np.ndarray, assessed_in: np.ndarray, seed: int
) -> tuple[pd.Series, pd.Series]:
    """Values that follow prices from a property's first year, and not its owner's rank; and tax
    values that stand still between assessments. ``level`` has a row for each row of ``owned``."""
    ids, rows = owned["property_id"], np.arange(len(owned))
    first = owned.sort_values("year").groupby("property_id")[["year", "value"]].transform("first")
    now, start = owned["year"] - years[0], first["year"][owned.index] - years[0]
    path, assessed = level.copy(), assessed_in[now]
    for year in range(assessed.min(), now.max()):
        # Seen from a known later value, earlier shocks were larger, as among the properties sold.
        shock = _own_shock(ids, years[year], seed) + PROPERTY_VOLATILITY**2 * (year < start)
        path[:, year + 1 :] *= np.exp(shock.to_numpy())[:, None]
    size = first["value"][owned.index] / path[rows, start]
    error = _ASSESSMENT_ERROR * draws.normal(seed, "assessment", ids + years[assessed].astype(str))
    return size * path[rows, now], 0.75 * size * path[rows, assessed] * np.exp(error)


def _own_shock(ids: pd.Series, year: pd.Series | int, seed: int) -> np.ndarray:
    """The log growth of each property, beyond its area's, in the year after ``year``."""
    luck = draws.normal(seed, "own price", ids + pd.Series(year, ids.index).astype(str))
    return PROPERTY_VOLATILITY * luck - PROPERTY_VOLATILITY**2 / 2


def _gains(owned: pd.DataFrame, growth: np.ndarray, rent: np.ndarray, seed: int) -> pd.DataFrame:
    own = (1 + growth) * np.expm1(_own_shock(owned["property_id"], owned["year"], seed))
    whole = _by_class(owned, owned["value"] * (growth + own + rent))
    specific = _by_class(owned, owned["value"] * own)
    return whole.merge(specific, on=["year", "household_id"], suffixes=("", "_specific"))


def _by_class(owned: pd.DataFrame, amounts: pd.Series) -> pd.DataFrame:
    home = owned["kind"].isin(["primary", "secondary"])
    rows = owned[["year", "household_id"]].assign(
        residential_real_estate=amounts * home, commercial_real_estate=amounts * ~home
    )
    return rows.groupby(["year", "household_id"], as_index=False).sum()


def _properties(households: pd.DataFrame, seed: int) -> pd.DataFrame:
    ids = households["household_id"]
    second_home = 0.3 * (draws.uniform(seed, "second home", ids) < 0.2)
    farms = draws.uniform(seed, "farmer", ids) < 0.5
    homes, let = households["residential_real_estate"], households["commercial_real_estate"]
    values = (homes * (1 - second_home), homes * second_home, let * farms, let * ~farms)
    keys = households[["year", "household_id"]]
    return pd.concat(
        [
            keys.assign(property_id=ids + kind, kind=kind, value=value)[value > 0]
            for kind, value in zip(_KINDS, values, strict=True)
        ],
        ignore_index=True,
    )


def _sales(
    kind: str,
    crowd: np.ndarray,
    level: np.ndarray,
    years: np.ndarray,
    assessed_in: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Each property follows its area and a random walk of its own, and is assessed with error."""
    shape = _KINDS[kind], len(years)
    area = rng.choice(len(crowd), shape[0], p=crowd)
    walk = np.cumsum(rng.normal(-(PROPERTY_VOLATILITY**2) / 2, PROPERTY_VOLATILITY, shape), axis=1)
    value = 2e5 * rng.lognormal(0, 0.3, (shape[0], 1)) * level[area] * np.exp(walk)
    tax_value = 0.75 * (value * rng.lognormal(0, _ASSESSMENT_ERROR, shape))[:, assessed_in]
    sold, when = np.nonzero(rng.random(shape) < _TURNOVER)
    return pd.DataFrame(
        {
            "year": years[when],
            "kind": kind,
            "area": _AREAS[area[sold]],
            "property_id": np.char.add(kind, sold.astype(str)),
            "price": (value[sold, when] * rng.lognormal(0, 0.05, len(sold))).round(),
            "tax_value": tax_value[sold, when].round(),
            "previous_tax_value": tax_value[sold, np.maximum(when - 1, 0)].round(),
        }
    )
