import zlib

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fractile.warehouse.layout import bucket_of, in_order


@given(st.lists(st.text(max_size=12), min_size=1, max_size=30), st.integers(1, 64))
def test_the_bucket_is_the_crc32_of_the_id(ids, buckets):
    found = bucket_of(pa.array(["skipped", *ids])[1:], buckets)
    assert found.tolist() == [zlib.crc32(text.encode()) % buckets for text in ids]


@pytest.mark.parametrize(("letters", "length"), [("0aåZ", 2), ("019", 13), ("0aåZ", 30)])
@given(data=st.data())
def test_rows_sort_as_their_bytes_do_and_repeats_are_counted(letters, length, data):
    row = st.tuples(st.text(letters, max_size=length), st.integers(-2, 2))
    rows = data.draw(st.lists(row, min_size=1))
    table = pa.table({"id": [row[0] for row in rows], "n": [row[1] for row in rows]})
    ordered, repeats = in_order(table, ["id", "n"])
    expected = sorted(rows, key=lambda row: (row[0].encode(), row[1]))
    assert [tuple(row.values()) for row in ordered.to_pylist()] == expected
    assert repeats == len(rows) - len(set(rows))
    assert in_order(ordered, ["id", "n"])[1] == repeats
