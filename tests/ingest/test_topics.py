"""Creating topics on one broker, and reporting those that can lose data. test_replicas.py has three brokers."""

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords
from prometheus_client import REGISTRY

from firedamp.ingest import durability, topics
from firedamp.ingest.producer import KafkaUnavailable, Producer
from tests.cli.test_commands import failure, firedamp
from tests.pipeline import administering, consuming, eventually
from tests.servers import wait_for

__all__ = ["firedamp"]

SET_ON_TOPIC = 1
UNSAFE = {
    "cleanup.policy": "compact,delete",
    "flush.messages": "1000",
    "message.timestamp.type": "CreateTime",
    "retention.bytes": "1000000",
    "retention.ms": "86400000",
}


async def checked(settings, count):
    async def complete():
        report = await durability.check(settings)
        return len(report.topics) == count and not report.unchecked and report

    return await eventually(complete)


async def create_unsafe(settings):
    async with administering(settings) as admin:
        await admin.create_topics([NewTopic(f"{settings.kafka_topic}.north", 1, 1, topic_configs=UNSAFE)])


async def test_the_consumer_reports_each_unsafe_setting_of_a_site_topic_until_it_is_gone(settings, caplog):
    async def counts(count):
        samples = [REGISTRY.get_sample_value("firedamp_kafka_unsafe_topics", {"setting": key}) for key in UNSAFE]
        return set(samples) == {count}

    async with consuming(settings):
        await create_unsafe(settings)
        await eventually(lambda: counts(1))
        async with administering(settings) as admin:
            await admin.delete_topics([f"{settings.kafka_topic}.north"])
        await eventually(lambda: counts(0))
    logged = [(record.setting, record.value) for record in caplog.records if "can lose data" in record.message]
    assert logged == sorted(UNSAFE.items())


def test_the_commands_tell_the_administrator(settings, firedamp, monkeypatch):
    for name in ("database_url", "kafka_bootstrap", "kafka_topic"):
        monkeypatch.setenv(f"FIREDAMP_{name.upper()}", getattr(settings, name))
    assert "shows no topic" in failure(firedamp("topics"))
    wait_for(topics.ensure(settings))
    wait_for(checked(settings, 1))
    assert "None has settings" in firedamp("topics").out

    wait_for(create_unsafe(settings))
    wait_for(checked(settings, 2))
    line = f"{settings.kafka_topic}.north has retention.bytes=1000000, so unread messages are deleted"
    outcome = firedamp("topics")
    assert line in outcome.out and outcome.code == 1
    assert line in firedamp("migrate").err


async def test_a_setting_that_the_broker_refuses_is_left_out_and_the_others_are_kept(settings, caplog):
    await topics.ensure(settings.model_copy(update={"kafka_retention_days": 1e12}))  # too much for Kafka's numbers
    await checked(settings, 1)
    async with administering(settings) as admin:
        resource = ConfigResource(ConfigResourceType.TOPIC, settings.kafka_topic)
        (reply,) = await admin.describe_configs([resource])
    own = {key for key, _, _, source, *_ in reply.resources[0][4] if source == SET_ON_TOPIC}
    assert own == {"cleanup.policy", "flush.messages", "message.timestamp.type", "unclean.leader.election.enable"}
    assert [record.settings for record in caplog.records if "refused" in record.message] == [["retention.ms"]]


async def test_no_topic_is_made_with_fewer_replicas_than_were_asked_for(settings):
    producer = Producer(settings.model_copy(update={"kafka_replication": 2}))
    with pytest.raises(KafkaUnavailable, match=r"needs 2 replicas.*FIREDAMP_KAFKA_REPLICATION"):
        await producer.check()
    assert (await durability.check(settings)).topics == []


@pytest.mark.parametrize(("codec", "number"), [(None, 3), ("none", 0), ("gzip", 1), ("snappy", 2), ("zstd", 4)])
async def test_the_codec_is_a_setting(settings, codec, number):
    chosen = settings.model_copy(update={"kafka_partitions": 1} | ({"kafka_compression": codec} if codec else {}))
    producer = Producer(chosen)
    await producer.send("north", [b" " * 10_000])
    await producer.close()
    async with AIOKafkaProducer(bootstrap_servers=settings.kafka_bootstrap) as reader:  # for its bare connection
        fetch = FetchRequest(0, 1, 100_000, 0, [(settings.kafka_topic, [(0, 0, 100_000)])])
        reply = await reader.client.send(reader.client.get_random_node(), fetch)
    assert MemoryRecords(reply.topics[0][1][0][-1]).next_batch().compression_type == number
