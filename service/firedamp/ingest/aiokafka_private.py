"""All that we use of aiokafka's private parts, for want of public ones.

A new release may move them, so pyproject.toml has an upper bound. tests/ingest/test_aiokafka_private.py says whether
the bound can be raised.
"""

import asyncio
from collections.abc import Callable

from aiokafka import AIOKafkaConsumer, TopicPartition

_NO_LEADER = -1


def has_leader(consumer: AIOKafkaConsumer, partition: TopicPartition) -> bool:
    """By the metadata that the consumer holds; it sends no request."""
    return consumer._client.cluster.leader_for_partition(partition) not in (None, _NO_LEADER)


async def all_partitions(consumer: AIOKafkaConsumer) -> list[TopicPartition]:
    """Of every topic, as the brokers have them now. The public `topics()` drops the partitions."""
    cluster = await consumer._client.fetch_all_metadata()
    return [
        TopicPartition(topic, number)
        for topic in cluster.topics()
        for number in cluster.partitions_for_topic(topic) or ()
    ]


def pace_metadata(consumer: AIOKafkaConsumer, pause_s: Callable[[], float]) -> None:
    """Wait `pause_s()` before each refresh of the metadata.

    While a partition has no leader, aiokafka asks the brokers for one in a loop without any pause.
    """
    update = consumer._client._metadata_update

    async def paced(*arguments: object) -> object:
        if seconds := pause_s():
            await asyncio.sleep(seconds)
        return await update(*arguments)

    consumer._client._metadata_update = paced
