"""Who holds wealth, and what it consists of."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fractile.outputs.report import charts
from fractile.outputs.report.blocks import Block, Figure
from fractile.outputs.report.charts import Names, Quantity
from fractile.outputs.report.labels import labelled, lower_percentile
from fractile.outputs.report.results import Results

BAND = float(ndtri(0.95))
"""Standard errors on each side of a 90% band."""

BRACKET = Names("bracket", "Bracket of net worth, in percentiles")
_GROUP = Names("group", "Group")
_TOTALS = ("net_worth", "assets", "liabilities")


def shares(results: Results) -> Iterator[Block]:
    rows = results["wealth_accounts"].query("line in @_TOTALS")
    margin = BAND * rows["share_stderr"]
    rows = _by_group(rows.assign(low=rows["share"] - margin, high=rows["share"] + margin), "line")
    yield Figure(
        "Shares of household wealth",
        "Dots mark the quarters with a survey or a registry year. Lines between them are "
        "interpolated, and dashed ones extrapolated. Bands cover 90%.",
        "wealth_accounts",
        rows[["dimension", "line", "group", "quarter", "share", "low", "high", "basis"]],
        charts.with_bands("quarter", Quantity("share", "Share of the national total"), _GROUP),
        ("dimension", "line"),
    )
    yield Figure(
        "Net worth by bracket",
        "As households report it, before any scaling to national totals. Brackets narrow "
        "towards the top.",
        "bracket_wealth",
        _by_bracket(results["bracket_wealth"])[["year", "bracket", "share"]],
        charts.columns(BRACKET, Quantity("share", "Share of all net worth")),
        ("year",),
    )
    yield Figure(
        "Gini coefficients",
        "0 is equality. Negative values can take a coefficient above 1.",
        "inequality",
        labelled(results["inequality"], "variable")[["variable", "year", "gini"]],
        charts.over_time(
            "year", Quantity("gini", "Gini coefficient", ".3f"), Names("variable", "Of"), zero=False
        ),
    )
    yield Figure(
        "Gini coefficient of net worth by quarter",
        "Of households revalued to each quarter's national totals, so it can differ from the "
        "yearly figure. The line is dashed after the last survey or registry year.",
        "quarterly_inequality",
        results["quarterly_inequality"][["quarter", "gini", "basis"]],
        charts.over_time(
            "quarter",
            Quantity("gini", "Gini coefficient", ".3f"),
            zero=False,
            details=[Names("basis", "Basis")],
        ),
    )


def composition(results: Results) -> Iterator[Block]:
    rows = results["bracket_allocation"].query("bracket != 'all'")
    rows = rows.assign(share=rows["share"].where(rows["asset_class"] != "debt", -rows["share"]))
    yield Figure(
        "Balance sheets by bracket",
        "Each class of assets over the bracket's gross wealth. Debt is drawn below zero.",
        "bracket_allocation",
        _by_bracket(labelled(rows, "asset_class"))[["year", "bracket", "asset_class", "share"]],
        charts.columns(
            BRACKET, Quantity("share", "Part of gross wealth"), Names("asset_class", "Class")
        ),
        ("year",),
    )
    rows = results["wealth_accounts"]
    rows = _by_group(rows[rows["quarter"] == rows["quarter"].max()], "line")
    yield Figure(
        "Who holds each line of the balance sheet",
        "In the latest quarter. Each row adds up to the national total.",
        "wealth_accounts",
        rows[["dimension", "quarter", "line", "group", "share"]],
        charts.heatmap(
            Names("group", ""), Names("line", ""), Quantity("share", "Share of the line")
        ),
        ("dimension",),
    )


def growth(results: Results) -> Iterator[Block]:
    rows = results["wealth_accounts"].query("line == 'net_worth'")
    if rows.empty:
        return
    means = rows.assign(mean=rows["level"] / rows["households"]).pivot(
        index="quarter", columns=["dimension", "category"], values="mean"
    )
    # A rate of growth from or to a negative amount has no meaning.
    means, last = means.where(means > 0), len(means) - 1
    spans = [quarters for quarters in sorted({4, 20, 40, last}) if 0 < quarters <= last]
    names = [f"{q.year} Q{q.quarter}" for q in means.index]
    rates = [
        (np.power(means.iloc[last] / means.iloc[last - quarters], 4 / quarters) - 1)
        .reset_index(name="growth")
        .assign(period=f"{names[last - quarters]} to {names[last]}")
        for quarters in spans
    ]
    if rates:
        yield Figure(
            "Growth of net worth per household",
            "In current prices. A group is not the same households throughout, and has no rate "
            "if its net worth is negative at either end.",
            "wealth_accounts",
            _by_group(pd.concat(rates))[["dimension", "period", "group", "growth"]],
            charts.bars(Names("group", ""), Quantity("growth", "Growth a year")),
            ("dimension", "period"),
        )


def mobility(results: Results) -> Iterator[Block]:
    rows = labelled(results["mobility"], "from_bracket", "to_bracket")
    rows = rows.sort_values(["to_year", "from_year"], ascending=[False, True], kind="stable")
    rows["period"] = rows["from_year"].astype(str) + " to " + rows["to_year"].astype(str)
    yield Figure(
        "Moves between brackets of net worth",
        "Where each bracket's households ended up, of those seen in both years. Each row adds "
        "up to 100%. Grey cells are hidden.",
        "mobility",
        rows[["period", "from_bracket", "to_bracket", "probability"]],
        charts.heatmap(
            Names("to_bracket", "Bracket in the later year"),
            Names("from_bracket", "Bracket in the earlier year"),
            Quantity("probability", "Part of the earlier bracket"),
        ),
        ("period",),
    )


def _by_group(rows: pd.DataFrame, *others: str) -> pd.DataFrame:
    return labelled(rows.rename(columns={"category": "group"}), "dimension", *others, "group")


def _by_bracket(rows: pd.DataFrame) -> pd.DataFrame:
    """Where the top brackets have a union, it stands in the place of their gaps."""
    lower = rows["bracket"].map(lower_percentile)
    is_union = rows["bracket"].str.endswith("-P100") & ~rows["suppressed"]
    same = [rows[name] for name in ("year", "asset_class") if name in rows]
    rows = rows[
        ~(rows["suppressed"] & (lower >= lower.where(is_union).groupby(same).transform("min")))
    ]
    return labelled(rows, "bracket").sort_values("year", ascending=False, kind="stable")
