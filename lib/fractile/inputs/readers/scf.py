"""The summary extracts of the Survey of Consumer Finances, as households in each wave's dollars."""

import re
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import field_validator

from fractile.errors import FractileError
from fractile.inputs.files import Findings, Rows, TableFile, open_table
from fractile.inputs.readers.base import Batches, Piece, Reader, Source
from fractile.inputs.readers.scf_dollars import PRICE_INDEX, dollar_year_shown, is_money
from fractile.schemas.households import ASSETS, households

IMPLICATES = 5

AMOUNTS = {
    "income": ("income",),
    "cash": ("liq", "cds"),
    "risky_financial": ("nmmf", "stocks", "bond", "savbnd", "cashli", "othma", "othfin"),
    "pension": ("retqliq",),
    "residential_real_estate": ("houses", "oresre"),
    "commercial_real_estate": ("nnresre",),
    "private_equity": ("bus",),
    "other_assets": ("vehic", "othnfin"),
    "debt": ("debt",),
}
CATEGORIES = {
    "education": ("edcl", ("no_high_school", "high_school", "some_college", "college")),
    "race": ("race", ("white", "black", "hispanic", "other", "other")),
}
_NEEDED = ("wgt", "age", "edcl", "race", "networth", *(n for ns in AMOUNTS.values() for n in ns))
_SYNONYMS = {"xx1": "yy1", "x1": "y1", "sex": "hhsex"}


class ScfSource(Source):
    """Summary extracts of the Survey of Consumer Finances."""

    dollar_year: int | None = None
    """The year whose dollars the files are in. By default it is read from their amounts."""
    wave: int | None = None
    """The survey's year. Needed only where the file's name does not hold it."""

    @field_validator("dollar_year", "wave")
    @classmethod
    def _survey_year(cls, year: int) -> int:
        if year not in PRICE_INDEX:
            raise ValueError(f"the survey's years are {', '.join(map(str, PRICE_INDEX))}")
        return year


class ScfReader(Reader):
    name = "scf"
    settings = ScfSource
    writes = (households,)
    reads_names = True

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        source = piece.file.source
        assert isinstance(source, ScfSource)
        wave = chosen_wave(piece, findings, source.wave, wave_in_name(piece.member.name))
        if wave is None or wave not in PRICE_INDEX:
            raise FractileError(
                f"{piece.member.name}: the file's name shows no year of the survey. "
                f"Set `wave` in the source, to one of {', '.join(map(str, PRICE_INDEX))}."
            )
        with open_table(piece, findings, _NEEDED) as file:
            file.require(_NEEDED)
            rows = _whole_extract(file)
        if rows is None:
            return
        dollars = _dollar_year(rows, wave, source.dollar_year, findings)
        deflator = PRICE_INDEX[wave] / PRICE_INDEX[dollars]
        extract = {
            name: pc.multiply(values, deflator) if is_money(name) else values
            for name, values in rows.cells.items()
        }
        columns = {
            "year": np.full(len(rows), wave),
            **_identity(rows),
            "weight": "wgt",
            "age": "age",
            **{name: _category(rows, *coding) for name, coding in CATEGORIES.items()},
            **_balance_sheet(rows, extract),
            **{f"scf_{name}": values for name, values in extract.items()},
        }
        yield households, rows.conform(households, columns)


def chosen_wave(
    piece: Piece, findings: Findings, stated: int | None, named: int | None
) -> int | None:
    """The source's `wave`, or else the one in the path, or else the one in the file's name."""
    if stated and not piece.year and named in PRICE_INDEX and named != stated:
        text = f"is loaded as wave {stated}, as `wave` says, though its name shows {named}."
        findings.note(piece.member.name, text)
    return stated or piece.year or named


def wave_in_name(name: str) -> int | None:
    """The last year of the survey that a file's name, or else its folder's, holds."""
    years = [int(digits) for digits in re.findall(r"(?<!\d)\d{4}(?!\d)", name)]
    last = name.rpartition("/")[2]
    own = [int(digits) for digits in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", last)]
    return own[0] if own else next((year for year in reversed(years) if year in PRICE_INDEX), None)


def _whole_extract(file: TableFile) -> Rows | None:
    """All rows at once, as numbers, less any column of text that a user added."""
    names = [name for name in file.names if name in _NEEDED or file.holds_numbers(name, 0.5)]
    for name in set(file.names).difference(names):
        file.findings.note(file.file, f"column {name} holds no numbers and was left out.")
    if rows := file.whole(names, names):
        rows.cells = {_SYNONYMS.get(name, name): rows.numbers(name) for name in names}
    return rows


def _dollar_year(rows: Rows, wave: int, stated: int | None, findings: Findings) -> int:
    name = rows.portion.member.name
    shown = dollar_year_shown(np.asarray(rows.cells["houses"].drop_null()), wave)
    if shown and stated and shown != stated:
        findings.note(
            name,
            f"is read in dollars of {stated}, as `dollar_year` says, though its round amounts show "
            f"dollars of {shown}. If that is not meant, correct `dollar_year` or leave it out.",
        )
    if (year := stated or shown) is None or year < wave:
        raise FractileError(
            f"{name}: set `dollar_year` in the source to the year whose dollars the file is in, "
            f"which is {wave} or later. It is the latest wave's when the file was downloaded."
        )
    return year


def _identity(rows: Rows) -> dict[str, pa.Array]:
    """The household and its implicate: ``y1`` is ten times ``yy1`` plus the implicate."""
    if "y1" in rows.cells:
        case = np.asarray(rows.cells["y1"].fill_null(0), np.int64)
        household, implicate = np.divmod(case, 10)
        valid = (implicate >= 1) & (implicate <= IMPLICATES)
        remedy = "It is the household's number followed by the implicate's: restore it."
        rows.refuse(~valid, "y1", "empty or without a last digit from 1 to 5", remedy)
    else:
        household, position = np.divmod(np.arange(len(rows)), IMPLICATES)
        household, implicate = household + 1, position + 1
        ages = np.asarray(rows.cells["age"].fill_null(0))
        if len(rows) % IMPLICATES or np.mean(ages == ages[::IMPLICATES].repeat(IMPLICATES)) < 0.9:
            raise FractileError(
                f"{rows.portion.member.name}: there is no column y1, and the rows do not come in "
                "blocks of five implicates. Use the extract as the Federal Reserve publishes it."
            )
        rows.note("there is no column y1, so households are numbered in blocks of five rows.")
    return {"household_id": pa.array(household), "implicate": pa.array(np.maximum(implicate, 1))}


def _category(rows: Rows, column: str, labels: tuple[str, ...]) -> pa.Array:
    codes = rows.cells[column]
    positions = pc.index_in(codes, pa.array(np.arange(1.0, len(labels) + 1)))
    unknown = pc.and_(codes.is_valid(), positions.is_null())
    rows.refuse(unknown, column, f"not a code from 1 to {len(labels)}", "Restore the extract.")
    return pa.array(labels).take(positions)


def _balance_sheet(rows: Rows, extract: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """The declared amounts, checked against the extract's own net worth."""
    for name in ("networth", *(name for names in AMOUNTS.values() for name in names)):
        remedy = "The extract has a number in every row: restore it."
        rows.refuse(extract[name].is_null(), name, "empty or unreadable", remedy)
    amounts = {
        name: reduce(pc.add, [extract[part] for part in parts]) for name, parts in AMOUNTS.items()
    }
    assets = reduce(pc.add, [amounts[column.name] for column in ASSETS])
    gap = pc.subtract(pc.subtract(assets, amounts["debt"]), extract["networth"])
    # A spreadsheet may have rounded each term to the dollar.
    allowed = pc.add(pc.multiply(pc.add(pc.abs(assets), pc.abs(amounts["debt"])), 1e-6), 10.0)
    cause = "not the sum of the assets less the debt"
    rows.refuse(pc.greater(pc.abs(gap), allowed), "networth", cause, "Restore the extract.")
    return amounts


READER = ScfReader()
