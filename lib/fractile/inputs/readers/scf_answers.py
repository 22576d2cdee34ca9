"""The numbered variables of the full Survey of Consumer Finances file, and their codes.

What differs between waves is in ``conf/scf-waves.toml``. An answer that cannot be read is NaN, and
so is whatever is computed from it.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np


@dataclass(frozen=True)
class WaveLayout:
    """The variables and codes of one codebook."""

    codebook: int
    slots: Mapping[str, list[list[int]]]
    """For each kind of item, the variables that describe the first one, the second and so on."""
    codes: Mapping[str, Mapping[str, list[int]]]
    """For each question, its codes by their meaning."""

    @property
    def variables(self) -> set[int]:
        """The few hundred variables, of several thousand, that are read."""
        return {number for slots in self.slots.values() for slot in slots for number in slot}

    def listed(self, question: str) -> list[int]:
        return [code for codes in self.codes[question].values() for code in codes]


@cache
def _changes() -> dict[int, dict[str, Any]]:
    text = (files("fractile.conf") / "scf-waves.toml").read_text(encoding="utf-8")
    return {int(year): changes for year, changes in sorted(tomllib.loads(text).items())}


def layout_of(wave: int) -> WaveLayout:
    """A wave's layout. A year that is not listed has that of the last wave before it."""
    last = max((year for year in _changes() if year <= wave), default=min(_changes()))
    codebook = _changes()[last].get("stand_in", last)
    slots, codes = {}, {}
    for year, changes in _changes().items():
        if year <= codebook:
            slots.update(changes.get("slots", {}))
            codes.update(changes.get("codes", {}))
    return WaveLayout(codebook, slots, codes)


@dataclass(frozen=True)
class Answers:
    """Some rows of one wave's file, with their variables by number."""

    layout: WaveLayout
    rows: int
    values: Mapping[int, np.ndarray]
    questions: dict[int, str] = field(default_factory=dict)
    """The question whose codes each variable was read with."""
    doubts: dict[str, dict[int, int]] = field(default_factory=dict)
    """For each note, how many answers of each variable it concerns."""

    def slots(self, kind: str) -> list[list[int]]:
        """The slots that the file has any variable of; all of them if it has none."""
        slots = self.layout.slots.get(kind, [])
        shared = set.intersection(*map(set, slots)) if len(slots) > 1 else set()
        return [slot for slot in slots if (set(slot) - shared) & self.values.keys()] or slots

    def number(self, variable: int, question: str = "amount") -> np.ndarray:
        """An amount, age or percentage. Its negative codes read as zero."""
        values = self._raw(variable)
        return np.maximum(self._known(variable, question, values >= 0), 0)

    def choice(self, variable: int, question: str, worth: Mapping[str, float]) -> np.ndarray:
        """What each answer is ``worth``, by its meaning. Other meanings are worth zero."""
        values = self._known(variable, question, self._raw(variable) == 0)
        chosen = [self.marked(variable, question, meaning) for meaning in worth]
        return np.where(np.isnan(values), np.nan, np.select(chosen, list(worth.values()), 0.0))

    def means(self, variable: int, question: str, meaning: str) -> np.ndarray:
        """One where the answer has this meaning, and zero where it has another."""
        return self.choice(variable, question, {meaning: 1})

    def marked(self, variable: int, question: str, meaning: str) -> np.ndarray:
        """Whether the answer is a code with this meaning. An unknown answer is not."""
        return np.isin(self._raw(variable), self.layout.codes[question].get(meaning, []))

    def applies(self, variable: int) -> np.ndarray:
        return self._raw(variable) != 0

    def doubt(self, note: str, variable: int, rows: np.ndarray) -> None:
        """Count the answers in these rows for a note. Each is counted once, however often read."""
        self.doubts.setdefault(note, {})[variable] = int(np.count_nonzero(rows))

    def _raw(self, variable: int) -> np.ndarray:
        return self.values.get(variable, np.full(self.rows, np.nan))

    def _known(self, variable: int, question: str, plain: np.ndarray) -> np.ndarray:
        self.questions[variable] = question
        values = self._raw(variable)
        unlisted = ~(plain | np.isin(values, self.layout.listed(question)) | np.isnan(values))
        note = (
            f"{{count}} values of X{variable} are codes that the codebook of "
            f"{self.layout.codebook} does not list. What depends on them is left empty. "
            "Check that the file is of this wave."
        )
        self.doubt(note, variable, unlisted)
        return np.where(unlisted, np.nan, values)
