"""Where the table lies among rows of text: below any titles, above any notes and totals."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import pyarrow as pa

Record = Sequence[str]

HEADER_SEARCH_ROWS = 200
FOOTER_SEARCH_ROWS = 100

_TOTAL = re.compile(r"(grand )?(total[set]?|totaal|sum|summ[ae]|gesamt|insgesamt|i alt):?", re.I)
_NOTE = re.compile(
    r"(sources?|notes?|källa|kilde|quelle|bron|copyright)[ :]|[©*#`]|\(\d+ rows?", re.I
)


def column_name(text: str) -> str:
    """A header cell in lower case, with ``_`` for whatever stands between its words."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def is_blank(record: Record) -> bool:
    return not "".join(record).strip()


def filled_width(record: Record) -> int:
    """The number of fields up to the last that holds anything."""
    return next((i + 1 for i in reversed(range(len(record))) if record[i].strip()), 0)


def find_header(records: Sequence[Record], expected: Collection[str]) -> tuple[int, int]:
    """The header's position, and how many of the ``expected`` names it holds.

    It is the first row with the most of them, or else the first as full as the rows below it.
    """
    top, wanted = records[:HEADER_SEARCH_ROWS], set(expected)
    scores = [
        len(wanted.intersection(column_name(cell) for cell in record if not cell.isdigit()))
        for record in top
    ]
    if best := max(scores, default=0):
        return scores.index(best), best
    widths = [filled_width(record) for record in top]
    usual = Counter(filter(None, widths)).most_common(1)
    return next((i for i, width in enumerate(widths) if usual and width >= usual[0][0]), 0), 0


def footer_length(records: Sequence[Record], width: int) -> int:
    """How many of a table's last records are blanks, notes or totals, and not data."""
    length = 0
    for position in reversed(range(max(len(records) - FOOTER_SEARCH_ROWS, 0), len(records))):
        record = records[position]
        set_apart = position > 0 and is_blank(records[position - 1])
        if is_blank(record) or _is_remark(record, width, set_apart):
            length = len(records) - position
        elif not _is_prose(record, width):
            break
    return length


def _is_remark(record: Record, width: int, set_apart: bool) -> bool:
    first = next(cell.strip() for cell in record if cell.strip())
    if _TOTAL.fullmatch(first):
        return True
    if _NOTE.match(record[0].strip()) and filled_width(record) < max(width, 2):
        return True
    return _is_prose(record, width) and (set_apart or len(record) < width)


def _is_prose(record: Record, width: int) -> bool:
    """Several words alone on a line. One word or number could be a row that was cut short."""
    words = re.search(r"[^\W\d]{2}\S* +\S", record[0])
    return bool(words) and filled_width(record) == 1 < width


def columns_of(records: Sequence[Record], positions: Sequence[int]) -> list[pa.Array]:
    return [pa.array([record[i] for record in records], pa.string()) for i in positions]
