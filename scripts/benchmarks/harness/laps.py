"""Timing work in a process of its own, lap by lap, with the memory of all that it starts."""

import argparse
import multiprocessing
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil

Laps = Iterator[tuple[str, Callable[[], Any] | None]]
"""A contender yields as it ends each lap: its name, and how to get the answer off the clock."""

_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Lap:
    seconds: float
    memory: float
    """Peak gigabytes resident in all processes. Shared libraries count once for each."""
    driver: float
    """The same in the first process alone."""
    jvm: float
    answer: Any


@dataclass(frozen=True)
class Stopwatch:
    repeats: int
    patience: float

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
        parser.add_argument(
            "--patience", type=float, default=600, help="seconds past which no run is repeated"
        )

    def race(
        self, name: str, contender: Callable[[], Laps], clear: Sequence[Path] = ()
    ) -> dict[str, Lap]:
        """The median of each lap, also printed. The folders in ``clear`` go before each start."""
        start, runs = time.perf_counter(), [_once(name, contender, clear)]
        if time.perf_counter() - start < self.patience:
            runs += [_once(name, contender, clear) for _ in range(self.repeats - 1)]
        laps = {}
        for lap, first in runs[0].items():
            figures = ((r[lap].seconds, r[lap].memory, r[lap].driver, r[lap].jvm) for r in runs)
            seconds, memory, driver, jvm = map(median, zip(*figures, strict=True))
            laps[lap] = Lap(seconds, memory, driver, jvm, first.answer)
            print(
                f"{name + ': ' + lap:<50}{seconds:8.2f} s{memory:6.1f} GB "
                f"(driver {driver:.2f}, JVM {jvm:.2f}), median of {len(runs)}",
                flush=True,
            )
        return laps


def agree(what: str, ours: Any, theirs: Any, tolerance: float = 1e-9) -> None:
    if np.shape(ours) != np.shape(theirs) or not np.allclose(theirs, ours, rtol=tolerance, atol=0):
        sys.exit(f"The answers differ: {what}. Ours is {ours}, and theirs {theirs}.")


def _once(name: str, contender: Callable[[], Laps], clear: Sequence[Path]) -> dict[str, Lap]:
    for folder in clear:
        shutil.rmtree(folder, ignore_errors=True)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_run, args=(contender, theirs, time.time()))
    child.start()
    theirs.close()
    laps, peaks, process = {}, np.zeros(3), psutil.Process(child.pid)
    with suppress(EOFError):
        while True:
            if ours.poll(_SAMPLE_SECONDS):
                lap, seconds, answer = ours.recv()
                memory, driver, jvm = np.maximum(peaks, _resident(process))
                laps[lap], peaks = Lap(seconds, memory, driver, jvm, answer), np.zeros(3)
            elif not child.is_alive():
                break
            peaks = np.maximum(peaks, _resident(process))
    child.join()
    if child.exitcode:
        sys.exit(f"{name} failed.")
    return laps


def _run(contender: Callable[[], Laps], pipe: Connection, start: float) -> None:
    """The first lap starts with the process, and so includes its imports."""
    for lap, answer in contender():
        seconds = time.time() - start
        pipe.send((lap, seconds, answer() if answer else None))
        start = time.time()


def _resident(first: psutil.Process) -> np.ndarray:
    found = np.zeros(3)
    with suppress(psutil.Error):
        for process in [first, *first.children(recursive=True)]:
            with suppress(psutil.Error):
                kinds = np.array([True, process == first, process.name() == "java"])
                found += kinds * process.memory_info().rss / 1e9
    return found
