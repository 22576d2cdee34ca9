"""Stata 13 and later, whose rows have a fixed width: NumPy reads them at the speed of the disk."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fractile.files import limits
from fractile.files.rows import Style
from fractile.files.statistical import StatisticalFile, damaged, decoded
from fractile.files.table_file import Batch

_LONG_STRING = 32768
# By type code: how a number is stored, and the first of the values that stand for missing.
_NUMBERS = {
    65526: ("f8", 2.0**1023),
    65527: ("f4", 2.0**127),
    65528: ("i4", 2_147_483_621),
    65529: ("i2", 32_741),
    65530: ("i1", 101),
}
_TYPES_SECTION, _DATA_SECTION = 2, 9


class StataFile(StatisticalFile):
    def _read(self, positions: list[int], style: Style) -> Iterator[Batch]:
        self._stream.seek(0)
        head = self._stream.read(1024)
        if not head.startswith(b"<stata_dta>"):
            yield from super()._read(positions, style)
            return
        order = "<" if b"<byteorder>LSF" in head else ">"
        sections = np.frombuffer(head, f"{order}u8", 14, head.index(b"</header><map>") + 14)
        self._stream.seek(int(sections[_TYPES_SECTION]) + len("<variable_types>"))
        codes = np.frombuffer(self._stream.read(2 * len(self.header)), f"{order}u2").tolist()
        if any(codes[i] == _LONG_STRING for i in positions):
            yield from super()._read(positions, style)
            return
        record = np.dtype([(str(i), _stored_as(code, order)) for i, code in enumerate(codes)])
        default = "cp1252" if b"<release>117" in head else "utf-8"
        encoding = self.portion.options.encoding or default
        share = self.portion.share(self._row_count)
        start = int(sections[_DATA_SECTION]) + len("<data>")
        self._stream.seek(start + share.start * record.itemsize)
        size = max(limits.BLOCK_BYTES // record.itemsize, 1)
        for first in share[::size]:
            count = min(size, share.stop - first)
            block = self._stream.read(count * record.itemsize)
            if len(block) < count * record.itemsize:
                raise damaged(self.file, "it has fewer rows than it declares")
            rows = np.frombuffer(block, record)
            cells = [self._cells(i, codes[i], rows[str(i)], encoding) for i in positions]
            yield cells, self._next_lines(count)

    def _cells(self, position: int, code: int, stored: np.ndarray, encoding: str) -> pa.Array:
        if code not in _NUMBERS:
            return decoded(_up_to_nul(stored), encoding, self.file)
        kind, missing = _NUMBERS[code]
        values = stored.astype("f4" if kind == "f4" else "f8")
        absent = ~(values < missing)
        return self._dated(
            self.header[position], pa.array(values, mask=absent if absent.any() else None)
        )


def _stored_as(code: int, order: str) -> np.dtype:
    if code in _NUMBERS:
        return np.dtype(order + _NUMBERS[code][0])
    return np.dtype((np.uint8, (8 if code == _LONG_STRING else code,)))


def _up_to_nul(fields: np.ndarray) -> pa.Array:
    """Each row's bytes before its first zero. Stata leaves rubbish after it."""
    kept = np.logical_and.accumulate(fields != 0, axis=1)
    offsets = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(fields[kept])]
    return pa.Array.from_buffers(pa.binary(), len(fields), buffers)
