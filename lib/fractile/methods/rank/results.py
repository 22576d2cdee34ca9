"""One year's result tables, from its sums and its settled distributions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.methods.balance_sheets import ASSET_CLASSES
from fractile.methods.rank.bracket_sums import BracketSums, VariableSums, check_categories
from fractile.methods.rank.distributions import YearSummary
from fractile.methods.rank.uncertainty import STATISTICS, StandardErrors
from fractile.numerics.stats.brackets import bracket_names
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.ranks import Distribution
from fractile.numerics.stats.windows import Windows
from fractile.schemas import rank as schema
from fractile.schemas.common import top_shares
from fractile.tables import Table

MEDIAN = [0.5]


@dataclass(frozen=True)
class RankedYear:
    """All that the passes have found out about one year."""

    year: int
    cuts: list[float]
    summary: YearSummary
    distributions: Mapping[str, Distribution]
    ginis: Mapping[str, float]
    sums: BracketSums
    window: int
    """The households that a blurred threshold averages."""
    followed: bool
    errors: StandardErrors

    def tables(self) -> Iterator[tuple[Table, pd.DataFrame]]:
        frames = {
            schema.population: self._population(),
            schema.bracket_wealth: self._wealth(),
            schema.bracket_thresholds: self._thresholds(),
            schema.inequality: self._inequality(),
            schema.bracket_characteristics: pd.concat(self._characteristics()),
            schema.bracket_allocation: pd.concat(self._allocation()),
        }
        for table, frame in frames.items():
            # Fifths of a household must add up to a whole one for the rule on cell sizes.
            counts = dict.fromkeys(("records", "holders", "group_records"), 6)
            yield table, self._marked(frame).assign(year=self.year).round(counts)

    def warnings(self) -> Iterator[str]:
        if strays := self.summary.stray_holdings:
            yield f"{self.year}: {strays:,} holdings have no row in households."
        if blanks := self.summary.blanks:
            yield (
                f"{self.year}: {blanks:,} amounts are missing and add nothing to net worth, as "
                "some of the year's files lack a column of assets or debt that others have."
            )

    @property
    def _brackets(self) -> list[str]:
        return [*bracket_names(self.cuts), "all"]

    @property
    def _net_worth(self) -> VariableSums:
        return self.sums.characteristics["net_worth"]

    def _marked(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.sums.synthetic:
            return frame
        parts = ratio(self.sums.synthetic.households, self._net_worth.households)
        shares = dict(zip(self._brackets, parts.clip(max=1), strict=True))
        own = frame["bracket"].map(shares) if "bracket" in frame else shares["all"]
        return frame.assign(synthetic_share=own)

    def _windows(self, variable: str, cuts: list[float]) -> Windows:
        return self.distributions[variable].windows(cuts, self.window, len(self.summary.implicates))

    def _stderr(self, variable: str, statistic: str) -> float:
        return self.errors.get((variable, statistic), np.nan)

    def _population(self) -> pd.DataFrame:
        tally = self._net_worth
        totals = {"households": tally.households[-1:], "records": tally.records[-1:]}
        return pd.DataFrame(totals | {"followed": self.followed})

    def _wealth(self) -> pd.DataFrame:
        tally = self._net_worth
        columns = {
            "bracket": self._brackets,
            "households": tally.households,
            "net_worth": tally.total,
            "share": ratio(tally.total, tally.total[-1]),
            **_contributors(tally),
            "share_stderr": [self._stderr("net_worth", name) for name in self._brackets],
        }
        return pd.DataFrame(columns).iloc[:-1].assign(lower_rank=[0.0, *self.cuts])

    def _thresholds(self) -> pd.DataFrame:
        found = self.distributions["net_worth"].cutoffs(self.cuts)
        windows = self._windows("net_worth", self.cuts)
        first, last = (pd.array(each, "Int64") for each in windows.positions)
        synthetic = self.sums.synthetic.at_thresholds if self.sums.synthetic else 0
        records = min(self.window, self._net_worth.records[-1])
        columns = {
            "bracket": self._brackets[1:-1],
            "lower_rank": found.cuts,
            "threshold": found.thresholds,
            "blurred_threshold": windows.means,
            "rank_below": found.below,
            "rank_through": found.through,
            "records": np.maximum(records - synthetic, 0),
            "holders": np.maximum(windows.holders - synthetic, 0),
            **top_shares(windows.shares),
            "window_from": first,
            "window_to": last,
        }
        return pd.DataFrame(columns)

    def _inequality(self) -> pd.DataFrame:
        tallies = {name: self.sums.characteristics[name] for name in self.distributions}
        windows = {name: self._windows(name, MEDIAN) for name in self.distributions}
        return pd.DataFrame(
            {
                "variable": name,
                "gini": self.ginis[name],
                "mean": tally.total[-1] / tally.households[-1],
                "median": self.distributions[name].cutoffs(MEDIAN).thresholds[0],
                "blurred_median": windows[name].means[0],
                "median_top_two_share": self._median_top_two(name, windows[name]),
            }
            | {column: values[-1] for column, values in _contributors(tally).items()}
            | {f"{statistic}_stderr": self._stderr(name, statistic) for statistic in STATISTICS}
            for name, tally in tallies.items()
        )

    def _median_top_two(self, variable: str, window: Windows) -> float:
        """At worst, the synthetic households in the window are copies of its largest household."""
        copied = self.sums.synthetic.at_medians[variable][0] if self.sums.synthetic else 0
        share = window.shares[1, 0]
        return min(share + copied / np.abs(window.values).sum(), 1) if copied else share

    def _characteristics(self) -> Iterator[pd.DataFrame]:
        def rows(name: str, total: np.ndarray, known: np.ndarray, **counts: object) -> pd.DataFrame:
            columns = {"mean": ratio(total, known), "households": known, **counts}
            return pd.DataFrame({"bracket": self._brackets, "characteristic": name} | columns)

        for name, tally in self.sums.characteristics.items():
            if tally.households[-1] > 0:
                yield rows(name, tally.total, tally.households, **_contributors(tally))
        for name, values in self.sums.categories.items():
            check_categories(name, len(values))
            known = np.sum([weight for weight, *_ in values.values()], axis=0)
            for value, (weight, records, behind) in values.items():
                yield rows(f"{name}={value}", weight, known, records=records, holders=behind)

    def _allocation(self) -> Iterator[pd.DataFrame]:
        everyone, gross = self._net_worth.households, self.sums.characteristics["gross_wealth"]
        for name in (*ASSET_CLASSES, "debt"):
            if not (tally := self.sums.allocation.get(name)):
                continue
            columns = {
                "amount": tally.total,
                "share": ratio(tally.total, gross.total),
                "mean_share": ratio(tally.ratios, self.sums.with_assets),
                "participation": ratio(tally.holders, everyone),
                "imputed": ratio(self.sums.imputed.get(name, 0.0), everyone),
                "group_records": self._net_worth.records,
            }
            columns |= _contributors(tally) | {"records": tally.holder_records}
            yield pd.DataFrame({"bracket": self._brackets, "asset_class": name} | columns)


def _contributors(tally: VariableSums) -> dict[str, np.ndarray]:
    """The columns that disclosure control reads, for each bracket and then for all households."""
    counts = {"records": tally.records, "holders": tally.behind}
    return counts | top_shares(tally.top.shares)
