"""The `firedamp` command.

Every module listed here is imported for `--help`, so each keeps its heavy imports inside its commands.
"""

import sys
from importlib import import_module
from typing import Annotated

import typer

from firedamp.cli.errors import explained

COMMANDS: list[tuple[str, str]] = [
    # (name, "module:attribute"), in the order of --help. The attribute is a function, or a Typer for a group.
    ("up", "up:up"),
    ("calc", "calc:calc"),
    ("api", "serve:api"),
    ("consumer", "roles:consumer"),
    ("worker", "roles:worker"),
    ("migrate", "roles:migrate"),
    ("topics", "topics:topics"),
    ("import", "importing:import_files"),
    ("imports", "imports:app"),
    ("conflicts", "conflicts:app"),
    ("rejects", "rejects:app"),
    ("site", "site:app"),
    ("records", "records:app"),
    ("attachments", "attachments:app"),
    ("decline", "decline:app"),
    ("period", "periods:app"),
    ("verify", "verify:verify"),
    ("keys", "keys:app"),
    ("mail", "mail:app"),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"firedamp {version('firedamp')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Telemetry and emission reductions for projects that destroy gas. Settings are `FIREDAMP_*` variables."""


def create_app(first_word: str | None = None) -> typer.Typer:
    """Every command, or only the one that `first_word` names, which starts sooner."""
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    for name, target in [entry for entry in COMMANDS if entry[0] == first_word] or COMMANDS:
        module, attribute = target.split(":")
        command = getattr(import_module(f"{__name__}.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    with explained():
        create_app(arguments[0] if arguments else None)(arguments, prog_name="firedamp")
