"""A table as it may be shown, with a record of what was hidden for the output checker."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fractile.outputs.disclosure.suppression import rare_parts, reasons_to_hide
from fractile.project.disclosure import Disclosure
from fractile.tables import Cells, Column, Table

SUPPRESSED = Column("suppressed", "flag", "The row's figures are hidden by disclosure control")
_CELLS_LISTED = 200


@dataclass(frozen=True)
class Release:
    table: Table
    rows: pa.Table
    rules: Disclosure
    hidden: pd.DataFrame
    """The key of each hidden row, and under ``reason`` the rule that hid it."""
    unnamed: int = 0
    """Rows that are left out, since their key alone would say too much."""

    @classmethod
    def of(cls, table: Table, rows: pa.Table, rules: Disclosure) -> "Release":
        cells = table.disclosure
        if not (rules.enabled and isinstance(cells, Cells)):
            return cls(table, rows, rules, pd.DataFrame(columns=["reason"]))
        frame = rows.to_pandas()
        frame["reason"] = reasons_to_hide(frame, table.key, cells, rules)
        if (rare := rare_parts(frame, table.key, cells, rules)).any():
            rows, frame = rows.filter(~rare), frame[~rare]
        suppressed = pa.array(frame["reason"].notna().to_numpy())
        shown = _without_figures(table, cells, _blurred(rows, cells), suppressed)
        for name in cells.changes:
            kept = pc.if_else(_follows_hidden(table, frame), None, shown[name])
            shown = shown.set_column(shown.column_names.index(name), name, kept)
        hidden = frame.loc[frame["reason"].notna(), [*table.key, "reason"]]
        shown = shown.append_column(SUPPRESSED.name, suppressed)
        return cls(table, shown, rules, hidden, int(rare.sum()))

    @property
    def columns(self) -> list[Column]:
        described = self.table.described(self.rows.schema)
        return [SUPPRESSED if column.name == SUPPRESSED.name else column for column in described]

    def record(self) -> Iterator[str]:
        """The rules that were applied and each row that they hid. It holds no hidden figure."""
        yield from self.summary()
        for *key, reason in self.hidden.head(_CELLS_LISTED).itertuples(index=False):
            yield f"- {', '.join(map(str, key))}: {reason}"
        if len(self.hidden) > _CELLS_LISTED:
            yield "- and more: the column `suppressed` marks them all."

    def summary(self) -> Iterator[str]:
        """The rules that were applied, and how many rows each one hid."""
        cells, rules = self.table.disclosure, self.rules
        if cells == "microdata":
            yield "NOT CHECKED. This table is about single households and was exported on request."
        elif not rules.enabled:
            yield "NOT CHECKED. Disclosure control is switched off in the project file."
        elif not isinstance(cells, Cells):
            yield "This table comes from public data or from a model. No rule applies to it."
        else:
            yield from self._rules(cells)
            counts = self.hidden["reason"].value_counts()
            by_rule = ", ".join(f"{reason}: {count:,}" for reason, count in counts.items())
            yield f"Hidden: {len(self.hidden):,} of {self.rows.num_rows:,} rows. {by_rule}".strip()
            if self.unnamed:
                yield f"Left out: {self.unnamed:,} rows whose group names few households have."

    def _rules(self, cells: Cells) -> Iterator[str]:
        yield "Rules:"
        yield f"- A cell has at least {self.rules.minimum_households} observed households."
        if cells.counted != "records":
            yield "- So do the holders of an amount, and both sides of a share or a poverty line."
        if self.table.column("top_two_share"):
            yield f"- The two largest households hold at most {self.rules.dominance:.0%} of a cell."
        if cells.parts:
            yield f"- No total over {' or '.join(cells.parts)} gives a hidden cell away."
        for name in cells.blurred:
            yield f"- Where {name} is a quantile, it is the mean of the households around it."
        yield "- No column holds a minimum or a maximum."


def _blurred(rows: pa.Table, cells: Cells) -> pa.Table:
    for exact, blurred in cells.blurred.items():
        rows = rows.set_column(rows.column_names.index(exact), exact, rows[blurred])
    # The two largest households' part, times the cell's total, would be their amounts.
    withheld = {*cells.blurred.values(), "top_two_share", *({cells.counted} - {"records"})}
    return rows.select([name for name in rows.column_names if name not in withheld])


def _without_figures(table: Table, cells: Cells, rows: pa.Table, suppressed: pa.Array) -> pa.Table:
    for position, field in enumerate(rows.schema):
        is_figure = pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
        if is_figure and field.name not in (*table.key, *cells.labels):
            rows = rows.set_column(position, field, pc.if_else(suppressed, None, rows[position]))
    return rows


def _follows_hidden(table: Table, frame: pd.DataFrame) -> pa.Array:
    """Whether each row's cell is hidden in the slice before."""
    cell = [name for name in table.key if name != table.slice_by]
    before = frame.sort_values(table.slice_by).groupby(cell)["reason"].shift()
    return pa.array(before.sort_index().notna().to_numpy())
