"""Earnings before tax returns begin, by the procedure of Bozio and others (section I.A)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from fractile.errors import FractileError
from fractile.numerics.alignment import number_households, numbers
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.regression import CrossProducts

OLDEST, BAND = 120, 5
"""Ages run to the first; the regressions group them in bands of the second."""

_BANDS = OLDEST // BAND + 1
_FEWEST, _MOST_COPIES = 30, 3
"""A line needs so many observations. One counts as its weight, up to the second number, so that a
few persons with large weights do not pass for many."""


class AgeProfile:
    """One column of ``age_groups``, by sex, year and single age. It is 0 below the first group."""

    def __init__(self, groups: pd.DataFrame, column: str, years: range) -> None:
        self._first_year, self._column = years[0], column
        self._sexes = pd.Index(groups["sex"].unique())
        self._rates = np.zeros((len(self._sexes), len(years), OLDEST + 1))
        known = dict(list(groups.dropna(subset=column).groupby(["sex", "year"])))
        for (s, sex), (y, year) in product(enumerate(self._sexes), enumerate(years)):
            if (sex, year) not in known:
                raise FractileError(
                    f"Table age_groups has no {column} for the sex '{sex}' in {year}. "
                    f"Supply every year from {years[0]} to {years[-1]}."
                )
            for from_age, rate in known[sex, year].groupby("from_age")[column].first().items():
                self._rates[s, y, from_age:] = rate

    def sexes(self, names: pd.Index) -> np.ndarray:
        """The profile of each sex: its own, or else that of all."""
        found = self._sexes.get_indexer(names.where(names.isin(self._sexes), "all"))
        if (found < 0).any():
            raise FractileError(
                f"Table persons has a sex that age_groups has no {self._column} for; it has "
                f"{', '.join(self._sexes)}. Code both alike, or add rows for the sex 'all'."
            )
        return found

    def at(self, sex: np.ndarray, year: np.ndarray | int, age: np.ndarray) -> np.ndarray:
        return self._rates[sex, year - self._first_year, np.clip(age, 0, OLDEST)]


class EarningsHistories:
    """A task's persons over all years. A person's traits are those of the last year seen."""

    def __init__(self, rows: pa.Table) -> None:
        self.person = number_households(pa.table({"household_id": rows["person_id"]}))
        self.year = rows["year"].to_numpy()
        self.earnings = np.maximum(numbers(rows, "earnings"), 0)
        last = np.zeros(self.person.max(initial=-1) + 1, np.int64)
        np.maximum.at(last, self.person, np.arange(len(rows)))
        self.birth_year = rows["birth_year"].to_numpy()[last]
        self.age = self.year - self.birth_year[self.person]
        traits = [pc.fill_null(rows[name].take(last), "") for name in ("sex", "education")]
        kinds = pd.MultiIndex.from_arrays([trait.to_numpy() for trait in traits])
        self.kind, self.kinds = kinds.factorize()

    def after_gap(self) -> np.ndarray:
        """For each row, whether the person lacks a row in some year between their first and it."""
        order = np.argsort(self.person, kind="stable")
        first = np.searchsorted(self.person[order], self.person[order])
        found = np.empty(len(order), bool)
        found[order] = self.year[order] - self.year[order][first] > np.arange(len(order)) - first
        return found

    def sex(self, profile: AgeProfile) -> np.ndarray:
        """Each person's place in a profile."""
        return profile.sexes(self.kinds.get_level_values(0))[self.kind]

    def group(self, person: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The position in :attr:`groups` of these persons at these ages."""
        return self.kind[person] * _BANDS + np.clip(age, 0, OLDEST) // BAND

    @property
    def groups(self) -> pd.MultiIndex:
        labels = [(*kind, band) for kind in self.kinds for band in range(_BANDS)]
        return pd.MultiIndex.from_tuples(labels, names=["sex", "education", "band"])

    def mean(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each person's mean of the values of the marked rows; NaN for one who has none."""
        counts = np.bincount(self.person[rows], minlength=len(self.kind))
        return ratio(np.bincount(self.person[rows], values, len(counts)), counts)


@dataclass(frozen=True)
class Nation:
    """What national accounts say about the years with tax returns and those before."""

    observed: range
    wage_growth: pd.Series
    """By year, the change in the log of the average wage."""
    employment: AgeProfile


Evidence = tuple[CrossProducts, pd.DataFrame, pd.DataFrame]
"""The sums of the three regressions: fixed effects, wage growth and employment."""


def evidence(
    people: EarningsHistories, nation: Nation, weight: np.ndarray | None = None
) -> Evidence:
    """``weight`` has an element a person, and counts as so many persons."""
    weight = np.ones(len(people.kind)) if weight is None else weight
    works = people.earnings > 0
    person, year, age = people.person[works], people.year[works], people.age[works]
    wage = np.log(people.earnings[works])

    order = np.argsort(person, kind="stable")
    follows = (np.diff(person[order]) == 0) & (np.diff(year[order]) == 1)
    now, before = order[1:][follows], order[:-1][follows]
    aggregate = nation.wage_growth.to_numpy()[year[now] - nation.wage_growth.index[0]]
    group = people.group(person[now], age[now])
    growth = _line_sums(people, group, aggregate, wage[now] - wage[before], weight[person[now]])

    sex = people.sex(nation.employment)[people.person]
    rate = nation.employment.at(sex, people.year, people.age)
    group = people.group(people.person, people.age)
    employment = _line_sums(people, group, rate, works, weight[people.person])
    within = wage - people.mean(works, wage)[person]
    period = year - nation.observed[0]
    return _two_way_sums(person, period, within, weight, len(nation.observed)), growth, employment


def _two_way_sums(
    person: np.ndarray, period: np.ndarray, within: np.ndarray, weight: np.ndarray, periods: int
) -> CrossProducts:
    """The regression on year dummies of values from which each person's mean is taken out."""
    counts, w = np.bincount(person, minlength=len(weight)), weight[person]
    shape = len(counts), periods
    seen = csr_array((np.sqrt(w / counts[person]), (person, period)), shape=shape)
    xx = np.diag(np.bincount(period, w, periods)) - (seen.T @ seen).toarray()
    freedom = float(weight @ np.maximum(counts - 1, 0))
    return CrossProducts(xx, np.bincount(period, w * within, periods), w @ within**2, freedom)


def _line_sums(
    people: EarningsHistories, group: np.ndarray, x: np.ndarray, y: np.ndarray, w: np.ndarray
) -> pd.DataFrame:
    groups, terms = (
        people.groups,
        {"n": w, "x": w * x, "y": w * y, "xx": w * x * x, "xy": w * x * y},
    )
    terms["observations"] = np.minimum(w, _MOST_COPIES)
    return pd.DataFrame({k: np.bincount(group, v, len(groups)) for k, v in terms.items()}, groups)


def _lines(sums: pd.DataFrame) -> pd.DataFrame:
    """Each group's intercept and slope. A thin group takes its age band's, or else everyone's."""

    def fitted(s: pd.DataFrame) -> pd.DataFrame:
        spread = s["xx"] - s["x"] ** 2 / s["n"]
        # Where the national figure never varies, the group's mean is all that can be learnt.
        slope = ((s["xy"] - s["x"] * s["y"] / s["n"]) / spread).where(spread > 1e-9 * s["xx"], 0)
        lines = pd.DataFrame({"intercept": (s["y"] - slope * s["x"]) / s["n"], "slope": slope})
        return lines.where(s["observations"] >= _FEWEST)

    by_band = sums.groupby(level="band").transform("sum")
    return fitted(sums).fillna(fitted(by_band)).fillna(fitted(0 * sums + sums.sum()))


@dataclass(frozen=True)
class EarningsModel:
    nation: Nation
    year_effects: np.ndarray
    residual_variance: float
    growth: pd.DataFrame
    employment: pd.DataFrame

    @classmethod
    def fit(cls, sums: Evidence, nation: Nation) -> "EarningsModel":
        fixed_effects, growth, employment = sums[0].solve(), _lines(sums[1]), _lines(sums[2])
        if growth.isna().any(axis=None):
            raise FractileError(
                "Table persons has too few people with earnings in two years running to extend "
                'earnings backwards. Load more years, or set method = "saez_zucman".'
            )
        year_effects = np.nan_to_num(fixed_effects.coefficients)
        return cls(nation, year_effects, float(fixed_effects.residual_variance), growth, employment)

    def earlier(
        self, people: EarningsHistories, first: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Back to ``first``: each year, those there when tax returns begin, and their earnings.

        Expected earnings are the wage if employed times the chance of being so.
        """
        nation, start, works = self.nation, self.nation.observed[0], people.earnings > 0
        deviation = np.log(people.earnings[works]) - self.year_effects[people.year[works] - start]
        effect = people.mean(works, deviation)
        present = people.person[people.year == start]
        person = present[~np.isnan(effect[present])]
        wage = effect[person] + self.year_effects[0] + self.residual_variance / 2
        sex, born = people.sex(nation.employment)[person], people.birth_year[person]
        growth, employment = (
            lines.reindex(people.groups).to_numpy() for lines in (self.growth, self.employment)
        )
        for year in range(start - 1, first - 1, -1):
            intercept, slope = growth[people.group(person, year + 1 - born)].T
            wage = wage - intercept - slope * nation.wage_growth[year + 1]
            intercept, slope = employment[people.group(person, year - born)].T
            rate = nation.employment.at(sex, year, year - born)
            chance = np.clip(intercept + slope * rate, 0, 1) * (rate > 0)
            yield year, person, chance * np.exp(wage)
