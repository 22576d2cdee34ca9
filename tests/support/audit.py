"""What a reader can work out from all the files that have left a warehouse.

The audit shares no code with disclosure control. It reads the files and the microdata of a
synthetic registry, in which every household weighs 1 and no two have the same net worth.

Each shown figure becomes a linear equation, once it has been recomputed from the microdata. The
unknowns are the finest cells of every crossing that some figure needs, for each year and line. They
are not negative, and crossings agree on the margins that they share. The reader knows the national
totals and the size of each bracket, but not which cells are empty.

The accounts' levels divide by the households' sum of each line. Their equations are tangents, which
are exact for a single line, and for a subtotal wherever those sums are known. Gini coefficients,
returns, means of ratios and the order of the brackets' means are not used.
"""

import itertools
import json
import math
import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from support.planted import ASSETS, LINES

MINIMUM, DOMINANCE, P_PERCENT, PROTECTION = 10, 0.85, 10, 0.2
OTHER, WINDOW, INFINITY = "(other)", 21, math.inf
SUMS = {
    "assets": dict.fromkeys(ASSETS, 1),
    "gross_wealth": dict.fromkeys(ASSETS, 1),
    "liabilities": {"debt": 1},
    "net_worth": dict.fromkeys(ASSETS, 1) | {"debt": -1},
} | {line: {line: 1} for line in [*LINES, "count"]}
RANKS = {
    "bottom50": (0, 50),
    "next40": (50, 90),
    "next9": (90, 99),
    "top1": (99, 100),
    "bottom99": (0, 99),
    "next0_9": (99, 99.9),
    "top0_1": (99.9, 100),
}
BORN = {
    "silent": (-INFINITY, 1946),
    "boomer": (1946, 1965),
    "gen_x": (1965, 1981),
    "millennial": (1981, INFINITY),
}
AGES = {"under40": (-INFINITY, 40), "40_54": (40, 55), "55_69": (55, 70), "70plus": (70, INFINITY)}
RANK = "rank"
SCALED = "rank after scaling"
"""How the accounts rank. The reader takes their groups for the brackets, as nearly the same
households. Only the check that a figure was understood uses this."""


class Cell(NamedTuple):
    wave: object
    """A year, or the two years of a mobility matrix."""
    group: tuple
    """Pairs of an axis and what it admits: a set of names, or a set of half-open intervals."""
    item: tuple
    """Pairs of a line and its sign."""

    def __str__(self):
        group = "; ".join(f"{axis} in {sorted(admitted)}" for axis, admitted in self.group)
        item = " ".join(f"{'+' if sign > 0 else '-'}{line}" for line, sign in self.item)
        return f"{self.wave} [{group or 'everyone'}] {item}"


def cell(wave, group, item):
    lines = SUMS[item] if isinstance(item, str) else item
    return Cell(wave, tuple(sorted(group.items())), tuple(sorted(lines.items())))


def between(low, high):
    return frozenset([(float(low), float(high))])


def both(*groups):
    """The households that are in each of the groups."""
    joint = {}
    for axis, admitted in itertools.chain(*(group.items() for group in groups)):
        if axis not in joint:
            joint[axis] = admitted
        elif is_named(admitted):
            joint[axis] &= admitted
        else:
            pairs = ((max(a, c), min(b, d)) for a, b in joint[axis] for c, d in admitted)
            joint[axis] = frozenset((low, high) for low, high in pairs if low < high)
    return joint


def is_named(admitted):
    return any(isinstance(each, str) for each in admitted)


def interval(label):
    """The bounds in a label such as P90-P95, p20_40, under30, 30_65 or 65plus."""
    numbers = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", label)]
    if label.startswith("under"):
        return -INFINITY, *numbers
    return (*numbers, INFINITY) if label.endswith("plus") else tuple(numbers)


def _plain(label):
    """The name that a table has for one of the report's labels."""
    if not isinstance(label, str):
        return label
    name = label.lower().replace(" to ", "_").replace(" and over", "plus")
    if name.endswith("%") or name.startswith("under "):
        return re.sub("[ %]", "", name).replace(".", "_")
    return name.replace(" ", "_").replace("generation_x", "gen_x")


def as_scaled(of):
    group = tuple((SCALED if axis == RANK else axis, own) for axis, own in of.group)
    return of._replace(group=group)


class Reader:
    """Collects what has left about one state of the registry."""

    ranks_after_scaling = True

    def __init__(self, households, totals):
        self.households = households.assign(count=1.0)
        self.households["net_worth"] = households[ASSETS].sum(axis=1) - households.debt
        self.waves = dict(list(self.households.groupby("year")))
        self.years = sorted(self.waves)
        self.national = totals.set_index(["period", "series_id"]).value.to_dict()
        self.populations = {RANK: {}, SCALED: {}}
        self.equations = {}
        """The terms of each equation, and the first figure that gave it."""
        self.cells, self.shown = {}, {}
        """The cells that rows are about and those that rows show, each with its first table."""
        self.known = set()
        self.tables, self.texts, self.faults = {}, {}, []
        self.weights, self.amounts = cache(self._weights), cache(self._amounts)
        self.total, self._ranks = cache(self._total), cache(self._rank)
        self.names = cache(self._names)

    # The microdata

    def _rank(self, wave, axis):
        """The percentiles at which each household begins and ends."""
        inside = self.weights(wave, tuple(sorted(self.populations[axis].items()))) > 0
        rows = self.waves[wave]
        worth = rows.net_worth
        if axis == SCALED and self.ranks_after_scaling:
            worth = sum(
                sign * rows[line] * self.national[f"{wave}-10-01", line] / rows[line].sum()
                for line, sign in SUMS["net_worth"].items()
            )
        places = worth.where(inside).rank(method="first").fillna(1).to_numpy()
        return 100 * (places - 1) / inside.sum(), 100 * places / inside.sum()

    def _weights(self, wave, group):
        """The part of each household that is in the group."""
        rows = self.waves[wave]
        if len(group) != 1:
            parts = (self.weights(wave, (each,)) for each in group)
            return math.prod(parts, start=np.ones(len(rows)))
        ((axis, admitted),) = group
        if is_named(admitted):
            return rows[axis].isin(admitted).to_numpy(float)
        weights = np.zeros(len(rows))
        for low, high in admitted:
            if axis in self.populations:
                start, end = self._ranks(wave, axis)
                overlap = np.minimum(end, high) - np.maximum(start, low)
                weights += (overlap / (end - start)).clip(0).round(9)
            else:
                weights += rows[axis].between(low, high, inclusive="left").to_numpy()
        return weights

    def _amounts(self, wave, item):
        return sum(sign * self.waves[wave][line].to_numpy() for line, sign in item)

    def _total(self, of):
        return (self.weights(of.wave, of.group) * self.amounts(of.wave, of.item)).sum()

    def broken_rule(self, of):
        weights = self.weights(of.wave, of.group)
        inside = weights > 0
        if 0 < inside.sum() < MINIMUM:
            return "too few households"
        held = np.abs(weights[inside] * self.amounts(of.wave, of.item)[inside])
        held = held[held > 0]
        if len(held) < MINIMUM:
            return "too few holders" if len(held) else None
        second, first = np.partition(held, -2)[-2:]
        if first + second > DOMINANCE * held.sum():
            return "dominance"
        return "p% rule" if held.sum() - first - second < P_PERCENT / 100 * first else None

    # From figures to equations

    def _about(self, of, table):
        self.cells.setdefault(of, table)
        return of

    def _equation(self, terms, source):
        self.equations.setdefault(tuple(terms), source)

    def _agrees(self, figure, expected, source):
        assert math.isclose(figure, expected, rel_tol=1e-5, abs_tol=1e-6), (
            f"the audit cannot read {source}: it shows {figure}, and the microdata give {expected}"
        )

    def _amount(self, table, of, figure, over=None):
        """A row gives a cell's sum, or that sum over another cell's, unless the figure is empty."""
        self._about(of, table)
        if pd.isna(figure):
            return
        source = f"{table}: {of}"
        self.shown.setdefault(of, table)
        if over is None:
            self._agrees(figure, self.total(of), source)
            self._equation([(1, of)], source)
        else:
            ratio = self.total(of) / self.total(over)
            self._agrees(figure, ratio, source)
            self._equation([(1, of), (-ratio, over)], source)

    def _size(self, table, wave, group, *figures):
        """Weighted or not, a number of households tells how large the group is."""
        of = self._about(cell(wave, group, "count"), table)
        if any(map(pd.notna, figures)):
            self.shown.setdefault(of, table)
            self._equation([(1, of)], f"{table}: {of}")

    def _mean(self, table, of, figure, households):
        size = of._replace(item=(("count", 1),))
        if pd.notna(households):
            self._amount(table, of, figure * self.total(size))
        else:
            self._amount(table, of, figure, over=size)

    def _level(self, table, quarter, dimension, category, names, item, level):
        """A level of the accounts: each line's national total, times the group's share of it."""
        period = pd.Period(quarter, "Q")
        time = period.year + period.quarter / 4 - 1
        terms, expected, sizes = [], 0, set()
        for year in self.years:
            weight = np.interp(time, self.years, np.equal(self.years, year))
            if weight == 0:
                continue
            group = self._category(year, dimension, category, names)
            of = self._about(cell(year, group, item), table)
            if pd.isna(level):
                continue
            self.shown.setdefault(of, f"{table} of {period}")
            sizes.add(self.total(cell(year, group, "count")) / len(self.waves[year]))
            for line, sign in SUMS[item].items():
                part, whole = cell(year, group, line), cell(year, {}, line)
                scale = sign * weight * self.national[quarter, line] / self.total(whole)
                terms += [(scale, part), (-scale * self.total(part) / self.total(whole), whole)]
                expected += scale * self.total(as_scaled(part))
        if terms:
            source = f"{table}: {period} {dimension} {category} {item}"
            # Between waves, the shares of groups that grow or shrink move only roughly in a line.
            if time in self.years or dimension in ("wealth", "top_wealth", "quintile"):
                self._agrees(level, expected, source)
            # A single line between two waves says nothing that the waves do not.
            if time in self.years or len(SUMS[item]) > 1:
                self._equation(terms, source)

    def _named(self, column, name, names):
        everyone = self.names(column)
        return {column: frozenset(everyone - set(names) if name == OTHER else [name])}

    def _names(self, column):
        return set(self.households[column])

    def _category(self, year, dimension, category, names):
        if category == "unknown":
            return {}
        if dimension in ("wealth", "top_wealth", "quintile"):
            return {RANK: between(*(RANKS.get(category) or interval(category)))}
        if dimension == "age":
            return {"age": between(*AGES[category])}
        if dimension == "generation":
            first, last = BORN[category]
            return {"age": between(year - last + 1, year - first + 1)}
        return self._named(dimension, category, names)

    def _bracket(self, label):
        return {} if label == "all" else {RANK: between(*interval(label))}

    def _national(self, quarter, item):
        return sum(sign * self.national[quarter, line] for line, sign in SUMS[item].items())

    # The tables

    def read_folder(self, folder, tabulations=None):
        for file in sorted(folder.iterdir()):
            self.read(file, **(tabulations or {}).get(file.stem, {}))
        return self

    def read(self, file, by=None, where=""):
        """Take in a file. A table is known by the file's name, and a tabulation by its groups."""
        self.texts[file.name] = file.read_text()
        if file.suffix == ".html":
            self._report(self.texts[file.name])
        if file.suffix != ".csv":
            return
        rows = self.tables[file.stem] = pd.read_csv(file, float_precision="round_trip")
        if by is not None:
            self._tabulation(file.stem, rows, by, where)
        elif hasattr(self, f"_read_{file.stem}"):
            getattr(self, f"_read_{file.stem}")(file.stem, rows)

    def _read_bracket_wealth(self, table, rows):
        for row in rows.itertuples():
            of = cell(row.year, self._bracket(row.bracket), "net_worth")
            self._amount(table, of, row.net_worth)
            self._amount(table, of, row.share, over=of._replace(group=()))

    def _read_bracket_allocation(self, table, rows):
        for row in rows.itertuples():
            group = self._bracket(row.bracket)
            of = cell(row.year, group, row.asset_class)
            self._amount(table, of, row.amount)
            self._amount(table, of, row.share, over=cell(row.year, group, "assets"))

    def _read_bracket_characteristics(self, table, rows):
        for row in rows.itertuples():
            group = self._bracket(row.bracket)
            column, _, name = row.characteristic.partition("=")
            if name:
                names = [each.partition("=")[2] for each in rows.characteristic.unique()]
                of = cell(row.year, group | self._named(column, name, names), "count")
                self._amount(table, of, row.mean * self.total(cell(row.year, group, "count")))
            elif column in SUMS:
                self._mean(table, cell(row.year, group, column), row.mean, households=True)

    def _read_inequality(self, table, rows):
        for row in rows.itertuples():
            self._mean(table, cell(row.year, {}, row.variable), row.mean, households=True)

    def _read_bracket_thresholds(self, table, rows):
        for row in rows.dropna(subset="threshold").itertuples():
            self._window(f"{table}: {row.bracket}", row.year, row.threshold * row.records)

    def _window(self, source, year, total):
        wave = self.waves[year]
        if (abs(total / wave.net_worth[wave.planted] - 1) < 0.15).any():
            self.faults.append(f"a window gives a billionaire's wealth: {source} of {year}")

    def _read_mobility(self, table, rows):
        labels = sorted({*rows.from_bracket, *rows.to_bracket}, key=interval)
        for wave, matrix in rows.groupby(["from_year", "to_year"]):
            wave, columns = tuple(map(int, wave)), {}
            for side, year in zip(["from_bracket", "to_bracket"], wave, strict=True):
                middle = (sum(self._ranks(year, RANK)) / 2).round(9)
                below = np.searchsorted([interval(each)[0] for each in labels], middle, "right")
                ids = self.waves[year].household_id
                columns[side] = pd.Series(np.array(labels)[below - 1], ids)
            self.waves[wave] = pd.DataFrame(columns).dropna().assign(count=1.0)
            for row in matrix.itertuples():
                group = {side: frozenset([getattr(row, side)]) for side in columns}
                self._amount(table, cell(wave, group, "count"), row.households)
                self.known |= {cell(wave, {side: group[side]}, "count") for side in columns}

    def _groups(self, rows):
        """Each row about a line of this registry, with the names of its dimension's categories."""
        for _, part in rows[rows.line.isin(SUMS)].groupby("dimension"):
            names = set(part.category)
            yield from ((row, names) for row in part.itertuples())

    def _read_group_totals(self, table, rows):
        for row, names in self._groups(rows):
            group = self._category(row.year, row.dimension, row.category, names)
            of, amount = cell(row.year, group, row.line), row.amount
            if pd.notna(amount):
                self._agrees(amount, self.total(as_scaled(of)), f"{table}: {of}")
                amount = self.total(of)
            self._amount(table, of, amount)
            self._size(table, row.year, group, row.households, row.records)

    def _read_wealth_accounts(self, table, rows):
        for row, names in self._groups(rows):
            level = row.level
            if pd.isna(level):
                level = row.share * self._national(row.quarter, row.line)
            self._level(table, row.quarter, row.dimension, row.category, names, row.line, level)
            if row.basis == "observed":
                year = int(row.quarter[:4])
                group = self._category(year, row.dimension, row.category, names)
                self._size(table, year, group, row.households, row.records)
        waves = rows[rows.basis == "observed"].set_index(["dimension", "category", "line"])
        hidden = {
            (*key, int(quarter[:4])) for key, quarter in waves[waves.suppressed].quarter.items()
        }
        for row in rows[(rows.basis != "observed") & ~rows.suppressed].itertuples():
            year = int(row.quarter[:4])
            before = max(each for each in self.years if each < year)
            after = min((each for each in self.years if each >= year), default=before)
            if {(row.dimension, row.category, row.line, each) for each in (before, after)} & hidden:
                key = f"{row.quarter} {row.dimension} {row.category} {row.line}"
                self.faults.append(f"a quarter next to a hidden wave is shown: {key}")

    def _shares(self, table, rows):
        for row, names in self._groups(rows):
            level = row.share * self._national(row.quarter, row.line)
            self._level(table, row.quarter, row.dimension, row.category, names, row.line, level)

    def _read_accounts_errors(self, table, rows):
        self._shares(table, rows.assign(quarter=rows.year.astype(str) + "-10-01", line="net_worth"))

    def _read_accounts_validation(self, table, rows):
        self._read_accounts_errors(table, rows.assign(dimension="wealth"))

    def _read_accounts_sensitivity(self, table, rows):
        rows = rows.assign(dimension="wealth", line="net_worth")
        self._shares(table, rows[rows.scenario == "baseline"])
        for row in rows[rows.scenario == "survey_levels"].itertuples():
            if row.quarter.endswith("-10-01") and (year := int(row.quarter[:4])) in self.years:
                of = cell(year, self._category(year, "wealth", row.category, ()), "net_worth")
                everyone = of._replace(group=())
                if pd.notna(share := row.share):
                    self._agrees(share, self.total(as_scaled(of)) / self.total(everyone), table)
                    share = self.total(of) / self.total(everyone)
                self._amount(table, of, share, over=everyone)

    def _read_accounts_reconciliation(self, table, rows):
        for row in rows[rows.line.isin(SUMS)].itertuples():
            self._amount(table, cell(row.year, {}, row.line), row.amount)
            self._amount(table, cell(row.year, {}, row.line), row.ratio * row.national_total)

    def _report(self, page):
        for figure in json.loads(re.search(r'id="data">(.*?)</script>', page, re.S)[1])["figures"]:
            title, rows = figure["title"], pd.DataFrame()
            for name, column in figure["columns"].items():
                if "numbers" in column:
                    rows[name] = np.array(column["numbers"], float)
                else:
                    names = [_plain(each) for each in column["names"]]
                    rows[name] = pd.Series([names[code] for code in column["codes"]], dtype=object)
            self.tables[title] = rows
            if title == "Net worth by bracket":
                self._read_bracket_wealth(title, rows.assign(net_worth=np.nan))
            elif title == "Balance sheets by bracket":
                self._read_bracket_allocation(
                    title, rows.assign(amount=np.nan, share=rows.share.abs())
                )
            elif title in (
                "Shares of household wealth",
                "Who holds each line of the balance sheet",
            ):
                self._shares(title, rows.rename(columns={"group": "category"}))

    def _condition(self, year, where):
        """The households that meet comparisons such as age >= 40 AND region <> 'east'."""
        groups = []
        for column, sign, value in re.findall(r"(\w+) (>=|<>|<|=) '?([\w.]+)", where):
            if sign in ("=", "<>"):
                groups.append(self._named(column, value if sign == "=" else OTHER, [value]))
            else:
                bounds = (float(value), INFINITY) if sign == ">=" else (-INFINITY, float(value))
                groups.append(self._range(year, column, *bounds))
        assert len(groups) == len(where.split(" AND ")) or not where
        return both(*groups)

    def _range(self, year, column, low, high):
        if column != "net_worth":
            return {column: between(low, high)}
        worth = self.waves[year].net_worth
        return {RANK: between(*(round(100 * (worth < end).mean(), 9) for end in (low, high)))}

    def _tabulation(self, table, rows, by, where):
        for row in rows.to_dict("records"):
            year = row["year"]
            groups = [population := self._condition(year, where)]
            for column, _, cuts in (each.partition(":") for each in by):
                if not cuts:
                    groups.append(self._named(column, row[column], rows[column]))
                elif cuts.startswith("p"):
                    assert column == "net_worth"
                    axis = f"{RANK} where {where}" if where else RANK
                    self.populations[axis] = population
                    groups.append({axis: between(*interval(row[column]))})
                else:
                    groups.append(self._range(year, column, *interval(row[column])))
            group, figure = both(*groups), row["value"]
            of = cell(year, group, row["variable"])
            self._size(table, year, group, row["records"])
            match row["statistic"]:
                case "count":
                    self._amount(table, cell(year, group, "count"), figure)
                case "total":
                    self._amount(table, of, figure)
                case "mean":
                    self._mean(table, of, figure, row["records"])
                case "share":
                    self._amount(table, of, figure, cell(year, population, row["variable"]))
                case _:
                    self._window(f"{table}: {of}", year, figure * WINDOW)

    # The audit

    def findings(self):
        """Every breach of the promise, as a sentence."""
        found = [*self.faults, *self._rare_names()]
        unknowns = Unknowns([self])
        self.sensitive = {}
        for of, table in (self._sums_of_hidden(unknowns) | self.cells).items():
            if not unknowns.is_public(of) and (rule := self.broken_rule(of)):
                if of in self.shown:
                    found.append(f"a sensitive cell is shown: {of} ({rule}), in {self.shown[of]}")
                else:
                    self.sensitive[of] = f"{of} ({rule}), of {table}"
        for of, sign, part in unknowns.too_narrow(self, self.sensitive):
            way = "above" if sign > 0 else "below"
            found.append(
                f"a hidden cell is too closely known: {self.sensitive[of]}, can lie only "
                f"{part * PROTECTION:.1%} {way} its value of {self.total(of):,.2f}"
            )
        return found

    def _rare_names(self):
        for column in ("region", "education"):
            largest = self.households.groupby([column, "year"]).size().groupby(column).max()
            for name, file in itertools.product(largest.index[largest < MINIMUM], self.texts):
                if name.lower() in self.texts[file].lower():
                    yield f"a rare category is named: {name}, in {file}"

    def _sums_of_hidden(self, unknowns):
        """What is left of each cell without one of its shown parts, or without all of them."""
        sums, parts, lines = {}, defaultdict(set), defaultdict(set)
        for of in self.shown:
            lines[of.wave, of.group] |= {of.item[0][0]} if len(of.item) == 1 else set()
            for axis, admitted in of.group:
                rest = tuple(each for each in of.group if each[0] != axis)
                parts[of._replace(group=rest)].add((axis, unknowns.atoms(of.wave, axis, admitted)))
        for of in {*self.cells, *parts}:
            group = dict(of.group)
            for axis in {*group, *(axis for axis, _ in parts.get(of, ()))}:
                rest = tuple(each for each in of.group if each[0] != axis)
                whole = unknowns.atoms(of.wave, axis, group.get(axis))
                inside = [a for x, a in parts.get(of._replace(group=rest), ()) if x == axis]
                inside = [atoms for atoms in inside if atoms < whole]
                single = inside if of in self.shown else []
                for taken in [*single, frozenset().union(*inside)]:
                    if taken and taken != whole:
                        left = cell(of.wave, group | {axis: whole - taken}, dict(of.item))
                        sums[left] = "a difference"
            hidden = {line: sign for line, sign in of.item if line not in lines[of.wave, of.group]}
            if 1 < len(hidden) < len(of.item):
                sums[cell(of.wave, group, hidden)] = "a difference"
        return sums


class Unknowns:
    """The finest cells behind the figures of one or more readers, as columns of a programme."""

    def __init__(self, readers):
        cells = {of for r in readers for of in [*r.cells, *r.known]}
        cells |= {of for r in readers for terms in r.equations for _, of in terms}
        cells = {of for of in cells if all(of.wave in reader.waves for reader in readers)}
        self.known = {of for reader in readers for of in reader.known}
        self.levels, crossings = defaultdict(set), defaultdict(set)
        for of in cells:
            crossings[of.wave].add(tuple(axis for axis, _ in of.group))
            for axis, admitted in of.group:
                self.levels[of.wave, axis] |= admitted
        for (wave, axis), admitted in self.levels.items():
            if is_named(admitted):
                names = (reader.waves[wave][axis].unique() for reader in readers)
                self.levels[wave, axis] = sorted(admitted.union(*names))
            else:
                ends = (0.0, 100.0) if axis.startswith(RANK) else (-INFINITY, INFINITY)
                cuts = sorted({*ends, *itertools.chain(*admitted)})
                self.levels[wave, axis] = list(itertools.pairwise(cuts))
        self.blocks, self.size = defaultdict(dict), 0
        for wave, found in crossings.items():
            for axes in sorted(a for a in found if not any(set(a) < set(b) for b in found)):
                shape = [len(self._lines(wave)), *(len(self.levels[wave, a]) for a in axes)]
                self.blocks[wave][axes] = self.size + np.arange(math.prod(shape)).reshape(shape)
                self.size += math.prod(shape)
        self.form = cache(self._form)

    def _lines(self, wave):
        return ["count"] if isinstance(wave, tuple) else ["count", *LINES]

    def atoms(self, wave, axis, admitted):
        levels = self.levels[wave, axis]
        if admitted is None or is_named(admitted):
            return frozenset(admitted or levels)
        return frozenset(a for a in levels if any(b[0] <= a[0] and a[1] <= b[1] for b in admitted))

    def is_public(self, of):
        """Everyone knows how many households a bracket has."""
        ranked = all(axis == RANK for axis, _ in of.group) and of.item == (("count", 1),)
        return ranked or of in self.known

    def _form(self, of, axes=None):
        """The columns that add up to a cell, and their signs."""
        group = dict(of.group)
        if axes is None:
            fitting = [axes for axes in self.blocks[of.wave] if set(group) <= set(axes)]
            axes = min(fitting, key=lambda axes: self.blocks[of.wave][axes].size)
        chosen = []
        for axis in axes:
            atoms = self.atoms(of.wave, axis, group.get(axis))
            chosen.append([i for i, a in enumerate(self.levels[of.wave, axis]) if a in atoms])
        lines = [self._lines(of.wave).index(line) for line, _ in of.item]
        columns = self.blocks[of.wave][axes][np.ix_(lines, *chosen)].reshape(len(lines), -1)
        return columns.ravel(), np.repeat([sign for _, sign in of.item], columns.shape[1])

    def matrix(self, equations):
        """One row for each list of terms. A term is a coefficient and the arguments of `form`."""
        rows, columns, values, count = [[]], [[]], [[]], 0
        for count, terms in enumerate(equations, 1):
            for coefficient, *of in terms:
                where, signs = self.form(*of)
                rows.append(np.full(len(where), count - 1))
                columns.append(where)
                values.append(coefficient * signs)
        rows, columns = (np.concatenate(each).astype(int) for each in (rows, columns))
        return sparse.csr_array((np.concatenate(values), (rows, columns)), (count, self.size))

    def margins(self):
        """Two crossings give the same sums over the axes that they share."""
        for wave, blocks in self.blocks.items():
            for one, other in itertools.combinations(blocks, 2):
                shared = [axis for axis in one if axis in other]
                for line, *levels in itertools.product(
                    self._lines(wave), *(self.levels[wave, axis] for axis in shared)
                ):
                    group = {a: frozenset([level]) for a, level in zip(shared, levels, strict=True)}
                    yield [(1, cell(wave, group, line), one), (-1, cell(wave, group, line), other)]

    def public(self):
        yield from ([(1, of)] for of in self.known)
        for wave in self.blocks:
            yield [(1, cell(wave, {}, "count"))]
            for level in self.levels.get((wave, RANK), ()):
                yield [(1, cell(wave, {RANK: frozenset([level])}, "count"))]

    def truth(self, reader):
        values = np.zeros(self.size)
        for wave, blocks in self.blocks.items():
            for axes, columns in blocks.items():
                parts = sparse.coo_array(reader.waves[wave][self._lines(wave)].to_numpy())
                household, place, value = parts.row, parts.col, parts.data
                for axis in axes:
                    levels = [((axis, frozenset([each])),) for each in self.levels[wave, axis]]
                    member = np.column_stack([reader.weights(wave, each) for each in levels])
                    split = sparse.csr_array(member)[household].tocoo()
                    household, value = household[split.row], value[split.row] * split.data
                    place = place[split.row] * len(levels) + split.col
                values[columns.ravel()] = np.bincount(place, value, columns.size)
        return values

    def too_narrow(self, reader, sensitive):
        """Each cell that cannot move as far as promised, the direction, and how far it can."""
        truth = self.truth(reader)
        prior = self.matrix([*self.margins(), *self.public()])
        equations = sparse.vstack([prior, self.matrix(reader.equations)]).tocsr()
        aims = defaultdict(list)
        for of in sensitive:
            value = reader.total(of)
            for sign in (1, -1) if value else (1,):
                distance = PROTECTION * abs(value) or 1.0
                aims[of.item == (("count", 1),), math.floor(math.log10(distance) / 2)].append(
                    (of, sign, distance)
                )
        for (counts, power), group in sorted(aims.items()):
            unit = 100.0**power
            moves = self.matrix([[(sign * unit / far, of)] for of, sign, far in group])
            # A count cannot pass the size of its bracket, whatever is hidden.
            possible = _reach(prior, truth / unit, moves) if counts else np.ones(len(group))
            reached = _reach(equations, truth / unit, moves)
            for (of, sign, _), part, most in zip(group, reached, possible, strict=True):
                if part < most - 1e-4:
                    yield of, sign, part


def _solve(*programme, **constraints):
    """Every programme here has a solution, so a method that finds none has lost it in rounding."""
    for presolve, method in itertools.product([False, True], ["highs-ds", "highs-ipm"]):
        solution = linprog(*programme, **constraints, method=method, options={"presolve": presolve})
        if solution.success:
            return solution
    raise AssertionError(solution.message)


def _reach(equations, values, moves):
    """How far, up to 1, each row of `moves` can go within the equations and above zero.

    All rows are pushed at once for as long as that brings some to 1, and the rest one by one.
    """
    reached = np.zeros(moves.shape[0])
    # Far larger bounds than the moves need would drown those in rounding errors.
    values = values.clip(max=1e6)

    def push(rows):
        slack = sparse.csr_array((equations.shape[0], len(rows)))
        solution = _solve(
            np.r_[np.zeros(len(values)), -np.ones(len(rows))],
            A_ub=sparse.hstack([-moves[rows], sparse.eye_array(len(rows))]),
            b_ub=np.zeros(len(rows)),
            A_eq=sparse.hstack([equations, slack]),
            b_eq=np.zeros(equations.shape[0]),
            bounds=np.r_[np.c_[-values, np.full(len(values), np.inf)], [[-np.inf, 1]] * len(rows)],
        )
        np.maximum(reached, (moves @ solution.x[: len(values)]).clip(max=1), out=reached)

    def short():
        return np.flatnonzero(reached < 1 - 1e-6)

    while len(rows := short()):
        push(rows)
        if len(short()) == len(rows):
            break
    for row in short():
        if reached[row] < 1 - 1e-6:
            push([row])
    return reached


def told_apart(before, after):
    """The shown sums of money that prove a change between two states of the registry.

    If one set of unknowns fits all that was shown of both, no difference of figures says anything.
    Otherwise the result names the equations of `after` that are missed by more than rounding.
    """
    unknowns = Unknowns([before, after])
    old, new = (
        {
            terms: source
            for terms, source in r.equations.items()
            if terms[0][1].item[0][0] != "count"
        }
        for r in (before, after)
    )
    if not new:
        return []
    held, missed = unknowns.matrix([*unknowns.margins(), *old]), unknowns.matrix(new)
    change = unknowns.truth(after) - unknowns.truth(before)
    slack = sparse.eye_array(len(new))
    solution = _solve(
        np.r_[np.zeros(unknowns.size), np.ones(2 * len(new))],
        A_eq=sparse.block_array([[held, None, None], [missed, slack, -slack]]),
        b_eq=np.r_[np.zeros(held.shape[0]), (missed @ change).round(3) / 1000],
        bounds=[(None, None)] * unknowns.size + [(0, None)] * 2 * len(new),
    )
    gaps = 1000 * solution.x[unknowns.size :].reshape(2, -1).sum(axis=0)
    return [
        f"{source} differs by {gap:,.2f}"
        for source, gap in zip(new.values(), gaps, strict=True)
        if gap > 1
    ]


def revised(before, after):
    """The figures that two files of one table show for the same row, with different values."""
    figures = ["threshold", "median", "gini", "mean", "mean_share", "share", "ratio", "growth"]
    keys = ["year", "quarter", "horizon", "from_year", "to_year"]
    found = []
    for table in sorted(before.tables.keys() & after.tables.keys()):
        old, new = before.tables[table], after.tables[table]
        key = [name for name in old if name in keys or old[name].dtype == object]
        key = [name for name in key if name != "followed"]
        pairs = old.merge(new, on=key, suffixes=("", "_after"))
        for name in old.columns.intersection([*figures, "value", "amount", "level", "net_worth"]):
            if name not in key:
                gaps = (pairs[name] - pairs[f"{name}_after"]).abs()
                for row in pairs[gaps > 1e-9 * pairs[name].abs() + 1e-12][key].to_numpy().tolist():
                    found.append(f"{table}: {name} of {row} is shown twice and differs")
    return found
