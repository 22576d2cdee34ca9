"""Rows for several hidden cells together.

Each is a shown total less the shown cells under it. So it tells a reader nothing new, and the rules
have already been applied to it as a sum of hidden cells.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

OTHER = "(other)"
"""The name of rare categories together."""

_LOWER = r"^P([\d.e-]+?)-P"


def top_brackets(rows: pd.DataFrame, shown: np.ndarray) -> pd.DataFrame:
    """For ``bracket_wealth``. A shown share gives the total."""
    summed = ["households", "net_worth", "share"]
    found = [
        {"year": year, "bracket": name, "lower_rank": top["lower_rank"].min()}
        | top[summed].sum(skipna=False).to_dict()
        for (year,), name, top in _tops(rows, shown, ["year"])
        if top["share"].notna().all()
    ]
    return pd.DataFrame(found)


def top_holdings(rows: pd.DataFrame, shown: np.ndarray) -> pd.DataFrame:
    """For ``bracket_allocation``, where the class's total is shown."""
    totals = rows[shown & (rows["bracket"] == "all")].set_index(["year", "asset_class"]).index
    inner = (rows["bracket"] != "all").to_numpy()
    found = pd.DataFrame(
        [
            {"year": key[0], "asset_class": key[1], "bracket": name, "amount": top["amount"].sum()}
            for key, name, top in _tops(rows[inner], shown[inner], ["year", "asset_class"])
            if key in totals
        ]
    )
    if found.empty:
        return found
    # Gross wealth is known for a union that every class of assets has.
    assets = found[found["asset_class"] != "debt"].groupby(["year", "bracket"])["amount"]
    classes = rows[rows["asset_class"] != "debt"].groupby("year")["asset_class"].nunique()
    gross = assets.sum().where(assets.size() == classes.reindex(assets.size().index, level="year"))
    known = found.join(gross.rename("gross"), ["year", "bracket"])["gross"]
    return found.assign(share=found["amount"] / known.where(known > 0))


def other_values(rows: pd.DataFrame, shown: np.ndarray, rare: np.ndarray) -> pd.DataFrame:
    """For ``bracket_characteristics``, in which a column's values add up to one."""
    names = rows["characteristic"].str.partition("=")[0] + f"={OTHER}" if len(rows) else ""
    key = ["year", "bracket", "characteristic"]
    return _pooled(rows.assign(characteristic=names), shown, rare, key, ["mean"])


def other_categories(
    rows: pd.DataFrame, shown: np.ndarray, rare: np.ndarray, by: list[str], summed: list[str]
) -> pd.DataFrame:
    key = [*by, "dimension", "line", "category"]
    kept = [name for name in ("part_of", "basis") if name in rows]
    return _pooled(rows.assign(category=OTHER), shown, rare, key, summed, kept)


def _pooled(
    rows: pd.DataFrame,
    shown: np.ndarray,
    rare: np.ndarray,
    key: list[str],
    summed: list[str],
    kept: list[str] | None = None,
) -> pd.DataFrame:
    """The row has figures where the rare categories are all that is hidden."""
    if not rare.any():
        return pd.DataFrame()
    by = [rows[name] for name in key]
    alone = pd.Series(shown | rare, rows.index).groupby(by).transform("all")
    alone &= pd.Series(shown, rows.index).groupby(by).transform("any")
    pooled = rows[rare].assign(suppressed=~alone[rare]).groupby(key)
    found = pooled[summed].sum(min_count=1).join(pooled[["suppressed", *(kept or ())]].first())
    return found.reset_index()


def _tops(
    rows: pd.DataFrame, shown: np.ndarray, by: list[str]
) -> Iterator[tuple[tuple, str, pd.DataFrame]]:
    """The top brackets, where two or more are hidden and no other is."""
    lower = rows["bracket"].str.extract(_LOWER)[0]
    ordered = rows.assign(lower=lower, order=lower.astype(float), shown=shown).sort_values("order")
    for key, own in ordered.groupby(by):
        top = own[~own["shown"]]
        if 1 < len(top) < len(own) and not own["shown"].iloc[-len(top) :].any():
            yield key, f"P{top['lower'].iloc[0]}-P100", top
