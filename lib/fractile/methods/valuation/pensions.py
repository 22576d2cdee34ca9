"""Funded pensions: each person's claim, and the national total shared out by claims (I.A)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.methods.valuation.earnings import (
    OLDEST,
    AgeProfile,
    EarningsHistories,
    EarningsModel,
    Evidence,
    Nation,
    evidence,
)
from fractile.methods.valuation.owners import LEFT_OUT, Owners, Valued
from fractile.methods.valuation.person_weights import weights_of
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.draws import id_keys
from fractile.schemas.valuation import (
    household_pension_ages,
    household_pension_claims,
    person_pension_claims,
    person_weights,
)
from fractile.schemas.valuation_inputs import persons
from fractile.warehouse.part import Output, Part

CLAIMS = ("worker_claim", "retiree_claim")
_SIDE_JOB = 4
"""From the retirement age, a pensioner may earn this many times the pension and be a retiree."""


@dataclass(frozen=True)
class Funding:
    """How earnings became pension wealth."""

    rates: AgeProfile
    index: pd.Series
    """The funds' total return index, by year from the first contribution."""
    earlier: EarningsModel | None
    """None if tax returns reach back as far as contributions."""

    def capitalised(self, people: EarningsHistories) -> np.ndarray:
        """For each row, the person's contributions up to that year's end, with their returns."""
        sex, units = people.sex(self.rates), np.zeros(len(people.kind))

        def contribute(year: int, person: np.ndarray, earnings: np.ndarray) -> None:
            rate = self.rates.at(sex[person], year, year - people.birth_year[person])
            units[person] += rate * earnings / self.index[year]

        if self.earlier:
            for past in self.earlier.earlier(people, self.index.index[0]):
                contribute(*past)
        value = np.zeros(len(people.year))
        for year in self.index.index:
            rows = slice(*np.searchsorted(people.year, [year, year + 1]))
            contribute(year, people.person[rows], people.earnings[rows])
            value[rows] = units[people.person[rows]] * self.index[year]
        return value


@dataclass(frozen=True)
class PersonCounts:
    """One year's persons whose claim is lost or too small."""

    without_household: int
    after_gap: int
    """Workers who lack a row in some year since their first."""


def unbroken(years: Sequence[int]) -> range:
    """The years of ``persons``, which must follow each other for contributions to add up."""
    span = range(min(years), max(years) + 1)
    if gaps := sorted(set(span) - set(years)):
        raise FractileError(
            f"Table persons lacks {', '.join(map(str, gaps))}, so contributions cannot be added "
            'up. Load every year, or set method = "saez_zucman" in [valuation.pensions].'
        )
    return span


def earnings_evidence(part: Part, nation: Nation, weighted: bool) -> Evidence:
    people = EarningsHistories(rows := part.read(persons))
    weight = weights_of(rows, people.person, part.read(person_weights)) if weighted else None
    return evidence(people, nation, weight)


def is_retired(
    age: np.ndarray, earnings: np.ndarray, pension: np.ndarray, retirement_age: int
) -> np.ndarray:
    """Whether a person lives on a pension. Age alone makes nobody a retiree, or a worker."""
    return (pension > 0) & (earnings <= np.where(age >= retirement_age, _SIDE_JOB, 1) * pension)


def write_claims(
    part: Part, years: Sequence[int], funding: Funding | None, retirement_age: int
) -> dict[int, PersonCounts]:
    """Write a bucket's claims. Without ``funding``, a worker's claim is their earnings."""
    rows = part.read(persons)
    people, pension = EarningsHistories(rows), np.fmax(numbers(rows, "pension_income"), 0)
    retired = is_retired(people.age, people.earnings, pension, retirement_age)
    works = ~retired & ((people.age < retirement_age) | (people.earnings > 0))
    columns = {
        "worker_claim": works * (funding.capitalised(people) if funding else people.earnings),
        "retiree_claim": retired * pension,
        "age": np.clip(people.age, 0, OLDEST),
    }
    housed = pc.is_valid(rows["household_id"]).to_numpy()
    gapped = works & people.after_gap() if funding else np.zeros(len(rows), bool)
    counts = {}
    for year in years:
        now = slice(*np.searchsorted(people.year, [year, year + 1]))
        kept = now.start + np.flatnonzero(housed[now])
        ids = {name: rows[name].take(kept) for name in ("year", "person_id", "household_id")}
        part.write(person_pension_claims, ids | {name: v[kept] for name, v in columns.items()})
        counts[year] = PersonCounts(int((~housed[now]).sum()), int(gapped[kept].sum()))
    return counts


def by_household(part: Part, groups: int) -> Iterator[tuple[tuple[int, int], pa.Table]]:
    """Send the members of a household, whichever buckets they are in, to one group."""
    rows = part.read(person_pension_claims)
    group = id_keys(rows["household_id"]) % np.uint64(groups)
    for number in np.unique(group).tolist():
        yield (int(str(part.slice)), number), rows.filter(group == number)


def sum_members(key: tuple[int, int], rows: pa.Table, out: Output) -> None:
    # A fixed order of summing keeps the last digit from hanging on the order of arrival.
    rows = rows.sort_by("person_id").append_column("persons", pa.repeat(1, len(rows)))
    for name, claim in zip(("workers", "retirees"), CLAIMS, strict=True):
        rows = rows.append_column(name, pc.greater(rows[claim], 0).cast(pa.int64()))
    for table in (household_pension_claims, household_pension_ages):
        summed = [name for name in table.names if name not in table.key]
        sums = rows.group_by(table.key, use_threads=False).aggregate([(n, "sum") for n in summed])
        out.write(table, sums.rename_columns({f"{name}_sum": name for name in summed}))


def claim_prices(year: int, total: float, share: float, claims: np.ndarray) -> np.ndarray:
    """The wealth that goes with a unit of each claim, so that all of ``total`` is shared out."""
    parts = total * np.array([1 - share, share])
    for who, part, claim in zip(("worker", "retiree"), parts, claims, strict=True):
        if part > 0 and claim <= 0:
            raise FractileError(
                f"In {year}, no {who} in table persons has both a claim and a row in households, "
                "so their pension wealth has no owner. Check household_id, earnings and "
                "pension_income, or change retiree_share."
            )
    return parts / np.where(claims > 0, claims, 1)


def value_pensions(claims: pa.Table, households: pa.Table, prices: np.ndarray) -> Valued:
    owners = Owners.of(claims, households)
    held = np.column_stack([owners.total(numbers(claims, name)) for name in CLAIMS])
    counts = {
        f"households named in persons are not in households{LEFT_OUT}": owners.strays,
        "households have no row in persons, so their pension is zero and the others share the "
        "whole national total": owners.count(owners.total(np.ones(len(claims))) == 0),
    }
    return Valued(values={"pension": held @ prices}, faults=counts)
