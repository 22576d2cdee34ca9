"""The data's side of tables 4 and 8 (appendix B).

Tasks sum each variable within the bins of its histogram, and the statistics are those of the bins'
means. A quintile's cut-off and the median lie in bins of one value, so shares are exact. Gini
coefficients miss only the inequality inside bins, of which there are some 16,000.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fractile.methods.models.durables.settings import DurablesData
from fractile.methods.models.durables.statistics import composition
from fractile.methods.models.inequality import QUINTILES, by_quintile, normalised_gini, spread
from fractile.methods.models.samples import (
    NEIGHBOURS,
    Measured,
    ScenarioSample,
    SelectedRows,
    available,
    is_scf,
    scf_earnings,
)
from fractile.numerics.stats.brackets import Cutoffs, Membership
from fractile.numerics.stats.dominance import Largest
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.ranks import Distribution
from fractile.pipeline.step import Step

SCF_DURABLES = "scf_houses + scf_oresre + scf_vehic"
WORKING_AGES = "age BETWEEN 30 AND 65"
CUTS = tuple(sorted({*QUINTILES, 0.5}))


@dataclass(frozen=True)
class QuintileSums:
    """Totals behind some statistics, with what disclosure control needs about each quintile."""

    totals: np.ndarray
    records: np.ndarray
    largest: Largest

    @classmethod
    def of(
        cls, totals: np.ndarray, members: Membership, selected: SelectedRows, amounts: str
    ) -> "QuintileSums":
        weighted = selected.weight * selected.values[amounts]
        return cls(
            totals, members.count(selected.records), members.largest(weighted, selected.owners)
        )

    def rows(self, statistics: Mapping[str, float]) -> Iterator[Measured]:
        """Four shares reveal the fifth, so all are as exposed as the most exposed quintile."""
        for name, value in statistics.items():
            yield Measured(name, value, value, self.records.min(), *self.largest.shares.max(axis=1))


def measure(step: Step, data: DurablesData) -> list[Measured]:
    sample = _sample(step, data)
    implicates = sample.count(step)[1]
    known = sample.distributions(step, list(sample.variables), CUTS, NEIGHBOURS * implicates)
    bins = {name: (found.values, found.cutoffs(QUINTILES)) for name, found in known.items()}
    binned, held = sample.scan(step, partial(_sums, bins))
    rows = [row for name in known for row in _spread(name, known[name], binned[name], implicates)]
    rows += held.rows(composition("pooled_composition", *held.totals))
    if "age" in available(step, data.year):
        sample = replace(sample, where=f"({sample.where}\n) AND {WORKING_AGES}")
    return rows + _by_earnings(step, sample)


def _sample(step: Step, data: DurablesData) -> ScenarioSample:
    if is_scf(step, data.year):
        earnings, durables = data.earnings or scf_earnings(step, data.year), SCF_DURABLES
    else:
        earnings, durables = data.earnings or "income", "residential_real_estate"
    wealth, durables = data.net_worth or "net_worth", data.durables or durables
    variables = {"earnings": earnings, "durables": durables, "wealth": wealth}
    return ScenarioSample(
        data.year, data.where, variables | {"financial": f"({wealth}\n) - ({durables}\n)"}
    )


def _sums(
    bins: Mapping[str, tuple[np.ndarray, Cutoffs]], selected: SelectedRows
) -> tuple[dict[str, QuintileSums], QuintileSums]:
    """Each variable's total in each of its bins, and the durables in each quintile of wealth."""
    values, members, binned = selected.values, {}, {}
    for name, (edges, quintiles) in bins.items():
        members[name] = quintiles.membership(values[name])
        place = np.searchsorted(edges, values[name], side="right") - 1
        totals = np.bincount(place, selected.weight * values[name], len(edges))
        binned[name] = QuintileSums.of(totals, members[name], selected, name)
    held = [members["wealth"].total(selected.weight * values[n]) for n in ("durables", "wealth")]
    return binned, QuintileSums.of(np.array(held), members["wealth"], selected, "durables")


def _spread(
    name: str, found: Distribution, sums: QuintileSums, implicates: int
) -> Iterator[Measured]:
    means = sums.totals / found.weight
    statistics = spread(name, means, found.weight)
    if name == "financial":
        statistics["financial_gini_normalised"] = normalised_gini(means, found.weight)
    for row in sums.rows(statistics):
        if row.statistic.endswith("mean_median"):
            median = found.windows([0.5], NEIGHBOURS, implicates)
            blurred = float(ratio(sums.totals.sum() / found.weight.sum(), median.means[0]))
            # The ratio is as exposed as the more exposed of its mean and its median's window.
            shares = np.hstack([sums.largest.shares, median.shares]).max(axis=1)
            row = Measured(row.statistic, row.value, blurred, NEIGHBOURS, *shares)
        yield row


def _by_earnings(step: Step, sample: ScenarioSample) -> list[Measured]:
    """Table 8; nothing if the sample has nobody of working age."""
    if not (known := sample.distributions(step, ["earnings"], QUINTILES, 0)):
        return []
    held = sample.scan(step, partial(_durables_by_earnings, known["earnings"].cutoffs(QUINTILES)))
    shares = ratio(held.totals, held.totals.sum())
    return list(held.rows(by_quintile("durables_by_earnings", shares)))


def _durables_by_earnings(quintiles: Cutoffs, selected: SelectedRows) -> QuintileSums:
    members = quintiles.membership(selected.values["earnings"])
    totals = members.total(selected.weight * selected.values["durables"])
    return QuintileSums.of(totals, members, selected, "durables")
