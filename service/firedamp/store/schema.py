"""Whether the database has this release's tables, and waiting until it has."""

import asyncio
import logging
from functools import cache
from pathlib import Path

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import health
from firedamp.store.database import Database, driver

log = logging.getLogger(__name__)

AWAITS_MIGRATION = "the database awaits `firedamp migrate`"
_POLL_S = 1.0


def scripts() -> Path:
    """The migrations: inside the package when it is installed, at the top of the repository otherwise."""
    package = Path(__file__).resolve().parents[1]
    return package / "migrations" if (package / "migrations").is_dir() else package.parents[1] / "migrations"


@cache
def latest_revision() -> str:
    """Each migration's file name begins with its revision, which has four digits."""
    return max(script.name.partition("_")[0] for script in scripts().glob("versions/[0-9]*.py"))


async def is_migrated(conn: AsyncConnection) -> bool:
    """A later release's tables will do, since its migration runs while this release's roles do."""
    raw = await driver(conn)
    if await raw.fetchval("SELECT to_regclass('alembic_version')") is None:
        return False
    revision: str | None = await raw.fetchval("SELECT version_num FROM alembic_version")
    return revision is not None and revision >= latest_revision()


async def await_migration(database: Database, pulse: health.Pulse, stop: asyncio.Event) -> None:
    """Return once the database is migrated or `stop` is set. Until then the role is alive and not ready.

    A consumer that began sooner would take partitions from the earlier release's, and store nothing.
    """
    async with asyncio.TaskGroup() as group:
        waits = group.create_task(_until_migrated(database, pulse)), group.create_task(stop.wait())
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        for wait in waits:
            wait.cancel()


async def _until_migrated(database: Database, pulse: health.Pulse) -> None:
    told = False
    while True:
        try:
            async with database.transaction() as conn:
                if await is_migrated(conn):
                    return
        except Exception as error:
            pulse.fail("the database is unavailable")
            log.warning("cannot reach the database; retrying", extra={"error": repr(error)})
        else:
            pulse.fail(AWAITS_MIGRATION)
            if not told:
                log.warning(AWAITS_MIGRATION)
                told = True
        await asyncio.sleep(_POLL_S)
