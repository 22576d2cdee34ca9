"""The ``fractile`` command. Commands import what they need when called, so help is instant."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from fractile import __version__
from fractile.cli import looking, running, setting_up
from fractile.errors import FractileError

app = typer.Typer(
    help="Distributional accounts from household registries and surveys. Start with `demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for _command in (
    setting_up.demo,
    setting_up.init,
    running.run,
    running.status,
    looking.tables,
    looking.sql,
    looking.export,
    looking.report,
    running.clean,
    setting_up.doctor,
    setting_up.jars,
):
    app.command()(_command)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(
    running.submit
)


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"fractile {__version__}")
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> None:
    # deltalake's own log lines would otherwise land among the progress lines.
    os.environ.setdefault("RUST_LOG", "off")
    try:
        app(arguments, prog_name="fractile")
    except (FractileError, OSError) as error:
        print(f"fractile: {error}", file=sys.stderr)
        sys.exit(2)
