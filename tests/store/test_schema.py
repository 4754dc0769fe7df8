import asyncio

import pytest
from alembic.script import ScriptDirectory

from firedamp import health
from firedamp.store import schema
from tests import pipeline


def test_the_latest_revision_is_the_one_that_migrate_ends_at():
    assert schema.latest_revision() == ScriptDirectory(schema.scripts()).get_current_head()


@pytest.mark.parametrize(
    ("change", "migrated"),
    [
        ("SELECT 1", True),
        ("UPDATE alembic_version SET version_num = '9999'", True),
        ("UPDATE alembic_version SET version_num = '0005'", False),
        ("DROP TABLE alembic_version", False),
    ],
)
async def test_a_later_schema_will_do_and_an_earlier_one_will_not(settings, change, migrated):
    async with pipeline.opened(settings) as store:
        await store.sql(change)
        assert await store(schema.is_migrated) is migrated


@pytest.mark.parametrize("ending", ["migration", "stop"])
async def test_a_role_is_not_ready_until_the_migration_and_can_be_stopped_meanwhile(settings, ending):
    pulse, stop = health.Pulse(settings.stall_s), asyncio.Event()

    async def says_why():
        return pulse.why_unready() == schema.AWAITS_MIGRATION

    async with pipeline.opened(settings) as store:
        await store.sql("UPDATE alembic_version SET version_num = '0005'")
        waiting = asyncio.create_task(schema.await_migration(store.database, pulse, stop))
        await pipeline.eventually(says_why)
        assert not waiting.done()
        if ending == "stop":
            stop.set()
        else:
            await store.sql(f"UPDATE alembic_version SET version_num = '{schema.latest_revision()}'")
        await waiting
