"""Compare a warehouse's US wealth accounts with the Federal Reserve's published ones.

    fractile run --project us-wealth.toml --warehouse W
    python scripts/compare_dfa.py W dfa-networth-levels-detail.csv

The published file is for comparison only. Nothing in the accounts is fitted to it.
"""

import argparse

import numpy as np
import pandas as pd
from deltalake import DeltaTable

GROUPS = {
    "bottom50": ["Bottom50"],
    "next40": ["Next40"],
    "next9": ["Next9"],
    "top1": ["RemainingTop1", "TopPt1"],
    "top0_1": ["TopPt1"],
}


def published_shares(path: str) -> pd.DataFrame:
    levels = pd.read_csv(path).pivot(index="Date", columns="Category", values="Net worth")
    levels.index = pd.PeriodIndex(levels.index.str.replace(":", ""), freq="Q")
    shares = levels.div(levels.sum(axis=1), axis=0)
    return pd.DataFrame({name: shares[parts].sum(axis=1) for name, parts in GROUPS.items()})


def comparison(accounts: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """For each wealth group, in percentage points, how our share of net worth differs."""
    rows = accounts.query("line == 'net_worth' and dimension in ('wealth', 'top_wealth')")
    wide = rows.pivot(index="quarter", columns="category", values=["share", "share_stderr"])
    wide.index = pd.PeriodIndex(wide.index.astype(str), freq="Q")
    ours, theirs = wide["share"].align(published, join="inner")
    return pd.DataFrame(
        {
            "quarters": ours.count(),
            "mean_absolute_gap": 100 * (ours - theirs).abs().mean(),
            "mean_gap": 100 * (ours - theirs).mean(),
            "correlation_of_changes": ours.diff().corrwith(theirs.diff()),
            "mean_stderr": 100 * wide["share_stderr"].mean(),
        }
    ).loc[list(GROUPS)]


def hidden_waves(validation: pd.DataFrame) -> pd.DataFrame:
    """Each model's mean absolute error in the waves hidden from it, in percentage points."""
    errors = validation.assign(error=100 * np.abs(validation.predicted_share - validation.share))
    models = ["test", "method", "target", "indicators"]
    table = errors.pivot_table("error", models, "category")
    return table.assign(squared_trillions=errors.groupby(models).squared_error.sum() / 1e24)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("warehouse")
    parser.add_argument("published", help="the DFA's dfa-networth-levels-detail.csv")
    arguments = parser.parse_args()

    def table(name: str) -> pd.DataFrame:
        return (
            DeltaTable(f"{arguments.warehouse}/{name}").to_pyarrow_dataset().to_table().to_pandas()
        )

    published = published_shares(arguments.published)
    print(comparison(table("wealth_accounts"), published).round(3).to_string(), end="\n\n")
    print(hidden_waves(table("accounts_validation")).round(2).to_string())


if __name__ == "__main__":
    main()
