"""The full public file of the Survey of Consumer Finances, for what its summary extract lacks."""

import re

import numpy as np
import pyarrow as pa
from pydantic import Field

from fractile.errors import FractileError
from fractile.inputs.files import Findings, Rows, TableFile, open_table
from fractile.inputs.readers.base import Batches, Piece, Reader, Source
from fractile.inputs.readers.scf import chosen_wave, wave_in_name
from fractile.inputs.readers.scf_answers import Answers, WaveLayout, layout_of
from fractile.inputs.readers.scf_items import details
from fractile.schemas.survey import scf_details

CASE_IDS = ("y1", "x1")
"""Ten times the household's number plus the implicate's. It is x1 in 1989."""
STAND_IN = (
    "wave {wave} is read with the variables and codes of the codebook of {codebook}. "
    "Check in its own codebook that they have not changed."
)
SHOWN = 12


class WaveSource(Source):
    """Files that each belong to one wave of the Survey of Consumer Finances."""

    wave: int | None = Field(None, ge=1989, le=2200)
    """The survey's year. Needed only where the file's name does not hold it."""


class ScfFullReader(Reader):
    name = "scf_full"
    settings = WaveSource
    writes = (scf_details,)
    reads_names = True

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        wave = wave_of(piece, findings)
        with open_table(piece, findings, CASE_IDS) as file:
            file.require(["x42001"])
            case, layout = case_column(file), layout_of(wave)
            if layout.codebook != wave:
                findings.note(file.file, STAND_IN.format(wave=wave, codebook=layout.codebook))
            used = _variables_present(file, layout)
            names = [case, *used.values()]
            for rows in file.batches(names, names):
                values = {number: _answers(rows, name) for number, name in used.items()}
                answers = Answers(layout, len(rows), values)
                items = details(answers)
                for note, counts in answers.doubts.items():
                    rows.note(note, sum(counts.values()))
                household, implicate = identity(rows, case)
                columns = {
                    "year": np.full(len(rows), wave),
                    "household_id": household,
                    "implicate": implicate,
                    **{name: pa.array(each, from_pandas=True) for name, each in items.items()},
                }
                yield scf_details, rows.conform(scf_details, columns)


def wave_of(piece: Piece, findings: Findings) -> int:
    """The wave, from the source or from names such as ``scf2019s.zip`` and ``p92i4.dta``."""
    source, name = piece.file.source, piece.member.name
    assert isinstance(source, WaveSource)
    named = wave_in_name(name)
    if short := re.search(r"(?:p|scf)(\d\d)(?:i\d|_?rw1s?|s)\.[^/]*$", name.lower()):
        named = int(short[1]) + (1900 if int(short[1]) >= 89 else 2000)
    if wave := chosen_wave(piece, findings, source.wave, named):
        return wave
    raise FractileError(f"{name}: the file's name shows no year. Set `wave` in the source.")


def case_column(file: TableFile) -> str:
    name = next((name for name in CASE_IDS if name in file.names), CASE_IDS[0])
    file.require([name])
    return name


def identity(rows: Rows, case: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's household and implicate."""
    household, implicate = np.divmod(_answers(rows, case).astype(np.int64), 10)
    return household, implicate


def _variables_present(file: TableFile, layout: WaveLayout) -> dict[int, str]:
    names, present = {number: f"x{number}" for number in sorted(layout.variables)}, set(file.names)
    if absent := [name.upper() for name in names.values() if name not in present]:
        more = f" and {len(absent) - SHOWN} more" if len(absent) > SHOWN else ""
        file.findings.note(
            file.file,
            f"the file lacks {', '.join(absent[:SHOWN])}{more}, which the codebook of "
            f"{layout.codebook} lists. What depends on them is left empty, except that a sum "
            "leaves out a pension, business, property or loan whose variables are all missing. "
            "Load the whole public file, and check its wave.",
        )
    return {number: name for number, name in names.items() if name in present}


def _answers(rows: Rows, name: str) -> np.ndarray:
    values = rows.numbers(name)
    remedy = "The published file has a number in every cell: restore it."
    rows.refuse(values.is_null(), name, "empty", remedy)
    return np.asarray(values.fill_null(0), float)


READER = ScfFullReader()
