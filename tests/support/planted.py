"""Seeded synthetic registries with households planted in them that disclosure control must hide."""

import numpy as np
import pandas as pd

ASSETS = ["cash", "residential_real_estate", "private_equity"]
LINES = [*ASSETS, "debt"]
RARE = {"region": ["Zzyzx", "Qwghlm"], "education": ["Xenology"]}

PROJECT = """
[[source]]
table = "series"
path = "series.csv"

[rank]
characteristics = ["age", "region"]

[accounts.dimensions]
region = { column = "region" }
quintile = { column = "net_worth", percentiles = [20, 40, 60, 80] }

[[tabulation]]
name = "by_region"
of = ["net_worth", "private_equity"]
by = ["region"]
statistics = ["count", "total", "mean", "share"]

[[tabulation]]
name = "by_education_and_age"
of = ["net_worth"]
by = ["education", "age:40,70"]
statistics = ["count", "mean"]
"""
TABULATIONS = {
    "by_region": {"by": ["region"]},
    "by_education_and_age": {"by": ["education", "age:40,70"]},
}


def registry(seed, size, years=(2020, 2021), fortune=1e9):
    """One row for each household and year, with the column `planted` true for billionaires.

    The first rows are the billionaires, then come the households of the rare categories, and then
    the few who alone hold private equity in the east. With no `fortune`, nobody is planted.
    """
    random = np.random.default_rng(seed)
    standing = random.normal(size=size)

    def amounts(level, held):
        drawn = np.exp(level + standing + 0.5 * random.normal(size=size))
        return drawn * (random.random(size) < held)

    first = pd.DataFrame(
        {
            "household_id": [f"h{number:05d}" for number in range(size)],
            "age": random.integers(20, 90, size),
            "region": random.choice(
                ["north", "south", "west", "east"], size, p=[0.4, 0.3, 0.2, 0.1]
            ),
            "education": random.choice(["school", "college", "degree"], size, p=[0.5, 0.3, 0.2]),
            "cash": amounts(10, 1),
            "residential_real_estate": amounts(11.5, 0.65),
            "private_equity": amounts(10.5, 0.25),
            "debt": amounts(9, 0.6),
            "planted": False,
        }
    ).astype({"region": object, "education": object})
    if fortune:
        first.loc[first.region == "east", "private_equity"] = 0.0
        rich = np.arange(random.integers(1, 3))
        first.loc[rich, "private_equity"] = fortune * random.uniform(1, 2, len(rich))
        first.loc[rich, "region"] = random.choice(["north", "south", "west"], len(rich))
        first.loc[rich, "planted"] = True
        row = 2
        for column, names in RARE.items():
            for name in names:
                count = random.integers(1, 5)
                first.loc[row : row + count - 1, column] = name
                row += count
        lone = np.arange(row, row + random.integers(1, 3))
        first.loc[lone, "region"] = "east"
        first.loc[lone, "private_equity"] = random.uniform(1e5, 1e6, len(lone))
    waves = []
    for year in years:
        wave = first.assign(year=year, age=first.age + year - years[0])
        wave[LINES] = (wave[LINES] * random.lognormal(0.03, 0.15, (size, len(LINES)))).round(2)
        waves.append(wave)
    return pd.concat(waves, ignore_index=True)


def deliver(folder, households):
    for year, wave in households.groupby("year"):
        wave.drop(columns=["year", "planted"]).to_csv(folder / f"h_{year}.csv", index=False)


def deliver_totals(folder, households, seed):
    """National totals that exceed the households' sums by another factor for each line."""
    random = np.random.default_rng(seed)
    sums = households.groupby("year")[LINES].sum()
    quarters = pd.period_range(f"{sums.index[0]}Q4", f"{sums.index[-1] + 1}Q1", freq="Q")
    rows = []
    for line in LINES:
        path = np.interp(quarters.year + quarters.quarter / 4 - 1, sums.index, sums[line])
        path *= random.uniform(1.1, 1.9) * random.uniform(0.97, 1.03, len(path))
        rows += [
            (line, "quarterly", q.start_time.date(), v)
            for q, v in zip(quarters, path.round(), strict=True)
        ]
    columns = ["series_id", "frequency", "period", "value"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "series.csv", index=False)
