"""Reading files through the readers, without a warehouse."""

import pickle
from pathlib import Path

import pyarrow as pa
import pytest

from fractile.errors import FractileError
from fractile.readers.base import Findings
from fractile.readers.catalog import reader_for, source_model
from fractile.readers.locate import find_files


def read_with_notes(path, **entry):
    """The rows that a source gives, as a DataFrame with sorted columns, and the notes on them."""
    path = Path(path)
    if "reader" not in entry:
        entry.setdefault("table", "households")
    source = source_model(entry)(path=path.name, **entry)
    reader, findings, batches = reader_for(source), Findings(), []
    for file in find_files(source, path.parent, path.parent, download=False, refresh=False):
        for piece in reader.pieces(file):
            own = Findings()
            batches += [rows for _, rows in reader.read(pickle.loads(pickle.dumps(piece)), own)]
            findings += pickle.loads(pickle.dumps(own))
    findings.check()
    rows = pa.concat_tables(batches, promote_options="default")
    return rows.select(sorted(rows.column_names)).to_pandas(), findings.notes()


def read(path, **entry):
    return read_with_notes(path, **entry)[0]


def refusal(path, **entry):
    with pytest.raises(FractileError) as caught:
        read(path, **entry)
    return str(caught.value)


def saved(folder, content, name="file.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
