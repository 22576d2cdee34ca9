"""What a task sees: its own households' rows, and somewhere to put new ones."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from fractile.tables import Slice, Table
from fractile.warehouse.rows import Rows, conform


class Output:
    """Takes a task's rows. They become part of their tables when the job commits."""

    def __init__(self) -> None:
        self._written: list[tuple[Table, pa.Table]] = []

    def write(self, table: Table, rows: Rows) -> None:
        self._written.append((table, conform(table, rows, complete=False)))

    def drain(self) -> Iterator[tuple[Table, pa.Table]]:
        """Hand over what has been written so far."""
        while self._written:
            yield self._written.pop(0)


class Part(Output):
    """One bucket of each table, for one slice or (with ``slice`` None) for several."""

    def __init__(
        self, at: Slice, bucket: int, readers: Mapping[Table, Callable[[], pa.Table]]
    ) -> None:
        super().__init__()
        # Typed loosely, since each kernel knows whether its slices are years or months.
        self.slice: Any = at
        self.bucket = bucket
        self._readers = readers
        self._read: dict[Table, pa.Table] = {}

    def read(self, table: Table) -> pa.Table:
        """The columns that the job asked for, sorted by slice and key.

        An absent table has no rows, and an absent column is null throughout.
        """
        if table not in self._read:
            self._read[table] = self._readers[table]()
        return self._read[table]

    def unread(self) -> "Part":
        """A copy for a task to fill, so that the list of parts never holds their rows."""
        return Part(self.slice, self.bucket, self._readers)
