"""aiokafka's private parts still do what we use them for. Run this before raising its upper bound."""

import asyncio
import struct

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.util import calc_crc32c

from firedamp.ingest import aiokafka_private, clients, topics
from tests.pipeline import produce


@pytest.fixture
async def consumer(settings):
    await topics.ensure(settings)
    async with AIOKafkaConsumer(metadata_max_age_ms=50, **clients.client_options(settings)) as consumer:
        yield consumer


async def test_partitions_are_listed_without_a_subscription_and_only_real_ones_have_a_leader(consumer, settings):
    ours = {TopicPartition(settings.kafka_topic, number) for number in range(settings.kafka_partitions)}
    async with asyncio.timeout(60):
        while not ours <= set(await aiokafka_private.all_partitions(consumer)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        consumer.assign(list(ours))
        await consumer.end_offsets(list(ours))
    assert all(aiokafka_private.has_leader(consumer, partition) for partition in ours)
    assert not aiokafka_private.has_leader(consumer, TopicPartition(settings.kafka_topic, settings.kafka_partitions))


async def test_the_library_s_own_refreshes_pass_through_the_pause(consumer):
    pauses = asyncio.Queue()

    def pause_s():
        pauses.put_nowait(None)
        return 0.01

    aiokafka_private.pace_metadata(consumer, pause_s)
    async with asyncio.timeout(60):
        for _ in range(3):
            await pauses.get()
    assert await consumer.topics()


async def test_a_hardened_client_goes_on_hearing_of_every_topic_after_it_has_missed_one(settings):
    missing = TopicPartition(f"{settings.kafka_topic}.missing", 0)
    async with aiokafka_private.harden(AIOKafkaConsumer(**clients.client_options(settings))) as consumer:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(consumer.end_offsets([missing]), 0.2)
        await topics.ensure(settings)
        there = TopicPartition(settings.kafka_topic, 0)
        async with asyncio.timeout(60):
            while not aiokafka_private.has_leader(consumer, there):
                await aiokafka_private.refresh_metadata(consumer)
        for edge in aiokafka_private.Edge:
            assert await aiokafka_private.offsets_at(consumer, edge, [there, missing]) == {there: 0}


async def test_bare_records_come_whole_and_in_order_however_few_are_asked_for(consumer, settings):
    partition = TopicPartition(settings.kafka_topic, 0)
    await produce(settings, b"first", None, b"third", key=b"north", partition=0)
    aiokafka_private.deliver_bare_records(consumer)
    consumer.assign([partition])
    consumer.seek(partition, 0)
    records = []
    async with asyncio.timeout(60):
        while await consumer.position(partition) < 3:
            records += (await consumer.getmany(timeout_ms=200, max_records=2)).get(partition, [])
    assert not any(isinstance(record, ConsumerRecord) for record in records)
    assert [(each.offset, each.key, each.value, list(each.headers)) for each in records] == [
        (offset, b"north", value, []) for offset, value in enumerate([b"first", None, b"third"])
    ]


async def test_a_header_whose_name_is_not_utf_8_costs_no_record_and_repeats_none(settings, monkeypatch):
    build = BatchBuilder._build

    def build_in_latin_1(builder):
        batch = bytearray(bytes(build(builder)).replace(b"qualite", "qualité".encode("latin-1")))
        struct.pack_into(">I", batch, 17, calc_crc32c(bytes(batch[21:])))  # the checksum covers all that follows it
        return batch

    monkeypatch.setattr(BatchBuilder, "_build", build_in_latin_1)
    partition = TopicPartition(settings.kafka_topic, 0)
    options = clients.client_options(settings)
    await produce(settings, b"before", partition=0)
    async with AIOKafkaProducer(transactional_id=settings.kafka_group, linger_ms=20, **options) as producer:
        for value, end in ((b"aborted", producer.abort_transaction), (b"odd", producer.commit_transaction)):
            await producer.begin_transaction()
            headers = [], [("qualite", b"1")], []
            await asyncio.gather(*[await producer.send(partition.topic, value, None, 0, None, h) for h in headers])
            await end()
    await produce(settings, b"after" * 20, partition=0, compression_type="lz4")
    records = []
    async with AIOKafkaConsumer(isolation_level="read_committed", **options) as consumer, asyncio.timeout(60):
        aiokafka_private.deliver_bare_records(consumer)
        consumer.assign([partition])
        consumer.seek(partition, 0)
        while len(records) < 5:
            records += (await consumer.getmany(timeout_ms=200, max_records=2)).get(partition, [])
    assert [record.value for record in records] == [b"before", b"odd", b"odd", b"odd", b"after" * 20]
    assert list(records[2].headers) == [("qualit\ufffd", b"1")]
