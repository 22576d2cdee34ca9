"""Commands that look at the tables."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from fractile.pipeline.command import (
    ProjectOption,
    RunOption,
    WarehouseOption,
    load_project,
    warehouse_of,
)


def sql(
    query: Annotated[str, typer.Argument(help="SQL that names tables by their bare names.")],
    form: Annotated[Literal["table", "csv", "json"], typer.Option("--format")] = "table",
    engine: Annotated[
        Literal["duckdb", "spark"], typer.Option(help="DuckDB starts no JVM; Spark can also edit.")
    ] = "duckdb",
    run: RunOption = None,
    project: ProjectOption = None,
    warehouse: WarehouseOption = None,
) -> None:
    """Query the warehouse."""
    from fractile.cli.printing import print_result, print_warning
    from fractile.outputs.staleness import stale_warnings
    from fractile.warehouse.query import query_duckdb, query_spark, tables_named

    loaded = load_project(project, warehouse, required=not warehouse)
    with warehouse_of(loaded) as opened:
        answer = query_spark if engine == "spark" else query_duckdb
        print_result(answer(opened, query, run), form)
        for warning in stale_warnings(loaded, opened, tables_named(opened, query, run)):
            print_warning(warning)


def tables(
    table: Annotated[str | None, typer.Argument(help="Describe this table's columns.")] = None,
    project: ProjectOption = None,
    warehouse: WarehouseOption = None,
) -> None:
    """Show the data dictionary."""
    from fractile.pipeline.printing import print_table
    from fractile.warehouse.history import RUN_NOTES, RUNS

    views = {view.name: view for view in (RUNS, RUN_NOTES)}
    with warehouse_of(load_project(project, warehouse, required=False)) as opened:
        if table is None:
            removed = {name for name, each in opened.additions.items() if each.removed}
            rows = [
                (
                    t.name,
                    "raw" if t.is_raw else "input" if t.loaded else "result",
                    opened.rows(t) or None,
                    t.row,
                )
                for t in sorted(opened.tables().values(), key=lambda t: not t.loaded)
                if t.name not in removed
            ]
            rows += [(view.name, "view", None, view.row) for view in views.values()]
            print_table(["table", "kind", "rows", "a row is"], rows)
            return
        declared = views.get(table) or opened.table(table)
        described = declared.described(opened.schema(declared))
    columns = [(c.name, c.kind, c.unit, c.description) for c in described]
    print(f"{declared.name}: {declared.row}. Key: {', '.join(declared.key) or 'none'}.\n")
    print_table(["column", "type", "unit", "meaning"], columns)


def export(
    table: Annotated[str, typer.Argument(help="The table to export.")],
    file: Annotated[Path, typer.Argument(help="A name ending in .csv, .xlsx, .dta or .parquet.")],
    microdata: Annotated[
        bool, typer.Option("--microdata", help="Allow a table of single households, unchecked.")
    ] = False,
    run: RunOption = None,
    project: ProjectOption = None,
    warehouse: WarehouseOption = None,
) -> None:
    """Write a table to a file, after disclosure control."""
    from fractile.cli.printing import print_warning
    from fractile.outputs.export.writing import export_table
    from fractile.outputs.staleness import stale_warnings

    loaded = load_project(project, warehouse, required=not warehouse)
    with warehouse_of(loaded) as opened:
        stale = stale_warnings(loaded, opened, [(opened.table(table), run)])
        chosen = opened.table(table, run)
        sentence, warnings = export_table(loaded, opened, chosen, file, run, microdata, stale)
    print(sentence)
    for warning in [*stale, *warnings]:
        print_warning(warning)


def report(
    file: Annotated[Path, typer.Argument(help="Where the page goes.")] = Path("report.html"),
    title: Annotated[str, typer.Option(help="The page's heading.")] = "Distributional accounts",
    project: ProjectOption = None,
    warehouse: WarehouseOption = None,
) -> None:
    """Write one HTML page of the results, after disclosure control."""
    from fractile.cli.printing import print_warning
    from fractile.outputs.report.page import write_report
    from fractile.pipeline.configuration import Configuration
    from fractile.pipeline.plan import Planner
    from fractile.pipeline.transaction import Scope

    configuration = Configuration.of(load_project(project, warehouse))
    with warehouse_of(configuration.project) as opened:
        verdicts = Planner(configuration, opened, [], Scope()).forecast()
        stale = [verdict.job.name for verdict in verdicts if verdict.state == "stale"]
        sentence, warnings = write_report(configuration.project, opened, file, title, stale)
    print(sentence)
    for warning in warnings:
        print_warning(warning)
