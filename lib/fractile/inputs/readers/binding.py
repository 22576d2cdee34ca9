"""Which of a file's columns fill which of a table's."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from fractile.errors import listed
from fractile.inputs.files import TableFile, column_name
from fractile.inputs.readers.near_misses import is_misspelt, is_near_miss
from fractile.project.expressions import parse
from fractile.tables import Table


@dataclass(frozen=True)
class Expression:
    sql: str
    inputs: Mapping[str, str]
    """The file's column for each name in the SQL."""


Binding = dict[str, str | Expression]
"""For each column of the table, a column of the file or an expression."""

_INVALID = "is not valid SQL"

ColumnChoices = Mapping[str, tuple[str, ...]]
"""A source's ``columns``: for each target, the names or expressions to try in turn."""


def names_mentioned(choices: ColumnChoices) -> set[str]:
    texts = [text for alternatives in choices.values() for text in alternatives]
    used = [name for text in texts if not text.isidentifier() for name in parse(text).columns]
    return {column_name(name) for name in [*texts, *used]}


def inputs_of(origin: str | Expression) -> list[str]:
    return [origin] if isinstance(origin, str) else list(origin.inputs.values())


def bind(
    table: Table, choices: ColumnChoices, file: TableFile, supplied: Collection[str]
) -> tuple[Binding, list[str]]:
    """The binding, and what is wrong with it. ``supplied`` columns need not be in the file."""
    binding: Binding = {}
    problems = []
    for target, alternatives in choices.items():
        origins = [_origin(text, file) for text in alternatives]
        usable = (o for o in origins if all(name in file.names for name in inputs_of(o)))
        if (origin := next(usable, None)) is not None:
            binding[target] = origin
            continue
        absent = [name for o in origins for name in inputs_of(o) if name not in file.names]
        if invalid := [name for name in absent if _INVALID in name]:
            problems.append(f"under `columns`, {target} = {invalid[0]}. Correct it.")
            continue
        lack = (
            f"there is no column {' or '.join(dict.fromkeys(absent))}, which `columns` names for "
            f"{target}"
        )
        if (column := table.column(target)) and column.other_id:
            text = f"{lack}, so it stays empty. That is right only in a panel's first wave."
            file.findings.note(file.file, text)
            continue
        problems.append(
            f"{lack}. {file.nearest(absent[0])} If names differ by year, give a list of them."
        )
    renamed = {origin for origin in binding.values() if isinstance(origin, str)}
    for name in table.names:
        if (
            name in file.names
            and name not in choices
            and (name not in renamed or name in table.key)
        ):
            binding[name] = name
    used = {name for origin in binding.values() for name in inputs_of(origin)}
    spare = [name for name in file.names if name not in used and name not in table.names]
    if table.name == "series" and any(name.startswith("unit_mult") for name in spare):
        text = 'column UNIT_MULT is not applied to the values. With reader = "sdmx", it is.'
        file.findings.note(file.file, text)
    given = {*binding, *choices, *supplied}
    complete = all(column.optional or column.name in given for column in table.columns)
    if not complete and not file.header_evidence.sure:
        spare = []  # They may be a household's values, which no message must offer as names.
    return binding, [*problems, *_absences(table, given, spare, file)]


def _origin(text: str, file: TableFile) -> str | Expression:
    text = text.strip()
    if text.lower() in (name.strip().lower() for name in file.header):
        return column_name(text)
    if text.isidentifier() and text.lower() not in ("null", "true", "false"):
        return column_name(text)
    if fault := parse(text).fault:
        words = re.fullmatch(r"[\w ]+", text)
        return column_name(text) if words else f"`{text}` {_INVALID}: {fault}"
    # SQL ignores the case of names, so two spellings of one are the same column.
    used = list({name.lower(): name for name in parse(text).columns}.values())
    if len(used) == 1 and text == f'"{used[0]}"':
        return column_name(text)
    return Expression(text, {name: column_name(name) for name in used})


def _absences(
    table: Table, given: Collection[str], spare: list[str], file: TableFile
) -> Iterator[str]:
    required = []
    has_amounts = any(c.empty == "zero" and c.name in given for c in table.columns)
    for column in table.columns:
        # Names such as previous_inc are no misspelling of previous_id.
        if column.name in given or column.other_id:
            continue
        alike = [name for name in spare if is_near_miss(name, column.name)]
        if near := next((n for n in alike if is_misspelt(file, n, column, has_amounts)), None):
            otherwise = f' If it is something else, write {near} = "{near}" there.'
            yield (
                f"there is no column {column.name}, but there is {near}. If that is meant, write "
                f'columns = {{ {column.name} = "{near}" }} in the source.'
                + otherwise
                * (column.optional and table.extra_columns)
            )
        elif not column.optional:
            required.append(column.name)
        elif alike:
            file.findings.note(
                file.file,
                f"there is no column {column.name}, and {listed(alike)} is not taken for it. If "
                f'that is meant, write columns = {{ {column.name} = "{alike[0]}" }} in the source.',
            )
    if required:
        in_path = " Or put {year} in the source's path." * ("year" in required)
        yield (
            f"there is no column {', '.join(required)}, which {table.name} needs. "
            f"{file.nearest(required[0])} Name it in the source, with "
            f'columns = {{ {required[0]} = "…" }}.{in_path}'
        )
