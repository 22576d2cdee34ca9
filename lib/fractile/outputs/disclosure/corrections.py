"""Whether a year's figures may leave again after its microdata have changed.

The difference between two releases is a table of the changes. It is safe only if those are spread
so widely that every cell has many of them.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal

from fractile.errors import FractileError
from fractile.outputs.disclosure.record import Basis
from fractile.project.disclosure import Disclosure
from fractile.tables import Table, all_tables
from fractile.warehouse.history import Run
from fractile.warehouse.query import query
from fractile.warehouse.snapshot import BUCKET
from fractile.warehouse.warehouse import Warehouse

Revision = Literal["none", "wide", "narrow"]

WIDE = 0.5
"""In each column that changed, at least this part of the households that have a value did."""
_TURNOVER = 0.05
"""Or this part of all households, for those that were added or removed."""
_ROUNDING = "1e-12"


def basis_of(warehouse: Warehouse, run: Run | None) -> Basis:
    """The microdata as a run left them, or else as they are."""
    stamps, versions = {}, (run.tables if run else None)
    for table in _microdata():
        own = warehouse.stamps(table)
        if run and versions is None:
            own = dict.fromkeys(own, f"run {run.number}")
        elif versions is not None:
            own = warehouse.stamps_at(table, versions[table.name]) if table.name in versions else {}
        if own:
            stamps[table.name] = {str(year): stamp for year, stamp in own.items()}
    return {"run": run.number if run else None, "stamps": stamps}


def revisions(
    warehouse: Warehouse, then: Basis, now: Basis, rules: Disclosure
) -> Iterator[tuple[int, Revision]]:
    """For the years that both have. A change that cannot be examined counts as narrow."""
    for table in _microdata():
        before, after = (basis["stamps"].get(table.name, {}) for basis in (then, now))
        for year in (y for y in before.keys() & after.keys() if before[y] != after[y]):
            found: Revision = "narrow"
            with suppress(FractileError):
                if then["run"] and now["run"]:
                    found = _examined(warehouse, table, int(year), then["run"], now["run"], rules)
            yield int(year), found


def _microdata() -> list[Table]:
    tables = all_tables().values()
    return [each for each in tables if each.loaded and each.bucket_by and each.slice_by == "year"]


def _examined(
    warehouse: Warehouse, table: Table, year: int, then: int, now: int, rules: Disclosure
) -> Revision:
    sides = {"a": f"run_{then}.{table.name}", "b": f"run_{now}.{table.name}"}
    schemas = {s: query(warehouse, f"SELECT * FROM {t} LIMIT 0").schema for s, t in sides.items()}
    quote = "`" if warehouse.needs_hadoop else '"'
    unit = f"coalesce(a.{table.bucket_by}, b.{table.bucket_by})"
    both = f"a.{table.bucket_by} = b.{table.bucket_by}"

    def units(condition: str) -> str:
        return f"count(DISTINCT CASE WHEN {condition} THEN {unit} END)"

    def one_row(items: list[str], condition: str = "true") -> list[Any]:
        a, b = (f"(SELECT * FROM {each} WHERE year = {year})" for each in sides.values())
        joined = " AND ".join(f"a.{name} = b.{name}" for name in table.key)
        text = f"SELECT {', '.join(items)} FROM {a} a FULL JOIN {b} b ON {joined} WHERE {condition}"
        return [column[0].as_py() or 0 for column in query(warehouse, text).columns]

    items = [units("true"), units(f"({both}) IS NULL")]
    for name in dict.fromkeys(name for schema in schemas.values() for name in schema.names):
        if name in (*table.key, BUCKET):
            continue
        kinds = {str(own.field(name).type) for own in schemas.values() if name in own.names}
        is_amount = kinds == {"double"}
        a, b = (
            f"{side}.{quote}{name.replace(quote, 2 * quote)}{quote}"
            if name in own.names
            else "NULL"
            for side, own in schemas.items()
        )
        if is_amount:
            a, b = f"coalesce({a}, 0)", f"coalesce({b}, 0)"
            # A change of prices or currency hides nothing, as a reader can take it out.
            (factor,) = one_row([f"median({b} / nullif({a}, 0))"], both)
            for scaled in (a, f"{a} * {float(factor or 1):.17e}"):
                change = f"abs({scaled} - {b})"
                change = f"CASE WHEN {both} AND {change} > {_ROUNDING} * abs({b}) THEN {change} END"
                items += [units(f"{change} > 0"), units(f"{a} <> 0 OR {b} <> 0")]
                items += [f"max({change}) / nullif(sum({change}), 0)"]
        else:
            differs = f"CAST({a} AS STRING) IS DISTINCT FROM CAST({b} AS STRING)"
            items += [units(f"{both} AND {differs}"), units("true"), "0"]
    everyone, turnover, *rest = one_row(items)
    changes = [(turnover, _TURNOVER * everyone, 0)]
    changes += [(rest[at], WIDE * rest[at + 1], rest[at + 2]) for at in range(0, len(rest), 3)]
    wide = [
        count >= max(needed, rules.minimum_households) and largest <= rules.dominance / 2
        for count, needed, largest in changes
        if count
    ]
    return "none" if not wide else "wide" if all(wide) else "narrow"
