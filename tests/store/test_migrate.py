import asyncio
import pkgutil
from importlib import import_module

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

import firedamp.store
from firedamp.settings import Settings
from firedamp.store.database import metadata
from firedamp.store.migrate import compresses_safely, upgrade
from tests.pipeline import eventually, opened


def differences(conn):
    def ours(item, name, kind, reflected, other):
        return not (kind == "index" and reflected and name.endswith("_idx"))  # a hypertable's own

    return compare_metadata(MigrationContext.configure(conn, opts={"include_object": ours}), metadata)


async def test_racing_migrations_leave_the_tables_that_the_code_declares(servers):
    for module in pkgutil.iter_modules(firedamp.store.__path__):
        import_module(f"firedamp.store.{module.name}")
    with servers.database() as url:
        settings = Settings(database_url=url)
        await asyncio.gather(upgrade(settings), upgrade(settings))
        async with opened(settings) as store:
            assert await store(lambda conn: conn.run_sync(differences)) == []
            assert await store.sql(
                """SELECT compression_enabled = (current_setting('timescaledb.license') = 'timescale')
                   FROM timescaledb_information.hypertables WHERE hypertable_name = 'readings'"""
            ) == [(True,)]


def test_compression_stays_off_where_it_could_drop_late_rows():
    versions = ["2.9.3", "2.18.0", "2.18.1", "2.19.0-dev", "3.0.0"]
    assert [version for version in versions if compresses_safely("timescale", version)] == versions[2:]
    assert not compresses_safely("apache", "2.19.0")


async def test_a_migration_gives_way_to_those_who_queue_behind_it_and_tries_again(settings, caplog):
    async with opened(settings) as store:
        async with store.database.transaction() as backup:
            await backup.execute(text("LOCK TABLE alembic_version"))
            migration = asyncio.create_task(upgrade(settings))

            async def gave_way():
                return "will be tried again" in caplog.text

            await eventually(gave_way)
            assert not migration.done()
        await migration
