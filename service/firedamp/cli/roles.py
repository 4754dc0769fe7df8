"""The production roles other than the API."""

import asyncio
import gc
import signal
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firedamp.settings import Settings


def consumer() -> None:
    """Validate readings from Kafka and store them. Run as many as you like."""
    from firedamp.ingest.consumer import run

    # A batch is many thousands of short-lived objects without cycles, which the collector would scan again and again.
    gc.freeze()
    gc.set_threshold(100_000)
    run_role(run)


def worker() -> None:
    """Keep rollups, running totals and alerts up to date. Run as many as you like."""
    from firedamp.rollup.worker import run

    gc.freeze()  # or the collector scans all that was imported, in the middle of some pass
    run_role(run)


def migrate() -> None:
    """Create or update the database's tables. Safe to repeat, and to run twice at once."""
    from firedamp.cli.terminal import say
    from firedamp.settings import Settings
    from firedamp.store.migrate import upgrade

    asyncio.run(upgrade(Settings()))
    say("The database is up to date.")


def run_role(role: Callable[["Settings", asyncio.Event], Awaitable[None]]) -> None:
    """Run a role until SIGTERM or Ctrl-C, which let it finish the work in hand."""
    from firedamp import logs
    from firedamp.settings import Settings

    settings = Settings()
    logs.configure(settings)

    async def main() -> None:
        stop = asyncio.Event()
        for signum in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(signum, stop.set)
        await role(settings, stop)

    asyncio.run(main())
