"""Synthetic surveys of a population whose accounts are known in every quarter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fractile.methods.accounts import quarterly
from fractile.methods.accounts.data import Model, prepare_data
from fractile.methods.accounts.national import national_accounts
from fractile.methods.accounts.passes import total_waves
from fractile.methods.accounts.settings import AccountsSettings
from fractile.methods.accounts.waves import WaveInputs
from fractile.numerics.timeseries.series import SeriesLibrary
from fractile.schemas.holdings import holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.life_table import life_table
from fractile.schemas.rich_list import rich_list
from fractile.schemas.survey import scf_details
from fractile.warehouse.part import Part

LINES = ["cash", "risky_financial", "debt"]
WEALTH_GROUPS = ["bottom50", "next40", "next9", "top1"]
YEARS = [2000, 2002, 2004, 2006, 2010, 2012, 2014, 2016, 2018, 2020]
QUARTERS = pd.period_range("2000Q4", "2021Q4", freq="Q")


def series_rows(frame):
    """Rows of the table series, from a frame of quarters by series."""
    rows = frame.to_timestamp().rename_axis("period").reset_index()
    return rows.melt("period", var_name="series_id").assign(frequency="quarterly")


def wealth_shares(amounts):
    """Brute force: the four groups' shares of net worth, for a multiple of 100 equal weights."""
    sums = np.sort(amounts @ [1, 1, -1]).reshape(100, -1).sum(axis=1)
    return np.add.reduceat(sums, [0, 50, 90, 99]) / sums.sum()


@dataclass
class Population:
    """Each line's price, and its tilt towards the rich, follow random walks."""

    seed: int
    tilt: float = 0.01
    size: int = 20_000

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        self.score = random.normal(size=self.size)
        noise = 0.5 * random.normal(size=(self.size, 3))
        self.start = np.exp(np.outer(self.score, [0.8, 1.6, 0.3]) + noise + [0, -0.5, -0.7])
        self.tilts = self.tilt * random.normal(size=(len(QUARTERS), 3)).cumsum(axis=0)
        self.prices = random.normal(0.01, [0.01, 0.06, 0.01], (len(QUARTERS), 3)).cumsum(axis=0)

    def amounts(self, quarter):
        return self.start * np.exp(np.outer(self.score, self.tilts[quarter]) + self.prices[quarter])

    def truth(self):
        """The national totals, and the wealth groups' shares."""
        pairs = [(a.sum(axis=0), wealth_shares(a)) for a in map(self.amounts, range(len(QUARTERS)))]
        totals, shares = zip(*pairs, strict=True)
        return pd.DataFrame(totals, QUARTERS, LINES), pd.DataFrame(shares, QUARTERS, WEALTH_GROUPS)

    def survey(self, year, rate=0.03):
        """A sample that favours the rich, as wealth surveys do."""
        chance = np.minimum(rate * (1 + 0.3 * np.exp(1.2 * self.score)), 1)
        drawn = np.flatnonzero(self.random.random(self.size) < chance)
        amounts = self.amounts(QUARTERS.get_loc(f"{year}Q4"))[drawn]
        ids = [f"{number:06}" for number in drawn]
        return pd.DataFrame(amounts, columns=LINES).assign(
            year=year, household_id=ids, implicate=1, weight=1 / chance[drawn]
        )


def accounts_in_memory(waves, totals, **settings):
    """The wealth dimension of the job's main table, by the job's steps but with no warehouse."""
    settings, quiet = AccountsSettings(**settings), lambda text: None
    recipe, library = settings.recipe, SeriesLibrary(series_rows(totals))
    national = national_accounts(library, settings, list(waves), quiet, quiet)
    absent = {table: table.schema.empty_table for table in (holdings, imputed_values, scf_details)}
    rows = {
        year: pa.Table.from_pandas(frame.reindex(columns=households.names), households.schema)
        for year, frame in waves.items()
    }

    def scan(kernel, years, ids=False):
        return {y: kernel(Part(y, 0, absent | {households: lambda y=y: rows[y]})) for y in years}

    empty = [table.schema.empty_table().to_pandas() for table in (life_table, rich_list)]
    given = {year: WaveInputs.of(settings, year, national, *empty, (), False) for year in waves}
    sums, covariances = map(pd.concat, zip(*total_waves(scan, settings, given, quiet), strict=True))
    ledger = prepare_data(recipe, settings.all_dimensions, national, sums, quiet)
    model = Model(settings.method, settings.target, settings.indicators)
    wealth = next(quarterly.accounts_by_dimension(ledger, model, quiet))
    return quarterly.wealth_rows(wealth, covariances)


def coverage(seeds, tilt=0.01, replicates=99):
    """For each population, quarter and group, whether the 90% band holds the true share."""
    frames = []
    for seed in seeds:
        population = Population(seed, tilt)
        totals, shares = population.truth()
        waves = {year: population.survey(year) for year in YEARS}
        rows = accounts_in_memory(waves, totals, replicates=replicates).query("line == 'net_worth'")
        error = rows["share"] - shares.to_numpy().ravel()
        frames.append(rows.assign(covered=error.abs() <= 1.645 * rows["share_stderr"]))
    return pd.concat(frames)
