"""The waves' group totals and the national series, arranged for interpolation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fractile.errors import FractileError, NotApplicable, coarse, listed
from fractile.methods.accounts.interpolation import LineModel, Waves, choose_indicators
from fractile.methods.accounts.national import National
from fractile.methods.accounts.recipe import (
    AGGREGATES,
    BASELINE,
    UNKNOWN,
    AccountDimension,
    AccountsRecipe,
)
from fractile.methods.accounts.settings import InterpolationMethod, Selection, Target
from fractile.numerics.timeseries.series import cover
from fractile.schemas.common import TOP_SHARES

ABSURD_COVERAGE = 30
"""Surveys miss most of some lines, and small totals are residuals. A wrong unit is 100 or more."""


@dataclass(frozen=True)
class Model:
    """The settings that decide how waves are interpolated."""

    method: InterpolationMethod
    target: Target
    indicators: Selection


@dataclass(frozen=True)
class DimensionTotals:
    """One dimension's ``group_totals``, as arrays of waves by groups by lines and aggregates."""

    years: list[int]
    categories: list[str]
    waves: Waves
    """What is interpolated: the lines without the aggregates, and negative sums set to zero."""
    amounts: np.ndarray
    imputed: np.ndarray
    """How much of ``amounts`` was imputed."""
    records: np.ndarray
    """Waves by groups."""
    holders: np.ndarray
    top_shares: np.ndarray
    """One such array for each of ``TOP_SHARES``."""


@dataclass(frozen=True)
class AccountData:
    """What every result is made from. The recipe keeps only the lines that households have."""

    recipe: AccountsRecipe
    dimensions: Mapping[str, AccountDimension]
    national: National
    rows: pd.DataFrame
    """The table ``group_totals``."""

    @property
    def lines(self) -> list[str]:
        return list(self.recipe.lines)

    @property
    def quarters(self) -> pd.PeriodIndex:
        return self.national.totals.index

    @cached_property
    def totals(self) -> np.ndarray:
        """Γ of appendix C: quarters by lines."""
        return self.national.totals[self.lines].to_numpy()

    def with_aggregates(self, levels: np.ndarray) -> np.ndarray:
        """Append assets, liabilities and net worth to a last axis of lines."""
        return np.concatenate([levels, levels @ self.recipe.aggregates.T], axis=-1)

    def by_group(self, name: str, scenario: str = BASELINE) -> DimensionTotals | None:
        """A dimension's totals, in the waves where any household has a value for it, or None."""
        rows = self.rows[(self.rows["dimension"] == name) & (self.rows["scenario"] == scenario)]
        years = sorted(rows.loc[rows["category"] != UNKNOWN, "year"].unique().tolist())
        if not years:
            return None
        rows = rows[rows["year"].isin(years)]
        categories = list(
            dict.fromkeys([*self.dimensions[name].categories, *sorted(rows["category"].unique())])
        )
        axes = [years, categories, [*self.lines, *AGGREGATES]]
        # A group without households in a wave has no rows there, so its zeros are true zeros.
        columns = ["amount", "imputed", "households", "records", "holders"]
        cube = rows.set_index(["year", "category", "line"])[columns + [c.name for c in TOP_SHARES]]
        cube = cube.astype(float).reindex(pd.MultiIndex.from_product(axes), fill_value=0.0)
        amounts, imputed, households, records, holders, *shares = (
            cube[column].to_numpy().reshape([len(axis) for axis in axes]) for column in cube
        )
        # Households and records are the same in every line, so the first line's are taken.
        places = self.quarters.get_indexer([self.national.waves[year] for year in years])
        held = amounts[:, :, : len(self.lines)].clip(0)
        waves = Waves(places, households[:, :, 0], held, self.dimensions[name].cohorts)
        return DimensionTotals(
            years, categories, waves, amounts, imputed, records[:, :, 0], holders, np.array(shares)
        )

    def line_models(self, waves: Waves, target: Target, selection: Selection) -> list[LineModel]:
        """Each line's Fernández regression, with its indicators chosen from ``waves`` alone."""
        per_household = self.totals / self.households(waves)[:, None]
        series = {name: values.to_numpy() for name, values in self.national.indicators.items()}
        models = []
        for at, line in enumerate(self.recipe.lines.values()):
            names = [name for name in line.indicators if name in series and selection != "none"]
            model = LineModel(
                "fernandez", target, per_household[:, at], {n: series[n] for n in names}
            )
            models.append(choose_indicators(waves, at, model) if selection == "chosen" else model)
        return models

    def households(self, waves: Waves) -> np.ndarray:
        """The number of households by quarter.

        Without a series of it, it grows at a constant rate between waves, and at the latest rate
        after the last wave.
        """
        if self.national.households is not None:
            return self.national.households.to_numpy()
        quarters, logs = np.arange(len(self.quarters)), np.log(waves.households.sum(axis=1))
        growth = np.diff(logs) / np.diff(waves.quarters)
        ahead = (quarters - waves.quarters[-1]).clip(0) * (growth[-1] if len(growth) else 0)
        return np.exp(np.interp(quarters, waves.quarters, logs) + ahead)


def prepare_data(
    recipe: AccountsRecipe,
    dimensions: Mapping[str, AccountDimension],
    national: National,
    rows: pd.DataFrame,
    warn: Callable[[str], None],
) -> AccountData:
    """Keep the lines that households hold. Warn of lines that lack holders or a national total."""
    if rows.empty:
        raise NotApplicable("no year of households has been added up yet; run it without --year")
    wealth = rows[(rows["scenario"] == BASELINE) & (rows["dimension"] == "wealth")]
    held = wealth["amount"].clip(lower=0).groupby([wealth["year"], wealth["line"]]).sum().unstack()
    totals, kept = national.totals.copy(), {}
    for name, line in recipe.lines.items():
        sums = held[name] if name in held else pd.Series(0.0, list(national.waves))
        if not sums.any():
            if not line.optional:
                raise FractileError(
                    f"No household holds the line '{name}' in any year, so its total cannot be "
                    "divided. Correct its amount in the recipe, or set optional = true."
                )
            if name in totals:
                warn(
                    f"Line '{name}' is left out: it has a national total, but no household has it."
                )
            continue
        kept[name] = line
        if empty := ", ".join(map(str, sums.index[sums == 0])):
            warn(
                f"No household has '{name}' in {empty}: it is interpolated, and not in the ranking."
            )
        if name not in totals:
            warn(
                f"Line '{name}' has no series `{line.total}`. The households' own sum stands in, "
                "interpolated between waves and held after the last."
            )
            own = sums[sums > 0]
            own.index = pd.PeriodIndex([national.waves[year] for year in own.index])
            totals[name] = cover(own, totals.index, lambda text: None)
    _check_coverage(held.reindex(columns=[n for n in kept if n in national.totals]), national, warn)
    if not kept:
        raise NotApplicable("table households has none of the balance-sheet columns")
    recipe = recipe.model_copy(update={"lines": kept})
    return AccountData(recipe, dimensions, replace(national, totals=totals), rows)


def _check_coverage(held: pd.DataFrame, national: National, warn: Callable[[str], None]) -> None:
    """Warn of lines whose sums, by wave, are absurd beside their national totals."""
    totals = national.totals.loc[[national.waves[year] for year in held.index], held.columns]
    totals = totals.set_axis(held.index)
    coverage = (held / totals).where((held > 0) & (totals > 0))
    absurd = (coverage > ABSURD_COVERAGE) | (coverage < 1 / ABSURD_COVERAGE)
    for name in held.columns[absurd.any()]:
        years = held.index[absurd[name]]
        warn(
            f"The households' sum of {name} is {coarse(coverage[name][years].median())} times its "
            f"national total in {listed(list(map(str, years)))}. The line is scaled to that total, "
            "so all shares of net worth rest on it. Check the units of the series and of the "
            "households' amounts, and whether weights count households (households in [accounts])."
        )
