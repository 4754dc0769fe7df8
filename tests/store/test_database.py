import asyncio
from contextlib import aclosing

import pytest
from sqlalchemy import text

from firedamp.store import audit
from firedamp.store.database import driver, is_outage
from tests.pipeline import Proxy, Store, opened

CUT_OTHERS = """SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
                WHERE datname = current_database() AND application_name = 'firedamp' AND pid <> pg_backend_pid()"""


@pytest.fixture
async def store(module_settings):
    async with opened(module_settings) as store:
        yield store


async def test_the_driver_shares_the_transaction(store):
    with pytest.raises(ZeroDivisionError):
        async with store.database.transaction() as conn:
            await (await driver(conn)).execute("INSERT INTO stale (site) VALUES ('undone')")
            raise ZeroDivisionError
    assert await store.sql("SELECT * FROM stale") == []


async def test_a_snapshot_sees_one_moment_and_leaves_its_connection_writable(store):
    async with store.database.snapshot() as conn:
        before = await audit.page(conn, "moment")
        await store(audit.log, "someone", "test", "moment")
        assert await audit.page(conn, "moment") == before
        assert await conn.scalar(text("SHOW transaction_read_only")) == "on"
    assert await store.sql("SHOW transaction_read_only") == [("off",)]


async def test_connections_cut_while_idle_are_replaced_and_listening_resumes(store, module_settings):
    async with opened(module_settings) as other, aclosing(store.database.listen("news")) as news:
        await store.sql("SELECT 1")
        assert await anext(news) is None
        await other.sql(CUT_OTHERS)
        assert await anext(news) is None
        await store.sql("NOTIFY news, 'again'")
        assert await anext(news) == "again"


@pytest.mark.parametrize("hot_path", [False, True])
async def test_a_stalled_connection_is_an_outage_and_its_locks_do_not_block_the_retry(module_settings, hot_path):
    lock = "SELECT 1 FROM pg_advisory_xact_lock(1)"
    async with Proxy(module_settings) as proxy:
        stalling = module_settings.model_copy(update={"database_url": proxy.url, "database_timeout_s": 1})
        async with opened(stalling) as store:
            with pytest.raises(TimeoutError) as caught:
                async with store.database.transaction() as conn:
                    raw = await driver(conn)
                    await raw.execute(lock)
                    proxy.flowing.clear()
                    await (raw.execute("SELECT 1") if hot_path else conn.execute(text("SELECT 1")))
            assert is_outage(caught.value)
            proxy.admit_only_new()
            assert await store.sql(lock) == [(1,)]


async def test_one_silent_connection_retires_the_idle_ones_and_closing_waits_for_none(module_settings):
    async def fill_the_pool():
        await asyncio.gather(*(store.sql("SELECT pg_sleep(0.2)") for _ in range(3)))

    async with Proxy(module_settings) as proxy:
        store = Store(module_settings.model_copy(update={"database_url": proxy.url}))
        await fill_the_pool()
        proxy.flowing.clear()
        proxy.admit_only_new()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(store.sql("SELECT 1"), 0.2)
        await fill_the_pool()
        proxy.flowing.clear()
        await asyncio.wait_for(store.aclose(), module_settings.database_timeout_s / 2)


async def test_outages_are_told_from_our_own_mistakes(store):
    async def failure(*statements):
        async def run(conn):
            for statement in statements:
                await conn.execute(text(statement))

        return (await asyncio.gather(store(run), return_exceptions=True))[0]

    assert is_outage(await failure("SET TRANSACTION READ ONLY", "DELETE FROM stale"))
    assert is_outage(await failure("SELECT pg_terminate_backend(pg_backend_pid())"))
    assert not is_outage(await failure("SELECT 1 / 0"))
    assert not is_outage(await failure("SELECT * FROM nowhere"))


@pytest.mark.parametrize("table", ["readings", "corrections", "audit_log", "records", "site_versions"])
async def test_evidence_cannot_be_changed(store, table):
    column = "quality" if table == "readings" else "actor"
    for statement in (f"UPDATE {table} SET {column} = '0'", f"DELETE FROM {table}", f"TRUNCATE {table} CASCADE"):
        with pytest.raises(Exception, match="append-only"):
            await store.sql(statement)
