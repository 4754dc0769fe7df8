"""Bring the database to this release's schema."""

import logging
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.settings import Settings
from firedamp.store.database import Database

log = logging.getLogger(__name__)

_LONGEST_MIGRATION_S = 6 * 3600

# Before 2.18.1, inserts into compressed chunks could skip rows silently, and late readings are normal here.
_SAFE_COMPRESSION = (2, 18, 1)


def scripts() -> Path:
    """The migrations: inside the package when it is installed, at the top of the repository otherwise."""
    package = Path(__file__).resolve().parents[1]
    return package / "migrations" if (package / "migrations").is_dir() else package.parents[1] / "migrations"


async def upgrade(settings: Settings) -> None:
    """Apply what is missing, in one transaction. Several processes may call this at once."""
    database = Database(settings.model_copy(update={"database_timeout_s": _LONGEST_MIGRATION_S}))
    try:
        async with database.transaction() as conn:
            await conn.execute(text("SELECT pg_advisory_xact_lock(hashtextextended('firedamp migrate', 0))"))
            await conn.execute(text("CREATE EXTENSION IF NOT EXISTS timescaledb"))
            await conn.run_sync(_run_alembic)
            try:
                async with conn.begin_nested():
                    await _compress_where_offered(conn)
            except DBAPIError as error:  # it saves space and nothing else, so it must not keep the service down
                log.warning("readings will not be compressed: %s", error.orig)
    finally:
        await database.close()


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
    # By a chunk's age rather than its readings', so that history is not compressed while it is being imported.
    await conn.execute(text("SELECT add_compression_policy('readings', compress_created_before => INTERVAL '35 days')"))
