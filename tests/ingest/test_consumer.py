import asyncio
from urllib.parse import urlsplit

import httpx
import orjson
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete
from prometheus_client import REGISTRY

from firedamp.ingest import topics
from firedamp.ingest.replay import Replay, replay
from firedamp.local.ports import free_port
from firedamp.store import offsets, rejected
from tests.pipeline import Proxy, administering, consuming, eventually, message, opened, produce
from tests.servers import execute


@pytest.fixture
async def store(settings):
    async with opened(settings.model_copy(update={"kafka_partitions": 2})) as store:
        await store.site("north")
        await topics.ensure(store.settings)
        yield store


def flows(minutes):
    return [message("north", minute, FT=minute) for minute in minutes]


def same(minutes):
    return {minute: minute for minute in minutes}


async def committed(settings):
    """Kafka's own record of the group's offsets, summed."""
    async with administering(settings) as admin:
        return sum(max(0, at.offset) for at in (await admin.list_consumer_group_offsets(settings.kafka_group)).values())


async def expire(settings, before):
    async with administering(settings) as admin:
        await admin.delete_records({TopicPartition(settings.kafka_topic, 0): RecordsToDelete(before)})


async def answers(port, status):
    async def probe():
        try:
            return (await client.get(f"http://127.0.0.1:{port}/readyz")).status_code == status
        except httpx.TransportError:
            return False

    async with httpx.AsyncClient(trust_env=False, verify=False) as client:
        await eventually(probe)


async def test_garbage_is_kept_once_and_costs_no_reading(store, settings):
    garbage = [
        b"\xff\xfe\x00",
        None,
        b'{"time": 1',
        orjson.dumps(message("north", 9, **{"F\0T": 1})),
        b'{"site": "\\u0000"}',
    ]
    await produce(settings, *garbage, *flows([0, 0]), message(None, 1, FT=1), key=b"north", partition=0)
    for minute, codec in enumerate(["gzip", "snappy", "lz4", "zstd"], start=2):
        await produce(settings, flows([minute] * 50), compression_type=codec)
    for _ in range(2):
        async with consuming(settings):
            await store.drained()
        assert await committed(settings) == 12
        await store.sql("DELETE FROM kafka_offsets")  # as after a restore: everything is delivered again
    assert await store.values("north") == same(range(6))
    kept = [await store(rejected.get, None, each.id) for each in await store(rejected.page, None)]
    assert [(each.origin, each.payload) for each in kept] == [
        (f"kafka:{settings.kafka_topic}/0/{offset}", payload or b"") for offset, payload in enumerate(garbage)
    ]


async def test_a_wild_clock_is_rejected_and_a_long_backfill_is_stored_a_few_chunks_at_a_time(store, settings):
    minutes = [-week * 7 * 24 * 60 for week in range(20)]
    wild = [{"site": "north", "time": f"{year}-01-02T00:00Z", "values": {"FT": 1}} for year in (1970, 2099)]
    await produce(settings, [message("north", minute, FT=1) for minute in minutes], *wild)
    async with consuming(settings):
        await store.drained()
    assert await store.values("north") == dict.fromkeys(minutes, 1)
    assert await store(rejected.count_open, "north") == 2
    assert max(await store.sql("SELECT count(*) FROM readings GROUP BY received")) <= (16,)  # by transaction


async def test_unknown_sites_and_tags_replay_and_a_new_document_counts_at_once(store, settings):
    async with consuming(settings):
        await produce(settings, message("north", 0, FT=0, XX=1), message("south", 0, FT=2), b"junk", partition=0)
        await store.drained()
        assert await replay(store.database, None, "tester") == Replay(remaining=3)
        await store.site("north", "XX")
        await store.site("south")
        await produce(settings, message("north", 1, XX=3), message("south", 1, FT=4))
        await store.drained()
    assert await store(rejected.count_open, None) == 3
    assert await replay(store.database, "north", "tester") == Replay(replayed=1, readings=1)
    assert await replay(store.database, None, "tester") == Replay(replayed=1, remaining=1, readings=1)
    assert (await store.values("north", "XX"), await store.values("south")) == ({0: 1, 1: 3}, {0: 2, 1: 4})
    assert await store(rejected.dismiss, "north", None, "not this site's", "tester") == 0
    assert await store(rejected.dismiss, None, None, "a test message", "tester") == 1
    assert [each.note for each in await store(rejected.page, None, status="dismissed")] == ["a test message"]


async def test_a_new_site_topic_is_found_and_speaks_only_for_its_site(store, settings):
    await store.site("south")
    async with consuming(settings):
        await produce(settings, *flows([0]))
        await store.drained()
        await produce(settings, message(None, 1, FT=1), message("north", 2, FT=2), site="south", key=b"north")
        await store.drained()
    assert await replay(store.database, None, "tester") == Replay(remaining=1)
    assert (await store.values("north"), await store.values("south")) == ({0: 0}, {1: 1})
    assert "only 'south' may be" in (await store(rejected.page, "south"))[0].reason


async def test_gaps_left_by_transactions_neither_stall_nor_count_as_loss(store, settings):
    gateway = AIOKafkaProducer(bootstrap_servers=settings.kafka_bootstrap, transactional_id=settings.kafka_group)
    async with consuming(settings), gateway:
        for minute in range(4):
            await gateway.begin_transaction()
            await gateway.send_and_wait(settings.kafka_topic, orjson.dumps(flows([minute])), partition=0)
            await (gateway.abort_transaction() if minute % 2 else gateway.commit_transaction())
        await store.drained()
    assert await store.values("north") == same([0, 2])
    assert await store(offsets.expired) == []


async def test_a_database_that_refuses_writes_holds_back_the_offsets_and_rejects_nothing(store, settings, servers):
    name, port = urlsplit(settings.database_url).path[1:], free_port()
    async with consuming(settings, health_port=port):
        await answers(port, 200)
        await asyncio.to_thread(
            execute,
            servers.database_url,
            f"ALTER DATABASE {name} SET default_transaction_read_only = on",
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'",
        )
        await produce(settings, *flows(range(20)))
        await answers(port, 503)
        await asyncio.sleep(1)
        assert await committed(settings) == 0
        await asyncio.to_thread(execute, servers.database_url, f"ALTER DATABASE {name} RESET ALL")
        await store.drained()
        await answers(port, 200)
    assert await store.values("north") == same(range(20))
    assert await store(rejected.count_open, None) == 0


async def test_a_stalled_database_fails_readiness_and_data_that_expires_meanwhile_is_recorded(store, settings):
    port = free_port()
    async with Proxy(settings) as proxy, consuming(settings, database_url=proxy.url, health_port=port, stall_s=1):
        await answers(port, 200)
        proxy.flowing.clear()
        for minute in (0, 1):  # the first is in the consumer's hands, and the second in its client's buffer
            await produce(settings, *flows([minute]), partition=0)
            await asyncio.sleep(0.3)
        await answers(port, 503)
        await produce(settings, *flows(range(2, 8)), partition=0)
        await expire(settings, 5)
        proxy.flowing.set()
        await store.drained()
        await answers(port, 200)
    (loss,) = await store(offsets.expired, "north")
    assert loss.next_offset == 5
    assert await store.values("north") == same([*range(loss.first_offset), 5, 6, 7])


async def test_data_that_expired_while_no_consumer_ran_is_recorded_but_not_what_was_stored(store, settings):
    for minutes, expired in ((range(3), 0), (range(3, 6), 3), (range(6, 10), 8)):
        await produce(settings, *flows(minutes), partition=0)
        await expire(settings, expired)
        async with consuming(settings):
            await store.drained()
    assert await store.values("north") == same([*range(6), 8, 9])
    assert [(loss.first_offset, loss.next_offset) for loss in await store(offsets.expired)] == [(6, 8)]
    assert REGISTRY.get_sample_value("firedamp_kafka_expired_messages") == 2


async def test_offsets_beyond_the_end_do_not_stop_a_partition(store, settings):
    partition = TopicPartition(settings.kafka_topic, 0)
    async with AIOKafkaConsumer(bootstrap_servers=settings.kafka_bootstrap, group_id=settings.kafka_group) as old:
        old.assign([partition])
        old.seek(partition, 1000)
        await old.commit()
    await store(offsets.advance, settings.kafka_group, {partition: 1000})
    await produce(settings, *flows(range(3)), partition=0)

    async def rewound():
        return (await store(offsets.stored, settings.kafka_group))[partition] == 3

    async with consuming(settings):
        await eventually(rewound)
    assert await store.values("north") == same(range(3))


async def test_consumers_that_come_and_go_under_load_store_each_reading_once(store, settings):
    sent = 0

    async def load():
        nonlocal sent
        async with AIOKafkaProducer(bootstrap_servers=settings.kafka_bootstrap) as gateway:
            while not done.is_set():
                for partition in (0, 1):  # so that two consumers race for every instant
                    await gateway.send(settings.kafka_topic, orjson.dumps(flows([sent])), partition=partition)
                sent += 1
                await asyncio.sleep(0.01)

    async def members(count):
        async with administering(settings) as admin:
            (reply,) = await admin.describe_consumer_groups([settings.kafka_group])
        (group,) = reply.to_object()["groups"]
        return group["state"] == "Stable" and len(group["members"]) == count

    done = asyncio.Event()
    loading = asyncio.create_task(load())
    async with consuming(settings):
        await eventually(lambda: members(1))
        async with consuming(settings):
            await eventually(lambda: members(2))
            await asyncio.sleep(1)
        done.set()
        await loading
        await store.drained()
    assert await store.values("north") == same(range(sent))
    assert await store.sql("SELECT (SELECT count(*) FROM conflicts), count(*) FROM rejected") == [(0, 0)]
