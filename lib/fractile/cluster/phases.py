"""One phase of one task, as every engine's workers run it."""

import gc
import os
import sys
import traceback
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

from fractile.cluster.base import Cluster, Phase, Record
from fractile.cluster.blame import blamed, own_place
from fractile.cluster.environment import with_environment
from fractile.errors import FractileError
from fractile.numerics.summaries import add

END_OF_FAILURE = "[end of task failure]"
DIRECT_SUMMARIES = 64
"""Past this many tasks, summaries are added on the executors before the driver sees them."""


class TaskFailure(Exception):
    """An unforeseen error in a task, with any household's values taken out."""


@dataclass
class TaskTotal:
    """A task's summaries. Refusals ride along, because retrying them would change nothing."""

    value: Any
    refusals: list[FractileError]

    def accepted(self) -> Any:
        if self.refusals:
            raise self.refusals[0]
        return self.value


def steps_of(phases: Sequence[Phase]) -> list[Callable[[Iterable[Any]], Iterator[Record]]]:
    """For each phase, the function from a task's items to its records. One is its total."""
    return [with_environment(partial(_apply, phase, n > 0)) for n, phase in enumerate(phases)]


def map_on(cluster: Cluster, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    if not items:
        return []
    numbered, _ = cluster.run(list(enumerate(items)), [partial(_numbered, function)], 1, False)
    return [numbered[position] for position in range(len(items))]


def stable_hash(key: Any) -> int:
    """The same in every process, and for equal keys of NumPy's and Python's types."""
    parts = key if isinstance(key, tuple) else (key,)
    return zlib.crc32("\0".join(map(str, parts)).encode())


def _apply(phase: Phase, after_shuffle: bool, items: Iterable[Any]) -> Iterator[Record]:
    _spare_libraries(len(sys.modules))
    total = TaskTotal(None, [])
    for item in items:
        if after_shuffle and item[0] is None:
            total = reduce(add, item[1], total)
            continue
        try:
            for key, value in phase(item):
                if key is None:
                    total.value = add(total.value, value)
                else:
                    yield key, value
        except FractileError as refusal:
            total.refusals = total.refusals or [refusal]
        except Exception as error:
            # A failure of the machine may pass, so Spark is to try that task again.
            if isinstance(error, OSError | MemoryError) or not (place := own_place(error)):
                raise TaskFailure(_without_values(error) + END_OF_FAILURE) from None
            total.refusals = total.refusals or [blamed(error, place)]
    yield None, total


@cache
def _spare_libraries(modules: int) -> None:
    """Workers collect garbage after each task; walking the libraries would outlast a small one."""
    gc.collect()
    gc.freeze()


def _without_values(error: Exception) -> str:
    """Where an error arose. Libraries quote the data in their messages, and logs leave enclaves."""
    harmless = isinstance(error, OSError | MemoryError | ImportError)
    message = "(message withheld; set FRACTILE_DEBUG=1 to see it)"
    if harmless or os.environ.get("FRACTILE_DEBUG"):
        message = str(error)
    return f"{type(error).__name__}: {message}\n{''.join(traceback.format_tb(error.__traceback__))}"


def _numbered(function: Callable[[Any], Any], item: tuple[int, Any]) -> list[Record]:
    return [(None, {item[0]: function(item[1])})]
