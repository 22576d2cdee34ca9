"""What a source says that may have no effect on its files, whichever reader reads them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from fractile.inputs.files import Findings, column_name
from fractile.inputs.files.conditions import names_in
from fractile.inputs.files.globs import YEAR
from fractile.inputs.readers.binding import Binding, Expression, inputs_of
from fractile.tables import Table

if TYPE_CHECKING:
    from fractile.inputs.readers.base import Piece

_FILE_KEYS = {
    "sheet": "no file is a workbook.",
    "member": "no file is a zip archive.",
    "delimiter": "no file is delimited text.",
    "quotes": "no file is delimited text.",
    "fixed_width": "no file is read as a table of text.",
    "encoding": "the files' format fixes their character set.",
    "decimal": "no number is stored as text.",
    "time_zone": "no day is taken from a time in UTC.",
    "date_order": "no date is read from text.",
}
"""The code that applies one of these reports it to ``Effects.used``."""


def expect_effects(piece: "Piece", findings: Findings) -> None:
    source = piece.file.source
    for key in source.model_fields_set.intersection(_FILE_KEYS):
        findings.effects.expect(piece, f"`{key}`", _FILE_KEYS[key])
    if piece.member.entry is not None:
        findings.effects.used(piece, "member")
    if piece.file.year not in (None, piece.year):
        text = f"{YEAR} in `member` gives the year, and {YEAR} in `path` gives another."
        findings.note(piece.member.name, text)


def check_year(piece: "Piece", findings: Findings, table: Table, rows: pa.Table) -> None:
    """Say so if the year in a file's name is not that of its rows."""
    if piece.year is None or piece.file.source.raw:
        return
    times = [c.name for c in table.columns if c.name == "year"] or [
        name for name in table.key if (c := table.column(name)) and c.field.type == pa.date32()
    ]
    if times and times[0] in rows.column_names:
        values = rows[times[0]]
        years = values if times[0] == "year" else pc.year(values)
        findings.note(
            piece.member.name,
            f"{{count}} rows are loaded under another year than that in the file's name. {YEAR} "
            "only chooses the files.",
            pc.sum(pc.not_equal(years, piece.year)).as_py() or 0,
        )
    elif not times:
        settings = piece.file.source.model_dump(exclude={"path", "url", "member"})
        why = f"{table.name} has no year. It only chooses the files."
        findings.effects.record(piece, f"{YEAR} in the path", why, YEAR in str(settings))


def named_by(given: str, names: Iterable[str]) -> list[str]:
    """The column that an entry of ``other_columns`` names, or all that begin as it does."""
    wanted = column_name(given)
    return [n for n in names if n == wanted or (given.endswith("*") and n.startswith(wanted))]


def check_table_keys(piece: "Piece", findings: Findings, table: Table, binding: Binding) -> None:
    """The keys of the reader ``table``. The ``binding`` has the undeclared columns too."""
    source, effects = piece.file.source.model_dump(exclude_defaults=True), findings.effects
    if "id_width" in source:
        effects.expect(piece, "`id_width`", "no file has household ids that are all digits.")
    if "divide_weights_by" in source and "weight" not in table.names:
        effects.expect(piece, "`divide_weights_by`", f"{table.name} has no column weight.")
    open_types = {
        name
        for target, origin in binding.items()
        if target not in table.names or isinstance(origin, Expression)
        for name in [target, *inputs_of(origin)]
    }
    open_types |= names_in(source.get("where"))
    for name in source.get("text_columns", ()):
        why = "no undeclared column of that name is read."
        effects.record(piece, f"{name} in `text_columns`", why, column_name(name) in open_types)
    if others := source.get("other_columns"):
        if not table.extra_columns:
            effects.expect(piece, "`other_columns`", f"{table.name} keeps no other columns.")
            return
        for name in others:
            why = "no file has that column."
            effects.record(piece, f"{name} in `other_columns`", why, bool(named_by(name, binding)))
