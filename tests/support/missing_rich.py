"""Synthetic populations whose top is known, and surveys of them that miss the rich."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

SIZE = 1_000_000


@cache
def population(kind):
    """Net worth at every rank, in order."""
    rank = (np.arange(SIZE) + 0.5) / SIZE
    if kind == "lognormal":
        return 1e5 * np.exp(1.7 * ndtri(rank))
    if kind == "dagum":
        return 1e5 * (rank ** (-1 / 0.6) - 1) ** (-1 / 1.6)
    exponent, start = {"pareto": (1.5, 0.9), "heavy": (0.95, 0.9), "late": (1.4, 0.995)}[kind]
    pareto = 1e5 * np.exp(1.2 * ndtri(start)) * ((1 - rank) / (1 - start)) ** (-1 / exponent)
    return np.where(rank < start, 1e5 * np.exp(1.2 * ndtri(rank)), pareto)


RESPONSE = {
    "all": lambda x: np.ones(SIZE),
    "cut": lambda x: 1.0 * (np.arange(SIZE) < 0.998 * SIZE),
    "fading": lambda x: np.minimum(1, (x / x[int(0.99 * SIZE)]) ** -0.7),
}
"""The chance that a household answers."""


def survey(kind="pareto", response="fading", size=3000, year=2020, implicates=1, seed=0):
    """Its weights add up to the population, as if everyone had answered."""
    random, wealth = np.random.default_rng([year, seed]), population(kind)
    asked = random.integers(0, SIZE, 2 * size)
    own = wealth[asked[random.random(2 * size) < RESPONSE[response](wealth)[asked]][:size]]
    cash, pension, debt = random.uniform(0, 0.3, (3, size)) * own
    rows = pd.DataFrame(
        {
            "year": year,
            "household_id": [f"h{n:05}" for n in range(size)],
            "weight": SIZE / size / implicates,
            "age": random.integers(20, 90, size),
            "education": random.choice(["school", "college", "doctor"], size, p=[0.5, 0.4, 0.1]),
            "income": random.lognormal(10, 1, size),
            "cash": cash,
            "pension": pension,
            "private_equity": own + debt - cash - pension,
            "debt": debt,
        }
    )
    noise = random.lognormal(0, 0.1 * (implicates > 1), (implicates, size))
    copies = [rows.assign(implicate=n + 1, cash=cash * noise[n]) for n in range(implicates)]
    return pd.concat(copies, ignore_index=True)


def rich_list(kind="pareto", names=50, year=2020):
    return pd.DataFrame({"year": year, "net_worth": population(kind)[-names:]})


def net_worth(rows):
    assets = "cash risky_financial pension residential_real_estate commercial_real_estate"
    held = rows.filter([*assets.split(), "private_equity", "other_assets"])
    return held.sum(axis=1) - rows["debt"]


def top_share(values, weights, part=0.01):
    order = np.argsort(-np.asarray(values))
    x, w = np.asarray(values)[order], np.asarray(weights)[order]
    return np.clip(part * w.sum() - (w.cumsum() - w), 0, w) @ x / (w @ x)


def gini(values, weights):
    """From the area under the Lorenz curve."""
    order = np.argsort(np.asarray(values))
    x, w = np.asarray(values)[order], np.asarray(weights)[order]
    curve = np.append(0, (w * x).cumsum()) / (w @ x)
    return 1 - (curve[1:] + curve[:-1]) @ w / w.sum()


def ranked_top_share(bench):
    return bench.get("bracket_wealth").query("lower_rank >= 0.99").groupby("year")["share"].sum()


def completed(bench):
    """Observed and synthetic households together, joined from the tables as a user would."""
    key = ["year", "household_id", "implicate"]
    observed = bench.get("households").dropna(axis=1, how="all")
    usual = observed["year"].map(bench.get("tail_fit").set_index("year")["weight_factor"])
    own = observed[key].merge(bench.get("tail_weights"), how="left")["weight_factor"]
    made = bench.get("tail_households")
    made = made.merge(observed[[*key, *observed.columns.difference(made.columns)]])
    observed["weight"] *= own.fillna(usual).fillna(1)
    observed["net_worth"] = net_worth(observed)
    both = [observed.assign(synthetic=False), made[observed.columns].assign(synthetic=True)]
    return pd.concat(both, ignore_index=True).query("weight > 0")
