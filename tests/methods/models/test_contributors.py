"""The largest households behind the models' targets, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fractile.methods.models.buffer_stock import targets as savers
from fractile.methods.models.buffer_stock.settings import SaverData
from fractile.methods.models.durables import targets as durables
from fractile.methods.models.durables.settings import DurablesData
from support.contributors import SHARES, contributors, exposed_survey, largest_shares
from support.ranking import fractions


@pytest.fixture
def rows(bench):
    stored, rows = exposed_survey(2000, implicates=1)
    bench.put("households", stored.assign(weight=1.0))
    return rows.assign(weight=1.0)


def shares_of(measured):
    return {row.statistic: [getattr(row, name) for name in SHARES] for row in measured}


def window(values, position):
    """The shares among the eleven values around this one, counted from 1."""
    return largest_shares(abs(np.sort(values)[position - 6 : position + 5]))


def test_a_decile_has_the_shares_of_its_window(bench, rows):
    data = SaverData(year=2000, max_age=130, education=[])
    found = shares_of(savers.measure(bench.step(), data, 0.05).rows)
    assert_allclose(found["mean"], contributors(rows, rows.net_worth)[1:])
    for decile, name in enumerate(savers.DECILE_NAMES, 1):
        assert_allclose(found[name], window(rows.net_worth, 15 * decile))


def test_a_mean_over_a_median_is_as_exposed_as_a_quintile_or_the_window(bench, rows):
    found = shares_of(durables.measure(bench.step(), DurablesData(year=2000, durables="debt")))
    for name, values in {"wealth": rows.net_worth, "durables": rows.debt}.items():
        split = fractions(values, rows.weight, [0.2, 0.4, 0.6, 0.8])
        quintiles = np.max([contributors(rows, values, each)[1:] for each in split.T], axis=0)
        assert_allclose(found[f"{name}_gini"], quintiles)
        assert_allclose(found[f"{name}_mean_median"], np.maximum(quintiles, window(values, 75)))
    assert found["durables_mean_median"][0] > found["durables_gini"][0]
