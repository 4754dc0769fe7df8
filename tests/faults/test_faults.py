"""The short run: each kind of fault once, on one installation. The tests go in order, and the last ones spoil it.

It has one broker, to save time. tests/ingest/test_replicas.py freezes and kills one of three.
"""

import asyncio
import shutil
import signal
import time
from contextlib import suppress

import pytest
import pytest_asyncio
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import KafkaError

from tests import pipeline
from tests.faults.audit import audit, recovered
from tests.faults.cluster import Cluster, mutate
from tests.faults.faults import BROKER_FAULTS, FAULTS, inject
from tests.faults.load import document, sending

pytestmark = pytest.mark.asyncio(loop_scope="module")

SEED = 7
ROUNDS = [
    "kill-api + kill-consumer + kill-worker + fail-commits",
    "kill-consumers-in-mid-write",
    "kill-workers-in-mid-pass",
    "kill-kafka + make-database-read-only",
    "kill-postgres + freeze-consumer",
    "stall-database + add-topics",
    "stall-kafka",
    "terminate-roles",
]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def cluster(tmp_path_factory):
    async with Cluster(tmp_path_factory.mktemp("faults"), replicated=False) as cluster:
        yield cluster
    for server in (*cluster.brokers, cluster.postgres):  # the logs stay
        shutil.rmtree(server.data)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def load(cluster):
    async with sending(cluster, SEED) as load:
        await recovered(cluster, load)
        yield load


async def create_topic(cluster, site, broker, config=None):
    topic = NewTopic(f"{cluster.settings.kafka_topic}.{site}", -1, -1, {0: [broker]}, config)
    async with pipeline.administering(cluster.settings) as admin:
        assert (await admin.create_topics([topic])).topic_errors[0][1] == 0


async def send_one(cluster, site, minute):
    await pipeline.produce(cluster.settings, pipeline.message(site, minute, FT=1), site=site)


async def test_the_rounds_hold_every_kind_of_fault():
    assert sorted(" + ".join(ROUNDS).split(" + ")) == sorted(FAULTS.keys() - set(BROKER_FAULTS))


@pytest.mark.parametrize("faults", ROUNDS)
async def test_every_role_recovers_by_itself(cluster, load, faults):
    await inject(cluster, load, faults.split(" + "), SEED)
    await recovered(cluster, load)


@pytest.fixture(scope="module")
def second_broker(cluster):
    broker = cluster.second_broker()
    broker.launch()
    yield broker
    broker.kill()
    shutil.rmtree(broker.data)


@pytest.mark.usefixtures("second_broker")  # which starts meanwhile, for the next test
async def test_data_that_kafka_expired_unread_raises_an_alert(cluster, load):
    await cluster.add_site(document("expiring"))
    partition = TopicPartition(f"{cluster.settings.kafka_topic}.expiring", 0)
    for role in cluster.consumers:
        role.signal(signal.SIGSTOP)
    try:
        await create_topic(cluster, "expiring", broker=1, config={"retention.ms": "1"})
        await send_one(cluster, "expiring", 0)
        async with AIOKafkaConsumer(bootstrap_servers=cluster.brokers.bootstrap) as observer:

            async def expired():
                with suppress(KafkaError):
                    return (await observer.beginning_offsets([partition]))[partition] > 0

            await cluster.until("Kafka's retention has deleted the message", expired)
    finally:
        for role in cluster.consumers:
            role.signal(signal.SIGCONT)

    async def raised():
        alerts = (await cluster.client.get("/v1/alerts")).json().get("items", [])
        return [(alert["site"], alert["severity"]) for alert in alerts if alert["kind"] == "data-expired"]

    assert await cluster.until("an alert is raised", raised) == [("expiring", "critical")]


async def test_a_partition_without_a_leader_does_not_hold_up_the_others(cluster, load, second_broker):
    shared, (staying, leaving) = cluster.settings.kafka_topic, cluster.consumers
    await cluster.add_site(document("far"))
    await asyncio.to_thread(second_broker.wait_until_ready)
    await create_topic(cluster, "far", broker=2)
    await send_one(cluster, "far", 0)

    async def leaderless(count):
        return await cluster.metric(staying, "firedamp_consumer_leaderless_partitions") == count

    async def offsets():
        return dict(await cluster.sql(f"SELECT partition, next_offset FROM kafka_offsets WHERE topic = '{shared}'"))

    async def all_moved_on():
        return all(offset > before[partition] for partition, offset in (await offsets()).items())

    second_broker.freeze()
    try:
        await leaving.terminate()  # so that the other must take up every partition anew
        await cluster.until("the consumer reports the partition", lambda: leaderless(1))
        before, passed, began = await offsets(), staying.kafka.passed, time.monotonic()
        await cluster.until("the other partitions are read", all_moved_on)
        await asyncio.sleep(1)
        assert staying.kafka.passed - passed < 300 * (time.monotonic() - began), "it asks for a leader without pause"
    finally:
        second_broker.thaw()
    await cluster.until("the partition has a leader again", lambda: leaderless(0))
    await send_one(cluster, "far", 1)
    await recovered(cluster, load)
    assert len(await cluster.sql("SELECT time FROM readings JOIN channels ON id = channel WHERE site = 'far'")) == 2


async def test_each_reading_is_stored_once_and_the_totals_equal_calc(cluster, load):
    assert await audit(cluster, load) == []
    assert all(gateway.statement["reductions_tco2e"] > 0 for gateway in load.gateways)
    assert any(gateway.statement["gaps"] for gateway in load.gateways)


async def test_the_audit_fails_when_offsets_are_committed_early(cluster, load):
    mutate(cluster, "early-commit")
    await asyncio.gather(*(role.terminate() for role in cluster.consumers if role.wanted))
    await cluster.consumers[0].start()
    await recovered(cluster, load)
    await inject(cluster, load, ["kill-consumers-in-mid-write"], SEED)
    found = "\n".join(await audit(cluster, load))
    assert "acknowledged readings lost" in found
    assert "differs from calc" in found
