"""The production roles other than the API."""

import asyncio
import gc


def consumer() -> None:
    """Validate readings from Kafka and store them. Run as many as you like."""
    from firedamp.ingest.consumer import run
    from firedamp.role import run_role

    # A batch is many thousands of short-lived objects without cycles, which the collector would scan again and again.
    gc.freeze()
    gc.set_threshold(100_000)
    run_role(run)


def worker() -> None:
    """Keep rollups, running totals and alerts up to date. Run as many as you like."""
    from firedamp.role import run_role
    from firedamp.rollup.worker import run

    gc.freeze()  # or the collector scans all that was imported, in the middle of some pass
    gc.set_threshold(10_000)  # the terms of one pass alone would set it off, and be scanned again as survivors
    run_role(run)


def migrate() -> None:
    """Create or update the database's tables. Safe to repeat, and to run twice at once."""
    from firedamp.cli.terminal import say
    from firedamp.cli.topics import warn_of_unsafe_topics
    from firedamp.settings import Settings
    from firedamp.store.migrate import upgrade

    settings = Settings()
    asyncio.run(upgrade(settings))
    say("The database is up to date.")
    warn_of_unsafe_topics(settings)
