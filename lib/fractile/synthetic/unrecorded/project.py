"""A synthetic registry with its valuable columns hidden, and the records to value them from."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.accounts import bank_accounts
from fractile.synthetic.unrecorded.business import businesses
from fractile.synthetic.unrecorded.careers import careers
from fractile.synthetic.unrecorded.housing import housing

HIDDEN = {
    "cash": "bank",
    "pension": "pensions",
    "residential_real_estate": "housing",
    "commercial_real_estate": "housing",
    "private_equity": "firms",
}
"""The columns taken out of ``households``, each with the part whose truth has it."""

Frames = dict[str, pd.DataFrame]


def hidden_registry(registry: Registry, firms: int) -> tuple[Frames, dict[str, Frames]]:
    """The input tables by name, and each part's truth."""
    tables = {name: rows.to_pandas() for name, rows in registry.tables().items()}
    rows, seed = tables["households"], registry.seed
    parts = {
        "pensions": careers(rows, seed),
        "bank": bank_accounts(rows, seed),
        "housing": housing(rows, registry.market, seed),
        "firms": businesses(rows, registry.market, firms, seed),
    }
    tables["households"] = rows.drop(columns=list(HIDDEN))
    del tables["panel"], tables["series"]
    for part in parts.values():
        for name, frame in part.tables.items():
            tables[name] = pd.concat([tables.get(name), frame], ignore_index=True)
    return tables, {name: part.truth for name, part in parts.items()}


def errors(imputed: pd.DataFrame, truth: Mapping[str, Frames], column: str) -> tuple[float, float]:
    """Over the true total: the sum of households' absolute errors, and the error of the total."""
    key = ["year", "household_id"]
    true = truth[HIDDEN[column]]["households"].set_index(key)[column]
    error = imputed.set_index(key)[column].sub(true, fill_value=0)
    return error.abs().sum() / true.sum(), error.sum() / true.sum()


def write_project(tables: Frames, folder: Path, settings: str = "") -> Path:
    """Write each table as a CSV file, and return a project file that loads them."""
    sections = ['warehouse = "warehouse"\nsynthetic = true\n', settings]
    for name, rows in tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
        sections.append(f'[[source]]\ntable = "{name}"\npath = "{name}.csv"\n')
    project = folder / "fractile.toml"
    project.write_text("\n".join(sections), encoding="utf-8")
    return project
