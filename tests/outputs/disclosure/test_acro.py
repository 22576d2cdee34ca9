"""Primary suppression hides the cells that acro's `crosstab` fails, on synthetic households.

The two differ in these definitions, and the registry here stays clear of them unless a test says
otherwise.

- acro counts a cell's rows. Fractile also counts those whose amount is not zero.
- acro fails an empty cell, and a tabulation has no row for it.
- acro fails a cell whose largest households hold exactly `dominance`. Fractile hides only above it.
- acro leaves a table with a negative amount to the checker. Fractile takes absolute amounts.
- acro knows no weights or implicates, and names every rule that a cell breaks, not only the first.
"""

import logging
from unittest import mock

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:acro")

RULES = {
    "MinimumThresholdCheck": "too few households",
    "NKCheck": "dominance",
    "PPercentCheck": "p% rule",
}
PROJECT = """
[disclosure]
minimum_households = {}
dominance = {}
dominant_households = {}
p_percent = {}

[[tabulation]]
name = "crossed"
of = ["cash"]
by = ["region", "trade"]
statistics = ["total", "mean"]
"""


@pytest.fixture(scope="module")
def acro():
    # On import, it sets up logging for the whole process.
    with mock.patch.object(logging, "basicConfig"):
        import acro
    return acro


def registry(seed):
    """Sixty-four cells of 1 to 40 households, from nearly equal to very unequal."""
    random = np.random.default_rng(seed)
    cells = [
        pd.DataFrame(
            {
                "region": f"r{number // 8}",
                "trade": f"t{number % 8}",
                "cash": 1 + random.lognormal(9, random.uniform(0.2, 4), size).round(2),
            }
        )
        for number, size in enumerate(random.permutation(np.arange(64) % 40 + 1))
    ]
    return pd.concat(cells, ignore_index=True).rename_axis("household_id")


def failed_by_acro(acro, households, function, minimum, dominance, dominant, p_percent):
    """The rules that each failing cell breaks, in the order of `RULES`."""
    session = acro.ACRO()
    session.config.update(
        safe_threshold=minimum,
        safe_nk_k=dominance,
        safe_nk_n=dominant,
        safe_pratio_p=p_percent / 100,
    )
    session.crosstab(households.region, households.trade, households.cash, aggfunc=function)
    outcomes = session.results.get_index(0).outcome.stack()
    broken = {key: [RULES[c] for c in RULES if c in said] for key, said in outcomes.items()}
    return {key: rules for key, rules in broken.items() if rules}


def hidden_by_fractile(user, households, settings):
    """The primary reason of each hidden row, by statistic."""
    user.project(PROJECT.format(*settings))
    households.to_csv(user.folder / "h_2020.csv")
    user("run", "crossed")
    user("release", "out", "crossed", "--no-report")
    key = ["statistic", "region", "trade"]
    reasons = pd.read_csv("out/checker/reasons/crossed.csv", index_col=key).reason
    primary = reasons[reasons.isin(RULES.values())]
    assert pd.read_csv("out/release/crossed.csv", index_col=key).value[primary.index].isna().all()
    return primary


@pytest.mark.parametrize(
    ("settings", "deciding"),
    [
        ((10, 0.85, 2, 10), "dominance"),
        ((3, 0.6, 1, 0), "dominance"),
        ((5, 0.75, 3, 5), "dominance"),
        ((15, 0.95, 1, 40), "p% rule"),
        ((4, 0.9, 2, 25), "p% rule"),
    ],
)
def test_the_same_cells_break_the_same_rules(user, acro, settings, deciding):
    households = registry(seed=settings[0])
    ours = hidden_by_fractile(user, households, settings)
    for statistic, function in [("total", "sum"), ("mean", "mean")]:
        theirs = failed_by_acro(acro, households, function, *settings)
        assert ours[statistic].to_dict() == {key: rules[0] for key, rules in theirs.items()}
        assert {"too few households", deciding} <= set(ours[statistic])
        assert len(theirs) < 60


def test_a_cell_of_many_households_and_few_holders_is_hidden_though_acro_passes_it(user, acro):
    households, settings = registry(seed=0), (10, 0.85, 2, 10)
    key, rows = max(households.groupby(["region", "trade"]), key=lambda pair: len(pair[1]))
    households.loc[rows.index, "cash"] = 1000.0 * (np.arange(len(rows)) < 9)
    theirs = failed_by_acro(acro, households, "sum", *settings)
    ours = hidden_by_fractile(user, households, settings)["total"]
    assert set(ours.index) ^ set(theirs) == {key}
    assert ours[key] == "too few households"
