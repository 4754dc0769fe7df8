"""`firedamp api`."""

import gc
import sys
from functools import partial
from typing import Annotated

import typer

from firedamp.cli.errors import CommandError


def api(
    host: Annotated[str | None, typer.Option(help="The address to listen on, in place of FIREDAMP_HOST.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="The port, in place of FIREDAMP_PORT.")] = None,
) -> None:
    """Serve the REST API and the dashboard, until SIGTERM or Ctrl-C."""
    import uvloop

    from firedamp.api import server
    from firedamp.role import run_role
    from firedamp.settings import Settings

    settings = Settings()
    settings.require("database_url", "kafka_bootstrap")
    address = (settings.host if host is None else host, settings.port if port is None else port)
    try:
        listener = server.listen(*address)
    except OSError as error:
        raise CommandError(
            f"cannot listen on {address[0]}:{address[1]} (FIREDAMP_HOST, FIREDAMP_PORT): {error.strerror}"
        ) from None
    # Otherwise the collector scans all that was imported now and then, in the middle of some request.
    gc.freeze()
    gc.set_threshold(20_000)  # the objects of requests in flight alone would set it off all the time
    sys.setswitchinterval(server.SWITCH_INTERVAL_S)
    run_role(partial(server.run, listener=listener), loop_factory=uvloop.new_event_loop)
