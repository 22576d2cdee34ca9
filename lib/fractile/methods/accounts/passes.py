"""The driver's side of the passes that turn years of households into totals by group."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fractile.errors import FractileError, suggestion
from fractile.methods.accounts import bootstrap, tasks
from fractile.methods.accounts.bootstrap import Resampling
from fractile.methods.accounts.groups import EVERYONE
from fractile.methods.accounts.national import National
from fractile.methods.accounts.recipe import AGGREGATES, NET_WORTH, UNKNOWN, Dimension
from fractile.methods.accounts.reconciliation import Wave, loadings
from fractile.methods.accounts.rich_list import combine
from fractile.methods.accounts.settings import AccountsSettings
from fractile.methods.accounts.tasks import WaveSummary, WaveSums
from fractile.methods.balance_sheets import SHEET_TABLES, sheet_reads
from fractile.numerics.actuarial.basis import Basis, makeham, period_mortality
from fractile.numerics.stats.brackets import Cutoffs
from fractile.numerics.stats.ranks import Probe, find_cutoffs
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
) -> Iterable[tuple[pd.DataFrame, pd.DataFrame]]:
    """For each year, its rows of ``group_totals`` and of ``group_covariances``."""
    if not given:
        return
    years, recipe, dimensions = list(given), settings.recipe, settings.all_dimensions
    waves = {
        year: Wave(year, recipe, dimensions, Basis(each.death_probability, settings.interest_rate))
        for year, each in given.items()
    }
    resamplings = {}
    for year, summary in scan(partial(tasks.summarise_wave, waves=waves), years).items():
        _check(waves[year], summary, given[year], warn)
        waves[year] = replace(
            waves[year],
            implicate_numbers=tuple(sorted(summary.implicates)),
            loadings=loadings(
                waves[year], summary.sums, given[year].totals, given[year].shares, warn
            ),
        )
        resamplings[year] = _resampling(settings, year, summary, given[year].replicate_columns)
    if smallest := {y: each.fortunes.min() for y, each in given.items() if len(each.fortunes)}:
        overlaps = scan(partial(tasks.find_overlap, waves=waves, smallest=smallest), list(smallest))
        for year, overlap in overlaps.items():
            waves[year] = replace(waves[year], rich=combine(overlap, given[year].fortunes, year))
    cutoffs = _cutoffs(scan, waves, resamplings)
    kernel = partial(tasks.add_up, waves=waves, cutoffs=cutoffs, resamplings=resamplings)
    surveys = any(tasks.is_survey(waves[year], resamplings[year]) for year in years)
    for year, wave_sums in scan(kernel, years, ids=surveys).items():
        yield _totals(waves[year], wave_sums), _covariances(waves[year], wave_sums)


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


def _resampling(
    settings: AccountsSettings, year: int, summary: WaveSummary, supplied: tuple[str, ...]
) -> Resampling:
    if supplied:
        used = supplied[: settings.replicates]
        return Resampling(settings.seed, year, len(used), used)
    sampled = summary.rows // len(summary.implicates) if summary.sampled else 0
    return Resampling.drawn(settings.seed, year, settings.replicates, sampled)


def _cutoffs(
    scan: WavePass, waves: Mapping[int, Wave], resamplings: Mapping[int, Resampling]
) -> dict[tasks.Ranking, Cutoffs]:
    def cuts(key: tasks.Ranking) -> list[float]:
        year, _, column = key
        dimensions = waves[year].dimensions.values()
        percentiles = [p for each in dimensions if each.column == column for p in each.percentiles]
        if tasks.is_survey(waves[year], resamplings[year]):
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


def _covariances(wave: Wave, wave_sums: WaveSums) -> pd.DataFrame:
    """The wave's rows of ``group_covariances``."""
    lines = np.array(list(wave.recipe.lines))
    # A covariance matrix is symmetric, so only its lower triangle is stored.
    first, second = np.tril_indices(len(lines))
    found: dict[tuple[str, str], np.ndarray] = {}
    # Rubin's rule: the mean of M implicates is itself uncertain, which adds 1/M of their variance.
    sources = (wave_sums.sampling, 1), (wave_sums.imputation, 1 + 1 / wave.implicates)
    for source, (replicates, factor) in enumerate(sources):
        for name in {name for name, _ in replicates}:
            own = {group: sums for (each, group), sums in replicates.items() if each == name}
            groups = _regrouped(own, wave.dimensions[name])
            # Groups by replicates by lines. Column 0 counted households, only to place the cuts.
            amounts = np.stack(list(groups.values()))[:, :, 1:]
            for category, matrix in zip(groups, bootstrap.share_covariance(amounts), strict=True):
                pairs = found.setdefault((name, category), np.zeros((2, len(first))))
                pairs[source] = factor * matrix[first, second]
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

    def scan(kernel: Callable[..., Any], years: list[int], ids: bool = False) -> dict[int, Any]:
        reads = sheet_reads(step, [*own, "implicate"], keys=ids or step.has(scf_details))
        return step.by_slice(kernel, reads | {scf_details: details, replicate_weights: None}, years)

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
    for totals, covariances in total_waves(scan, settings, outdated, step.warn):
        whole = totals["dimension"] == EVERYONE
        step.write(line_contributors, totals.loc[whole, line_contributors.names])
        step.write(group_totals, totals[~whole])
        step.write(group_covariances, covariances)
