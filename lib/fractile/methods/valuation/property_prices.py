"""Local property markets: multipliers, price indices and risk, from sales (I.B and IV.B)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.errors import FractileError, listed
from fractile.methods.valuation.extreme_sales import without_extremes
from fractile.methods.valuation.inputs import Teller, in_words
from fractile.methods.valuation.price_indices import NATIONAL, index_growth
from fractile.methods.valuation.reassessments import previous_tax_values
from fractile.methods.valuation.regions import UNPOOLED, Areas, max_p_regions
from fractile.methods.valuation.settings import SWEDEN, RealEstateSettings
from fractile.numerics.stats.regression import least_squares

TYPICAL_VOLATILITY = 0.08
"""Of a property around its market: about that of the median household in the paper's table 17."""

_FEWEST_REPEAT_SALES, _FEWEST_YEARS = 100, 5
_PLAUSIBLE_APPRECIATION, _PLAUSIBLE_LOADING = (-0.5, 1.0), (-3, 5)


@dataclass(frozen=True)
class Markets:
    """Frames have a row for each kind and market, and a column for each year with sales."""

    areas: pd.DataFrame
    """The table ``property_markets``."""
    sales: pd.DataFrame
    multiplier: pd.DataFrame
    appreciation: pd.DataFrame
    """It has the years of the price indices too."""
    basis: pd.DataFrame
    national_index: pd.DataFrame
    """The growth of the published national index for each market's kind."""
    loading: np.ndarray
    """NaN, like all risk, where the real estate factor is unknown."""
    residuals: np.ndarray
    """Markets by years, scaled so that ``residuals @ residuals.T`` is their covariance."""
    property_variance: np.ndarray

    def trend(self, year: int, span: int) -> tuple[np.ndarray, np.ndarray]:
        """Each market's mean appreciation in the ``span`` years to ``year``, and the years known.

        Later years are left out, so a return is never measured against itself. A market that has
        fewer than half of the years takes the national index, or is NaN.
        """
        past = [
            growth.reindex(columns=range(year - span + 1, year + 1))
            for growth in (self.appreciation, self.national_index)
        ]
        counts = [each.count(axis=1).to_numpy() for each in past]
        enough = [2 * count >= span for count in counts]
        means = [each.mean(axis=1).to_numpy() for each in past]
        return np.select(enough, means, np.nan), np.select(enough, counts, 0)

    def prices(self) -> pd.DataFrame:
        """The table ``property_prices``."""
        years = len(self.sales.columns)
        table = self.sales.stack(future_stack=True).rename("records").reset_index()
        table = table.assign(
            multiplier=self.multiplier.to_numpy().ravel(),
            appreciation=self.appreciation[self.sales.columns].to_numpy().ravel(),
            appreciation_basis=self.basis.to_numpy().ravel(),
            loading=self.loading.repeat(years),
            market_volatility=np.linalg.norm(self.residuals, axis=1).repeat(years),
            property_volatility=np.sqrt(self.property_variance).repeat(years),
        )
        return table[table["records"] > 0]


@dataclass(frozen=True)
class PriceRecords:
    """What is known about prices."""

    sales: pd.DataFrame
    borders: pd.DataFrame
    indices: pd.DataFrame
    factor: pd.Series
    """The real estate factor, by year."""
    changes: pd.DataFrame | None = None
    """From ``reassessments.tax_value_changes``."""


def find_markets(
    given: PriceRecords, settings: RealEstateSettings, seed: int, tell: Teller
) -> Markets:
    """Pool areas into markets, and measure each."""
    sales = without_extremes(_usable(given.sales, tell), tell)
    pools = [
        _pool(kind, rows, given.borders, settings.minimum_sales, seed)
        for kind, rows in sales.groupby("kind")
    ]
    areas = pd.concat(pools, ignore_index=True)
    sales = sales.merge(areas, on=["kind", "area"], how="left").fillna({"market": NATIONAL})
    sales = previous_tax_values(sales, areas, given.changes)
    both = pd.concat([sales.assign(market=NATIONAL), sales[sales["market"] != NATIONAL]])
    keys = ["kind", "market", "year"]
    by_year = both.assign(unknown=both["previous_tax_value"].isna()).groupby(keys)
    years = pd.RangeIndex(sales["year"].min(), sales["year"].max() + 1, name="year")

    def wide(values: pd.Series) -> pd.DataFrame:
        return values.unstack().reindex(columns=years)

    price, counts = wide(by_year["price"].sum()), wide(by_year.size()).fillna(0)
    multiplier = price / wide(by_year["tax_value"].sum())
    # Against last year's assessments, this year's prices compare with last year's multiplier.
    previous = wide(by_year["previous_tax_value"].sum().mask(by_year["unknown"].any()))
    by_sales = price / previous / multiplier.shift(axis=1) - 1
    basis = wide(both.groupby([*keys, "basis"]).size().unstack().idxmax(axis=1))
    basis = basis.where(by_sales.notna())

    own_index, national_index = index_growth(given.indices, areas, multiplier.index, tell)
    # A published index is better than sales whose tax values are only assumed to be unchanged.
    indexed = own_index.reindex(columns=years).notna() & (basis.isna() | (basis == "unchanged"))
    appreciation = by_sales.mask(indexed).combine_first(own_index).reindex(multiplier.index)
    basis = basis.mask(indexed, "index")
    _tell_of_prices(counts, appreciation[years], basis, settings.minimum_sales, tell)

    loading, residuals = _loadings(appreciation, given.factor)
    if np.isnan(loading).any():
        tell.note(
            f"Property with under {_FEWEST_YEARS} years of both appreciation and the factor "
            "real_estate is valued, but takes its class's risk."
        )
    _warn_of_implausible(appreciation, loading, tell)
    variance = _property_variance(sales, appreciation[years], settings, tell)
    own = variance[multiplier.index.get_level_values("kind")].to_numpy()
    return Markets(
        areas, counts, multiplier, appreciation, basis, national_index, loading, residuals, own
    )


def _usable(sales: pd.DataFrame, tell: Teller) -> pd.DataFrame:
    usable = (sales[["price", "tax_value"]] > 0).all(axis=1) & ~(sales["previous_tax_value"] <= 0)
    if not usable.any():
        raise FractileError(
            "Table property_sales has no sale with a positive price and tax value, so tax values "
            "cannot be turned into market values. Add a [[source]] of sales."
        )
    if not usable.all():
        tell.note(f"{(~usable).sum():,} sales without a positive price and tax value are left out.")
    return sales[usable]


def _where(marked: pd.DataFrame) -> str:
    kinds = marked.index[marked.any(axis=1)].unique("kind")
    return f"{listed(list(kinds))} property in {in_words(marked.columns[marked.any()])}"


def _warn_of_implausible(appreciation: pd.DataFrame, loading: np.ndarray, tell: Teller) -> None:
    low, high = _PLAUSIBLE_APPRECIATION
    if (odd := (appreciation < low) | (appreciation > high)).any(axis=None):
        tell.warn(
            f"Some markets' appreciation is outside the plausible range of {low:.0%} to {high:.0%} "
            f"a year, for {_where(odd)}. It is used all the same. Find them in property_prices, "
            "and check that property_sales and property_indices have the same units in every year."
        )
    low, high = _PLAUSIBLE_LOADING
    if (far := (loading < low) | (loading > high)).any():
        kinds = listed(list(appreciation.index[far].unique("kind")))
        tell.warn(
            f"Some markets of {kinds} property have a loading outside the plausible range of {low} "
            f"to {high}, and their owners' expected returns rest on it. Check their appreciation "
            "in property_prices. If it is noisy, raise minimum_sales or load property_indices."
        )


def _tell_of_prices(
    counts: pd.DataFrame,
    appreciation: pd.DataFrame,
    basis: pd.DataFrame,
    minimum: int,
    tell: Teller,
) -> None:
    for kind, row in counts.xs(NATIONAL, level="market").iterrows():
        if row[row > 0].min() < minimum:
            tell.note(
                f"The whole country has fewer than {minimum} sales of {kind} "
                "property (minimum_sales) in one year."
            )
    sold = counts > 0
    running = sold & sold.shift(axis=1, fill_value=False)
    if (gaps := (appreciation.isna() & ~running).iloc[:, 1:]).any(axis=None):
        tell.warn(
            f"Appreciation needs sales in two years running, so it is empty for {_where(gaps)}. "
            "Load the missing years of property_sales, or the table property_indices."
        )
    if (unknown := appreciation.isna() & running).any(axis=None):
        tell.warn(
            f"Tax values seem to have been reassessed for {_where(unknown)}, and nothing shows by "
            "how much. Appreciation is empty in those markets and years, and is left out of their "
            "loadings. Give previous_tax_value in property_sales, or load property_indices."
        )
    if (assumed := basis == "unchanged").any(axis=None):
        tell.note(
            f"Tax values are taken to be those of the year before for {_where(assumed)}, where "
            "appreciation_basis is 'unchanged'. No reassessment shows there, but a small one would "
            "not. Give previous_tax_value in property_sales to be sure."
        )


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
    sales: pd.DataFrame, appreciation: pd.DataFrame, settings: RealEstateSettings, tell: Teller
) -> pd.Series:
    """By kind, the yearly variance of a property around its market.

    As in Case and Shiller's index, a repeat sale's squared gain over its market is regressed on
    the years between the sales. The intercept takes the noise of each transaction.
    """
    kinds = appreciation.index.unique("kind")
    if settings.property_volatility is not None:
        return pd.Series(settings.property_volatility**2, kinds)
    sold = sales.dropna(subset="property_id").sort_values(["year", "price"])
    levels = np.log1p(appreciation).fillna(0).cumsum(axis=1)
    market = levels.index.get_indexer(pd.MultiIndex.from_frame(sold[["kind", "market"]]))
    year = levels.columns.get_indexer(sold["year"])
    sold["gain"] = np.log(sold["price"]) - levels.to_numpy()[market, year]
    sold["gaps"] = appreciation.isna().cumsum(axis=1).to_numpy()[market, year]
    pairs = sold.groupby(["kind", "market", "property_id"])[["year", "gain", "gaps"]].diff()
    # Across a year of unknown appreciation, the market's gain would pass for the property's own.
    pairs = pairs[pairs["gaps"] == 0]

    variance = pd.Series(np.nan, kinds)
    for kind, rows in pairs.groupby(sold["kind"]):
        if len(rows) >= _FEWEST_REPEAT_SALES:
            x = np.column_stack([np.ones(len(rows)), rows["year"]])
            variance[kind] = least_squares(x, rows["gain"].to_numpy() ** 2).coefficients[1]
    # A slope that is not positive is noise: no property moves exactly with its market.
    variance = variance.where(variance > 0)
    meaning = "Yearly standard deviation of a property's return around its market's"
    name = "real_estate.property_volatility"
    for kind, own in variance.dropna().items():
        tell.assume(f"{name}.{kind}", own**0.5, "estimated", meaning, None, (0, 0.3), True)
    if len(lacking := kinds[variance.isna()]):
        tell.assume(name, TYPICAL_VOLATILITY, "default", meaning, SWEDEN)
        tell.note(
            f"Repeat sales of {', '.join(lacking)} property are too few, or too alike, to measure "
            f"its own risk; property_volatility is taken to be {TYPICAL_VOLATILITY}."
        )
    return variance.fillna(TYPICAL_VOLATILITY**2)
