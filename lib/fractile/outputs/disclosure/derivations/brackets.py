"""The tables of ``rank``, whose cells are each bracket's totals."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from fractile.methods.dimensions import Dimension
from fractile.outputs.disclosure import unions
from fractile.outputs.disclosure.derivations import declared
from fractile.outputs.disclosure.derivations.axes import Axis
from fractile.outputs.disclosure.derivations.base import (
    Derived,
    Reveals,
    StoredResults,
    Unions,
    columns,
    error_shows_largest,
    own_reasons,
)
from fractile.outputs.disclosure.rules import DOMINATED, Cell, cells_of, count_cells
from fractile.outputs.disclosure.system import COUNT, RANK, CellId, System
from fractile.outputs.disclosure.windows import MANY, add_window
from fractile.schemas import rank
from fractile.schemas.dynamics import share_dynamics
from fractile.schemas.households import ASSETS
from fractile.tables import Table

TABLES = (
    rank.bracket_wealth,
    rank.bracket_allocation,
    rank.bracket_characteristics,
    rank.bracket_thresholds,
    rank.inequality,
    share_dynamics,
)
AXIS = RANK + "net_worth"
NET, GROSS = "net_worth", "gross_wealth"
WORTH = {NET: 4.0, GROSS: 3.0}
TOTAL_WORTH = 30.0
OVERLAP = "its window is at an end, or overlaps another"


def span(bracket: str) -> tuple[float, float] | None:
    found = re.fullmatch(r"P([\d.e-]+?)-P([\d.e-]+)", bracket)
    return (float(found[1]), float(found[2])) if found else None


def cell_id(year: int, bracket: str, item: str) -> CellId:
    whole = CellId(year, "", item)
    return whole if bracket == "all" else whole.within(AXIS, span(bracket))


def derive(system: System, stored: StoredResults) -> Iterator[tuple[Table, Derived]]:
    wealth, allocation, described, thresholds, inequality, dynamics = map(stored.frame, TABLES)
    sizes = _sizes(wealth)

    ids = _add(system, wealth.assign(item=NET), wealth["net_worth"])
    shares = _with_shares(ids, [n.without(AXIS) for n in ids], unions.top_brackets, "share")
    close = error_shows_largest(inequality, "mean", "mean_stderr", stored.rules)
    years = inequality["year"][close & (inequality["variable"] == NET)]
    if "share_stderr" in wealth:  # The others' shares vary as the total does.
        shares.too_close["share_stderr"] = wealth["year"].isin(years).to_numpy()
    yield TABLES[0], shares

    counted = allocation.assign(item=allocation["asset_class"], holders=_with_donors(allocation))
    records = [sizes.get(key, (0, 0))[1] for key in columns(allocation, "year", "bracket")]
    ids = _add(system, counted.assign(records=records), allocation["amount"])
    gross = [name._replace(item=GROSS) for name in ids]
    yield TABLES[1], _with_shares(ids, gross, unions.top_holdings, "share", "mean_share")

    yield TABLES[2], _characteristics(system, described, sizes, stored)
    _add_identities(system, wealth)
    yield TABLES[3], _thresholds(system, thresholds, wealth, stored)

    reveals: list[Reveals] = [
        [CellId(y, "", name)] for y, name in columns(inequality, "year", "variable")
    ]
    window = inequality.get("median_top_two_share", pd.Series(0.0, inequality.index))
    reasons = [
        DOMINATED if share > stored.rules.dominance else own
        for own, share in zip(own_reasons(inequality, stored.rules), window, strict=True)
    ]
    errors = {name: close for name in inequality if name.endswith("_stderr")}
    yield TABLES[4], Derived(reveals, reasons, too_close=errors)

    # A share's growth gives the next year's share.
    changes = declared.derive(system, share_dynamics, dynamics, stored.rules)
    changes.reveals = [
        [*own, *(cell_id(y, b, NET) for y in (year, year + 1) for b in (bracket, "all"))]
        for own, (year, bracket) in zip(
            changes.reveals, columns(dynamics, "year", "bracket"), strict=True
        )
    ]
    yield share_dynamics, changes


def _with_donors(rows: pd.DataFrame) -> pd.Series:
    """The holders, in a table whose records are holders too. An earlier release has only those."""
    return rows["holders"].fillna(rows["records"]) if "holders" in rows else rows["records"]


def _with_shares(ids: list[CellId], totals: list[CellId], top: Unions, *names: str) -> Derived:
    """An amount over its share is the total that the share is of."""
    shares: dict[str, list[Reveals]] = {name: [[total] for total in totals] for name in names}
    return Derived([[name] for name in ids], [None] * len(ids), unions=top, by_column=shares)


def _sizes(wealth: pd.DataFrame) -> dict[tuple[int, str], tuple[float, float]]:
    """Each bracket's households, weighted and observed."""
    totals = wealth.groupby("year", as_index=False)[["households", "records"]].sum()
    rows = pd.concat([wealth, totals.assign(bracket="all")]) if len(wealth) else wealth
    return {
        (y, b): (w, n) for y, b, w, n in columns(rows, "year", "bracket", "households", "records")
    }


def _add(system: System, rows: pd.DataFrame, amounts: pd.Series) -> list[CellId]:
    ids = [cell_id(*key) for key in columns(rows, "year", "bracket", "item")]
    cells = cells_of(rows, amounts)
    for name, cell in zip(ids, cells, strict=True):
        cell.worth = WORTH.get(name.item, 1) * (1 if name.group else TOTAL_WORTH)
        if not name.group:
            system.add(name, cell)
    inner = [at for at, name in enumerate(ids) if name.group]
    system.partition([ids[at] for at in inner], [cells[at] for at in inner])
    return ids


def _characteristics(
    system: System,
    rows: pd.DataFrame,
    sizes: dict[tuple[int, str], tuple[float, float]],
    stored: StoredResults,
) -> Derived:
    size = pd.Series(
        [sizes.get(k, (0, 0))[0] for k in columns(rows, "year", "bracket")], rows.index
    )
    amounts = rows["mean"] * (rows["households"].fillna(size) if "households" in rows else size)
    is_category = rows["characteristic"].str.contains("=").to_numpy(bool)
    numeric = rows[~is_category]
    found = iter(
        _add(system, numeric.assign(item=numeric["characteristic"]), amounts[~is_category])
    )

    categories = rows[is_category]
    pairs = [text.partition("=")[::2] for text in categories["characteristic"]]
    axes = {
        name: Axis(Dimension(column=name), {value for own, value in pairs if own == name})
        for name in {name for name, _ in pairs}
    }
    ids = [
        cell_id(year, bracket, COUNT).within(*axes[name].place(value))
        for (year, bracket), (name, value) in zip(
            columns(categories, "year", "bracket"), pairs, strict=True
        )
    ]
    cells = count_cells(categories["records"], _with_donors(categories))
    for key, cell in zip(columns(categories, "year", "bracket"), cells, strict=True):
        # The zeros of a thin bracket say what its few households are not.
        if (members := sizes.get(key, (0, 0))[1]) < stored.rules.minimum_households:
            cell.members = members
    inner = [at for at, name in enumerate(ids) if len(name.group) > 1]
    for name, cell in zip(ids, cells, strict=True):
        if len(name.group) == 1:
            system.add(name, replace(cell, worth=TOTAL_WORTH))
    system.partition([ids[at] for at in inner], [cells[at] for at in inner])

    holders = rows["records"].where(rows["bracket"] == "all")
    most = holders.groupby([rows["year"], rows["characteristic"]]).transform("max")
    rare = is_category & (most < stored.rules.minimum_households - 1e-9).to_numpy(bool)
    named = iter(ids)
    reveals: list[Reveals] = [[next(named if category else found)] for category in is_category]
    return Derived(
        reveals,
        [None] * len(rows),
        rare,
        lambda rows, shown: unions.other_values(rows, shown, rare),
    )


def _add_identities(system: System, wealth: pd.DataFrame) -> None:
    """The classes add up to gross wealth, and that is net worth plus debt."""
    places = [*columns(wealth, "year", "bracket"), *((y, "all") for y in wealth["year"].unique())]
    for year, bracket in places:
        net, gross, debt = (cell_id(int(year), bracket, item) for item in (NET, GROSS, "debt"))
        classes = [own for each in ASSETS if (own := net._replace(item=each.name)) in system]
        if gross in system and classes:
            system.relate(gross, classes, overlapping=True)
        if gross in system:
            system.relate(
                net, [gross, debt][: 1 + (debt in system)], [1, -1][: 1 + (debt in system)]
            )


def _thresholds(
    system: System, rows: pd.DataFrame, wealth: pd.DataFrame, stored: StoredResults
) -> Derived:
    """A threshold lies between the means of its two brackets, and so bounds both."""
    values = {(y, b): v for y, b, v in columns(rows, "year", "bracket", "threshold")}
    for year, own in wealth.sort_values("lower_rank").groupby("year"):
        for (below, lower), (above, upper) in pairwise(columns(own, "bracket", "households")):
            if (threshold := values.get((year, above))) is None or not lower * upper > 0:
                continue
            # In units of the upper bracket's total.
            name, ends = ("threshold", year, above), [cell_id(year, b, NET) for b in (below, above)]
            system.add(name, Cell(threshold * upper, MANY, MANY, worth=0.1))
            for end, factor, sign in zip(ends, (lower / upper, 1), (-1, 1), strict=True):
                gap = max(sign * (system[end].value - factor * threshold * upper), 0)
                system.add((*name, sign), Cell(gap, 0, 0, kind="order"))
                system.relate(end, [name, (*name, sign)], [factor, sign])
    reasons = own_reasons(rows, stored.rules)
    reveals: list[Reveals] = [[("threshold", *key)] for key in columns(rows, "year", "bracket")]
    if "window_from" in rows:
        # A household at a cut is a record on both sides of it.
        ends = wealth.groupby("year")["records"].sum() - wealth.groupby("year").size()
        last: dict[int, tuple[int, int]] = {}
        ordered = rows.assign(at=range(len(rows))).sort_values("lower_rank")
        for year, first, end, at in columns(ordered, "year", "window_from", "window_to", "at"):
            if first is None or reasons[at]:
                continue
            before = last.get(year, (0, 0))
            if first <= 1 or end >= ends[year] or (first <= before[1] and first != before[0]):
                reasons[at] = OVERLAP
            else:
                last[year] = first, end
                reveals[at] = [*reveals[at], add_window(system, CellId(year, "", NET), first, end)]
    return Derived(reveals, reasons)
