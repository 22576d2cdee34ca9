"""A synthetic household registry of any size, shaped like Sweden's, with its truth on show."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.numerics.stats import draws
from fractile.synthetic import household, strata, sweden
from fractile.synthetic.features import features_named
from fractile.synthetic.household import Cohort
from fractile.synthetic.market import LANES, SyntheticMarket

LINES = (*sweden.SHARES, "debt")
"""The balance-sheet columns. Each has a quarterly national total of the same name."""

MEASURE = "synthetic_return"
MEASURE_MEAN = 0.04
VARIANCES = {"var_household": 0.02**2, "var_year": 0.05**2, "var_residual": 0.06**2}
"""The true variance components of ``MEASURE``, the one measure in ``panel``."""

QUARTERS_AHEAD = 3
ABROAD = 0.04
"""With ``missing_households``, the chance that a household is in no table in a year."""

_EDUCATION = pa.array(["no_high_school", "high_school", "some_college", "college"])
_MARKET_BETA = {"risky_financial": 0.8, "private_equity": 0.8, "pension": 0.4}


@dataclass(frozen=True)
class Registry:
    """``households`` households in each of ``years``, holding some of ``assets`` securities.

    The population is a fixed number of places. When a household ends, a younger one with a new
    id takes its place and inherits its rank. Any range of places can be made on its own, and
    gives the same rows as it does within the whole.
    """

    households: int = 20_000
    years: Iterable[int] = range(2000, 2008)
    seed: int = 0
    assets: int | None = None
    """A multiple of 20 from 200 up. By default 200, or 2,000 from 100,000 households."""
    features: str | Collection[str] = ()
    """Names from ``features.FEATURES``, or ``"all"``. A frozen set once the registry is made."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", features_named(self.features))
        object.__setattr__(self, "years", tuple(sorted(set(self.years))))
        if self.households < 1 or not self.years or self.seed < 0:
            raise FractileError(
                "A synthetic registry needs at least one household and one year, "
                "and a seed that is not negative."
            )
        if self.assets is not None and (self.assets < 10 * LANES or self.assets % LANES):
            raise FractileError(f"Give assets as a multiple of {LANES}, from {10 * LANES} up.")

    @cached_property
    def market(self) -> SyntheticMarket:
        assets = self.assets or (200 if self.households < 100_000 else 2000)
        delistings = "delistings" in self.features
        return SyntheticMarket(assets, min(self.years), max(self.years), self.seed, delistings)

    @property
    def delivered_years(self) -> list[int]:
        """With ``missing_years`` the third year is left out, unless it is the last."""
        years = list(self.years)
        missing = years[:-1][2:3] if "missing_years" in self.features else []
        return [year for year in years if year not in missing]

    @property
    def design(self) -> str:
        """What a project file has to say about the sample."""
        if "stratified_weights" not in self.features:
            return ""
        return '[survey]\nstrata = "stratum"\n\n[rank]\nfollow_households = true\n'

    @cached_property
    def year_effects(self) -> dict[int, float]:
        """The year effects of ``MEASURE``. Their sample variance is exactly the true one."""
        effects = draws.normal(self.seed, "year effect", np.array(self.years))
        if len(effects) > 1:
            effects = (effects - effects.mean()) / effects.std(ddof=1)
        return dict(zip(self.years, effects * np.sqrt(VARIANCES["var_year"]), strict=True))

    def by_year(
        self, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[int, dict[str, pa.Table]]]:
        """Each year's ``households``, ``holdings`` and ``panel`` for a range of places."""
        for cohort, entry_score in self._cohorts(np.arange(self.households)[start:stop]):
            if cohort.year in self.delivered_years:
                yield cohort.year, self._at_home(cohort, self._tables(cohort, entry_score))

    def microdata(self, start: int = 0, stop: int | None = None) -> dict[str, pa.Table]:
        """``households``, ``holdings`` and ``panel`` for a range of places, over all years."""
        years = [tables for _, tables in self.by_year(start, stop)]
        return {name: pa.concat_tables(tables[name] for tables in years) for name in years[0]}

    def tables(self) -> dict[str, pa.Table]:
        """Every input table, by name, for a registry that fits in memory."""
        micro = self.microdata()
        series = self.series(year_end_sums(micro["households"]))
        return micro | self.market.tables() | {"series": series}

    def series(self, sums: pd.DataFrame) -> pa.Table:
        """Quarterly national totals through ``sums``, the registry's own at each year's end.

        In between they follow the market, and after the last year they grow with it.
        """
        ends = pd.PeriodIndex([f"{year}Q4" for year in sums.index], freq="Q")
        quarters = pd.period_range(ends[0], ends[-1] + QUARTERS_AHEAD)
        quarter_of_month = self.market.months.asfreq("Q")
        market = np.cumsum([self.market.surprise(quarter_of_month == q) for q in quarters])
        known = quarters.get_indexer(ends)
        steps = np.arange(len(quarters))
        values = []
        for line in LINES:
            path = np.exp(0.012 * steps + _MARKET_BETA.get(line, 0.05) * market)
            level = path * np.interp(steps, known, sums[line].to_numpy() / path[known])
            values.append(level.round())
        days = quarters.to_timestamp().to_numpy().astype("datetime64[D]")
        return pa.table(
            {
                "series_id": np.repeat(LINES, len(days)),
                "frequency": ["quarterly"] * (len(LINES) * len(days)),
                "period": np.tile(days, len(LINES)),
                "value": np.concatenate(values),
            }
        )

    def _cohorts(self, places: np.ndarray) -> Iterator[tuple[Cohort, np.ndarray]]:
        """Every calendar year's households, each with its score when it entered."""
        first, last = min(self.years), max(self.years)
        founders = number = places * (last - first + 1)
        entry_score = score = draws.normal(self.seed, "score", number)
        if "stratified_weights" in self.features:
            entry_score = score = strata.stratified(founders, self.seed)[1]
        typical = sweden.at(score, sweden.AGE)
        age = typical + (typical - 18) * 0.38 * draws.normal(self.seed, "age", number)
        age = np.clip(age, 18, 100).astype(np.int64)
        for year in range(first, last + 1):
            cohort = Cohort(self.seed, year, number, score, age)
            yield cohort, entry_score
            ends = draws.uniform(self.seed, f"exit/{year}", number) < household.exit_hazard(age)
            news = np.sqrt(1 - sweden.PERSISTENCE**2) * cohort.shock("score")
            score = sweden.PERSISTENCE * score + news
            number = np.where(ends, founders + year + 1 - first, number)
            age = np.where(ends, np.maximum(age - 35, 18 + number % 7), age + 1)
            entry_score = np.where(ends, score, entry_score)

    def _tables(self, cohort: Cohort, entry_score: np.ndarray) -> dict[str, pa.Table]:
        ids = pc.utf8_lpad(pa.array(cohort.number).cast(pa.string()), 9, "0")
        surprise = self.market.surprise(self.market.months.year == cohort.year)
        sheet = household.balance_sheet(cohort, surprise)
        row, asset, value = household.portfolio(cohort, sheet["risky_financial"], self.market)
        if "short_positions" in self.features:
            value = household.sold_short(cohort, sheet["risky_financial"], row, value)
        flows = household.flows(cohort, sheet)
        if "blank_cells" in self.features:
            flows = household.blank_flows(cohort, flows)
        measure = (
            MEASURE_MEAN
            + self.year_effects[cohort.year]
            + np.sqrt(VARIANCES["var_household"]) * draws.normal(self.seed, MEASURE, cohort.number)
            + np.sqrt(VARIANCES["var_residual"]) * cohort.shock(MEASURE)
        )
        person = {
            "age": cohort.age,
            "education": _EDUCATION.take(household.education(cohort, entry_score)),
        }
        if "stratified_weights" in self.features:
            founders = cohort.number - cohort.number % (max(self.years) - min(self.years) + 1)
            stratum, _ = strata.stratified(founders, self.seed)
            person |= {"weight": strata.WEIGHTS[stratum], "stratum": stratum + 1}
        asset_ids = pa.array(self.market.ids_in(cohort.year)).take(asset)
        return {
            "households": _rows(cohort.year, ids, person | sheet | flows),
            "holdings": _rows(cohort.year, ids.take(row), {"asset_id": asset_ids, "value": value}),
            "panel": _rows(
                cohort.year,
                ids,
                {"measure": pa.repeat(MEASURE, len(ids)), "value": measure.round(6)},
            ),
        }

    def _at_home(self, cohort: Cohort, tables: dict[str, pa.Table]) -> dict[str, pa.Table]:
        if "missing_households" not in self.features:
            return tables
        away = draws.uniform(self.seed, f"abroad/{cohort.year}", cohort.number) < ABROAD
        ids = tables["households"]["household_id"].filter(away).combine_chunks()
        return {
            name: rows.filter(~pc.field("household_id").isin(ids)) for name, rows in tables.items()
        }


def year_end_sums(households: pa.Table) -> pd.DataFrame:
    """Each of ``LINES`` summed by year. Amounts are whole, so any order of summing is exact."""
    rows = households.select(["year", *LINES]).to_pandas().set_index("year")
    if "weight" in households.column_names:
        rows = rows.mul(households["weight"].to_numpy(), axis=0)
    return rows.groupby("year").sum()


def _rows(year: int, ids: pa.Array, columns: Mapping[str, np.ndarray | pa.Array]) -> pa.Table:
    return pa.table({"year": np.full(len(ids), year), "household_id": ids, **columns})
