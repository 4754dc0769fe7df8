"""Creating a topic that is as safe as the cluster can make it, and no weaker than the cluster's own defaults."""

import logging
from collections.abc import Iterator
from itertools import combinations

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResourceType

from firedamp.ingest import aiokafka_private
from firedamp.ingest.topic_settings import SAFE_IN_SYNC, SAFE_REPLICAS, Config, described, known_brokers, retention_ms
from firedamp.settings import Settings

log = logging.getLogger(__name__)

_DEFAULT_REPLICAS = "default.replication.factor"
_IN_SYNC = "min.insync.replicas"
_ROLES = "process.roles"
_QUORUM = ("controller.quorum.voters", "controller.quorum.bootstrap.servers")
_BROKER_KEYS = (_DEFAULT_REPLICAS, _IN_SYNC, _ROLES, *_QUORUM)
_REFUSALS = (errors.InvalidConfigurationError, errors.PolicyViolationError, errors.InvalidRequestError)


async def create(settings: Settings, admin: AIOKafkaAdminClient, name: str, partitions: int) -> None:
    """Raises a KafkaError that says why it cannot. It is no error if another process was quicker."""
    broker = str(aiokafka_private.answering_broker(admin))
    cluster = (await described(admin, ConfigResourceType.BROKER, [broker], _BROKER_KEYS)).get(broker, {})
    if settings.kafka_replication:
        most = fewest = settings.kafka_replication
    else:
        brokers = len(await known_brokers(admin, await admin.describe_topics()))
        default = max(int(cluster.get(_DEFAULT_REPLICAS, 1)), _in_sync(cluster))
        most = max(SAFE_REPLICAS, default)
        fewest = 1 if brokers == 1 and _is_only_controller(cluster) else max(min(SAFE_REPLICAS, brokers), default)
    # The controller knows of brokers that we cannot see, and gives replicas to those that are down. So ask it.
    for replicas in range(most, fewest - 1, -1):
        try:
            await _create_with(admin, name, partitions, replicas, _config(settings, replicas, cluster))
        except errors.InvalidReplicationFactorError:
            continue
        return
    raise errors.InvalidReplicationFactorError(
        f"cannot create the topic {name}: it needs {fewest} replicas, and the cluster has fewer brokers; "
        "start the others, or choose a number with FIREDAMP_KAFKA_REPLICATION"
    )


def _in_sync(cluster: Config) -> int:
    return int(cluster.get(_IN_SYNC, 1))


def _is_only_controller(broker: Config) -> bool:
    """A cluster of one node, whose defaults may have been copied from a larger one."""
    return "controller" in broker.get(_ROLES, "") and not any("," in broker.get(key, "") for key in _QUORUM)


def _config(settings: Settings, replicas: int, cluster: Config) -> Config:
    """Those that matter most come first."""
    config = {
        "cleanup.policy": "delete",  # compaction would keep only each site's last message
        "retention.ms": str(retention_ms(settings)),
        "message.timestamp.type": "LogAppendTime",  # or a backfill stamped with its own time expires on arrival
    }
    if replicas >= SAFE_REPLICAS:
        config[_IN_SYNC] = str(min(replicas, max(SAFE_IN_SYNC, _in_sync(cluster))))
    else:
        config["flush.messages"] = "1"  # one broker may be the only one to hold a message
        if replicas < _in_sync(cluster):  # or no write could ever be acknowledged
            config[_IN_SYNC] = str(replicas)
    return config | {"unclean.leader.election.enable": "false"}


async def _create_with(admin: AIOKafkaAdminClient, name: str, partitions: int, replicas: int, wanted: Config) -> None:
    """Hosted services refuse some settings, each in its own words. Keep as many as this one takes."""
    first_refusal = None
    for config in _ever_fewer(wanted):
        reply = await admin.create_topics([NewTopic(name, partitions, replicas, topic_configs=config)])
        _, code, *detail = reply.topic_errors[0]
        fault = errors.for_code(code)
        if fault is errors.NoError and first_refusal:
            left_out = [key for key in wanted if key not in config]
            facts = {"topic": name, "settings": left_out, "error": str(first_refusal)}
            log.warning("Kafka refused some of a new topic's settings, which keep its defaults", extra=facts)
        if fault in (errors.NoError, errors.TopicAlreadyExistsError):
            return
        error = fault(f"cannot create the topic {name}: {detail}")
        if fault not in _REFUSALS:
            raise error
        first_refusal = first_refusal or error
    raise first_refusal or error


def _ever_fewer(config: Config) -> Iterator[Config]:
    for size in range(len(config), -1, -1):
        for kept in combinations(config.items(), size):
            yield dict(kept)
