"""The `firedamp` command.

Every module listed here is imported for `--help`, so each keeps its heavy imports inside its commands.
"""

from importlib import import_module
from typing import Annotated

import typer

from firedamp.cli.errors import explained

COMMANDS: list[tuple[str, str]] = [
    # (name, "module:attribute"), in the order of --help. The attribute is a function, or a Typer for a group.
]

app = typer.Typer(
    help="Telemetry and emission reductions for projects that destroy gas. Settings are FIREDAMP_* variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"firedamp {version('firedamp')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


for _name, _target in COMMANDS:
    _module, _attribute = _target.split(":")
    _command = getattr(import_module(f"{__name__}.{_module}"), _attribute)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def main() -> None:
    with explained():
        app(prog_name="firedamp")
