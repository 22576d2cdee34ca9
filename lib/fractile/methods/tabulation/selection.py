"""From a task's rows to what is tabulated: the population, its amounts, and its groups."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fractile.errors import FractileError, listed
from fractile.methods.survey.design import (
    IMPLICATE,
    OWNER,
    SYNTHETIC,
    SampleDesign,
    Year,
    with_weight,
)
from fractile.methods.tabulation.groups import as_key
from fractile.methods.tabulation.question import Measure, Question
from fractile.numerics.stats.brackets import Cutoffs
from fractile.project.expressions import as_flags, as_numbers, evaluate, strict_engine, table_of

YearCutoffs = Mapping[Hashable, Cutoffs]
"""By year and the position of a grouping; or by year, that of a measure, and an implicate."""


@dataclass(frozen=True)
class Entries:
    """The population's households, each in its group. One that straddles a percentile has an
    entry on either side, with a part of its weight."""

    row: np.ndarray | slice
    """Each entry's household, among those of the population."""
    part: np.ndarray | None
    keys: list[pa.Array]
    """For each grouping, the value, or the number of the interval."""

    def __len__(self) -> int:
        return self.row.stop if isinstance(self.row, slice) else len(self.row)


class Selection:
    """A task's households that have a weight. Its population is those that meet the condition."""

    def __init__(
        self, year: Year, rows: pa.Table, question: Question, design: SampleDesign
    ) -> None:
        self._year, self._question, self._design = year, question, design
        self.sampled, weight = with_weight(rows)
        self.sampled_weight = weight * design.copies if design.copies > 1 else weight
        self.left_out: dict[str, int] = {}
        """How many rows, for each reason that the user did not give."""
        self.at: np.ndarray | slice = slice(len(weight))
        """The population's rows among the sampled ones."""
        names = set(self.sampled.column_names)
        self._columns = {n: self.sampled[c] for n, c in question.sources.items() if c in names}
        self._length = len(weight)
        self.people: np.ndarray | None = None
        self._convert()
        if question.where:
            met = self._evaluate([question.where])[0]
            self.left_out[f"it is unknown whether they meet `{question.where}`"] = met.null_count
            self._keep(as_flags("", met, question.where))

    @cached_property
    def weight(self) -> np.ndarray:
        own = self.sampled_weight[self.at]
        return own if self.people is None else own * self.people

    @cached_property
    def sampled_implicate(self) -> np.ndarray:
        """Numbered from 0."""
        if self._design.copies == 1:
            return np.zeros(len(self.sampled), np.int32)
        numbers = np.searchsorted(self._design.implicates, np.asarray(self.sampled[IMPLICATE]))
        return numbers.astype(np.int32)

    @property
    def implicate(self) -> np.ndarray:
        return self.sampled_implicate[self.at]

    def marks(self, entries: Entries) -> dict[str, np.ndarray]:
        """Where there is a tail: which entries are synthetic, and whose amounts each has."""
        names = {"synthetic": SYNTHETIC, "owner": OWNER} if self._design.has_tail else {}
        return {n: self.sampled[c].to_numpy()[self.at][entries.row] for n, c in names.items()}

    def numbers(self, expression: str) -> np.ndarray:
        """NaN where it is missing or infinite."""
        return _numbers(self._evaluate([expression])[0], expression)

    def values(self, measure: Measure) -> tuple[np.ndarray, np.ndarray | None]:
        """The variable, and the denominator of a ratio. A row that lacks either has NaN."""
        own = self.numbers(measure.expression)
        if measure.denominator is None:
            return own, None
        other = self.numbers(measure.denominator)
        return np.where(np.isnan(other), np.nan, own), other

    def entries(self, cutoffs: YearCutoffs) -> Entries:
        row: np.ndarray | slice = slice(self._length)
        part, keys = None, []
        by = self._question.by
        for position, values in enumerate(self._evaluate(self._question.grouped)):
            if not by[position].categories:
                key = as_key(values)
                keys.append(key if isinstance(row, slice) else key.take(row))
                continue
            numbers = _numbers(values, by[position].column)[row]
            # A value in single precision equals a break only if the break is rounded alike.
            breaks = np.array(by[position].breaks, "f4" if values.type == pa.float32() else "f8")
            codes = np.searchsorted(breaks, numbers, side="right")
            if by[position].percentiles and (known := cutoffs.get((self._year, position))):
                copy, codes, fraction = _split(known, numbers)
                row, numbers = np.arange(self._length)[row][copy], numbers[copy]
                part = fraction if part is None else part[copy] * fraction
                keys = [key.take(copy) for key in keys]
            keys.append(pa.array(codes.astype(np.int32), mask=np.isnan(numbers)))
        return Entries(row, part, keys)

    def _convert(self) -> None:
        question = self._question
        for text in dict.fromkeys(filter(None, [question.per, question.people])):
            positive = self.numbers(text) > 0
            self.left_out[f"`{text}` is not a positive number"] = int((~positive).sum())
            self._keep(positive)
        self.people = self.numbers(question.people) if question.people else None
        per = self.numbers(question.per) if question.per else None
        prices = self._deflators() if question.deflators else None
        for name in [n for n in self._columns if question.sources[n] in question.amounts]:
            amounts = _numbers(self._columns[name], name)
            amounts = amounts if per is None else amounts / per
            amounts = amounts if prices is None else amounts * prices
            self._columns[name] = pa.chunked_array([pa.array(amounts, from_pandas=True)])

    def _deflators(self) -> np.ndarray:
        years = as_key(self._columns["year"]).dictionary_encode(null_encoding="encode")
        known, present = self._question.deflators, years.dictionary.to_pylist()
        if absent := [str(year) for year in present if year not in known]:
            raise FractileError(f"prices has no value for the year {listed(absent)}. Supply it.")
        return np.array([known[year] for year in present], float)[years.indices.to_numpy()]

    def _keep(self, kept: np.ndarray) -> None:
        if kept.all():
            return
        at = np.flatnonzero(kept)
        self.at, self._length = at if isinstance(self.at, slice) else self.at[at], len(at)
        self._columns = {name: values.take(at) for name, values in self._columns.items()}
        self.people = None if self.people is None else self.people[at]

    def _evaluate(self, expressions: Sequence[str]) -> list[pa.ChunkedArray]:
        # SQL reads table.column as a field of a struct.
        tables: dict[str, dict[str, pa.Array]] = {}
        for name, values in self._columns.items():
            table, dot, column = name.partition(".")
            if dot and table not in self._columns:
                tables.setdefault(table, {})[column] = values.combine_chunks()
        structs = {t: pa.StructArray.from_arrays(c.values(), list(c)) for t, c in tables.items()}
        rows = table_of(self._columns | structs, self._length)
        return evaluate("", rows, expressions, engine=strict_engine())


def _numbers(values: pa.ChunkedArray, expression: str) -> np.ndarray:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if pa.types.is_temporal(values.type):
        raise FractileError(f"`{expression}` gives {values.type}, not a number. Convert it.")
    return as_numbers("", values, expression)


def _split(cutoffs: Cutoffs, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each entry's row, interval and fraction. A row without a value has one entry."""
    return cutoffs.membership(np.nan_to_num(values, nan=np.inf)).entries()
