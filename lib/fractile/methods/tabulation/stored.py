"""A tabulation of a warehouse, for the job and for the command."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fractile.errors import FractileError, listed
from fractile.methods.survey.design import Remarks
from fractile.methods.survey.stored import stored_designs
from fractile.methods.synthetic_rich import TAIL_TABLES, read_tail
from fractile.methods.tabulation.households import TOTALS, StoredHouseholds, tables_named
from fractile.methods.tabulation.passes import tabulate_years, warn_of_gaps
from fractile.methods.tabulation.question import ask, deflators_of
from fractile.methods.tabulation.results import TabulatedYear
from fractile.methods.tabulation.settings import Tabulation
from fractile.numerics.timeseries.series import SeriesLibrary
from fractile.pipeline.step import Step
from fractile.project.expressions import inputs
from fractile.schemas.households import households
from fractile.schemas.series import series
from fractile.schemas.survey import replicate_weights
from fractile.tables import Table


def inputs_of(tabulation: Tabulation, tables: Mapping[str, Table]) -> list[Table]:
    """The tables beside ``households`` that it may read."""
    named = tables_named([*tabulation.expressions, *(tabulation.amounts or ())], tables)
    return [*named, replicate_weights, *TAIL_TABLES, *[series] * bool(tabulation.prices)]


class StoredTabulation:
    def __init__(
        self,
        step: Step,
        tabulation: Tabulation,
        tables: Mapping[str, Table],
        years: Sequence[int] | None = None,
    ) -> None:
        """Refuses a name that no table has, before any work is done."""
        self._step, self._tabulation = step, tabulation
        self._years = years or step.slices(households)
        joined = [table for table in inputs_of(tabulation, tables) if table.bucket_by]
        joined = [table for table in joined if table not in (replicate_weights, *TAIL_TABLES)]
        self._source = StoredHouseholds(step, joined, read_tail(step))
        self._question = ask(tabulation, self._source, self._deflators(), step.note)

    @property
    def tables(self) -> list[Table]:
        """Those that it does read."""
        return [*self._source.tables(self._question.sources.values()), replicate_weights]

    def needs(self) -> dict[int, Any]:
        """All that each year's figures depend on, beside the settings."""
        question = self._question
        return {
            year: [
                self._step.stamp(*self.tables, at=year),
                question.sources,
                question.amounts,
                question.deflators.get(year),
                bool(self._source.tail),
            ]
            for year in self._years
        }

    def tabulate(self, years: Sequence[int]) -> list[TabulatedYear]:
        step, remarks = self._step, Remarks()
        designs = self._source.completed(stored_designs(step, self._tabulation.survey, years))
        for year in years:
            if year not in designs:
                remarks.warn(year, "every weight is zero, so there is nothing to tabulate.")
            own = {*TOTALS} & {*self._question.sources.values()} & {*self._source.columns(year)}
            for name in sorted(own) if year in self._source.with_assets else ():
                remarks.warn(
                    year,
                    f"{name} is added up from the balance sheet, as in every job. To tabulate the "
                    f'column of the file, rename it: reported_{name} = "{name}" under `columns`.',
                )
        errors = self._tabulation.errors
        found = tabulate_years(self._source, self._question, designs, errors, remarks)
        warn_of_gaps(found, remarks)
        self._tell_of_tail(years, remarks)
        remarks.tell(step.note, step.warn)
        return [replace(each, marked=True) for each in found] if self._source.tail else found

    def _tell_of_tail(self, years: Sequence[int], remarks: Remarks) -> None:
        source, question = self._source, self._question
        source.tail.tell(years, remarks)
        used = dict.fromkeys(question.sources[name] for name in inputs(question.measured))
        kept = [
            name
            for name in used
            if name in self._step.columns(households)
            and name not in source.tail.amounts
            and source.is_amount(name) is not False
        ]
        for year in (year for year in years if kept and year in source.tail):
            remarks.warn(
                year,
                f"a synthetic household has its donor's {listed(kept)}, however much richer it "
                "is. To let a column grow with the fortune, name it in scaled under [tail].",
            )

    def _deflators(self) -> dict[int, float]:
        if not (name := self._tabulation.prices):
            return {}
        if not self._step.has(series):
            raise FractileError(f"prices names '{name}', but table series is empty. Load it.")
        index = SeriesLibrary(self._step.read(series)).get(name, "annual")
        base = self._tabulation.price_year or max(self._step.slices(households))
        self._step.note(f"Real amounts are in the prices of {base}, by the yearly mean of {name}.")
        by_year = dict(zip(index.index.year.tolist(), index.tolist(), strict=True))
        return deflators_of(by_year, self._years, base, f"The series '{name}'")
