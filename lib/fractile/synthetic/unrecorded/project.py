"""A synthetic registry with its valuable columns hidden, and the records to value them from."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from fractile.synthetic.delivery import project_head
from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.accounts import bank_accounts
from fractile.synthetic.unrecorded.business import businesses
from fractile.synthetic.unrecorded.careers import careers
from fractile.synthetic.unrecorded.housing import housing
from fractile.synthetic.unrecorded.truth import true_wealth

HIDDEN = {
    "cash": "bank",
    "pension": "pensions",
    "residential_real_estate": "housing",
    "commercial_real_estate": "housing",
    "private_equity": "firms",
}
"""The columns taken out of ``households``, each with the part whose truth has it."""

_FLOWS = {
    "persons": ["earnings", "pension_income"],
    "private_firms": ["net_payout", "interest_paid"],
}

Frames = dict[str, pd.DataFrame]


def hidden_registry(registry: Registry, firms: int) -> tuple[Frames, dict[str, Frames]]:
    """The input tables by name, and each part's truth. The part ``wealth`` joins the others."""
    tables = {name: rows.to_pandas() for name, rows in registry.tables().items()}
    rows, seed, features = tables["households"], registry.seed, frozenset(registry.features)
    parts = {
        "pensions": careers(rows, seed, features=features, market=registry.market),
        "bank": bank_accounts(rows, seed),
        "housing": housing(rows, registry.market, seed, features),
        "firms": businesses(rows, registry.market, firms, seed, features),
    }
    tables["households"] = rows.drop(columns=list(HIDDEN))
    del tables["panel"], tables["series"]
    for part in parts.values():
        for name, frame in part.tables.items():
            tables[name] = pd.concat([tables.get(name), frame], ignore_index=True)
    if "blank_cells" in features:
        for name, flows in _FLOWS.items():
            tables[name][flows] = tables[name][flows].mask(tables[name][flows] == 0)
    wealth = true_wealth(rows, tables["holdings"], registry.market, parts.values())
    return tables, {name: part.truth for name, part in parts.items()} | {"wealth": wealth}


def errors(imputed: pd.DataFrame, truth: Mapping[str, Frames], column: str) -> tuple[float, float]:
    """Over the true total: the sum of households' absolute errors, and the error of the total."""
    key = ["year", "household_id"]
    true = truth["wealth"]["values"].set_index(key)
    error = true["weight"] * imputed.set_index(key)[column].sub(true[column], fill_value=0)
    total = (true["weight"] * true[column]).sum()
    return error.abs().sum() / total, error.sum() / total


def write_project(tables: Frames, folder: Path, settings: str = "") -> Path:
    """Write each table as a CSV file, and return a project file that loads them."""
    return _write(tables, folder, "", ['warehouse = "warehouse"\nsynthetic = true\n', settings])


def write_hidden_registry(registry: Registry, folder: Path) -> Path:
    """Write the files into ``folder/registry``, with a firm for every ten households, and return
    the project file that reads them."""
    tables, _ = hidden_registry(registry, max(registry.households // 10, 1))
    (folder / "registry").mkdir(parents=True, exist_ok=True)
    return _write(tables, folder, "registry/", [project_head(registry)])


def _write(tables: Frames, folder: Path, prefix: str, sections: list[str]) -> Path:
    for name, rows in tables.items():
        rows.to_csv(folder / f"{prefix}{name}.csv", index=False)
        sections.append(f'[[source]]\ntable = "{name}"\npath = "{prefix}{name}.csv"\n')
    project = folder / "fractile.toml"
    project.write_text("\n".join(sections), encoding="utf-8")
    return project
