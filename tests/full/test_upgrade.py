"""The release's database on a server that compresses: with a policy, compressed chunks and late rows in them."""

import io

import asyncpg
import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import text

from firedamp.local.postgres import Postgres
from firedamp.store.migrate import upgrade
from firedamp.store.schema import scripts
from tests.full.test_compression import COMPRESS, POLICIES, POLICY
from tests.pipeline import opened
from tests.servers import execute, wait_for
from tests.upgrade.test_release import (
    restore,
    test_all_that_was_stored_reads_as_it_did_before_any_worker_has_run,
    test_the_worker_agrees_with_the_release_and_the_site_carries_on,
)

__all__ = [
    "test_all_that_was_stored_reads_as_it_did_before_any_worker_has_run",
    "test_the_worker_agrees_with_the_release_and_the_site_carries_on",
]

RELEASED_REVISION = "0005"
ENABLE = """ALTER TABLE readings SET (timescaledb.compress, timescaledb.compress_segmentby = 'channel',
                                      timescaledb.compress_orderby = 'time DESC')"""
LATE = "extract(day FROM time) = 3"
TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename <> 'alembic_version' ORDER BY 1"
SEQUENCES = "SELECT sequencename, last_value FROM pg_sequences WHERE schemaname = 'public' AND last_value IS NOT NULL"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A dump restores only into its own version of TimescaleDB, so it is opened on the private server."""
    with Postgres(tmp_path_factory.mktemp("released")) as server:
        restore(server.url)
        yield server.url


async def make_released_tables(settings):
    def migrate(conn):
        config = Config(attributes={"connection": conn})
        config.set_main_option("script_location", str(scripts()))
        command.upgrade(config, RELEASED_REVISION)

    async with opened(settings) as store, store.database.transaction() as conn:
        await conn.execute(text("CREATE EXTENSION IF NOT EXISTS timescaledb"))
        await conn.run_sync(migrate)


async def copy(source_url, target_url):
    source, target = await asyncpg.connect(source_url), await asyncpg.connect(target_url)

    async def copy_rows(table, condition):
        rows = io.BytesIO()
        await source.copy_from_query(f"SELECT * FROM {table} WHERE {condition}", output=rows)
        rows.seek(0)
        return await target.copy_to_table(table, source=rows)

    await target.execute(f"{ENABLE}; {POLICY}; SET session_replication_role = replica")  # tables come in any order
    for (table,) in await source.fetch(TABLES):
        await copy_rows(table, f"NOT {LATE}" if table == "readings" else "true")
    await target.execute(COMPRESS)
    assert await copy_rows("readings", LATE) != "COPY 0"
    await target.executemany("SELECT setval($1::text::regclass, $2)", await source.fetch(SEQUENCES))
    await source.close()
    await target.close()


@pytest.fixture
def restored(servers, settings, released):
    with servers.database() as url:
        settings = settings.model_copy(update={"database_url": url})
        wait_for(make_released_tables(settings))
        wait_for(copy(released, url))
        wait_for(upgrade(settings))
        assert execute(url, POLICIES) == []
        assert execute(url, "SELECT 1 FROM timescaledb_information.chunks WHERE is_compressed")
        yield settings
