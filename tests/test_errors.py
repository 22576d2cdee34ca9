import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fractile.errors import coarse, coarse_count


@given(st.floats(1e-9, 1e15), st.sampled_from([1, -1]))
def test_a_coarse_figure_is_a_true_range_whose_ends_differ_at_least_twofold(size, sign):
    ends = re.fullmatch("between (.*) and (.*)", coarse(sign * size)).groups()
    near, far = (sign * float(end.replace(",", "")) for end in ends[::sign])
    assert near < size <= far * (1 + 1e-11)
    assert 2 * near <= far <= 2.51 * near
    assert all(re.fullmatch(r"-?[0.]*[125][0,]*", end) for end in ends)


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0.314, "between 20% and 50%"),
        (1, "between 50% and 100%"),
        (0, "0%"),
        (float("nan"), "undefined"),
    ],
)
def test_a_share_is_a_range_of_percentages(share, text):
    assert coarse(share, percent=True) == text


@pytest.mark.parametrize(
    ("count", "of", "text"),
    [
        (1, 3, "fewer than 10"),
        (9, None, "fewer than 10"),
        (10, None, "10"),
        (10, 2000, "10 of 2,000"),
        (1999, 2000, "nearly all 2,000"),
        (2000, 2000, "2,000 of 2,000"),
    ],
)
def test_a_few_households_are_not_counted_directly_or_by_difference(count, of, text):
    assert coarse_count(count, of) == text
