"""The project's own tabulations."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from fractile.methods.tabulation.groups import natural
from fractile.outputs.report import charts
from fractile.outputs.report.blocks import Block, Figure
from fractile.outputs.report.charts import Names, Quantity
from fractile.outputs.report.labels import label
from fractile.outputs.report.results import Results

MOST_SHOWN = 60
"""Groups in a year. A chart of more could not be read."""
_MOST_LINES = 8
_VALUE = Quantity("value", "Estimate", ",.4~r")


def by_group(results: Results) -> Iterator[Block]:
    for table in results.control.tabulations:
        rows, by = results[table.name], list(table.key[1:-2])
        groups, asked = len(rows[by].drop_duplicates()), results.control.settings(table.name)
        rows, caption = _largest(_with_groups(_as_asked(rows, asked), by)), _caption(asked)
        if rows.empty:
            continue
        if rows["group"].nunique() < groups * bool(by):
            caption += f" Only the {MOST_SHOWN} largest groups are shown; `export` gives all."
        title, switches = label(table.name), ["variable", "statistic"]
        margin = 1.96 * rows["stderr"].where(rows["stderr"] > 0)
        rows = rows.assign(low=rows["value"] - margin, high=rows["value"] + margin)
        if by or rows["year"].nunique() == 1:
            latest = rows.sort_values("year", ascending=False, kind="stable")
            yield Figure(
                title,
                caption + " Lines are 95% intervals." * bool(margin.notna().any()),
                table.name,
                latest[[*switches, "year", "group", "value", "stderr", "low", "high"]],
                charts.intervals(Names("group", ""), _VALUE),
                (*switches, "year"),
            )
        if rows["year"].nunique() > 1:
            few = rows["group"].nunique() <= _MOST_LINES
            lines = Names("group", "Group") if few and by else None
            details = [Quantity("stderr", "Standard error", ",.3~r")]
            yield Figure(
                f"{title}, by year",
                caption,
                table.name,
                rows[[*switches, "group", "year", "value", "stderr"]],
                charts.over_time("year", _VALUE, lines, zero=False, details=details),
                switches + ["group"] * (not few),
            )


def _caption(asked: Mapping[str, Any]) -> str:
    by = " and ".join(each["name"] or each["column"] for each in asked["by"])
    base = f" of {asked['price_year']}" if asked["price_year"] else " of the last year"
    parts = [
        f"By {by}" if by else "All households",
        asked["where"] and f"where {asked['where']}",
        asked["per"] and f"with amounts divided by {asked['per']}",
        asked["prices"] and f"in prices{base}",
    ]
    return ", ".join(filter(None, parts)) + "."


def _as_asked(rows: pd.DataFrame, asked: Mapping[str, Any]) -> pd.DataFrame:
    """A chart opens on the first variable and statistic of the project file."""
    places = {text: at for key in ("of", "statistics") for at, text in enumerate(asked[key])}
    return rows.sort_values(
        ["variable", "statistic"], key=lambda texts: texts.map(places), kind="stable"
    )


def _with_groups(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """With one name for each group, in the natural order of those."""
    texts = [rows[name].astype(object).map(_text).tolist() for name in by]
    groups = [", ".join(own) for own in zip(*texts, strict=True)] if by else "All"
    rows = rows.drop(columns=by).assign(group=groups)
    order = {name: at for at, name in enumerate(sorted(set(rows["group"]), key=_place))}
    return rows.sort_values("group", key=lambda names: names.map(order), kind="stable")


def _largest(rows: pd.DataFrame) -> pd.DataFrame:
    sizes = rows.groupby("group")["records"].max().fillna(0)
    return rows[rows["group"].isin(sizes.nlargest(MOST_SHOWN).index)]


def _text(value: object) -> str:
    if pd.isna(value):
        return "(empty)"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _place(name: str) -> tuple[object, ...]:
    """The group under the first break comes before those that are named by their breaks."""
    parts = name.split(", ")
    return tuple((part == "(empty)", not part.startswith("under"), natural(part)) for part in parts)
