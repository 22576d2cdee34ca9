"""Local property markets: multipliers, price indices and risk, from sales (I.B and IV.B)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.errors import FractileError
from fractile.methods.valuation.regions import UNPOOLED, Areas, max_p_regions
from fractile.methods.valuation.settings import RealEstateSettings
from fractile.numerics.stats.regression import least_squares

NATIONAL = "national"
TYPICAL_VOLATILITY = 0.08
"""Of a property around its market: about that of the median household in the paper's table 17."""

_FEWEST_REPEAT_SALES, _FEWEST_YEARS = 100, 5


@dataclass(frozen=True)
class Markets:
    """Frames have a row for each kind and market, and a column for each year with sales."""

    areas: pd.DataFrame
    """The table ``property_markets``."""
    sales: pd.DataFrame
    multiplier: pd.DataFrame
    appreciation: pd.DataFrame
    loading: np.ndarray
    """NaN, like all risk, where the real estate factor is unknown."""
    residuals: np.ndarray
    """Markets by years, scaled so that ``residuals @ residuals.T`` is their covariance."""
    property_variance: np.ndarray

    def prices(self) -> pd.DataFrame:
        """The table ``property_prices``."""
        years = len(self.sales.columns)
        table = self.sales.stack(future_stack=True).rename("records").reset_index()
        table = table.assign(
            multiplier=self.multiplier.to_numpy().ravel(),
            appreciation=self.appreciation.to_numpy().ravel(),
            loading=self.loading.repeat(years),
            market_volatility=np.linalg.norm(self.residuals, axis=1).repeat(years),
            property_volatility=np.sqrt(self.property_variance).repeat(years),
        )
        return table[table["records"] > 0]


def find_markets(
    sales: pd.DataFrame,
    borders: pd.DataFrame,
    factor: pd.Series,
    settings: RealEstateSettings,
    seed: int,
    note: Callable[[str], None],
) -> Markets:
    """Pool areas into markets, and measure each. ``factor`` is the real estate factor by year."""
    sales = _usable(sales, note)
    pools = [
        _pool(kind, rows, borders, settings.minimum_sales, seed)
        for kind, rows in sales.groupby("kind")
    ]
    areas = pd.concat(pools, ignore_index=True)
    local = sales.merge(areas, on=["kind", "area"])
    both = pd.concat([sales.assign(market=NATIONAL), *([local] if len(local) else [])])
    by_year = both.groupby(["kind", "market", "year"])
    years = pd.RangeIndex(sales["year"].min(), sales["year"].max() + 1, name="year")

    def wide(values: pd.Series) -> pd.DataFrame:
        return values.unstack().reindex(columns=years)

    price, counts = wide(by_year["price"].sum()), wide(by_year.size()).fillna(0)
    multiplier = price / wide(by_year["tax_value"].sum())
    # Against last year's assessments, this year's prices compare with last year's multiplier.
    appreciation = price / wide(by_year["previous_tax_value"].sum()) / multiplier.shift(axis=1) - 1
    for kind, fewest in counts.xs(NATIONAL, level="market").min(axis=1).items():
        if fewest < settings.minimum_sales:
            note(
                f"The whole country has fewer than {settings.minimum_sales} sales of {kind} "
                "property (minimum_sales) in one year."
            )

    loading, residuals = _loadings(appreciation, factor)
    if np.isnan(loading).any():
        note(
            f"Property with under {_FEWEST_YEARS} years of both sales and the factor real_estate "
            "is valued, but takes its class's risk."
        )
    variance = _property_variance(sales, areas, appreciation, settings, note)
    kinds = multiplier.index.get_level_values("kind")
    return Markets(
        areas, counts, multiplier, appreciation, loading, residuals, variance[kinds].to_numpy()
    )


def _usable(sales: pd.DataFrame, note: Callable[[str], None]) -> pd.DataFrame:
    sales = sales.assign(previous_tax_value=sales["previous_tax_value"].fillna(sales["tax_value"]))
    usable = (sales[["price", "tax_value", "previous_tax_value"]] > 0).all(axis=1)
    if not usable.any():
        raise FractileError(
            "Table property_sales has no sale with a positive price and tax value, so tax values "
            "cannot be turned into market values. Add a [[source]] of sales."
        )
    if not usable.all():
        note(f"{(~usable).sum():,} sales without a positive price and tax value are left out.")
    return sales[usable]


def _pool(
    kind: str, sales: pd.DataFrame, borders: pd.DataFrame, minimum: int, seed: int
) -> pd.DataFrame:
    """One kind's rows of ``property_markets``. Areas are alike if their mean log prices are."""
    names = pd.Index(pd.concat([sales["area"], borders["area"], borders["neighbour"]]).dropna())
    names = names.unique().sort_values()
    counts = sales.groupby(["area", "year"]).size().unstack(fill_value=0)
    counts = counts.reindex(index=names, columns=np.unique(sales["year"]), fill_value=0).to_numpy()
    logs = np.log(sales["price"])
    level = logs.groupby(sales["area"]).mean().reindex(names).fillna(logs.mean()).to_numpy()
    if len(borders):
        ends = names.get_indexer(borders["area"]), names.get_indexer(borders["neighbour"])
    else:
        order = np.argsort(level, kind="stable")
        ends = order[:-1], order[1:]
    neighbours: list[list[int]] = [[] for _ in names]
    for one, other in zip(*(end.tolist() for end in ends), strict=True):
        neighbours[one].append(other)
        neighbours[other].append(one)

    region = max_p_regions(Areas(counts, level, neighbours, minimum), np.random.default_rng(seed))
    busiest = pd.Series(counts.sum(axis=1), names).groupby(region).idxmax()
    pools = pd.DataFrame({"kind": kind, "area": names, "market": busiest[region].to_numpy()})
    return pools[(region != UNPOOLED) & (pools["market"] != NATIONAL)]


def _loadings(appreciation: pd.DataFrame, factor: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each market's slope on the real estate factor, and its scaled residuals."""
    index = factor.reindex(appreciation.columns).to_numpy(float)
    x = np.column_stack([np.ones(len(index)), index])
    loading, residuals = np.full(len(appreciation), np.nan), np.zeros(appreciation.shape)
    for market, growth in enumerate(appreciation.to_numpy()):
        seen = ~np.isnan(growth + index)
        if seen.sum() >= _FEWEST_YEARS:
            fit = least_squares(x[seen], growth[seen])
            loading[market] = fit.coefficients[1]
            errors = growth[seen] - fit.predict(x[seen])
            residuals[market, seen] = errors / np.sqrt(fit.degrees_of_freedom)
    residuals[np.isnan(loading)] = np.nan
    return loading, residuals


def _property_variance(
    sales: pd.DataFrame,
    areas: pd.DataFrame,
    appreciation: pd.DataFrame,
    settings: RealEstateSettings,
    note: Callable[[str], None],
) -> pd.Series:
    """By kind, the yearly variance of a property around its market.

    As in Case and Shiller's index, a repeat sale's squared gain over its market is regressed on
    the years between the sales. The intercept takes the noise of each transaction.
    """
    kinds = appreciation.index.unique("kind")
    if settings.property_volatility is not None:
        return pd.Series(settings.property_volatility**2, kinds)
    sold = sales.dropna(subset="property_id").merge(areas, on=["kind", "area"], how="left")
    sold = sold.fillna({"market": NATIONAL}).sort_values(["year", "price"])
    levels = np.log1p(appreciation).fillna(0).cumsum(axis=1)
    market = levels.index.get_indexer(pd.MultiIndex.from_frame(sold[["kind", "market"]]))
    year = levels.columns.get_indexer(sold["year"])
    sold["gain"] = np.log(sold["price"]) - levels.to_numpy()[market, year]
    pairs = sold.groupby(["kind", "market", "property_id"])[["year", "gain"]].diff().dropna()

    variance = pd.Series(np.nan, kinds)
    for kind, rows in pairs.groupby(sold["kind"]):
        if len(rows) >= _FEWEST_REPEAT_SALES:
            x = np.column_stack([np.ones(len(rows)), rows["year"]])
            variance[kind] = least_squares(x, rows["gain"].to_numpy() ** 2).coefficients[1]
    if len(lacking := kinds[variance.isna()]):
        note(
            f"There are too few repeat sales of {', '.join(lacking)} property to measure its own "
            f"risk; property_volatility is taken to be {TYPICAL_VOLATILITY}."
        )
    return variance.clip(lower=0).fillna(TYPICAL_VOLATILITY**2)
