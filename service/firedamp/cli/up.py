"""`firedamp up`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.terminal import say


def up(
    demo: Annotated[bool, typer.Option("--demo", help="Add simulated sites that send readings.")] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, show_default="~/.local/share/firedamp", help="Data and logs."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, show_default="8000", help="The API's port; 0 picks a free one."),
    ] = None,
) -> None:
    """Run everything on this machine, on loopback, until Ctrl-C.

    Uses the servers that FIREDAMP_KAFKA_BOOTSTRAP and FIREDAMP_DATABASE_URL name, else a private Apache Kafka and
    TimescaleDB. Once ready, it writes its address and an admin key to DIR/env.
    """
    from firedamp.local.files import LocalError
    from firedamp.local.up import run
    from firedamp.settings import Settings

    settings = Settings() if port is None else Settings(port=port)
    data = data or Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "firedamp"
    try:
        run(data, settings, demo=demo, say=_say_if_heard)
    except LocalError as error:
        raise CommandError(str(error)) from None


def _say_if_heard(text: str) -> None:
    with suppress(OSError):  # a closed terminal or pipe is no reason to stop taking readings
        say(text)
