"""A small made-up market and registry, and portfolios computed the slow and obvious way."""

import numpy as np
import pandas as pd

from fractile.methods.portfolios.completion import completed

YEARS = (2010, 2011, 2012)
FACTORS = ["mkt_rf", "hml"]
CUTS = [0.25, 0.5, 0.9]
RANK = {"percentiles": [25, 50, 90], "follow_households": True}
BRACKETS = ["P0-P25", "P25-P50", "P50-P90", "P90-P100"]


def small_world(seed=0, size=120):
    """Uneven histories, delistings, unclassified and unlisted securities, and short positions."""
    rng = np.random.default_rng(seed)
    months = pd.period_range("2004-01", "2013-12", freq="M", name="month")
    factors = pd.DataFrame(rng.normal(0.006, 0.04, (120, 3)), months, [*FACTORS, "real_estate"])
    factors["rf"] = rng.uniform(0.001, 0.003, 120)
    assets = pd.Index([f"A{number:02d}" for number in range(24)], name="asset_id")
    returns = factors[FACTORS].to_numpy() @ rng.normal(0.8, 0.4, (2, 24)) + factors[["rf"]].values
    returns += rng.normal(0, 0.04, (120, 24)) + rng.normal(0, 0.03, (120, 1))
    listed = np.arange(120)[:, None] >= rng.choice([0, 30, 60, 105], 24)
    listed[100:, :3] = False
    returns = pd.DataFrame(np.where(listed, returns, np.nan), months, assets).iloc[20:]

    ids = [f"H{number}" for number in range(size)]
    households = pd.DataFrame(
        [(year, name) for year in YEARS for name in ids], columns=["year", "household_id"]
    ).sample(frac=0.9, random_state=seed)

    def amounts(scale, owners):
        count = len(households)
        return scale * rng.lognormal(0, 1, count) * (rng.random(count) < owners)

    households = households.assign(
        weight=rng.uniform(1, 3, len(households)),
        cash=amounts(20, 0.95),
        pension=amounts(30, 0.8),
        residential_real_estate=amounts(100, 0.6),
        private_equity=amounts(80, 0.2),
        other_assets=amounts(5, 0.5),
        debt=amounts(40, 0.7),
        capital_tax=amounts(1, 0.9),
        interest_paid=lambda rows: rows.debt * rng.uniform(0.02, 0.33, len(rows)),
        interest_received=lambda rows: rows.cash * rng.uniform(0, 0.03, len(rows)),
    )
    holdings = [
        (year, name, asset, rng.lognormal(2, 1) * rng.choice([1, -0.1], p=[0.95, 0.05]))
        for year, name in households[["year", "household_id"]].to_numpy()
        for asset in rng.choice([*assets, "X1", "X2"], rng.choice([0, 1, 3, 8]), replace=False)
    ]
    classes = {"asset_id": assets[:21], "asset_class": ["stock", "fund", "bond"] * 7}
    return {
        "households": households,
        "holdings": pd.DataFrame(holdings, columns=["year", "household_id", "asset_id", "value"]),
        "asset_returns": returns.stack().dropna().rename("total_return").reset_index(),
        "asset_classes": pd.DataFrame(classes),
        "factors": factors.rename_axis(columns="factor").stack().rename("value").reset_index(),
    }


def ranked(bench, tables, settings=RANK):
    for name, rows in tables.items():
        bench.put(name, rows)
    bench.run("rank", rank=settings)
    return bench


def weighted(rows, name):
    """The mean and standard deviation of a column, over the rows that have a value."""
    rows = rows[rows[name].notna()]
    mean = np.average(rows[name], weights=rows.weight)
    return mean, np.sqrt(np.average((rows[name] - mean) ** 2, weights=rows.weight))


def bracket_weights(rows, cuts):
    """Rows by brackets: each row's weight in each, for net worths without ties."""
    order = rows.sort_values("net_worth")
    top = order.groupby("year").weight.cumsum().reindex(rows.index).to_numpy()[:, None]
    edges = np.outer(rows.groupby("year").weight.transform("sum"), [0, *cuts, 1])
    bottom = top - rows[["weight"]].to_numpy()
    return np.maximum(np.minimum(top, edges[:, 1:]) - np.maximum(bottom, edges[:, :-1]), 0)


def is_hedged(positions):
    return positions.value.sum() < positions.value.abs().sum() / 5


class Direct:
    """One regression a security, and an explicit covariance matrix a portfolio.

    Only the correlations of incomplete histories are the method's own. They have their own tests.
    """

    def __init__(self, tables, names, minimum_months=24):
        self.names = names
        self.factors = tables["factors"].pivot(index="month", columns="factor", values="value")
        returns = tables["asset_returns"].pivot(
            index="month", columns="asset_id", values="total_return"
        )
        classes = tables["asset_classes"].set_index("asset_id").asset_class
        ids = returns.columns.union(tables["holdings"].asset_id.unique())
        self.returns = returns.reindex(columns=ids)
        self.classes = classes.reindex(ids).fillna("unclassified")
        self.window = self.factors.loc[returns.index]
        self.covariance = 12 * np.atleast_2d(np.cov(self.window[names].T))
        self.premia = 12 * self.factors[names].mean().to_numpy()

        excess = self.returns.sub(self.window.rf, axis=0).to_numpy().T
        x = np.column_stack([np.ones(len(returns)), self.window[names]])
        self.months = (~np.isnan(excess)).sum(axis=1)
        self.own = self.months >= minimum_months
        self.betas, self.residuals = np.zeros((len(ids), len(names))), np.zeros(excess.shape)
        for i in np.flatnonzero(self.own):
            seen = ~np.isnan(excess[i])
            solution = np.linalg.lstsq(x[seen], excess[i, seen])[0]
            self.betas[i] = solution[1:]
            self.residuals[i, seen] = excess[i, seen] - x[seen] @ solution
        self.variance = 12 * (self.residuals**2).sum(axis=1) / np.maximum(self.months - 1, 1)
        self.filled = completed(self.residuals, ~np.isnan(excess), x[:, 1:])
        self.filled *= np.sqrt(self.variance)[:, None]
        for name in self.classes.unique():
            members = (self.classes == name).to_numpy()
            peers = members & self.own if (members & self.own).any() else self.own
            self.betas[members & ~self.own] = self.betas[peers].mean(axis=0)
            self.variance[members & ~self.own] = np.median(self.variance[peers])

    def portfolios(self, holdings, hedged=False):
        groups = holdings.groupby(["year", "household_id"])
        found = {
            key: self.portfolio(key[0], rows) for key, rows in groups if is_hedged(rows) == hedged
        }
        return pd.DataFrame(found).T.rename_axis(["year", "household_id"])

    def portfolio(self, year, rows):
        at = self.returns.columns.get_indexer(rows.asset_id)
        unit = rows.value.abs().sum() if is_hedged(rows) else rows.value.sum()
        weights = (rows.value / unit).to_numpy()
        full = self.months[at] == len(self.window)
        sample = self.residuals[at] @ self.residuals[at].T * 12 / (len(self.window) - 1)
        residual = np.where(np.outer(full, full), sample, self.filled[at] @ self.filled[at].T)
        np.fill_diagonal(residual, self.variance[at])
        total = self.betas[at] @ self.covariance @ self.betas[at].T + residual
        found = {
            "value": rows.value.sum(),
            "securities": len(rows),
            "imputed_share": np.abs(weights)[~self.own[at]].sum() / np.abs(weights).sum(),
            "expected_excess_return": weights @ self.betas[at] @ self.premia,
            "volatility": np.sqrt(weights @ total @ weights),
            "idiosyncratic_volatility": np.sqrt(weights @ residual @ weights),
        } | {f"loading_{n}": weights @ self.betas[at, k] for k, n in enumerate(self.names)}
        found["sharpe_ratio"] = found["expected_excess_return"] / found["volatility"]
        earned, implied, risk_free = self.next_year(year, at)
        if len(earned) == 12:
            growth = np.prod(1 + earned, axis=0)
            found["excess_return"] = weights @ (growth - np.prod(1 + risk_free))
            found["alpha"] = weights @ (growth - np.prod(1 + implied, axis=0))
        return found

    def next_year(self, year, at):
        """Months by securities: the returns earned and implied; and the risk-free rates."""
        months = self.returns.index.year == year + 1
        factors = self.window[months]
        implied = factors[["rf"]].to_numpy() + factors[self.names].to_numpy() @ self.betas[at].T
        implied = np.maximum(implied, -1)
        earned = self.returns.to_numpy()[months][:, at]
        return np.where(np.isnan(earned), implied, earned), implied, factors.rf.to_numpy()
