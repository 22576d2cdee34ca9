"""A synthetic registry whose Gini coefficient is known in every quarter.

Its households earn, save, buy homes, repay loans, get returns of their own and die. So they change
rank, and their amounts do not move in proportion within wealth groups, as the accounts assume.
"""

import numpy as np
import pandas as pd

from support.bench import Bench
from support.surveys import series_rows

LINES = ["cash", "risky_financial", "residential_real_estate", "debt"]
QUARTERS = pd.period_range("2000Q4", "2015Q3", freq="Q")
YEARS = range(2000, 2013, 3)
_SETTLING = 120


def lives(seed, size, markets=1.0):
    """Each quarter's balance sheets. ``markets`` scales the shocks to share and house prices."""
    random = np.random.default_rng(seed)
    skill, thrift = random.normal(0, 0.6, size), random.beta(2, 12, size)
    daring = random.beta(1, 2, size) * (random.random(size) < 0.3 + thrift * 2)
    cash, shares, home, debt = np.zeros((4, size))
    boom, found = 0.0, []
    for quarter in range(_SETTLING + len(QUARTERS)):
        skill = 0.99 * skill + random.normal(0, 0.085, size)
        income = 10_000 * np.exp(skill + 0.005 * quarter)
        boom = 0.7 * boom + markets * random.normal(0, 0.012)
        shares *= np.exp(random.normal(0.008 + markets * random.normal(0, 0.08), 0.1, size))
        home *= np.exp(random.normal(0.005 + boom, 0.03, size))
        saved = income * (thrift + random.normal(0, 0.2, size)) - 0.01 * (cash + debt)
        cash += saved * (1 - daring * (saved > 0)) - 0.01 * debt
        shares += saved.clip(0) * daring
        debt = 0.99 * debt - cash.clip(max=0)
        cash = cash.clip(0)
        buys = (home == 0) & (cash > income) & (random.random(size) < 0.05)
        home, debt, cash = (
            home + 12 * income * buys,
            debt + 11 * income * buys,
            cash - income * buys,
        )
        # A young household takes the place of one that dies, and another inherits half its estate.
        dead = np.flatnonzero(random.random(size) < 0.005)
        estates = (cash + shares + home - debt)[dead].clip(0)
        cash[dead] = shares[dead] = home[dead] = debt[dead] = 0
        np.add.at(cash, random.integers(size, size=len(dead)), estates / 2)
        found.append(pd.DataFrame(np.column_stack([cash, shares, home, debt]), columns=LINES))
    return dict(zip(QUARTERS, found[_SETTLING:], strict=True))


def true_gini(sheets):
    """By the formula for equal weights."""
    worth = np.sort(sheets @ [1, 1, 1, -1])
    return (2 * np.arange(1, len(worth) + 1) - len(worth) - 1) @ worth / (len(worth) * worth.sum())


def gini_errors(folder, seed, size, markets=1.0):
    """By quarter, the errors of the table's Gini and of two rivals that use only the waves'."""
    sheets, bench = lives(seed, size, markets), Bench(folder, buckets=1)
    waves = [
        sheets[pd.Period(f"{year}Q4")].assign(year=year, household_id=np.arange(size).astype(str))
        for year in YEARS
    ]
    bench.put("households", pd.concat(waves))
    bench.put("series", series_rows(pd.DataFrame([s.sum() for s in sheets.values()], QUARTERS)))
    bench.run("accounts")
    rows = bench.get("quarterly_inequality").set_index("quarter")
    truth = pd.Series([true_gini(each) for each in sheets.values()], rows.index)
    seen = truth.where(rows["basis"] == "observed")
    guesses = {"table": rows["gini"], "held": seen.ffill(), "line": seen.interpolate()}
    return pd.DataFrame(guesses).sub(truth, axis=0).assign(basis=rows["basis"])


def mean_errors(folder, seeds, size, markets=1.0):
    """The mean absolute errors of each economy, by basis."""
    errors = {seed: gini_errors(folder / str(seed), seed, size, markets) for seed in seeds}
    rows = pd.concat(errors, names=["seed"]).set_index("basis", append=True)
    return rows.abs().groupby(["basis", "seed"]).mean()
