"""How far the accounts can be trusted: the DFA paper's tables 2 to 5 and 7, for wealth groups."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cache, partial
from typing import get_args

import numpy as np
import pandas as pd

from fractile.methods.accounts.data import AccountData, Model
from fractile.methods.accounts.interpolation import Waves, allocate, fit_lines, with_method
from fractile.methods.accounts.quarterly import Account, long_frame
from fractile.methods.accounts.recipe import AGGREGATES, BASELINE
from fractile.methods.accounts.settings import InterpolationMethod, Selection, Target
from fractile.numerics.stats.quantiles import ratio
from fractile.schemas.common import top_shares

PAPER = Model("fernandez", "level", "all")


def reconciliation_rows(wealth: Account, contributors: pd.DataFrame) -> pd.DataFrame:
    """Table 2: the households' sum over the national total, by wave and line."""
    data, by_group = wealth.data, wealth.by_group
    amounts = by_group.amounts.sum(axis=1)
    national = data.with_aggregates(data.totals)[by_group.waves.quarters]
    return long_frame(
        {"year": by_group.years, "line": [*data.lines, *AGGREGATES]},
        part_of=data.recipe.subtotals,
        amount=amounts,
        imputed=by_group.imputed.sum(axis=1),
        national_total=national,
        ratio=ratio(amounts, national),
    ).merge(contributors, how="left", on=["year", "line"])


def validation_rows(wealth: Account, in_use: Model) -> Iterator[pd.DataFrame]:
    """Tables 3 and 7: predict hidden waves with the model in use, and with variants of it.

    Indicators and ρ are chosen again without the hidden waves, so no model has seen its answer.
    """
    data, by_group, models = wealth.data, wealth.by_group, _rivals(in_use)
    settings = pd.DataFrame([asdict(model) | {"in_use": model == in_use} for model in models])
    for test, hidden, known in _trials(by_group.waves):
        place = by_group.waves.quarters[hidden]
        predicted = predict(data, by_group.waves[known], models, place)
        missed = (predicted - wealth.levels[place])[:, :, : len(data.lines)]
        rows = long_frame(
            {"model": settings.index, "category": by_group.categories},
            test=test,
            year=by_group.years[hidden],
            share=wealth.shares[place, :, -1],
            predicted_share=ratio(predicted[:, :, -1], wealth.levels[place, :, -1].sum()),
            squared_error=np.sum(missed**2, axis=2),
            records=by_group.records[hidden],
            **top_shares(by_group.top_shares[:, hidden, :, -1]),
        )
        yield rows.join(settings, on="model").drop(columns="model")


def predict(data: AccountData, waves: Waves, models: Sequence[Model], quarter: int) -> np.ndarray:
    """One quarter's levels from these waves alone: models by groups by lines and aggregates."""
    quarters, regressions = (
        np.append(waves.quarters, quarter),
        cache(partial(data.line_models, waves)),
    )
    levels = []
    for model in models:
        lines = with_method(waves, regressions(model.target, model.indicators), model.method)
        levels.append(allocate(fit_lines(waves, lines, quarters), data.totals[quarters])[-1])
    return data.with_aggregates(np.array(levels))


def sensitivity_rows(wealth: Account) -> Iterator[pd.DataFrame]:
    """Tables 4 and 5: net worth shares without national totals, by source, and by scenario."""
    data, by_group, lines = wealth.data, wealth.by_group, len(wealth.data.lines)
    levels, signs = wealth.levels[:, :, :lines], data.recipe.aggregates[-1]
    amounts = by_group.amounts[:, :, :lines]
    coverage = ratio(amounts.sum(axis=1), data.totals[by_group.waves.quarters])
    by_scenario = {
        BASELINE: (wealth, levels @ signs),
        "survey_levels": (wealth, levels * _between(wealth, coverage, 1.0)[:, None] @ signs),
    }
    if by_group.imputed.any():
        imputed = _between(wealth, ratio(by_group.imputed[:, :, :lines], amounts), 0.0)
        by_scenario["reported"] = wealth, levels * (1 - imputed) @ signs
        by_scenario["imputed"] = wealth, levels * imputed @ signs
    for scenario in data.recipe.scenarios:
        changed = data.by_group(wealth.name, scenario)
        if changed is not None and changed.waves.amounts.any(axis=(0, 1)).all():
            account = replace(wealth, by_group=changed)
            by_scenario[scenario] = account, account.levels[:, :, -1]
    for scenario, (account, net_worth) in by_scenario.items():
        yield long_frame(
            {"quarter": data.quarters, "category": by_group.categories},
            scenario=scenario,
            share=ratio(net_worth, net_worth.sum(axis=1, keepdims=True)),
            records=account.contributors.records,
            **top_shares(account.contributors.top_shares[..., -1]),
        )


def _trials(waves: Waves) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each test's name, the wave that it hides, and the waves that it keeps.

    ``real_time`` predicts each wave of the later half from the waves before it.
    """
    order = np.arange(len(waves.quarters))
    trials = [("leave_one_out", hidden, order != hidden) for hidden in order[1:-1]]
    trials += [("real_time", hidden, order < hidden) for hidden in order[(len(order) + 1) // 2 :]]
    for test, hidden, known in trials:
        if waves.amounts[known].any(axis=(0, 1)).all():
            yield test, hidden, known


def _rivals(model: Model) -> list[Model]:
    """The model, those that differ from it in one setting, and the paper's."""
    return list(
        dict.fromkeys(
            [replace(model, method=each) for each in get_args(InterpolationMethod)]
            + [replace(model, target=each) for each in get_args(Target)]
            + [replace(model, indicators=each) for each in get_args(Selection)]
            + [PAPER]
        )
    )


def _between(wealth: Account, by_wave: np.ndarray, otherwise: float) -> np.ndarray:
    """Values by wave, joined by straight lines over the quarters and past missing ones."""
    places, quarters = wealth.by_group.waves.quarters, np.arange(len(wealth.data.quarters))
    columns = [
        np.interp(quarters, places[known], values[known])
        if (known := ~np.isnan(values)).any()
        else np.full(len(quarters), otherwise)
        for values in by_wave.reshape(len(places), -1).T
    ]
    return np.column_stack(columns).reshape(len(quarters), *by_wave.shape[1:])
