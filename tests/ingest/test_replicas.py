"""Three brokers, of which one is silent or down. The tests go in order, and the third broker stays down."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResourceType

from firedamp.ingest import clients, durability, topics
from firedamp.ingest.producer import Producer
from firedamp.ingest.topic_settings import described
from firedamp.local.ports import HOST
from tests.brokers import Brokers
from tests.pipeline import consuming, eventually, message, opened

PATIENT_S = 600
"""A timeout that no test outlasts, so that passing cannot be owed to it."""


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    with Brokers(tmp_path_factory.mktemp("brokers")) as brokers:
        yield brokers


@pytest.fixture
def replicated(settings, brokers):
    return settings.model_copy(update={"kafka_bootstrap": brokers.bootstrap, "kafka_timeout_s": PATIENT_S})


@asynccontextmanager
async def producing(settings, **changes):
    producer = Producer(settings.model_copy(update=changes))
    try:
        yield producer
    finally:
        await producer.close()


async def shape(settings, site=None):
    """A topic's replicas and `min.insync.replicas`, once the broker that is asked has heard of it."""
    name = settings.kafka_topic if site is None else f"{settings.kafka_topic}.{site}"

    async def known():
        async with clients.administering(settings) as admin:
            topic = [topic for topic in await admin.describe_topics() if topic["topic"] == name]
            config = await described(admin, ConfigResourceType.TOPIC, [name], ["min.insync.replicas"])
        return (
            topic and config and (len(topic[0]["partitions"][0]["replicas"]), int(config[name]["min.insync.replicas"]))
        )

    return await eventually(known)


async def test_silent_addresses_among_the_bootstrap_servers_fail_no_client(settings):
    with socket.create_server((HOST, 0)) as silent:
        addresses = [f"{HOST}:{silent.getsockname()[1]}"] * 3 + [settings.kafka_bootstrap]
        muffled = settings.model_copy(update={"kafka_bootstrap": ",".join(addresses), "kafka_timeout_s": PATIENT_S})

        async def post(minute):
            async with producing(muffled) as producer:
                await producer.send("north", [message("north", minute, FT=1)])

        async with asyncio.timeout(35), opened(muffled) as store:  # an admin client's own timeout is 40 s
            await store.site("north")
            await asyncio.gather(*map(post, range(5)))
            async with consuming(muffled):
                await store.drained()
            assert len(await store.values("north")) == 5


async def test_storage_goes_on_without_the_frozen_coordinator_and_waits_for_no_timeout(replicated, brokers):
    async def post_to_every_partition(producer, minutes):
        await asyncio.gather(*(producer.send(f"key-{minute}", [message("north", minute, FT=1)]) for minute in minutes))
        await store.drained()

    try:
        async with asyncio.timeout(200), opened(replicated) as store:
            await store.site("north")
            async with producing(replicated) as producer, consuming(replicated):
                await post_to_every_partition(producer, range(30))
                async with clients.administering(replicated) as admin:
                    brokers[await admin.find_coordinator(replicated.kafka_group)].freeze()
                await post_to_every_partition(producer, range(30, 60))
            async with producing(replicated) as newcomer, consuming(replicated):
                await post_to_every_partition(newcomer, range(60, 90))
            assert len(await store.values("north")) == 90
    finally:
        for broker in brokers:
            broker.thaw()


async def test_weak_replication_is_reported(replicated, brokers):
    await eventually(brokers.in_sync)
    await topics.ensure(replicated)
    weak = {
        "one": (1, {}),
        "alone": (3, {"min.insync.replicas": "1"}),
        "unclean": (3, {"unclean.leader.election.enable": "true"}),
    }
    async with clients.administering(replicated) as admin:
        await admin.create_topics(
            [
                NewTopic(f"{replicated.kafka_topic}.{site}", 1, replicas, None, config)
                for site, (replicas, config) in weak.items()
            ]
        )

    async def complete():
        report = await durability.check(replicated)
        return len(report.topics) == 4 and not report.unchecked and report

    assert [(topics.owner(replicated, risk.topic), risk.setting) for risk in (await eventually(complete)).risks] == [
        ("alone", "min.insync.replicas"),
        ("one", "replication.factor"),
        ("unclean", "unclean.leader.election.enable"),
    ]


async def test_a_topic_made_while_a_broker_is_down_is_as_safe_as_any(replicated, brokers):
    async def two_are_left():
        async with clients.administering(replicated) as admin:
            return len((await admin.describe_cluster())["brokers"]) == 2

    brokers[3].kill()
    await eventually(two_are_left)
    async with producing(replicated) as producer:
        await producer.send("north", [message("north", 0, FT=1)])
    assert await shape(replicated) == (3, 2)

    await topics.ensure(replicated.model_copy(update={"kafka_replication": 2}), "chosen")
    assert await shape(replicated, "chosen") == (2, 2)
