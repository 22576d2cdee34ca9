"""Running tasks in this process, for rows that are in its memory or would fit there."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NoReturn

from fractile.cluster.base import Item, Phase, Record, Result, grouped
from fractile.cluster.options import worker_count
from fractile.errors import FractileError
from fractile.numerics.summaries import add


class ThreadCluster:
    """Nothing has to start. Arrow and NumPy release Python's lock, so threads share the work."""

    @property
    def session(self) -> NoReturn:
        self.delta_session()

    def delta_session(self) -> NoReturn:
        raise FractileError("This needs Spark, but the work was to be done in this process.")

    def has_jvm(self) -> bool:
        return False

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list(_in_order(function, items))

    def run(
        self, items: Sequence[Any], phases: Sequence[Phase], width: int, keep: bool
    ) -> tuple[Any, None]:
        total = None
        for phase in phases:
            shuffled: list[Record] = []
            for records in _in_order(lambda item, phase=phase: list(phase(item)), items):  # type: ignore[misc]
                shuffled += [record for record in records if record[0] is not None]
                for value in (value for key, value in records if key is None):
                    total = add(total, value)
            items = list(grouped(shuffled))
        return total, None

    def progress(self) -> tuple[int, int]:
        return 0, 0

    def close(self) -> None:
        """There is nothing to stop."""


def _in_order(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """Few tasks wait at once, so a refusal or Ctrl-C ends the work soon."""
    workers = worker_count()
    waiting: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
