"""Bring the database to this release's schema."""

import asyncio
import logging
import time

import asyncpg
from alembic import command
from alembic.config import Config
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.settings import Settings
from firedamp.store import compression
from firedamp.store.database import Database
from firedamp.store.schema import scripts

log = logging.getLogger(__name__)

_LONGEST_MIGRATION_S = 6 * 3600
_RETRY_S = 2
_LOCK_TIMEOUT = "55P03"
_DEADLOCK = "40P01"

# Before 2.18.1, inserts into compressed chunks could skip rows silently, and late readings are normal here.
_SAFE_COMPRESSION = (2, 18, 1)


async def upgrade(settings: Settings) -> None:
    """Apply what is missing, in one transaction. Several processes may call this at once, and beside running roles."""
    database = Database(settings.model_copy(update={"database_timeout_s": _LONGEST_MIGRATION_S}))
    deadline = time.monotonic() + _LONGEST_MIGRATION_S
    try:
        while True:
            try:
                async with database.transaction() as conn:
                    return await _apply(conn)
            except (DBAPIError, asyncpg.PostgresError) as error:
                if not _lost_a_lock(error) or time.monotonic() > deadline:
                    raise
                log.warning("a table is in use, perhaps by a backup; the migration will be tried again")
            await asyncio.sleep(_RETRY_S)
    finally:
        await database.close()


def _lost_a_lock(error: Exception) -> bool:
    return getattr(getattr(error, "orig", error), "sqlstate", None) in (_LOCK_TIMEOUT, _DEADLOCK)


async def _apply(conn: AsyncConnection) -> None:
    await conn.execute(text("SELECT pg_advisory_xact_lock(hashtextextended('firedamp migrate', 0))"))
    # While we wait for a table, all who come after us wait too.
    await conn.execute(text("SET LOCAL lock_timeout = '1s'"))
    await conn.execute(text("CREATE EXTENSION IF NOT EXISTS timescaledb"))
    await conn.run_sync(_run_alembic)
    await compression.remove_policies(conn)
    try:
        async with conn.begin_nested():
            await _compress_where_offered(conn)
    except DBAPIError as error:  # it saves space and nothing else, so it must not keep the service down
        if _lost_a_lock(error):
            raise
        log.warning("readings will not be compressed: %s", error.orig)


def _run_alembic(conn: Connection) -> None:
    config = Config(attributes={"connection": conn})
    config.set_main_option("script_location", str(scripts()).replace("%", "%%"))
    command.upgrade(config, "head")


def compresses_safely(licence: str, version: str) -> bool:
    return licence == "timescale" and tuple(map(int, version.split("-")[0].split("."))) >= _SAFE_COMPRESSION


async def _compress_where_offered(conn: AsyncConnection) -> None:
    """Not a migration, because a server can gain the feature after the schema is in place."""
    server = await conn.execute(
        text("""SELECT current_setting('timescaledb.license'), extversion, compression_enabled
                FROM pg_extension, timescaledb_information.hypertables
                WHERE extname = 'timescaledb'
                  AND hypertable_schema = current_schema() AND hypertable_name = 'readings'""")
    )
    licence, version, enabled = server.one()
    if enabled or not compresses_safely(licence, version):
        return
    await conn.execute(
        text("""ALTER TABLE readings SET (timescaledb.compress, timescaledb.compress_segmentby = 'channel',
                                          timescaledb.compress_orderby = 'time DESC')""")
    )
