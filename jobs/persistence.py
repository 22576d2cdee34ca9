"""Split returns, and any variable in panel, into household effects, year effects and the rest."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from fractile.balance_sheets import followed_years, read_cutoffs
from fractile.errors import FractileError, NotApplicable
from fractile.persistence.estimates import Panel, decompose, wooldridge_test
from fractile.persistence.histories import Source
from fractile.persistence.settings import PersistenceSettings
from fractile.persistence.sums import Centres, about_households, about_years, of_group
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.persistence import panel, serial_correlation, variance_components
from fractile.schemas.rank import bracket_thresholds, household_brackets, population
from fractile.schemas.returns import household_returns
from fractile.stats.brackets import bracket_names

MOST_PERIODS = 400
"""The sums grow with the square of the number of periods."""


def run(step: Step, settings: PersistenceSettings) -> None:
    panels: dict[tuple[str, str], Panel] = {}
    for source in sources(step, settings):
        for key, found in summarise(step, source):
            if key in panels:
                raise FractileError(
                    f"The measure '{key[0]}' of panel is also a column of household_returns. "
                    "Rename it, or take it out of measures under [persistence]."
                )
            panels[key] = found
    if not panels:
        raise NotApplicable(
            "no household is observed in two years. Load a second year; for a panel survey, "
            "set follow_households = true under [rank]"
        )
    estimators = {variance_components: decompose, serial_correlation: wooldridge_test}
    for table, estimate in estimators.items():
        rows = [
            {"measure": measure, "bracket": bracket, **row}
            for (measure, bracket), found in panels.items()
            if (row := estimate(found))
        ]
        step.write(table, pd.DataFrame(rows, columns=table.names))


def sources(step: Step, settings: PersistenceSettings) -> Iterator[Source]:
    cutoffs = next(iter(read_cutoffs(step).values()), None)
    brackets = bracket_names(cutoffs.cuts) if cutoffs else []
    if years := sorted(step.slices(panel)):
        yield Source(panel, years, brackets)
    years = sorted({*step.slices(household_returns)} & {*followed_years(step)})
    columns = [name for name in settings.measures if name in step.columns(household_returns)]
    if len(years) > 1 and columns:
        yield Source(household_returns, years, brackets, columns)
    elif settings.measures and step.has(household_returns):
        step.note("Returns are left out: they do not follow households over two years.")


def summarise(step: Step, source: Source) -> Iterator[tuple[tuple[str, str], Panel]]:
    """The sums of each of a source's measures, for each bracket that has households and for all."""
    if len(source.years) > MOST_PERIODS:
        raise FractileError(
            f"{source.table.name} has {len(source.years):,} different years, and at most "
            f"{MOST_PERIODS} can be decomposed. Check which column its source gives as year."
        )
    first = step.by_bucket(partial(about_households, source=source), source.reads, source.years)
    centres = {}
    for name, sums in sorted(first.items()):
        if sums.has_repeats:
            centres[name] = Centres.of(sums)
        else:
            step.warn(f"'{name}' is left out: no household has a value for it in two years.")
    if not centres:
        return
    kernel = partial(about_years, source=source, centres=centres)
    for name, second in step.by_bucket(kernel, source.reads, source.years).items():
        for group, bracket in enumerate([*source.brackets, "all"]):
            if first[name].counts[group].any():
                own = of_group(first[name], group), of_group(second, group)
                yield (name, bracket), Panel.of(*own)


JOB = Job(
    "persistence",
    run,
    settings=PersistenceSettings,
    any_of=(panel, household_returns),
    optional=(household_brackets, bracket_thresholds, population),
    writes=(variance_components, serial_correlation),
)

if __name__ == "__main__":
    submit(JOB)
