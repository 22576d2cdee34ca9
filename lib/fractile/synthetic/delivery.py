"""A synthetic registry as a statistical office would deliver it: files, and a project file."""

import textwrap
from collections.abc import Callable, Iterable
from functools import partial, reduce
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from fractile.errors import FractileError
from fractile.numerics.summaries import add
from fractile.synthetic.persons import QUERIES, RAW_TABLES, by_person
from fractile.synthetic.registry import Registry, year_end_sums

Format = Literal["csv", "parquet"]
Spread = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
"""``spread(fn, items)`` runs a picklable function on every item, and returns the results."""

_YEARLY = {
    "households": "One row per household and year. {year} in a path fills the year column.",
    "holdings": "One row per household, year and security.",
    "panel": "Any variable whose persistence is of interest.",
}
_WHOLE = {
    "asset_returns": "Monthly total returns, from which each security's loadings are estimated.",
    "asset_classes": "Stock, fund or bond. A security with few returns takes its class's loadings.",
    "factors": "Monthly factor returns, and the risk-free rate as the factor rf.",
    "series": "Quarterly national totals, each named after the household column that it totals.",
}


def write_registry(
    registry: Registry,
    folder: Path,
    spread: Spread,
    format: Format = "csv",
    part_size: int = 250_000,
    by: Literal["household", "person"] = "household",
) -> Path:
    """Write the files into ``folder/registry``, and return the project file that reads them.

    A task writes ``part_size`` households; where there are more, a year has several files.
    ``by`` person, the households and their holdings have to be put together by queries.
    """
    if by == "person" and (lost := {"blank_cells", "stratified_weights"} & set(registry.features)):
        raise FractileError(
            f"Files by person cannot have {' or '.join(sorted(lost))}. Deliver them by household."
        )
    files = Path(folder).resolve() / "registry"
    files.mkdir(parents=True, exist_ok=True)
    starts = list(range(0, registry.households, part_size))
    parts = partial(_write_part, registry, files, format, part_size, by)
    sums = reduce(add, spread(parts, starts))
    for name, rows in (registry.market.tables() | {"series": registry.series(sums)}).items():
        _write(rows, files / f"{name}.{format}")
    project = Path(folder) / "fractile.toml"
    project.write_text(_project_file(registry, format, len(starts) > 1, by), encoding="utf-8")
    return project


def _write_part(
    registry: Registry, files: Path, format: Format, size: int, by: str, start: int
) -> pd.DataFrame:
    part = f"_part{start // size:03d}" if registry.households > size else ""
    sums = []
    for year, tables in registry.by_year(start, start + size):
        sums.append(year_end_sums(tables["households"]))
        tables = {name: rows.drop_columns("year") for name, rows in tables.items()}
        tables |= {name: _whole_amounts(tables[name]) for name in ("households", "holdings")}
        if by == "person":
            tables |= by_person(tables.pop("households"), tables.pop("holdings"))
        for name, rows in tables.items():
            _write(rows, files / f"{name}_{year}{part}.{format}")
    return pd.concat(sums)


def _whole_amounts(rows: pa.Table) -> pa.Table:
    """Integers are written several times faster than doubles, and never with an exponent."""
    fields = [
        field.with_type(pa.int64()) if field.type == pa.float64() else field
        for field in rows.schema
    ]
    return rows.cast(pa.schema(fields))


def _write(rows: pa.Table, path: Path) -> None:
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(rows, path)
    else:
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        with path.open("wb") as file:  # Arrow 21 can only write a header in quotes.
            file.write(f"{','.join(rows.column_names)}\n".encode())
            pyarrow.csv.write_csv(rows, file, options)


def _project_file(registry: Registry, format: Format, in_parts: bool, by: str) -> str:
    yearly = "_{year}_part*" if in_parts else "_{year}"
    sources = [
        f'# {comment}\n[[source]]\ntable = "{table}"\npath = "registry/{table}{suffix}.{format}"\n'
        for tables, suffix in ((_YEARLY, yearly), (_WHOLE, ""))
        for table, comment in tables.items()
        if by == "household" or table not in QUERIES
    ]
    if by == "person":
        sources += [
            f'# {comment}\n[[source]]\nraw = "{name}"\npath = "registry/{name}{yearly}.{format}"\n'
            for name, comment in RAW_TABLES.items()
        ]
        sources += [f'[[source]]\ntable = "{t}"\nquery = """\n{q}"""\n' for t, q in QUERIES.items()]
    return "\n".join([project_head(registry), *sources])


def project_head(registry: Registry) -> str:
    """The part of a project file that comes before its sources."""
    features = textwrap.wrap(", ".join(sorted(registry.features)), 90, initial_indent="Features: ")
    head = (
        f"# A synthetic registry of {registry.households:,} households a year, "
        f"{min(registry.years)} to {max(registry.years)}, from seed {registry.seed}.\n"
        + "".join(f"# {line}\n" for line in features)
        + "# No row describes a real household. To use your own files, change the paths below\n"
        "# and remove the line that marks the results as synthetic.\n"
        'warehouse = "warehouse"\nsynthetic = true\n'
    )
    return f"{head}\n{registry.design}" if registry.design else head
