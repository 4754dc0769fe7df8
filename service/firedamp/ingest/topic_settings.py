"""Reading the settings of topics and brokers, which a Kafka user may not be allowed to do."""

from collections.abc import Collection, Mapping
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from firedamp.settings import Settings

SAFE_REPLICAS = 3  # one broker may be away, and two still hold each message
SAFE_IN_SYNC = 2
MS_PER_DAY = 86_400_000

Config = Mapping[str, str]


def retention_ms(settings: Settings) -> int:
    return round(settings.kafka_retention_days * MS_PER_DAY)


async def described(
    admin: AIOKafkaAdminClient, kind: ConfigResourceType, names: Collection[str], keys: Collection[str]
) -> dict[str, Config]:
    """The values in force, for each topic or broker that Kafka lets us see."""
    try:
        replies = await admin.describe_configs([ConfigResource(kind, name, dict.fromkeys(keys)) for name in names])
    except (errors.IncompatibleBrokerVersion, NotImplementedError):  # a service that lacks the request
        return {}
    return {
        name: {key: value for key, value, *_ in entries if value is not None}
        for reply in replies
        for code, _, _, name, entries in reply.resources
        if code == errors.NoError.errno
    }


async def known_brokers(admin: AIOKafkaAdminClient, topics: Collection[Mapping[str, Any]]) -> set[int]:
    """Those that are up, and those that are down but hold a replica of one of the described topics."""
    up = {broker["node_id"] for broker in (await admin.describe_cluster())["brokers"]}
    return up | {node for topic in topics for partition in topic["partitions"] for node in partition["replicas"]}
