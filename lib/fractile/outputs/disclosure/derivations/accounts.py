"""The tables of ``accounts``, whose cells are each group's totals in a wave.

A line's level in a wave is its total times a known factor. Assets, liabilities and net worth add
the lines up twice, before and after that scaling, and a reader has both sums. Any other quarter is
a combination of waves, and so reveals every cell that it is made from.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fractile.methods.accounts.recipe import (
    AGGREGATES,
    BASELINE,
    DIMENSIONS,
    UNKNOWN,
    AccountDimension,
)
from fractile.outputs.disclosure import unions
from fractile.outputs.disclosure.derivations import quarterly_inequality
from fractile.outputs.disclosure.derivations.axes import Axis
from fractile.outputs.disclosure.derivations.base import (
    Derived,
    Reveals,
    StoredResults,
    columns,
    own_reasons,
)
from fractile.outputs.disclosure.derivations.brackets import GROSS, NET, TOTAL_WORTH
from fractile.outputs.disclosure.rules import cells_of, count_cells
from fractile.outputs.disclosure.system import COUNT, CellId, Group, System
from fractile.schemas import accounts as schema
from fractile.tables import Table

TABLES = (
    schema.group_totals,
    schema.wealth_accounts,
    schema.accounts_reconciliation,
    schema.accounts_errors,
    schema.accounts_validation,
    schema.accounts_sensitivity,
    schema.quarterly_inequality,
)
_HEADLINE_WORTH = 30.0
_AGGREGATE_WORTH = 1.5
_RANKED_APART = (
    "The groups by wealth are ranked after each line is scaled to its national total, so they "
    "differ from the brackets of rank by the households near a cut-off. They are protected as if "
    "they were the same. If the lines' ratios in accounts_reconciliation are nearly equal, those "
    "households are few, and the difference between the two tables describes them."
)
_ALIKE = 0.01
"""A line whose total is this close to one of ``rank`` is taken to be the same amount."""


def derive(system: System, stored: StoredResults) -> Iterator[tuple[Table, Derived]]:
    if stored.frame(schema.group_totals).empty:
        yield from ((t, _alone(stored.frame(t), stored)) for t in TABLES)
        return
    waves = _Waves(system, stored)
    yield schema.group_totals, waves.totals()
    yield schema.wealth_accounts, waves.quarterly()
    yield schema.quarterly_inequality, waves.inequality()

    rows = stored.frame(schema.accounts_reconciliation)
    reveals: list[Reveals] = [[waves.id(y, (), line)] for y, line in columns(rows, "year", "line")]
    yield schema.accounts_reconciliation, Derived(reveals, own_reasons(rows, stored.rules))

    rows = stored.frame(schema.accounts_errors)
    keys = columns(rows, "year", "dimension", "category")
    reveals = [waves.observed(year, dimension, group, NET) for year, dimension, group in keys]
    yield schema.accounts_errors, Derived(reveals, [None] * len(rows), waves.rare(rows))

    # These weigh a group's lines in ways of their own, so each row reveals them all.
    rows, every = stored.frame(schema.accounts_validation), tuple(waves.years["wealth"])
    reveals = [waves.made_from(every, "wealth", c, NET) for (c,) in columns(rows, "category")]
    yield (
        schema.accounts_validation,
        Derived(reveals, [None] * len(rows), years=[every] * len(rows)),
    )

    rows = stored.frame(schema.accounts_sensitivity)
    years: list[Any] = [waves.reach(q, "wealth") for (q,) in columns(rows, "quarter")]
    reveals = [
        waves.made_from(own, "wealth", category, NET, scenario)
        for own, (category, scenario) in zip(
            years, columns(rows, "category", "scenario"), strict=True
        )
    ]
    yield (
        schema.accounts_sensitivity,
        Derived(reveals, own_reasons(rows, stored.rules), years=years),
    )


def _alone(rows: pd.DataFrame, stored: StoredResults) -> Derived:
    """Without the waves, nothing is known of what the rows reveal."""
    return Derived([[]] * len(rows), ["its waves are not in group_totals"] * len(rows))


class _Waves:
    def __init__(self, system: System, stored: StoredResults) -> None:
        self._system, self._stored = system, stored
        self._rows = rows = stored.frame(schema.group_totals)
        self._settings = settings = stored.settings("accounts") or {}
        self._declared = settings.get("recipe", {}).get("dimensions", {})
        self._declared = self._declared | settings.get("dimensions", {})
        dimensions = DIMENSIONS | {n: AccountDimension(**own) for n, own in self._declared.items()}
        self._axes = {
            name: Axis(dimensions.get(name) or AccountDimension(column=name), own.unique())
            for name, own in rows.groupby("dimension")["category"]
        }
        self._by_value = {
            n for n in self._axes if n not in dimensions or not dimensions[n].categories
        }
        # In a sample, no reader knows who the few are that an age group has beyond a generation.
        self._is_whole = bool((rows["households"] <= rows["records"] + 1e-6).all())
        base = rows[rows["scenario"] == BASELINE]
        named = base[base["category"] != UNKNOWN].groupby("dimension")["year"]
        self.years: dict[str, list[int]] = {n: sorted(set(own.tolist())) for n, own in named}
        self._parents = dict(columns(rows.drop_duplicates("line"), "line", "part_of"))
        self._items = self._shared_items(base[base["dimension"] == "wealth"])
        self._slopes = self._count_slopes()
        quarters = stored.frame(schema.wealth_accounts)["quarter"].nunique()
        self._quarters_a_wave = max(quarters / rows["year"].nunique(), 1)
        self.made_from = cache(self._made_from)
        self.reach = cache(self._reach)
        self._is_ranked_apart = False
        self._add_cells()
        self._add_levels()
        self._add_regressions()

    def id(self, year: int, group: Group, line: str, scenario: str = BASELINE) -> CellId:
        item = self._items.get((year, line), f"line {line}")
        return CellId(year, "", item if scenario == BASELINE else f"{item} {scenario}", group)

    def group(self, year: int, dimension: str, category: str) -> Group:
        return (self._axes[dimension].place(category, year if self._is_whole else None),)

    def observed(self, year: int, dimension: str, category: str, line: str) -> Reveals:
        """What a level reveals in a wave's own quarter. Set against the group's own amounts, it
        gives the factor of each of its lines, and with that the line's total."""
        own = self.id(year, self.group(year, dimension, category), line)
        if (scaled := own._replace(item=f"scaled {line}")) in self._system:
            own = scaled
        totals = [self.id(year, (), each) for each in self._lines_of(line)]
        return [own, own._replace(item=COUNT), *totals]

    def totals(self) -> Derived:
        reveals: list[Reveals] = []
        for year, scenario, dimension, category, line in columns(
            self._rows, *schema.group_totals.key
        ):
            group = self.group(year, dimension, category)
            own = (self.id(year, group, line, each) for each in (scenario, BASELINE))
            reveals.append([*own, CellId(year, "", COUNT, group)])
        by, summed = ["year", "scenario"], ["amount", "imputed", "households", "records"]
        return self._pooled(self._rows, reveals, by, summed)

    def quarterly(self) -> Derived:
        rows, reveals = self._stored.frame(schema.wealth_accounts), list[Reveals]()
        years: list[Collection[int]] = []
        errors: list[Reveals] = []
        observed = cache(self.observed)
        for quarter, dimension, category, line, basis in columns(
            rows, "quarter", "dimension", "category", "line", "basis"
        ):
            if basis == "observed":
                years.append(own := self.reach(quarter, dimension))
                reveals.append(observed(own[0], dimension, category, line))
                errors.append(())
            else:
                years.append(own := self.reach(quarter, dimension))
                reveals.append(self.made_from(own, dimension, category, line))
                # The error of interpolation comes from the residuals of every wave.
                every = tuple(self.years.get(dimension, ()))
                errors.append(self.made_from(every, dimension, category, line))
        summed = ["level", "share", "households", "records"]
        summed += ["real_level"] * ("real_level" in rows)
        derived = self._pooled(rows, reveals, ["quarter"], summed)
        return replace(derived, years=years, by_column={"share_stderr": errors})

    def inequality(self) -> Derived:
        rows = self._stored.frame(schema.quarterly_inequality)
        years: list[Any] = [self.reach(q, "wealth") for (q,) in columns(rows, "quarter")]
        return quarterly_inequality.derive(
            rows, self._stored.rules, years, self._lines_of(NET), lambda y, n: self.id(y, (), n)
        )

    def rare(self, rows: pd.DataFrame) -> np.ndarray:
        pairs, pooled = columns(rows, "dimension", "category"), self._rare()[0]
        return np.array([pair in pooled for pair in pairs], bool)

    def _pooled(
        self, rows: pd.DataFrame, reveals: list[Reveals], by: list[str], summed: list[str]
    ) -> Derived:
        rare = self.rare(rows)
        remarks = [
            f"The dimension {name} has one rare category. It keeps its name, with no figures."
            for name in self._rare()[1]
        ] + [_RANKED_APART] * self._is_ranked_apart

        def others(rows: pd.DataFrame, shown: np.ndarray) -> pd.DataFrame:
            return unions.other_categories(rows, shown, rare, by, summed)

        return Derived(reveals, [None] * len(rows), rare, others, remarks=remarks)

    def _rare(self) -> tuple[set[tuple[str, str]], list[str]]:
        """The categories to pool, and the declared dimensions that have just one to pool."""
        most = self._rows.groupby(["dimension", "category"])["records"].max()
        few = most[most < self._stored.rules.minimum_households - 1e-9].index
        rare = {(d, c) for d, c in few if d in self._by_value and c != UNKNOWN}
        counts = pd.Series([dimension for dimension, _ in rare], dtype=object).value_counts()
        lone = [name for name, count in counts.items() if count == 1 and name in self._declared]
        return {pair for pair in rare if pair[0] not in lone}, sorted(lone)

    def _shared_items(self, wealth: pd.DataFrame) -> dict[tuple[int, str], str]:
        """The lines that ``rank`` shows too. Under other recipes, equal names may differ."""
        found = {}
        for (year, line), total in wealth.groupby(["year", "line"])["amount"].sum().items():
            item = {"assets": GROSS, "liabilities": "debt"}.get(line, line)
            name = CellId(year, "", item)
            if name not in self._system or abs(self._system[name].value - total) <= _ALIKE * abs(
                total
            ):
                found[year, line] = item
        # Two lines that are not equal must not share a cell.
        debts = [line for line, parent in self._parents.items() if parent == "liabilities"]
        return {
            key: item
            for key, item in found.items()
            if key[1] != "liabilities" or debts == ["debt"] or "debt" not in self._parents
        }

    def _add_cells(self) -> None:
        system = self._system
        overall = self._stored.frame(schema.accounts_reconciliation)
        for (year, line), cell in zip(
            columns(overall, "year", "line"), cells_of(overall, overall["amount"]), strict=True
        ):
            # Without a line's total, no group's level of it, or of any aggregate, can be shown.
            worth = TOTAL_WORTH * (1 if line in AGGREGATES else _HEADLINE_WORTH)
            system.add(self.id(year, (), line), replace(cell, worth=worth))
        for (scenario, dimension), rows in self._rows.groupby(["scenario", "dimension"]):
            keys = list(columns(rows, "year", "category", "line"))
            ids = [self.id(y, self.group(y, dimension, c), line, scenario) for y, c, line in keys]
            cells = cells_of(rows, rows["amount"])
            for (_, _, line), cell in zip(keys, cells, strict=True):
                cell.worth = self._worth(dimension, line)
            system.partition(ids, cells)
            for year, category in dict.fromkeys(key[:2] for key in keys):
                group = self.group(year, dimension, category)
                self._add_up({line: self.id(year, group, line, scenario) for line in self._parents})
            if scenario == BASELINE:
                self._add_counts(rows[rows["line"] == NET], dimension, ids)

    def _add_counts(self, rows: pd.DataFrame, dimension: str, cells: list[CellId]) -> None:
        keys = columns(rows, "year", "category")
        ids = [
            CellId(year, "", COUNT, self.group(year, dimension, category))
            for year, category in keys
        ]
        self._system.partition(ids, count_cells(rows["records"]))
        for name in cells:
            self._system.follow(name._replace(item=COUNT), name)

    def _add_up(self, ids: dict[str, CellId]) -> None:
        for total in AGGREGATES:
            lines = [line for line, parent in self._parents.items() if parent == total]
            members = [ids[line] for line in lines if ids[line] in self._system]
            if members and members != [ids[total]] and ids[total] in self._system:
                signs = (
                    [-1 if line == "liabilities" else 1 for line in lines] if total == NET else None
                )
                self._system.relate(ids[total], members, signs, overlapping=True)

    def _add_levels(self) -> None:
        """The aggregates of the scaled lines, unless all of their lines have the same factor."""
        overall, system = self._stored.frame(schema.accounts_reconciliation), self._system
        factors = {(y, n): 1 / r for y, n, r in columns(overall, "year", "line", "ratio") if r}
        rows = self._stored.frame(schema.wealth_accounts)
        rows = rows[(rows["basis"] == "observed") & rows["line"].isin(AGGREGATES)]
        for (quarter, dimension, total), own in rows.groupby(["quarter", "dimension", "line"]):
            year = self.reach(quarter, dimension)[0]
            scaled = {n: factors[year, n] for n in self._lines_of(total) if (year, n) in factors}
            if not scaled or np.ptp(list(scaled.values())) < 1e-9 * max(map(abs, scaled.values())):
                continue
            self._is_ranked_apart |= self._is_whole and total == NET
            groups = [self.group(year, dimension, category) for category in own["category"]]
            ids = [CellId(year, "", f"scaled {total}", group) for group in groups]
            worth = self._worth(dimension, total)
            system.partition(ids, [replace(c, worth=worth) for c in cells_of(own, own["level"])])
            signs = [
                -1 if total == NET and self._parents[n] == "liabilities" else 1 for n in scaled
            ]
            for name in ids:
                members = [self.id(year, name.group, line) for line in scaled]
                if all(member in system for member in members):
                    system.relate(name, members, (np.array([*scaled.values()]) * signs).tolist())

    def _worth(self, dimension: str, line: str) -> float:
        """A line is hidden in all the quarters that are made from it, and an aggregate in one."""
        own = _AGGREGATE_WORTH if line in AGGREGATES else self._quarters_a_wave
        own *= 1 + self._slopes.get((dimension, line), 0)
        return own * (_HEADLINE_WORTH if dimension == "wealth" else 1)

    def _lines_of(self, line: str) -> list[str]:
        if line not in AGGREGATES:
            return [line]
        lines = [name for name in self._parents if name not in AGGREGATES]
        return [name for name in lines if line in (NET, self._parents[name])]

    def _made_from(
        self,
        years: tuple[int, ...],
        dimension: str,
        category: str,
        line: str,
        scenario: str = BASELINE,
    ) -> list[Hashable]:
        """An aggregate weighs its lines anew in each quarter, so a few quarters give each line."""
        found: list[Hashable] = [None]  # The row has no cell of its own.
        for year in years:
            group = self.group(year, dimension, category)
            found += self.observed(year, dimension, category, line)
            for own in dict.fromkeys([*self._lines_of(line), *[line] * (scenario != BASELINE)]):
                found += [
                    self.id(year, g, own, s) for g in (group, ()) for s in {scenario, BASELINE}
                ]
        return found

    def _reach(self, quarter: pd.Timestamp, dimension: str) -> tuple[int, ...]:
        """The waves behind a quarter: those on either side, or all under Litterman's method."""
        years, number = self.years.get(dimension, []), quarter.to_period("Q").ordinal
        usual = self._settings.get("recipe", {}).get("quarter", 4)
        dated = self._settings.get("quarters", {})
        places = [pd.Period(dated.get(str(y), f"{y}Q{usual}").upper(), "Q").ordinal for y in years]
        if number in places:
            return (years[places.index(number)],)
        if self._settings.get("method") == "litterman":
            return tuple(years)
        after = int(np.searchsorted(places, number))
        return tuple(years[max(after - 1, 0) : after + 1])

    def _count_slopes(self) -> dict[tuple[str, str], int]:
        """For each dimension and line, the coefficients that the quarters between waves show."""
        rows, settings = self._stored.frame(schema.accounts_indicators), self._settings
        used = Counter(columns(rows[rows["used"].astype(bool)], "dimension", "line"))
        more = (settings.get("target") == "level") + (settings.get("method") == "chow-lin")
        lines = self._lines_of(NET)
        return {(name, line): used[name, line] + more for name in self.years for line in lines}

    def _add_regressions(self) -> None:
        """Each coefficient is a known combination of a group's waves, all of them."""
        rows = self._rows.drop_duplicates(["dimension", "category", "line"])
        for dimension, category, line in columns(rows, "dimension", "category", "line"):
            if slopes := self._slopes.get((dimension, line)):
                years = self.years[dimension]
                series = [self.id(y, self.group(y, dimension, category), line) for y in years]
                self._system.combine(series, slopes)
