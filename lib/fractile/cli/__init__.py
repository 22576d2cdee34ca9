"""The ``fractile`` command. Commands import what they need when called, so help is instant."""

from collections.abc import Sequence
from typing import Annotated

import typer

from fractile import __version__
from fractile.cli import read_commands, release_commands, run_commands, setup_commands, tabulate
from fractile.pipeline.command import STYLE, execute

app = typer.Typer(
    help="Distributional accounts from household registries and surveys. Start with `demo`.",
    no_args_is_help=True,
    **STYLE,
)

for _command in (
    setup_commands.demo,
    setup_commands.init,
    run_commands.run,
    run_commands.status,
    read_commands.tables,
    read_commands.sql,
    tabulate.tabulate,
    read_commands.export,
    read_commands.report,
    release_commands.release,
    release_commands.releases,
    run_commands.drop,
    run_commands.clean,
    setup_commands.doctor,
    setup_commands.jars,
):
    app.command()(_command)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(
    run_commands.submit
)


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"fractile {__version__}")
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> None:
    execute(app, arguments, "fractile")
