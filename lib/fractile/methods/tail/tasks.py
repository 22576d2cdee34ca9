"""What runs on the executors. One task has the top of one year, fits it and completes it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from fractile.methods.balance_sheets import ASSET_CLASSES, read_sheet, require_numbers
from fractile.methods.tail import copies
from fractile.methods.tail.law import EXPONENTS, ParetoLaw, choose_threshold, fit_law
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.ranks import Histogram, Probe
from fractile.schemas.households import households
from fractile.schemas.tail import tail_households, tail_weights
from fractile.warehouse.part import Output, Part

FEWEST_RECORDS = 20
FEWEST_DONORS = 10
_OVERLAP = 10
"""A survey that has this many records beyond the list's minimum, and this many times the list's
households there, contradicts the list."""

MISMATCH = (
    "Check that rich_list is in the households' currency, unit and prices, that it has every "
    "fortune above its smallest, and that the weights add up to the country's households."
)


@dataclass(frozen=True)
class TailYear:
    """What the driver knows of a year before the fit."""

    fortunes: np.ndarray
    """In order."""
    thresholds: tuple[float, ...]
    """Where the fit may start, in order."""
    imposed_from: float
    population: float
    implicates: tuple[int, ...]
    """Empty if the rows are one sample."""

    @property
    def copies(self) -> int:
        return max(len(self.implicates), 1)


@dataclass(frozen=True)
class TailOutcome:
    figures: dict[str, float] = field(default_factory=dict)
    """Columns of ``tail_fit``."""
    refusal: str | None = None


def count_wealth(part: Part, probe: Probe) -> dict[Any, Histogram]:
    sheet = read_sheet(part)
    return probe.count(part.slice, sheet.net_worth, sheet.weight)


def send_top(
    part: Part, years: Mapping[int, TailYear], scaled: Sequence[str]
) -> Iterator[tuple[int, pa.Table]]:
    sheet = read_sheet(part)
    require_numbers(sheet.rows, scaled)
    columns = {name: sheet.asset(name) for name in ASSET_CLASSES}
    columns |= {name: numbers(sheet.rows, name) for name in scaled}
    columns |= {"weight": sheet.weight, "debt": sheet.debt, "net_worth": sheet.net_worth}
    top = np.flatnonzero((sheet.net_worth >= years[part.slice].thresholds[0]) & (sheet.weight > 0))
    if len(top):
        keys = {name: sheet.rows[name].take(top) for name in households.key}
        yield part.slice, pa.table(keys | {name: values[top] for name, values in columns.items()})


def complete_year(
    year: int, rows: pa.Table, output: Output, years: Mapping[int, TailYear], scaled: Sequence[str]
) -> dict[int, TailOutcome]:
    known = years[year]
    rows = rows.sort_by([(name, "ascending") for name in ("net_worth", *households.key)])
    samples = [rows.filter(numbers(rows, "implicate") == each) for each in known.implicates]
    samples = samples or [rows]
    if refusal := _refusal(samples, known):
        return {year: TailOutcome(refusal=refusal)}
    weight, net_worth = numbers(rows, "weight"), numbers(rows, "net_worth")
    below = net_worth < known.imposed_from
    threshold = choose_threshold(known.thresholds, net_worth[below], weight[below], known.copies)
    trusted = known.population - weight[~below].sum()
    part = weight[below & (net_worth >= threshold)].sum() / trusted
    law = fit_law(known.fortunes, threshold, known.imposed_from, part, known.population)
    if law is None:
        cause = "a Pareto law through survey and list would need an exponent outside {:g} to {:g}"
        return {year: TailOutcome(refusal=f"{cause.format(*EXPONENTS)}. {MISMATCH}")}
    factor = float(known.population - law.above(known.imposed_from)) / trusted
    added = sum(_complete(each, known, law, factor, scaled, output) for each in samples)
    figures = {
        "exponent": law.exponent,
        "threshold": threshold,
        "imposed_from": known.imposed_from,
        "synthetic_households": added,
        "weight_factor": factor,
        "records": round(np.count_nonzero(net_worth >= threshold) / known.copies, 6),
    }
    return {year: TailOutcome(figures)}


def _refusal(samples: Sequence[pa.Table], known: TailYear) -> str | None:
    if min(map(len, samples)) < FEWEST_RECORDS:
        return (
            f"fewer than {FEWEST_RECORDS} households are observed above the threshold. Set a "
            "lower fit_from under [tail]."
        )
    if min(len(_donors(each)) for each in samples) < FEWEST_DONORS:
        return (
            f"fewer than {FEWEST_DONORS} households above the threshold have half of their net "
            "worth outside pensions, so there are too few to copy. Set a lower fit_from under "
            "[tail]."
        )
    beyond = np.concatenate(
        [numbers(s, "weight")[numbers(s, "net_worth") >= known.fortunes[0]] for s in samples]
    )
    if len(beyond) >= _OVERLAP * known.copies and beyond.sum() > _OVERLAP * len(known.fortunes):
        return (
            f"the survey has over {_OVERLAP} times as many households above the list's smallest "
            f"fortune as the list has. {MISMATCH}"
        )
    return None


def _donors(rows: pa.Table) -> pa.Table:
    return rows.filter(copies.can_donate(numbers(rows, "net_worth"), numbers(rows, "pension")))


def _complete(
    rows: pa.Table,
    known: TailYear,
    law: ParetoLaw,
    factor: float,
    scaled: Sequence[str],
    output: Output,
) -> float:
    """Write one implicate's rows, and return the weight of the synthetic ones."""
    edges = law.bands(known.imposed_from)
    top = rows.filter(numbers(rows, "net_worth") >= known.imposed_from)
    weight = numbers(top, "weight") * factor * known.copies
    stays, shortfall = copies.fill_bands(law, edges, numbers(top, "net_worth"), weight)
    keys = {name: top[name] for name in households.key}
    output.write(tail_weights, pa.table(keys | {"weight_factor": stays * factor}))

    donors = _donors(rows)
    made = copies.make_copies(law, edges, shortfall, known.fortunes, numbers(donors, "net_worth"))
    donors = donors.take(made.donor)
    amounts = {n: numbers(donors, n) for n in donors.column_names if n not in households.key}
    columns = {name: donors[name] for name in households.key} | {
        "copy": np.arange(len(donors)) + 1,
        "stands_for": np.where(made.listed, "list", "law"),
        "weight": made.weight / known.copies,
    }
    sheets = copies.scaled_sheets(amounts, made.net_worth, scaled)
    output.write(tail_households, pa.table(columns | sheets))
    return float(made.weight.sum()) / known.copies
