"""Which groups a year has, and each row's number among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MOST_GROUPS = 100_000
"""In one year. The driver holds a few numbers for each group, variable and statistic."""

_ROWS = "rows"


@dataclass(frozen=True)
class GroupCounts:
    """Each combination of keys with its number of rows. Those of different tasks merge with +."""

    table: pa.Table | None
    """None once there are too many."""

    @classmethod
    def of(
        cls, keys: Sequence[pa.Array], length: int, rows: np.ndarray | None = None
    ) -> "GroupCounts":
        """``rows`` is how many each entry stands for. Arrow's own grouping is many times slower on
        codes that are stored as doubles."""
        code = np.zeros(length, np.int32)
        for position, key in enumerate(keys):
            encoded = key.dictionary_encode(null_encoding="encode")
            if position:
                both = code.astype(np.int64) * len(encoded.dictionary) + encoded.indices.to_numpy()
                encoded = pa.array(both).dictionary_encode()
            if len(encoded.dictionary) > MOST_GROUPS:
                return cls(None)
            code = encoded.indices.to_numpy()
        counts = np.bincount(code, rows).astype(np.int64)
        example = np.empty(len(counts), np.int64)
        example[code] = np.arange(length)
        columns = {str(position): key.take(example) for position, key in enumerate(keys)}
        return cls(pa.table(columns | {_ROWS: counts}))

    def __add__(self, other: "GroupCounts") -> "GroupCounts":
        if self.table is None or other.table is None:
            return GroupCounts(None)
        both = pa.concat_tables([self.table, other.table], promote_options="permissive")
        *keys, rows = (column.combine_chunks() for column in both.columns)
        return self.of(keys, len(both), rows.to_numpy())


@dataclass(frozen=True)
class GroupIndex:
    """A year's groups, numbered in the natural order of their keys. A missing key comes last."""

    rows: np.ndarray
    levels: tuple[pa.Array, ...]
    """The different values of each key, in order."""
    places: np.ndarray
    """Keys by groups: the position among the levels."""
    prefixes: tuple[pa.Array, ...]
    """For each key after the first, the codes of the combinations that exist up to there."""

    @classmethod
    def of(cls, counts: pa.Table) -> "GroupIndex":
        keys = [column.combine_chunks() for column in counts.columns[:-1]]
        levels = tuple(_in_natural_order(key.unique()) for key in keys)
        places = np.array([_find(*pair) for pair in zip(keys, levels, strict=True)], np.int64)
        places = places.reshape(len(keys), len(counts))
        order = np.lexsort(places[::-1]) if keys else np.arange(len(counts))
        places, prefixes = places[:, order], []
        code = places[0] if keys else order
        for own, level in zip(places[1:], levels[1:], strict=True):
            known, code = np.unique(code * len(level) + own, return_inverse=True)
            prefixes.append(pa.array(known))
        return cls(counts[_ROWS].to_numpy()[order], levels, places, tuple(prefixes))

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, keys: Sequence[pa.Array], length: int) -> np.ndarray:
        if not keys:
            return np.zeros(length, np.int32)
        code = _find(keys[0], self.levels[0])
        for key, level, known in zip(keys[1:], self.levels[1:], self.prefixes, strict=True):
            code = _find(pa.array(code.astype(np.int64) * len(level) + _find(key, level)), known)
        return code

    def keys(self) -> list[pa.Array]:
        return [level.take(own) for level, own in zip(self.levels, self.places, strict=True)]


def as_key(values: pa.ChunkedArray) -> pa.Array:
    """Values that can be grouped: NaN is missing, and −0 is 0."""
    key = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    if pa.types.is_dictionary(key.type):
        key = key.dictionary_decode()
    if pa.types.is_floating(key.type) or pa.types.is_decimal(key.type):
        return pa.array(key.cast(pa.float64()).to_numpy(False) + 0.0, from_pandas=True)
    if pa.types.is_null(key.type) or pa.types.is_large_string(key.type):
        return key.cast(pa.string())
    return key


def natural(text: str) -> tuple[Any, ...]:
    """A key that sorts P9-P10 before P10-P20."""
    parts = re.split(r"(\d+(?:\.\d+)?)", text)
    return [float(part) if at % 2 else part.lower() for at, part in enumerate(parts)], text


def _find(values: pa.Array, among: pa.Array) -> np.ndarray:
    found = pc.index_in(values, among)
    if found.null_count:
        raise RuntimeError("Two passes over the same rows saw different groups.")
    return found.to_numpy()


def _in_natural_order(levels: pa.Array) -> pa.Array:
    if not pa.types.is_string(levels.type):
        return levels.take(pc.sort_indices(levels))
    texts = sorted(levels.drop_null().to_pylist(), key=natural)
    return pa.array(texts + [None] * levels.null_count, pa.string())
