"""Working lives, of which tax returns show only the later part, and the pensions they fund."""

import numpy as np
import pandas as pd

from fractile.numerics.stats import draws
from fractile.synthetic.features import NO_FEATURES, Features
from fractile.synthetic.market import SyntheticMarket
from fractile.synthetic.unrecorded import Hidden, annual_series, national_total
from fractile.synthetic.unrecorded.plans import Plans

_FROM_AGES = np.arange(20, 70, 5)
_EMPLOYED = np.array([0.6, 0.8, 0.86, 0.88, 0.88, 0.87, 0.83, 0.76, 0.55, 0])
_SEXES = np.array(["f", "m"])


def careers(
    households: pd.DataFrame,
    seed: int = 0,
    funded_from: int = 1960,
    taxed_from: int = 1985,
    features: Features = NO_FEATURES,
    market: SyntheticMarket | None = None,
) -> Hidden:
    """One or two adults for each household. A worker's true pension wealth is all contributions
    with their returns; a retiree's is what is left of that after an annuity's payments.

    With ``pension_plans``, the funds invest in ``market``.
    """
    years = np.arange(funded_from, households["year"].max() + 1)
    people = _adults(households, seed)
    ids, sex = people["person_id"], people["sex"].to_numpy()[:, None]
    age = years - people["birth_year"].to_numpy()[:, None]

    plans = Plans(ids, seed, features)
    # Funds run a year longer, for the last balance sheet's gain.
    ahead = np.append(years, years[-1] + 1)
    cycle = draws.normal(seed, "economy", ahead, 3).T
    wage = 30_000 * np.exp(np.cumsum(0.045 + 0.02 * cycle[0, :-1]))
    index, fund = plans.funds(np.exp(np.cumsum(0.06 + 0.05 * cycle[1])), ahead, market)
    fund, next_return = fund[:, :-1], fund[:, 1:] / fund[:, :-1] - 1
    women = np.linspace(0.65, 0.97, len(years))
    employment = (np.array([women, np.ones(len(years))]) + 0.02 * cycle[2, :-1])[
        ..., None
    ] * _EMPLOYED
    contribution = np.outer(np.linspace(0.03, 0.08, len(years)), 0.5 + _FROM_AGES / 80)

    band = np.searchsorted(_FROM_AGES, age, side="right") - 1
    when = np.arange(len(years))
    chance = np.where(band >= 0, employment[sex, when, band], 0)
    works = draws.uniform(seed, "works", ids, len(years)) < chance
    hours = np.where(age < plans.retirement_age(), works, 0.5 * plans.works_beside_pension(age))
    ability = draws.normal(seed, "ability", ids)[:, None]
    slope = np.where(people["education"] == "college", 0.9, 0.5)[:, None]
    log_wage = (
        0.4 * ability
        + 0.2 * sex
        + slope * (0.4 - ((age - 50) / 30) ** 2)
        + 0.15 * draws.normal(seed, "pay", ids, len(years))
    )
    earnings = (hours * wage * np.exp(log_wage)).round()
    paid_in = contribution[when, band] * earnings * plans.contribution_factor(ability)
    drawn = plans.drawn(age)
    drawn_before = np.column_stack([np.zeros(len(drawn)), drawn[:, :-1]])
    # A contribution is spared the payments that were made before it.
    wealth = np.cumsum(paid_in * np.exp(drawn_before) / fund, axis=1) * fund * np.exp(-drawn)
    paid = wealth * np.expm1(drawn - drawn_before)

    person, year = np.nonzero((years >= taxed_from) & (age >= 16))
    rows = people.iloc[person].assign(
        year=years[year],
        sex=_SEXES[sex[person, 0]],
        earnings=earnings[person, year],
        pension_income=paid[person, year].round(),
        pension=wealth[person, year],
        gain=(wealth * next_return)[person, year],
    )
    rows = rows.merge(households[["year", "household_id"]], how="left", indicator="housed")
    rows["household_id"] = rows["household_id"].where(rows.pop("housed") == "both")
    truth = rows.groupby(["year", "household_id"], as_index=False)[["pension", "gain"]].sum()
    cells = pd.MultiIndex.from_product(
        [_SEXES, years, _FROM_AGES], names=["sex", "year", "from_age"]
    )
    age_groups = cells.to_frame(index=False).assign(
        contribution_rate=np.tile(contribution.ravel(), 2),
        employment_rate=plans.employment(employment, _FROM_AGES).ravel(),
    )
    series = annual_series(
        pension=national_total(households, truth, "pension"),
        pension_return_index=pd.Series(index[:-1], years),
        average_wage=pd.Series(wage, years),
    )
    return Hidden(
        tables={
            "persons": rows.drop(columns=["pension", "gain"]),
            "age_groups": age_groups,
            "series": series,
        },
        truth={
            "households": truth.drop(columns="gain"),
            "gains": truth.drop(columns="pension").rename(columns={"gain": "pension"}),
            "persons": rows[["year", "person_id", "pension"]],
        },
    )


def _adults(households: pd.DataFrame, seed: int) -> pd.DataFrame:
    heads = households.drop_duplicates("household_id")
    ids = heads["household_id"]
    heads = pd.DataFrame(
        {
            "household_id": ids,
            "person_id": ids + "-1",
            "birth_year": heads["year"] - heads["age"],
            "sex": (draws.uniform(seed, "sex", ids) < 0.55).astype(int),
            "education": heads["education"],
        }
    )
    partners = heads.assign(person_id=ids + "-2", sex=1 - heads["sex"])
    return pd.concat([heads, partners[draws.uniform(seed, "couple", ids) < 0.4]], ignore_index=True)
