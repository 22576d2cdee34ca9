"""The driver's side of the passes that turn years of households into totals by group."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fractile.errors import FractileError, suggestion
from fractile.methods.accounts import bootstrap, resampling, tasks
from fractile.methods.accounts.groups import EVERYONE
from fractile.methods.accounts.national import National
from fractile.methods.accounts.recipe import AGGREGATES, NET_WORTH, UNKNOWN, Dimension
from fractile.methods.accounts.reconciliation import Wave, loadings
from fractile.methods.accounts.resampling import Resampling, StratumSigns
from fractile.methods.accounts.rich_list import combine
from fractile.methods.accounts.settings import AccountsSettings
from fractile.methods.accounts.tasks import WaveSummary, WaveSums
from fractile.methods.balance_sheets import SHEET_TABLES, sheet_reads
from fractile.methods.survey.design import Remarks, SampleDesign
from fractile.methods.survey.stored import stored_designs
from fractile.numerics.actuarial.basis import Basis, makeham, period_mortality
from fractile.numerics.stats.brackets import Cutoffs
from fractile.numerics.stats.ranks import Probe, find_cutoffs
from fractile.numerics.stats.sampling import imputation_factor
from fractile.pipeline.step import Step
from fractile.project.expressions import inputs
from fractile.schemas.accounts import group_covariances, group_totals, line_contributors
from fractile.schemas.common import top_shares
from fractile.schemas.households import households
from fractile.schemas.life_table import life_table
from fractile.schemas.rich_list import rich_list
from fractile.schemas.survey import replicate_weights, scf_details

MICRODATA = (*SHEET_TABLES, scf_details, replicate_weights)


class WavePass(Protocol):
    """Runs a function of :mod:`tasks` over some years. Ids are slow to read, and seldom needed."""

    def __call__(
        self, kernel: Callable[..., Any], years: list[int], ids: bool = False
    ) -> dict[int, Any]: ...


@dataclass(frozen=True)
class WaveInputs:
    """Everything beside its households and the settings that a wave's totals depend on."""

    death_probability: np.ndarray
    totals: dict[str, float]
    """Of the lines that have allocated parts."""
    shares: dict[str, dict[str, float]]
    fortunes: np.ndarray
    replicate_columns: tuple[str, ...]
    detailed: bool
    """Whether the full survey file is there."""

    @classmethod
    def of(
        cls,
        settings: AccountsSettings,
        year: int,
        national: National,
        life_table: pd.DataFrame,
        rich_list: pd.DataFrame,
        replicate_columns: Iterable[str],
        detailed: bool,
    ) -> "WaveInputs":
        recipe, quarter = settings.recipe, national.waves[year]
        mortality = period_mortality(life_table, year) if len(life_table) else makeham()
        basis = Basis(mortality, settings.interest_rate)
        shares: dict[str, dict[str, float]] = {}
        totals = {}
        for (line, name), part in recipe.parts.items():
            if part.allocated:
                totals[line] = float(national.totals.at[quarter, line])
            if part.share is not None:
                shares.setdefault(line, {})[name] = national.share(part.share, quarter, basis)
        listed = rich_list["net_worth"][(rich_list["year"] == year) & recipe.rich_list]
        replicates = tuple(name for name in replicate_columns if name not in replicate_weights.key)
        return cls(mortality, totals, shares, np.sort(listed.to_numpy(float)), replicates, detailed)


def columns_used(settings: AccountsSettings, available: Iterable[str]) -> list[str]:
    """The columns that the recipe and the dimensions read. An unknown one is refused."""
    recipe, known = settings.recipe, set(available)
    grouped = [each.column for each in settings.all_dimensions.values() if each.column != NET_WORTH]
    used = inputs([part.amount for part in recipe.parts.values()] + grouped, recipe.variables)
    if unknown := [name for name in used if name not in known]:
        others = f" Nor has it {', '.join(unknown[1:])}." if len(unknown) > 1 else ""
        raise FractileError(
            f"[accounts] uses the column '{unknown[0]}', but table households has no such column "
            f"in any year. {suggestion(unknown[0], known)}{others}"
        )
    return used


def total_waves(
    scan: WavePass,
    settings: AccountsSettings,
    given: Mapping[int, WaveInputs],
    warn: Callable[[str], None],
    planned: Mapping[int, Resampling] | None = None,
) -> Iterable[tuple[pd.DataFrame, pd.DataFrame]]:
    """For each year, its rows of ``group_totals`` and of ``group_covariances``.

    Where no resampling is ``planned``, the households are taken as drawn one by one.
    """
    if not given:
        return
    years, recipe, dimensions = list(given), settings.recipe, settings.all_dimensions
    waves = {
        year: Wave(year, recipe, dimensions, Basis(each.death_probability, settings.interest_rate))
        for year, each in given.items()
    }
    resamplings = dict(planned or {})
    for year, summary in scan(partial(tasks.summarise_wave, waves=waves), years).items():
        _check(waves[year], summary, given[year], warn)
        waves[year] = replace(
            waves[year],
            implicate_numbers=tuple(sorted(summary.implicates)),
            loadings=loadings(
                waves[year], summary.sums, given[year].totals, given[year].shares, warn
            ),
        )
        if year not in resamplings:
            resamplings[year] = _one_by_one(scan, settings, year, summary, warn)
    if smallest := {y: each.fortunes.min() for y, each in given.items() if len(each.fortunes)}:
        overlaps = scan(partial(tasks.find_overlap, waves=waves, smallest=smallest), list(smallest))
        for year, overlap in overlaps.items():
            waves[year] = replace(waves[year], rich=combine(overlap, given[year].fortunes, year))
    cutoffs = _cutoffs(scan, waves, resamplings)
    kernel = partial(tasks.add_up, waves=waves, cutoffs=cutoffs, resamplings=resamplings)
    surveys = any(each.design.has_errors for each in resamplings.values())
    for year, wave_sums in scan(kernel, years, ids=surveys).items():
        wave = waves[year]
        yield _totals(wave, wave_sums), _covariances(wave, wave_sums, resamplings[year])


def _check(
    wave: Wave, summary: WaveSummary, given: WaveInputs, warn: Callable[[str], None]
) -> None:
    if given.detailed and summary.detailed < summary.rows:
        raise FractileError(
            f"Table scf_details lacks {summary.rows - summary.detailed:,} of the {summary.rows:,} "
            f"rows of households in {wave.year}. Load the full file and the extract of one "
            "release, both with their ids."
        )
    for (line, name), missing in zip(wave.recipe.parts, summary.missing, strict=True):
        # A line that a whole wave lacks is interpolated over it, and reported then.
        if missing and (missing < summary.rows or len(wave.recipe.lines[line].parts) > 1):
            warn(
                f"In {wave.year}, {line if name == line else f'{line}.{name}'} has no value in "
                f"{missing:,} of {summary.rows:,} rows, which count as zero."
            )


def _one_by_one(
    scan: WavePass,
    settings: AccountsSettings,
    year: int,
    summary: WaveSummary,
    note: Callable[[str], None],
) -> Resampling:
    implicates = tuple(sorted(summary.implicates)) if len(summary.implicates) > 1 else ()
    design = SampleDesign(
        "households" if summary.sampled else "census", summary.rows, implicates, counts=True
    )
    plan = Resampling.of(design, year, settings.replicates, settings.seed, note)
    if not plan.is_drawn:
        return plan
    kernel = partial(resampling.household_signs, resamplings={year: plan})
    return replace(plan, signs=scan(kernel, [year], ids=True)[year])


def _resamplings(step: Step, settings: AccountsSettings, years: list[int]) -> dict[int, Resampling]:
    """How to resample each of those years, given the way that it was sampled."""
    remarks = Remarks()
    plans = {
        year: Resampling.of(
            design, year, settings.replicates, settings.seed, partial(remarks.note, year)
        )
        for year, design in stored_designs(step, settings.survey, years).items()
    }
    drawn = {year: plan for year, plan in plans.items() if plan.is_drawn}
    reads = {households: [*households.key, "weight", *_design_columns(drawn)]}
    signs: dict[int, StratumSigns] = {}
    if single := [year for year, plan in drawn.items() if not plan.design.cluster]:
        kernel = partial(resampling.household_signs, resamplings=drawn)
        signs |= step.by_slice(kernel, reads, single)
    if clustered := [year for year in drawn if year not in single]:
        emit = partial(resampling.emit_clusters, resamplings=drawn, shards=step.buckets)
        count = partial(resampling.cluster_signs, resamplings=drawn)
        signs |= step.by_group(emit, reads, count, clustered)
    for year, found in signs.items():
        plans[year] = replace(plans[year], signs=found)
        if found.lone and plans[year].design.method == "clusters":
            remarks.warn(
                year,
                f"in {found.lone:,} of {len(found.sums):,} strata only one cluster or household "
                "was drawn, so standard errors may be too large. Merge each with a similar one.",
            )
    remarks.tell(step.note, step.warn)
    return plans


def _design_columns(resamplings: Mapping[int, Resampling]) -> list[str]:
    """The columns of ``households`` that hold strata and clusters."""
    drawn = [plan.design for plan in resamplings.values() if plan.is_drawn]
    return list(dict.fromkeys(name for design in drawn for name in design.columns))


def _cutoffs(
    scan: WavePass, waves: Mapping[int, Wave], resamplings: Mapping[int, Resampling]
) -> dict[tasks.Ranking, Cutoffs]:
    def cuts(key: tasks.Ranking) -> list[float]:
        year, _, column = key
        dimensions = waves[year].dimensions.values()
        percentiles = [p for each in dimensions if each.column == column for p in each.percentiles]
        if resamplings[year].design.has_errors:
            return bootstrap.band_cuts(percentiles).tolist()
        return np.unique(np.array(percentiles) / 100).tolist()

    def count(probe: Probe) -> Iterable[Any]:
        years = list(waves) if probe.wanted is None else sorted({key[0] for key in probe.wanted})
        return scan(partial(tasks.count_ranks, waves=waves, probe=probe), years).values()

    return find_cutoffs(count, cuts)


def _totals(wave: Wave, wave_sums: WaveSums) -> pd.DataFrame:
    """The wave's rows of ``group_totals``, and rows like them for all households together."""
    lines, subtotals = [*wave.recipe.lines, *AGGREGATES], wave.recipe.subtotals
    rows = []
    for (scenario, name, group), sums in wave_sums.groups.items():
        # As in Wave.summed_columns: the lines, and then their imputed amounts if there are any.
        amounts, imputed = np.split(sums.amounts, [len(lines)])
        shares = sums.dominance.shares
        category = group if name == EVERYONE else _category(wave.dimensions[name], group)
        rows += [
            {
                "year": wave.year,
                "scenario": scenario,
                "dimension": name,
                "category": category,
                "line": line,
                "part_of": subtotals[at],
                "amount": amounts[at],
                "imputed": imputed[at] if len(imputed) else 0.0,
                "households": sums.households,
                "records": round(sums.records, 6),
                "holders": round(sums.holders[at], 6),
                **top_shares(shares[:, at]),
            }
            for at, line in enumerate(lines)
        ]
    return pd.DataFrame(rows, columns=group_totals.names)


def _category(dimension: Dimension, group: str) -> str:
    return dimension.categories[int(group)] if dimension.percentiles and group != UNKNOWN else group


def _covariances(wave: Wave, wave_sums: WaveSums, plan: Resampling) -> pd.DataFrame:
    """The wave's rows of ``group_covariances``."""
    lines = np.array(list(wave.recipe.lines))
    # A covariance matrix is symmetric, so only its lower triangle is stored.
    first, second = np.tril_indices(len(lines))
    found: dict[tuple[str, str], np.ndarray] = {}
    copies = plan.design.copies
    sources = (
        (wave_sums.sampling, plan.scales, plan.about_estimate),
        (
            wave_sums.imputation,
            np.full(copies, imputation_factor(copies) / max(copies - 1, 1)),
            False,
        ),
    )
    for source, (replicates, scales, about_estimate) in enumerate(sources):
        for name in {name for name, _ in replicates}:
            own = {group: sums for (each, group), sums in replicates.items() if each == name}
            groups = _regrouped(own, wave.dimensions[name])
            # Groups by replicates by lines. Column 0 counted households, only to place the cuts.
            amounts = np.stack(list(groups.values()))[:, :, 1:]
            matrices = bootstrap.share_covariance(amounts, scales, about_estimate)
            for category, matrix in zip(groups, matrices, strict=True):
                pairs = found.setdefault((name, category), np.zeros((2, len(first))))
                pairs[source] = matrix[first, second]
    # The shapes are spelt out because a whole population has no replicates, and so no rows.
    dimension, category = np.array(list(found), object).reshape(-1, 2).repeat(len(first), axis=0).T
    sampling, imputation = np.hstack([np.empty((2, 0)), *found.values()])
    return pd.DataFrame(
        {
            "year": wave.year,
            "dimension": dimension,
            "category": category,
            "line": np.tile(lines[first], len(found)),
            "other_line": np.tile(lines[second], len(found)),
            "sampling": sampling,
            "imputation": imputation,
        }
    )


def _regrouped(sums: dict[str, np.ndarray], dimension: Dimension) -> dict[str, np.ndarray]:
    """Replicates by category, with bands of a ranking cut anew at its percentiles."""
    bands = sorted(set(sums) - {UNKNOWN}, key=int) if dimension.percentiles else []
    if not bands:
        return sums
    groups = bootstrap.recut(np.stack([sums[each] for each in bands]), dimension.percentiles)
    unknown = {UNKNOWN: sums[UNKNOWN]} if UNKNOWN in sums else {}
    return dict(zip(dimension.categories, groups, strict=True)) | unknown


def total_outdated_waves(step: Step, settings: AccountsSettings, national: National) -> None:
    """Add up by group the years whose households, or whose other inputs, have changed."""
    used = columns_used(settings, step.columns(households) + households.names + scf_details.names)
    details = [name for name in scf_details.names if name in used or name in scf_details.key]
    own = [name for name in used if name not in details or name in step.columns(households)]
    mortality, fortunes = step.read(life_table), step.read(rich_list)
    given = {
        year: WaveInputs.of(
            settings,
            year,
            national,
            mortality,
            fortunes,
            step.columns(replicate_weights, at=year),
            detailed=year in step.slices(scf_details),
        )
        for year in national.waves
    }
    needs = {year: [step.stamp(*MICRODATA, at=year), vars(each)] for year, each in given.items()}
    by_wave = [group_totals, group_covariances, line_contributors]
    outdated = {year: given[year] for year in step.outdated(by_wave, needs)}
    if not outdated:
        return
    planned = _resamplings(step, settings, list(outdated))

    def scan(kernel: Callable[..., Any], years: list[int], ids: bool = False) -> dict[int, Any]:
        reads = sheet_reads(
            step, [*own, "implicate", *_design_columns(planned) * ids], ids or step.has(scf_details)
        )
        supplied = [name for year in years for name in given[year].replicate_columns]
        reads[replicate_weights] = [*replicate_weights.key, *dict.fromkeys(supplied)] * ids
        return step.by_slice(kernel, reads | {scf_details: details}, years)

    for totals, covariances in total_waves(scan, settings, outdated, step.warn, planned):
        whole = totals["dimension"] == EVERYONE
        step.write(line_contributors, totals.loc[whole, line_contributors.names])
        step.write(group_totals, totals[~whole])
        step.write(group_covariances, covariances)
