"""The quarterly accounts of each dimension, with their standard errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractile.methods.accounts.data import AccountData, DimensionTotals, Model
from fractile.methods.accounts.interpolation import (
    LineFit,
    LineModel,
    allocate,
    fit_lines,
    with_method,
)
from fractile.methods.accounts.recipe import AGGREGATES, DIMENSIONS, NET_WORTH
from fractile.methods.accounts.uncertainty import share_stderr
from fractile.numerics.stats.quantiles import ratio
from fractile.schemas.common import top_shares


class Contributors(NamedTuple):
    """What disclosure control must know of each quarter's figures."""

    records: np.ndarray
    """Quarters by groups."""
    holders: np.ndarray
    """Quarters by groups by lines and aggregates."""
    top_shares: np.ndarray
    """One such array for each of ``TOP_SHARES``."""


@dataclass(frozen=True)
class Account:
    """One dimension in every quarter."""

    data: AccountData
    name: str
    by_group: DimensionTotals
    models: list[LineModel]

    @cached_property
    def fits(self) -> list[LineFit]:
        return fit_lines(self.by_group.waves, self.models, np.arange(len(self.data.quarters)))

    @cached_property
    def levels(self) -> np.ndarray:
        """Quarters by groups by lines and aggregates."""
        return self.data.with_aggregates(allocate(self.fits, self.data.totals))

    @cached_property
    def shares(self) -> np.ndarray:
        return ratio(self.levels, self.data.with_aggregates(self.data.totals)[:, None])

    @cached_property
    def households(self) -> np.ndarray:
        """Quarters by groups."""
        return self.data.households(self.by_group.waves)[:, None] * self.fits[0].sizes

    @cached_property
    def basis(self) -> np.ndarray:
        return _basis(self)

    @cached_property
    def contributors(self) -> Contributors:
        """A quarter is estimated mainly from the waves before and after it, and could disclose
        either. So it takes the fewer households and the higher shares of the two.
        """
        by_group, quarters = self.by_group, np.arange(len(self.data.quarters))
        places, holders, shares = by_group.waves.quarters, [], []
        for column in range(by_group.amounts.shape[2]):
            held = np.any(by_group.amounts[:, :, column], axis=1)
            # A line is interpolated over the waves that lack it, from those that have it.
            waves = np.flatnonzero(held | ~held.any())
            near = waves[adjacent_waves(places[waves], quarters)]
            holders.append(fewest(by_group.holders[near, :, column]))
            shares.append(by_group.top_shares[..., column][:, near].max(axis=1))
        records = fewest(by_group.records[adjacent_waves(places, quarters)])
        return Contributors(records, np.stack(holders, axis=-1), np.stack(shares, axis=-1))


def accounts_by_dimension(
    data: AccountData, model: Model, warn: Callable[[str], None]
) -> Iterator[Account]:
    """An account for each dimension that the household files have data for."""
    chosen: dict[str, list[LineModel]] = {}
    for name, dimension in data.dimensions.items():
        by_group = data.by_group(name)
        if by_group is None or not by_group.waves.amounts.any(axis=(0, 1)).all():
            if dimension != DIMENSIONS.get(name):
                warn(f"Dimension '{name}' is left out: no wave has both it and every line.")
            continue
        if (negative := by_group.amounts.min(axis=(0, 1))[: len(data.lines)] < 0).any():
            lines = ", ".join(np.array(data.lines)[negative])
            warn(f"By {name}, a group's sum of {lines} is negative in a wave. It counts as zero.")
        # Rankings by net worth share their regressions, so that the top 0.1% nests in the top 1%.
        if (models := chosen.get(dimension.column)) is None:
            models = data.line_models(by_group.waves, model.target, model.indicators)
            models = with_method(by_group.waves, models, model.method)
        if dimension.column == NET_WORTH:
            chosen[NET_WORTH] = models
        yield Account(data, name, by_group, models)


def wealth_rows(
    account: Account, covariances: pd.DataFrame, prices: np.ndarray | float = np.nan
) -> pd.DataFrame:
    """``prices`` are by quarter, and 1 in the base year."""
    data, waves = account.data, account.by_group.waves
    # Sampling and imputation errors are independent, so their covariances add.
    noise = _noise(account, covariances).sum(axis=0)
    stderr = share_stderr(waves, account.fits, noise, _line_weights(data))
    records, holders, shares = account.contributors
    return long_frame(
        {
            "quarter": data.quarters,
            "category": account.by_group.categories,
            "line": [*data.lines, *AGGREGATES],
        },
        dimension=account.name,
        part_of=data.recipe.subtotals,
        level=account.levels,
        real_level=account.levels / np.reshape(prices, (-1, 1, 1)),
        share=account.shares,
        share_stderr=np.where(np.isnan(account.shares), np.nan, stderr),
        basis=account.basis[:, None],
        households=account.households[:, :, None],
        records=records[:, :, None],
        holders=holders,
        **top_shares(shares),
    )


def error_rows(account: Account, covariances: pd.DataFrame) -> pd.DataFrame:
    """Table 6: the standard errors of net worth shares in each wave, by their source."""
    by_group, places = account.by_group, account.by_group.waves.quarters
    weights = _line_weights(account.data)[places, -1]
    # Net worth is the last aggregate. Its share is a weighted sum of the shares of lines j and k,
    # so its variance is a quadratic form, for each source s, wave w and group g.
    variances = np.einsum("wj,swgjk,wk->swg", weights, _noise(account, covariances), weights)
    sampling, imputation = np.sqrt(variances.clip(0))
    return long_frame(
        {"year": by_group.years, "category": by_group.categories},
        dimension=account.name,
        share=account.shares[places, :, -1],
        sampling_stderr=sampling,
        imputation_stderr=imputation,
        records=by_group.records,
        **top_shares(by_group.top_shares[..., -1]),
    )


def indicator_rows(accounts: Sequence[Account]) -> pd.DataFrame:
    rows = [
        (account.name, name, indicator, indicator in model.indicators)
        for account in accounts
        for (name, line), model in zip(
            account.data.recipe.lines.items(), account.models, strict=True
        )
        for indicator in dict.fromkeys(line.indicators)
    ]
    return pd.DataFrame(rows, columns=["dimension", "line", "indicator", "used"])


def long_frame(axes: Mapping[str, Any], **columns: Any) -> pd.DataFrame:
    """One row for each combination of ``axes``, over which the columns are broadcast."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    shape = [len(axis) for axis in axes.values()]
    values = {name: np.broadcast_to(each, shape).ravel() for name, each in columns.items()}
    return index.to_frame(index=False).assign(**values)


def adjacent_waves(places: np.ndarray, quarters: np.ndarray) -> np.ndarray:
    """For each quarter the wave at or before it, and then for each the wave at or after it."""
    sides = places.searchsorted(quarters, "right") - 1, places.searchsorted(quarters)
    return np.clip(sides, 0, len(places) - 1)


def fewest(counts: np.ndarray) -> np.ndarray:
    """The lesser of two waves' counts. A wave with no such household reveals none, so is passed."""
    return np.where(counts.all(axis=0), counts.min(axis=0), counts.max(axis=0))


def _line_weights(data: AccountData) -> np.ndarray:
    """Quarters by aggregates by lines: the line's national total over the aggregate's.

    A group's share of an aggregate is the sum of its shares of the lines times these weights.
    Debts have negative weights in net worth.
    """
    signed = data.recipe.aggregates * data.totals[:, None]
    return np.nan_to_num(ratio(signed, signed.sum(axis=2, keepdims=True)))


def _noise(account: Account, covariances: pd.DataFrame) -> np.ndarray:
    """Sampling and imputation covariances: sources, waves, groups, lines, lines."""
    rows, lines = covariances[covariances["dimension"] == account.name], account.data.lines
    axes: dict[str, Sequence[Any]] = {
        "year": account.by_group.years,
        "category": account.by_group.categories,
        "line": lines,
        "other_line": lines,
    }
    places = np.array([pd.Index(axis).get_indexer(rows[name]) for name, axis in axes.items()])
    known = (places >= 0).all(axis=0)
    wave, group, line, other = places[:, known]
    noise = np.zeros((2, *map(len, axes.values())))
    values = rows[["sampling", "imputation"]].to_numpy(float)[known].T
    # The matrices are symmetric, so a row of the table fills both of its cells.
    noise[:, wave, group, line, other] = noise[:, wave, group, other, line] = values
    return noise


def _basis(account: Account) -> np.ndarray:
    """Whether each value is observed, interpolated or extrapolated: quarters by columns.

    The columns are the lines and then the aggregates, which take the least certain of their lines.
    """
    quarters = np.arange(len(account.data.quarters))
    distance = np.empty((len(quarters), len(account.fits)), int)
    for line, fit in enumerate(account.fits):
        observed = account.by_group.waves.quarters[fit.seen]
        distance[:, line] = np.where((quarters < observed[0]) | (quarters > observed[-1]), 2, 1)
        distance[observed, line] = 0
    within = account.data.recipe.aggregates != 0
    # An aggregate without lines, such as liabilities where no debt is known, follows all lines.
    within[~within.any(axis=1)] = True
    distance = np.hstack([distance, (distance[:, None] * within).max(axis=2)])
    return np.array(["observed", "interpolated", "extrapolated"], object)[distance]
