"""Households chosen and measured by a scenario's SQL expressions. Their rows stay in the tasks."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fractile.errors import FractileError, suggestion
from fractile.methods.balance_sheets import (
    ASSET_CLASSES,
    owners,
    read_sheet,
    record_shares,
    sheet_reads,
)
from fractile.numerics.stats.dominance import Largest
from fractile.numerics.stats.ranks import Distribution, Probe, settle
from fractile.pipeline.step import Step
from fractile.project.expressions import as_flags, as_numbers, checked, evaluate, inputs, table_of
from fractile.schemas.holdings import holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.warehouse.part import Part

R = TypeVar("R")

MIN_RECORDS = 50
NEIGHBOURS = 11
"""The households that a blurred quantile averages."""


class SelectedRows(NamedTuple):
    """A task's rows that meet the condition and have every variable."""

    values: dict[str, np.ndarray]
    weight: np.ndarray
    records: np.ndarray
    """Each row's part of one household."""
    owners: np.ndarray | None
    incomplete: float
    """The households that meet the condition but lack a variable."""

    def largest(self, amounts: np.ndarray) -> Largest:
        return Largest.of(np.zeros(len(amounts), int), self.weight * amounts, 1, self.owners)


class Measured(NamedTuple):
    """A statistic of the data, as a row of ``model_targets``."""

    statistic: str
    value: float
    blurred_value: float
    records: float
    top_one_share: float = 0.0
    top_two_share: float = 0.0
    top_three_share: float = 0.0


@dataclass(frozen=True)
class ScenarioSample:
    year: int
    where: str
    variables: Mapping[str, str]

    def scan(self, step: Step, kernel: Callable[[SelectedRows], R]) -> R:
        """The sum over tasks of ``kernel``."""
        reads = sheet_reads(step, sorted(self._columns(step)))
        return step.by_slice(partial(_on_selected, self, kernel), reads, [self.year])[self.year]

    def count(self, step: Step) -> tuple[float, int]:
        """The households in the sample, of which there must be enough, and the rows to each."""
        records, rows, incomplete = self.scan(step, _count)
        self._warn_of_own_net_worth(step)
        if incomplete:
            step.warn(
                f"households, {self.year}: {incomplete:,.0f} households lack a value for "
                f"{' or '.join(self.variables)}, and are left out of the model's targets."
            )
        if records < MIN_RECORDS:
            raise FractileError(
                f"Fewer than {MIN_RECORDS} households of {self.year} meet `{self.where}` and have "
                "every variable. Widen the sample."
            )
        return records, round(rows / records)

    def distributions(
        self, step: Step, names: Collection[str], cuts: Collection[float], window: int
    ) -> dict[str, Distribution]:
        """Histograms that are exact at each cut, and for ``window`` rows around it."""

        def one_pass(probe: Probe) -> list[dict[Any, Any]]:
            return [self.scan(step, partial(_histograms, probe, names))]

        return settle(one_pass(Probe())[0], one_pass, list(cuts), margin=window)

    def _warn_of_own_net_worth(self, step: Step) -> None:
        reads_own = "net_worth" in map(str.lower, self._columns(step))
        if reads_own and available(step, self.year) & set(ASSET_CLASSES):
            step.warn(
                f"households, {self.year}: the model's targets use your file's own column "
                "net_worth, and not assets less debt as Fractile computes them. To use the "
                "computed one, give the file's column another name in its [[source]]."
            )

    def _columns(self, step: Step) -> set[str]:
        """The stored columns that the expressions read, after checking them."""
        known, needed = {name.lower(): name for name in available(step, self.year)}, set()
        for setting, expression in {"where": self.where, **self.variables}.items():
            for name in inputs([checked(expression, f"data, {setting}")]):
                if name.lower() not in known:
                    raise FractileError(
                        f"data: `{expression}` needs the column '{name}', which households lacks "
                        f"in {self.year}. {suggestion(name, known.values())}"
                    )
                needed.add(known[name.lower()])
        return needed & set(step.columns(households, at=self.year))


def available(step: Step, year: int) -> set[str]:
    """The columns that expressions may use: the stored ones and those of the balance sheet."""
    if year not in (years := step.slices(households)):
        held = f"It holds {', '.join(map(str, sorted(years)))}." if years else "It is empty."
        raise FractileError(f"data: the table households has no year {year}. {held} Add a source.")
    columns = set(step.columns(households, at=year))
    if year in step.slices(holdings):
        columns.add("risky_financial")
    columns |= set(ASSET_CLASSES) & set(step.columns(imputed_values, at=year))
    return columns | {"net_worth"} if columns & set(ASSET_CLASSES) else columns


def is_scf(step: Step, year: int) -> bool:
    return "scf_wageinc" in available(step, year)


def scf_earnings(step: Step, year: int) -> str:
    """Wages, and as large a part of business income as wages are of all income, in SQL."""
    totals = ScenarioSample(year, "true", {"wages": "scf_wageinc", "income": "income"}).scan(
        step, _totals
    )
    return f"scf_wageinc + {totals['wages'] / totals['income']:.6f} * scf_bussefarminc"


def _on_selected(sample: ScenarioSample, kernel: Callable[[SelectedRows], R], part: Part) -> R:
    sheet = read_sheet(part)
    rows = sheet.rows
    columns: dict[str, Any] = {"net_worth": sheet.net_worth}
    columns |= {name.lower(): rows[name] for name in rows.column_names}
    columns |= {name: sheet.asset(name) for name in ASSET_CLASSES}

    def column(setting: str, expression: str, convert: Callable[..., np.ndarray]) -> np.ndarray:
        place, used = f"data, {setting}", map(str.lower, inputs([expression]))
        given = table_of({name: columns[name] for name in used}, len(rows))
        return convert(place, evaluate(place, given, [expression])[0], expression)

    met = column("where", sample.where, as_flags) & (sheet.weight > 0)
    values = {name: column(name, text, as_numbers) for name, text in sample.variables.items()}
    kept = met & np.isfinite(list(values.values())).all(axis=0)
    records, numbers = record_shares(rows), owners(rows)
    return kernel(
        SelectedRows(
            {name: amounts[kept] for name, amounts in values.items()},
            sheet.weight[kept],
            records[kept],
            None if numbers is None else numbers[kept],
            records[met & ~kept].sum(),
        )
    )


def _count(selected: SelectedRows) -> tuple[float, int, float]:
    return selected.records.sum(), len(selected.records), selected.incomplete


def _totals(selected: SelectedRows) -> dict[str, float]:
    return {name: selected.weight @ amounts for name, amounts in selected.values.items()}


def _histograms(probe: Probe, names: Collection[str], selected: SelectedRows) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for name in names:
        found |= probe.count(name, selected.values[name], selected.weight)
    return found
