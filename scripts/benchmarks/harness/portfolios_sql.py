"""The `portfolios` job in SQL, a year at a time, on the warehouse's own Parquet files.

The peers are given the securities' loadings and residual covariances for nothing. They do either
the risky portfolio alone, or the whole job: stock and fund portfolios, return loss, and means by
bracket too.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from fractile.methods.portfolios.assets import CLASSES, Securities
from fractile.methods.portfolios.factors import Factors, by_month
from fractile.methods.portfolios.performance import YearAhead
from fractile.methods.portfolios.settings import PortfolioSettings
from fractile.schemas import holdings as schemas
from fractile.synthetic.registry import Registry
from fractile.warehouse.rows import conform, to_frame
from harness.engines import Engine

ALPHAS = [f"a{month}" for month in range(12)]
REALISED = ["excess_return", "alpha", *ALPHAS]
CHECKED = ["expected_excess_return", "volatility", "idiosyncratic_volatility", "excess_return"]
CHECK = f"SELECT {', '.join(f'sum({name} * {name})' for name in CHECKED)} FROM"


def estimate(registry: Registry) -> Securities:
    declared = {name: getattr(schemas, name) for name in registry.market.tables()}
    tables = {
        name: to_frame(declared[name], conform(declared[name], rows))
        for name, rows in registry.market.tables().items()
    }
    settings = PortfolioSettings()
    factors = Factors(by_month(tables["factors"]), settings)
    returns, classes = tables["asset_returns"], tables["asset_classes"]
    return Securities(returns, classes, factors, settings.minimum_months)


def write_market(securities: Securities, years: list[int], folder: Path) -> None:
    """Each year's securities, and the upper triangle of the residual covariance, doubled."""
    model = securities.model
    covariance = model.residuals @ model.residuals.T + np.diag(model.own_variance)
    i, j = np.triu_indices(len(model.ids))
    pairs = {"pair": i * 100_000 + j, "c": covariance[i, j] * np.where(i == j, 1, 2)}
    tables = {"covariance": pd.DataFrame(pairs)}
    for year in years:
        traits, missing = YearAhead.of(securities, year).traits(len(model.classes))
        columns = [f"b{k}" for k in range(model.loadings.shape[1])] + [*REALISED, "missing"]
        assets = pd.DataFrame(np.column_stack([model.loadings, traits, missing]), columns=columns)
        assets = assets.assign(own=model.residual_variance)
        assets = assets.assign(kind=np.array(CLASSES)[model.classes], imputed=1.0 - model.estimated)
        tables[f"assets{year}"] = assets[:-1].assign(asset_id=model.ids, i=assets.index[:-1])
    for name, rows in tables.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        rows.to_parquet(folder / name / "rows.parquet")


def dot(numbers: np.ndarray, names: list[str]) -> str:
    return " + ".join(f"({x:.17e}) * {name}" for x, name in zip(numbers, names, strict=True))


def portfolios_sql(securities: Securities, year: int, whole: bool) -> str:
    outlook, omega = YearAhead.of(securities, year), securities.model.factor_covariance
    betas = [f"b{k}" for k in range(len(omega))]
    systematic = dot(omega.ravel(), [f"{a} * {b}" for a in betas for b in betas])
    averaged = [*betas, *REALISED, "imputed", "missing"]
    means = ", ".join(f"sum(value * {x}) / sum(value) AS {x}" for x in averaged)
    groups = "GROUPING SETS ((household_id), (household_id, kind))" if whole else "household_id"
    portfolio = "coalesce(kind, 'risky')" if whole else "'risky'"
    measures = f"""
        WITH positions AS (SELECT * FROM holdings JOIN assets USING (asset_id)),
        slim AS (SELECT household_id, value, i, kind FROM holdings JOIN assets USING (asset_id)),
        sums AS (
            SELECT household_id, {portfolio} AS portfolio, sum(value) AS value,
                sum(abs(value)) AS gross, count(*) AS securities, {means},
                sum(value * value * own * missing) / sum(value * value * own) AS unobserved
            FROM positions GROUP BY {groups}),
        pairs AS (
            SELECT a.household_id, CASE WHEN a.kind = b.kind THEN a.kind ELSE '' END AS kind,
                a.value * b.value AS product, a.i * 100000 + b.i AS pair
            FROM slim a JOIN slim b ON a.household_id = b.household_id AND a.i <= b.i),
        residuals AS (
            SELECT household_id, {portfolio} AS portfolio, sum(product * c) AS variance
            FROM pairs JOIN covariance USING (pair) GROUP BY {groups}),
        measures AS (
            SELECT *, {dot(outlook.premia, betas)} AS expected_excess_return,
                sqrt({systematic} + variance / value / value) AS volatility,
                sqrt(variance) / value AS idiosyncratic_volatility
            FROM sums JOIN residuals USING (household_id, portfolio)
            WHERE value > 0 AND gross <= {PortfolioSettings().maximum_leverage} * value
                AND portfolio <> 'bond')
        SELECT household_id, portfolio, value, {", ".join([*betas, *CHECKED])}"""
    if not whole:
        return f"{measures} FROM measures"
    premium, sharpe = outlook.premia[0], outlook.premia[0] / np.sqrt(omega[0, 0])
    return f"""{measures}, securities, imputed, missing, {", ".join(ALPHAS)}, alpha,
            idiosyncratic_volatility * sqrt(unobserved) AS unobserved_volatility,
            expected_excess_return / volatility AS sharpe_ratio,
            value / (cash + risky_financial) AS risky_share,
            expected_excess_return / {premium:.17e} AS benchmark_beta,
            1 - expected_excess_return / volatility / {sharpe:.17e} AS sharpe_loss,
            value / (cash + risky_financial)
                * (volatility * {sharpe:.17e} - expected_excess_return) AS return_loss
        FROM measures JOIN households USING (household_id)"""


def brackets_sql(factors: int) -> str:
    measures = [
        *(f"b{k}" for k in range(factors)),
        *CHECKED,
        *("securities", "imputed", "alpha", "sharpe_ratio", "return_loss"),
        *("risky_share", "benchmark_beta", "sharpe_loss", "missing", "unobserved_volatility"),
        *(f"ln(abs({x}))" for x in ("risky_share", "benchmark_beta")),
        "ln(abs(sharpe_loss / (1 - sharpe_loss)))",
        "pow(idiosyncratic_volatility / volatility, 2)",
    ]
    sums = [f"sum(weight * {x})" for x in [*measures, *ALPHAS]]
    sums += [f"sum(weight * {x} * {x})" for x in measures]
    return f"""SELECT bracket, portfolio, sum(weight), {", ".join(sums)}
        FROM result JOIN household_brackets USING (household_id) GROUP BY 1, 2"""


def analyse(
    engine: Engine,
    securities: Securities,
    warehouse: Path,
    market: Path,
    out: Path,
    years: list[int],
    whole: bool,
) -> None:
    engine.view("covariance", market / "covariance")
    for year in years:
        for name in ("holdings", "households", "household_brackets"):
            engine.view(name, warehouse / f"{name}/year={year}")
        engine.view("assets", market / f"assets{year}")
        engine.save(portfolios_sql(securities, year, whole), out / f"year={year}")
        if whole:
            engine.view("result", out / f"year={year}")
            engine.query(brackets_sql(len(securities.factors.names)))


def answer(engine: Engine, out: Path) -> np.ndarray:
    engine.view("result", out)
    return engine.query(f"{CHECK} result WHERE portfolio = 'risky'").to_numpy().ravel()
