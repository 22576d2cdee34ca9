"""Brackets worked out the slow way, as an independent answer."""

import numpy as np
import pandas as pd


def fractions(values, weights, cuts):
    """Rows by brackets: the overlap of each row's tie group with each bracket."""
    values, weights = np.asarray(values), np.asarray(weights) / np.sum(weights)
    below = (values[None, :] < values[:, None]) @ weights
    through = (values[None, :] <= values[:, None]) @ weights
    edges = np.array([0, *cuts, 1])
    overlap = np.minimum(through[:, None], edges[1:]) - np.maximum(below[:, None], edges[:-1])
    return np.maximum(overlap, 0) / np.maximum(through - below, 1e-300)[:, None]


def random_households(seed, size=400, years=(2000, 2001, 2002), weighted=False):
    """Households with zeros, ties, debts above their assets, entry and exit."""
    random = np.random.default_rng(seed)
    frames = []
    for year in years:
        rich = random.random(size) > 0.25
        columns = {
            "year": year,
            "household_id": [f"{number:04d}" for number in range(size)],
            "weight": random.choice([0, 0.1, 1, 7.5], size) if weighted else 1.0,
            "age": np.where(random.random(size) < 0.1, np.nan, random.integers(18, 90, size)),
            "education": random.choice(["school", "college", None], size),
            "income": random.lognormal(3, 1, size),
            "cash": rich * random.lognormal(2, 1, size).round(),
            "pension": rich * random.pareto(1.2, size) * (random.random(size) < 0.6) * 50,
            "debt": (random.random(size) < 0.3) * random.integers(0, 40, size) * 1.0,
        }
        frames.append(pd.DataFrame(columns)[random.random(size) < 0.9])
    return pd.concat(frames, ignore_index=True)
