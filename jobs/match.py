"""Match tax units one to one with surveys, by optimal transport within cells."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import pandas as pd

from fractile.errors import FractileError, NotApplicable
from fractile.matching import links, merging
from fractile.matching.records import Census, Side, columns_needed, donor_cells, prepare, waves_for
from fractile.matching.settings import Donor, MatchSettings
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.households import households
from fractile.schemas.tax_units import (
    match_cells,
    match_diagnostics,
    match_links,
    match_records,
    matched_units,
    survey_units,
    tax_units,
)
from fractile.tables import table_named

BY_YEAR = (match_links, matched_units, match_cells, match_diagnostics)


def run(step: Step, settings: MatchSettings) -> None:
    donors = settings.donor
    if not donors:
        raise NotApplicable("needs a [[match.donor]] in the project file")
    census = _prepare(step, donors)
    pairings = {
        year: [_pairing(step, year, donor, census) for donor in donors]
        for year in census[donors[0].name, False]
    }
    needs = {
        year: [
            step.stamp(tax_units, at=year),
            [
                (p.waves, [step.stamp(table_named(p.donor.table), at=w) for w in p.waves])
                for p in own
            ],
        ]
        for year, own in pairings.items()
    }
    if not (years := step.outdated(BY_YEAR, needs)):
        return
    step.commit()
    work = [pairing for year in years for pairing in pairings[year]]
    slices = set(years).union(*(pairing.waves for pairing in work))
    reads = {match_records: None}
    cells = step.regroup(
        partial(links.by_cell, work), reads, partial(links.match_cell, work), slices
    )
    step.commit()
    step.write(match_cells, pd.DataFrame(cells))
    emit, kernel = partial(links.for_diagnosis, work), partial(links.diagnose, work)
    for table in step.by_group(emit, {match_records: None, match_links: None}, kernel, slices):
        step.write(match_diagnostics, table)
    join, write = partial(merging.join_links, donors), partial(merging.write_year, donors)
    step.regroup(join, {tax_units: None, match_links: None}, write, years)


def _prepare(step: Step, donors: Sequence[Donor]) -> dict[Side, dict[int, Census]]:
    census: dict[Side, dict[int, Census]] = defaultdict(dict)
    for table in (tax_units, survey_units, households):
        if not (served := [d for d in donors if table.name in (tax_units.name, d.table)]):
            continue
        if not step.has(table):
            raise FractileError(
                f"Donor '{served[0].name}' is in table {table.name}, which is empty. Add a "
                "[[source]] for it, or correct the donor's `table`."
            )
        columns = {c for donor in served for c in columns_needed(donor, table, step.columns(table))}
        found = step.by_slice(partial(prepare, table, served), {table: sorted(columns)})
        for year, sides in found.items():
            for side, counted in sides.items():
                census[side][year] = counted
    return census


def _pairing(
    step: Step, year: int, donor: Donor, census: dict[Side, dict[int, Census]]
) -> links.Pairing:
    base, surveys = census[donor.name, False][year], census[donor.name, True]
    waves = waves_for(year, base, surveys)
    available = set().union(*(surveys[wave].cells for wave in waves))
    if empty := sorted(base.cells - available):
        step.warn(
            f"Donor '{donor.name}' has nobody in {len(empty)} of the cells of {year}, such as "
            f"({empty[0]}). Their tax units are matched in the nearest wider cell."
        )
    cells = {cell: donor_cells(cell, available) for cell in sorted(base.cells)}
    return links.Pairing(year, donor, waves, cells)


JOB = Job(
    "match",
    run,
    settings=MatchSettings,
    reads=(tax_units,),
    optional=(survey_units, households),
    writes=(match_records, *BY_YEAR),
    opt_in=True,
)

if __name__ == "__main__":
    submit(JOB)
