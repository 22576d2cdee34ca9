"""Which cells stand for no value: the user's codes, and words that may be codes themselves."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError, suggestion
from fractile.inputs.files.cells import (
    MISSING_NUMBER,
    MISSING_TEXT,
    any_of,
    blank,
    is_text,
    trimmed,
)
from fractile.inputs.files.findings import Findings
from fractile.inputs.files.numbers import look_like_numbers, parse_numbers
from fractile.inputs.files.options import MissingCodes, Portion

STORED_TEXT_WORDS = ("", ".")
"""A format with types has its own mark for no value, so its text means what it says. The point is
what Stata and SAS leave when they turn a missing number into text."""

_SHORT_CODES_SHARE = 0.8
_SAS_LENGTHS = range(4, 8)


class CodeValues(NamedTuple):
    """The numbers that a list of codes stands for."""

    certain: pa.Array
    doubtful: pa.Array
    """What a code becomes in a short number format, where that could also be a true amount."""


def spellings(codes: MissingCodes) -> tuple[str, ...]:
    """The codes as a column of text would hold them."""
    texts = [code for code in codes if isinstance(code, str)]
    numbers = [repr(float(code)) for code in codes if not isinstance(code, str)]
    return (*texts, *numbers, *(number.removesuffix(".0") for number in numbers))


@lru_cache(maxsize=256)
def code_values(codes: MissingCodes, single: bool) -> CodeValues:
    """The codes as numbers, at ``single`` precision if the column is stored so.

    A column of doubles or of text may have passed through a shorter format on its way.
    """
    texts = pa.array(spellings(codes), pa.string())
    exact = parse_numbers(texts, ".").values.drop_null().to_numpy()
    with np.errstate(over="ignore"):
        rounded = exact.astype(np.float32).astype(np.float64)
    if single:
        return CodeValues(pa.array(rounded), pa.array([], pa.float64()))
    printed = [float(f"{value:.{digits}g}") for value in rounded for digits in (8, 9, 15)]
    # SAS stores a short number by dropping the last bytes of a double.
    cut = [(exact.view(np.int64) & -(256 ** (8 - size))).view(np.float64) for size in _SAS_LENGTHS]
    near = np.setdiff1d(np.concatenate([rounded, printed, *cut]), exact)
    ordinary = np.array([round(value, 3) == value for value in near.tolist()], bool)
    return CodeValues(pa.array(np.append(exact, near[~ordinary])), pa.array(near[ordinary]))


def without_stored_codes(cells: pa.Array, codes: MissingCodes) -> pa.Array:
    """Stored floats and dates, null where they are a code. Their text would not show it."""
    if codes and pa.types.is_floating(cells.type):
        values = code_values(codes, cells.type == pa.float32()).certain
        return blank(cells, pc.is_in(cells.cast(pa.float64()), values))
    if codes and (pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)):
        days = cells.cast(pa.date32(), safe=False).cast(pa.string())
        return blank(cells, pc.is_in(days, pa.array(spellings(codes))))
    return cells


def codes_by_column(
    portion: Portion,
    findings: Findings,
    read: Collection[str],
    known: Collection[str],
    origins: Mapping[str, Iterable[str]],
    hint: Callable[[str, Iterable[str]], str] = suggestion,
) -> dict[str, MissingCodes]:
    """The source's codes for each of the file's columns that are ``read``.

    A name under ``missing`` is one of those, or else a table's column with these ``origins``. It
    must be ``known`` to the file or the table.
    """
    missing = portion.options.missing
    if not isinstance(missing, dict):
        return dict.fromkeys(read, missing) if missing else {}
    if unknown := [name for name in missing if name not in {*known, *origins}]:
        raise FractileError(
            f"{portion.member.name}: there is no column {', '.join(unknown)}, which `missing` "
            f"names. {hint(unknown[0], [*read, *origins])[:300]} If only some files have it, "
            "give those a source of their own."
        )
    by_column: dict[str, MissingCodes] = {}
    for name, codes in missing.items():
        columns = [name] if name in read else origins.get(name, ())
        why = "no such column is read."
        findings.effects.record(portion, f"{name} in `missing`", why, bool(columns))
        for column in columns:
            by_column[column] = (*by_column.get(column, ()), *codes)
    return by_column


def words_for_missing(
    sample: Mapping[str, pa.Array], name: str, na_quoted: bool | None
) -> tuple[str, ...]:
    """The words that stand for no value in a text file's column of text.

    NA is also Namibia, or a sector. It is a value where the file puts it in quotes, as R does with
    text, or among codes of two capitals, unless the file's numbers use it for no value.
    """
    if na_quoted is False or not is_text(sample[name]) or any(map(_has_na_number, sample.values())):
        return MISSING_TEXT
    if na_quoted or _are_short_codes(sample[name]):
        return tuple(word for word in MISSING_TEXT if word != "NA")
    return MISSING_TEXT


def _has_na_number(cells: pa.Array) -> bool:
    if not is_text(cells) or not any_of(pc.equal(cells, "NA")):
        return False
    others = trimmed(cells.unique(), MISSING_NUMBER).drop_null()
    return len(others) > 0 and look_like_numbers(others, 1)


def _are_short_codes(cells: pa.Array) -> bool:
    distinct = trimmed(cells.unique(), MISSING_TEXT).drop_null()
    short = pc.match_substring_regex(distinct, "^[A-Z]{2}$").true_count
    return bool(short and short >= _SHORT_CODES_SHARE * len(distinct))
