"""A survey that is hard on disclosure control, and its contributors worked out the slow way."""

import numpy as np
import pandas as pd

SHARES = ["top_one_share", "top_two_share", "top_three_share"]


def exposed_survey(year, implicates=3, size=150):
    """With weights, ties, debts above assets, a billionaire, and a lone holder of private equity.

    Implicates differ, so a household may be in several brackets and hold a line in only some.
    """
    random = np.random.default_rng(year)
    number, rows = np.repeat(np.arange(size), implicates), size * implicates
    frame = pd.DataFrame(
        {
            "year": year,
            "household_id": [f"h{each:03}" for each in number],
            "implicate": np.tile(np.arange(implicates) + 1, size),
            "weight": random.choice([0, 1, 2.5, 7], size)[number] / implicates,
            "age": np.where(number % 11 == 0, np.nan, 20 + number % 60),
            "education": random.choice(["school", "college", None], size)[number],
            "income": random.normal(30, 40, rows).round() * (random.random(rows) < 0.8),
            "cash": random.integers(0, 9, size)[number] * 10.0 + 10 * (random.random(rows) < 0.3),
            "pension": random.integers(1, 500, rows) * (random.random(rows) < 0.1) * 1.0,
            "private_equity": 7.0 * (number == 1),
            "debt": random.integers(0, 6, size)[number] * 10.0,
        }
    )
    frame.loc[number == 0, "cash"] = 1e9
    frame.loc[number < 2, "weight"] = 1 / implicates
    gross = frame.cash + frame.pension + frame.private_equity
    return frame, frame.assign(gross_wealth=gross, net_worth=gross - frame.debt)


def largest_shares(sizes):
    """The part that the largest one, two and three of some absolute amounts are of them all."""
    ordered = sorted(sizes, reverse=True)
    return [sum(ordered[:count]) / (sum(ordered) or 1) for count in (1, 2, 3)]


def contributors(rows, amounts, fraction=1.0):
    """The holders and the three shares of a cell that has this fraction of each row."""
    mass = rows.weight * np.where(fraction > 1e-9, fraction, 0)
    amounts = amounts.fillna(0)
    holders = ((mass > 0) & (amounts != 0)).sum() / rows.implicate.nunique()
    return [holders, *largest_shares((mass * amounts).abs().groupby(rows.household_id).sum())]
