"""One site's slow or failing rows hold up no other site, and none of them is lost. Triggers make the trouble."""

import httpx
import pytest
from prometheus_client import REGISTRY

from firedamp.alerts import waiting
from firedamp.ingest import aside, failures, topics
from firedamp.ingest.lag import Lag
from firedamp.local.ports import free_port
from firedamp.site import clock
from firedamp.store import alerts, disk, offsets, rejected
from tests.pipeline import consuming, eventually, message, opened, produce


@pytest.fixture
async def store(settings):
    async with opened(settings.model_copy(update={"kafka_partitions": 2})) as store:
        store.north = await store.site("north")
        await store.site("south")
        await topics.ensure(store.settings)
        yield store


async def trouble(store, statement, table="readings", when="true"):
    """Run the statement for each row, until `mend`."""
    await store.sql("CREATE TABLE troubled AS SELECT true AS still")
    await store.sql(
        f"""CREATE FUNCTION trouble() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN IF {when} AND (SELECT still FROM troubled) THEN {statement}; END IF; RETURN NEW; END $$"""
    )
    await store.sql(f"CREATE TRIGGER trouble BEFORE INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION trouble()")


async def trouble_north(store, statement):
    await trouble(store, statement, when=f"NEW.channel = {store.north.channel_ids['FT']}")


async def mend(store):
    await store.sql("UPDATE troubled SET still = false")


def flows(site, minutes):
    return [message(site, minute, FT=minute) for minute in minutes]


def same(minutes):
    return {minute: minute for minute in minutes}


async def until(probe, expected):
    async def reached():
        return await probe() == expected

    await eventually(reached)


async def stored_offsets(store):
    stored = await store(offsets.stored, store.settings.kafka_group)
    return [stored.get((store.settings.kafka_topic, partition)) for partition in (0, 1)]


async def open_alerts(store):
    await store(waiting.sweep, clock.now(), announce=False)
    return [(raised.site, raised.condition.severity) for raised in await store(alerts.open_of, ["storage-failing"])]


async def state(port):
    async with httpx.AsyncClient(trust_env=False, verify=False) as client:
        try:
            return (await client.get(f"http://127.0.0.1:{port}/readyz")).json()["status"]
        except httpx.TransportError:
            return None


async def test_a_batch_too_slow_for_the_timeout_is_split_and_another_site_passes_it(store, settings):
    late = range(800)
    await trouble_north(store, "PERFORM pg_sleep(0.002)")
    await produce(settings, flows("north", late), *flows("south", [0]), partition=0)
    async with consuming(settings, database_timeout_s=1.5):
        await store.drained()
    assert await store.values("north") == same(late)
    commits = await store.sql(
        "SELECT site, count(*) FROM readings JOIN channels ON id = channel GROUP BY site, received ORDER BY received"
    )
    assert commits[0] == ("south", 1)
    assert len(commits) > 2


async def test_one_sites_failure_has_its_own_state_and_alert_and_holds_back_only_its_offsets(store, settings):
    port = free_port()
    await trouble_north(store, "PERFORM 1 / 0")
    await produce(settings, *flows("south", [0]), partition=0)
    async with consuming(settings, health_port=port):
        await store.drained()
        await produce(settings, message("north", 0, FT=0, XX=1), *flows("south", [1]), partition=0)
        await until(lambda: open_alerts(store), [("north", "critical")])
        await produce(settings, message("north", 0, FT=99), *flows("south", [2]), partition=0)
        await produce(settings, *flows("south", [3]), partition=1)
        await until(lambda: store.values("south"), same(range(4)))
        await until(lambda: stored_offsets(store), [1, 1])
        assert await state(port) == failures.STATE
        assert REGISTRY.get_sample_value("firedamp_consumer_failing") == 1
        lag = Lag(settings, store.database)
        assert not await lag.wait("north", 0)
        assert "storage-failing" in await lag.why_waiting("south")
        await lag.close()
        await mend(store)
        await store.drained()
        await until(lambda: state(port), "ok")
        await until(lambda: open_alerts(store), [])
    assert await store.values("north") == {0: 0}
    assert await store.sql("SELECT standing, value FROM conflicts") == [(0, 99)]
    assert await store(rejected.count_open, "north") == 1


async def test_what_is_set_aside_outlasts_a_restart_and_the_limit_on_memory(store, settings, monkeypatch):
    monkeypatch.setattr(aside, "_MOST_BYTES", 0)
    await trouble_north(store, "PERFORM 1 / 0")
    for minutes in ([0], [1, 2]):
        async with consuming(settings):
            for minute in minutes:
                await produce(settings, *flows("north", [minute]), *flows("south", [minute]), partition=0)
                await until(lambda: store.values("south"), same(range(minute + 1)))
            if len(minutes) > 1:
                await mend(store)
                await store.drained()
    assert await store.values("north") == same(range(3))


async def test_a_failure_that_stops_every_site_alerts_them_all(store, settings):
    port = free_port()
    await trouble(store, "PERFORM 1 / 0", table="kafka_offsets", when="NEW.next_offset > 0")
    await produce(settings, *flows("north", [0]), partition=0)
    async with consuming(settings, health_port=port):
        await eventually(lambda: open_alerts(store))
        assert sorted(await open_alerts(store)) == [("north", "critical"), ("south", "critical")]
        assert await state(port) == failures.STATE
        await mend(store)
        await store.drained()
        await until(lambda: open_alerts(store), [])
    assert await store.values("north") == {0: 0}


async def test_a_full_disk_is_called_that(store, settings, caplog, monkeypatch):
    monkeypatch.setattr(disk, "_last_full", -float("inf"))
    port = free_port()
    await trouble(store, "RAISE disk_full")
    await produce(settings, *flows("north", [0]))
    async with consuming(settings, health_port=port):
        await until(lambda: state(port), "the database's disk is full")
        assert REGISTRY.get_sample_value("firedamp_database_disk_full") == 1
        assert "the database's disk is full" in caplog.messages
        await mend(store)
        await store.drained()
    assert await store.values("north") == {0: 0}
