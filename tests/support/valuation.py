"""A synthetic registry whose valuable columns are hidden, and the records to value them from."""

import pandas as pd

from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.accounts import bank_accounts
from fractile.synthetic.unrecorded.business import businesses
from fractile.synthetic.unrecorded.careers import careers
from fractile.synthetic.unrecorded.housing import housing

HIDDEN = ["cash", "pension", "residential_real_estate", "commercial_real_estate", "private_equity"]
KEY = ["year", "household_id"]


def hidden_registry(households=3000, years=(2003, 2004), firms=300, seed=0):
    """The input tables by name, and each part's truth."""
    registry = Registry(households, years, seed)
    given = {name: rows.to_pandas() for name, rows in registry.tables().items()}
    rows = given["households"]
    parts = {
        "pensions": careers(rows, seed),
        "bank": bank_accounts(rows, seed),
        "housing": housing(rows, registry.market, seed),
        "firms": businesses(rows, registry.market, firms, seed),
    }
    given["asset_returns"]["month"] = pd.PeriodIndex(given["asset_returns"]["month"], freq="M")
    tables = given | {"households": rows.drop(columns=HIDDEN), "series": None}
    for part in parts.values():
        for name, frame in part.tables.items():
            tables[name] = pd.concat([tables.get(name), frame], ignore_index=True)
    del tables["panel"]
    return tables, {name: part.truth for name, part in parts.items()}


def beside_truth(imputed, truth, column):
    """One column's ``imputed`` and ``true`` values, where the truth is positive."""
    true = truth["households"].set_index(KEY)[column]
    both = pd.DataFrame({"imputed": imputed.set_index(KEY)[column], "true": true})
    return both[both["true"] > 0]
