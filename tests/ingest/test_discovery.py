"""Sites' topics come and go, and the consumer goes on finding them."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiokafka import TopicPartition
from prometheus_client import REGISTRY
from sqlalchemy import text

from firedamp.ingest import aiokafka_private, topics
from firedamp.ingest.lag import Lag
from firedamp.store import offsets
from tests.pipeline import administering, consuming, eventually, message, opened, produce


@pytest.fixture
async def store(settings):
    async with opened(settings) as store:
        for site in ("north", "south"):
            await store.site(site)
        yield store


async def delete(settings, site):
    topic = f"{settings.kafka_topic}.{site}"

    async def gone():
        return topic not in await admin.list_topics()

    async with administering(settings) as admin:
        await admin.delete_topics([topic])
        await eventually(gone)


async def make_anew(settings, site, minutes):
    await delete(settings, site)
    await produce(settings, *[message(site, minute, FT=1) for minute in minutes], site=site)


async def arrives(store, site, minute):
    async def stored():
        return minute in await store.values(site)

    await produce(store.settings, message(site, minute, FT=1), site=site)
    await eventually(stored)


def reconnections():
    return REGISTRY.get_sample_value("firedamp_consumer_retries_total", {"server": "kafka"}) or 0


async def test_a_topic_deleted_while_the_consumer_takes_it_up_hides_no_later_one(store, settings):
    async def placing():
        return await store.sql("SELECT 1 FROM pg_locks WHERE relation = 'kafka_offsets'::regclass AND NOT granted")

    before = reconnections()
    async with consuming(settings):
        await arrives(store, "south", 0)
        await delete(settings, "south")
        await asyncio.sleep(1)
        async with store.database.transaction() as conn:
            await conn.execute(text("LOCK kafka_offsets"))
            await topics.ensure(settings, "north")
            await eventually(placing)
            await delete(settings, "north")
            await asyncio.sleep(1)  # for the consumer to hear of it
        await asyncio.sleep(1)
        await arrives(store, "south", 1)
        async with administering(settings) as admin:
            assert f"{settings.kafka_topic}.north" not in await admin.list_topics()
        await arrives(store, "north", 2)
    assert reconnections() == before


async def test_a_topic_made_anew_counts_as_unread_whatever_was_stored_of_the_old_one(store, settings):
    await store(offsets.advance, settings.kafka_group, {(f"{settings.kafka_topic}.north", 0): 100})
    await produce(settings, message("north", 0, FT=1), site="north")
    lag = Lag(settings, store.database)
    assert await lag.backlog("north") == 1
    async with consuming(settings):
        assert await lag.wait("north", 60)
        assert await store.values("north") == {0: 1}
    await lag.close()


async def test_a_client_that_stops_finding_topics_is_replaced_and_says_so(store, settings, monkeypatch, caplog):
    clients = []
    monkeypatch.setattr(aiokafka_private, "pace_metadata", lambda client, _: clients.append(client))

    async def learn_nothing(*_):
        return True

    async with consuming(settings, stall_s=1):
        await arrives(store, "north", 0)
        network = clients[0]._client
        update = network._metadata_update
        network._metadata_update = lambda cluster, names: (learn_nothing if cluster is network.cluster else update)(
            cluster, names
        )
        await arrives(store, "south", 0)
    assert any("does not find partition 0" in getattr(record, "error", "") for record in caplog.records)


@pytest.mark.parametrize("sent_anew", [3, 5])
async def test_a_topic_made_anew_between_two_fetches_is_read_from_its_start(store, settings, monkeypatch, sent_anew):
    """The new topic has reached the consumer's position in the old one, or passed it."""
    clients = []
    monkeypatch.setattr(aiokafka_private, "pace_metadata", lambda client, _: clients.append(client))
    partition = TopicPartition(f"{settings.kafka_topic}.north", 0)
    minutes = [*range(3), *range(10, 10 + sent_anew)]

    async def committed():
        return await clients[0].committed(partition) == 3

    async def all_stored():
        return sorted(await store.values("north")) == minutes

    await produce(settings, *[message("north", minute, FT=1) for minute in minutes[:3]], site="north")
    async with consuming(settings, kafka_discovery_s=600):
        await store.drained()
        await eventually(committed)
        with ThreadPoolExecutor() as elsewhere:  # the consumer shares this loop, and so stands still
            elsewhere.submit(asyncio.run, make_anew(settings, "north", minutes[3:])).result()
        await eventually(all_stored)
