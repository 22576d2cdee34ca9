"""The largest households behind a tabulation's figures, against brute force."""

import io

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from support.contributors import SHARES, contributors, exposed_survey, largest_shares


def tabulated(user, rows, statistics):
    rows.drop(columns="year").to_csv(user.folder / "h_2020.csv", index=False)
    declared = f'name = "t"\nof = "net_worth"\nby = "education"\nstatistics = {statistics}'
    source = '[[source]]\ntable = "households"\npath = "h_{year}.csv"\ndivide_weights_by = 1'
    user.project("[storage]\nbuckets = 3", "[[tabulation]]", declared, source, households=False)
    user("run", "t")
    user("sql", "FROM t", "--format", "csv")
    return pd.read_csv(io.StringIO(user.printed.out)).set_index(["education", "statistic"])


def test_a_mean_takes_the_shares_of_its_most_exposed_implicate(user):
    stored, rows = exposed_survey(2020)
    found = tabulated(user, stored, ["mean"])
    for name, group in rows.groupby("education"):
        shares = found.loc[(name, "mean"), SHARES].to_numpy(float)
        each = [contributors(own, own.net_worth)[1:] for _, own in group.groupby("implicate")]
        assert_allclose(shares, np.max(each, axis=0))
        assert (shares >= np.array(contributors(group, group.net_worth)[1:]) - 1e-12).all()


def test_a_quantile_has_the_shares_of_its_window(user):
    stored, rows = exposed_survey(2020, implicates=1)
    found = tabulated(user, stored.assign(weight=1.0), ["median", "p99"])
    for name, group in rows.groupby("education"):
        ordered = np.sort(group.net_worth)
        middle = (len(ordered) - 1) // 2
        windows = {"median": ordered[middle - 10 : middle + 11], "p99": ordered[-21:]}
        for statistic, window in windows.items():
            cell = found.loc[(name, statistic), ["blurred_value", *SHARES]].to_numpy(float)
            assert_allclose(cell, [window.mean(), *largest_shares(abs(window))])
