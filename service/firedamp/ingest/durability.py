"""Finding the topics of ours whose settings can lose a message that was acknowledged."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import KafkaError

from firedamp.ingest import clients, metrics, topics
from firedamp.ingest.topic_settings import (
    MS_PER_DAY,
    SAFE_IN_SYNC,
    SAFE_REPLICAS,
    Config,
    described,
    known_brokers,
    retention_ms,
)
from firedamp.settings import Settings

log = logging.getLogger(__name__)

_CHECK_EVERY_S = 60
_UNLIMITED = -1
_REPLICAS = "replication.factor"
_KEYS = (
    "min.insync.replicas",
    "flush.messages",
    "unclean.leader.election.enable",
    "cleanup.policy",
    "message.timestamp.type",
    "retention.ms",
    "retention.bytes",
)
_SETTINGS = (_REPLICAS, *_KEYS)


class Risk(NamedTuple):
    topic: str
    setting: str
    value: str
    safe_value: str
    reason: str

    def __str__(self) -> str:
        return f"{self.topic} has {self.setting}={self.value}, so {self.reason}. Make it {self.safe_value}."


class Report(NamedTuple):
    topics: list[str]
    risks: list[Risk]
    unchecked: list[str]
    """Topics whose settings we may not read. Only their replicas were counted."""


async def check(settings: Settings) -> Report:
    """Of the shared topic and each site's own. Raises KafkaUnavailable."""
    ours = re.compile(topics.pattern(settings))
    try:
        async with asyncio.timeout(settings.kafka_timeout_s), clients.administering(settings) as admin:
            every = await admin.describe_topics()
            brokers = len(await known_brokers(admin, every))
            replicas = {
                topic["topic"]: min(len(partition["replicas"]) for partition in topic["partitions"])
                for topic in every
                if ours.match(topic["topic"]) and topic["partitions"]
            }
            configs = await described(admin, ConfigResourceType.TOPIC, replicas, _KEYS)
    except (KafkaError, OSError) as error:
        raise topics.unavailable(settings, error) from error
    names = sorted(replicas)
    risks = []
    for name in names:
        config = configs.get(name, {})
        faults = [*_too_few_copies(replicas[name], brokers, config), *_early_deletion(config, retention_ms(settings))]
        values = {_REPLICAS: str(replicas[name]), **config}
        risks += [Risk(name, setting, values[setting], safe, reason) for setting, safe, reason in faults]
    return Report(names, risks, [name for name in names if name not in configs])


def _too_few_copies(replicas: int, brokers: int, config: Config) -> Iterator[tuple[str, str, str]]:
    """Each setting at fault, with its safe value and the reason. A value that Kafka does not give counts as safe."""
    if replicas < (possible := min(SAFE_REPLICAS, brokers)):
        yield _REPLICAS, str(possible), "a lost disk can take the only copy of a message"
    if min(replicas, int(config.get("min.insync.replicas", SAFE_IN_SYNC))) < SAFE_IN_SYNC:
        if replicas >= SAFE_REPLICAS:
            yield "min.insync.replicas", str(SAFE_IN_SYNC), "a message can be acknowledged with one copy"
        elif brokers < SAFE_REPLICAS and config.get("flush.messages", "1") != "1":
            yield "flush.messages", "1", "a power cut loses messages that are not yet on disk"
    if replicas > 1 and config.get("unclean.leader.election.enable", "").lower() == "true":
        yield "unclean.leader.election.enable", "false", "a replica that lacks messages can become the leader"


def _early_deletion(config: Config, wanted_ms: int) -> Iterator[tuple[str, str, str]]:
    if "compact" in config.get("cleanup.policy", ""):
        yield "cleanup.policy", "delete", "only each site's last message is kept"
    kept_ms = int(config.get("retention.ms", _UNLIMITED))
    if kept_ms != _UNLIMITED and config.get("message.timestamp.type") == "CreateTime":
        yield "message.timestamp.type", "LogAppendTime", "a backfill stamped with old times can expire on arrival"
    if _UNLIMITED < kept_ms < wanted_ms:
        reason = f"messages expire before the {wanted_ms / MS_PER_DAY:g} days of FIREDAMP_KAFKA_RETENTION_DAYS"
        yield "retention.ms", str(wanted_ms), reason
    if int(config.get("retention.bytes", _UNLIMITED)) > _UNLIMITED:
        yield "retention.bytes", str(_UNLIMITED), "unread messages are deleted when the topic is full"


async def watch(settings: Settings, followed: Callable[[], Collection[str]]) -> None:
    """Keep the metrics true and log each new risk, checking every minute and whenever `followed()` changes."""
    report = Report([], [], [])
    for setting in _SETTINGS:
        metrics.UNSAFE_TOPICS.labels(setting)  # shown from the start, and kept through a reconnection
    checked: Collection[str] = ()
    due = 0.0
    while True:
        await asyncio.sleep(settings.kafka_discovery_s)
        if followed() == checked and time.monotonic() < due:
            continue
        checked = followed()
        due = time.monotonic() + _CHECK_EVERY_S
        try:
            earlier, report = report, await check(settings)
            _publish(report, earlier)
        except Exception as error:  # storing readings matters more
            expected = isinstance(error, topics.KafkaUnavailable)
            log.warning("cannot check the topics' settings", extra={"error": repr(error)}, exc_info=not expected)


def _publish(report: Report, earlier: Report) -> None:
    for setting in _SETTINGS:
        metrics.UNSAFE_TOPICS.labels(setting).set(sum(risk.setting == setting for risk in report.risks))
    metrics.UNCHECKED_TOPICS.set(len(report.unchecked))
    for risk in sorted(set(report.risks).difference(earlier.risks)):
        log.warning("a topic's settings can lose data", extra=risk._asdict())
    if unchecked := sorted(set(report.unchecked).difference(earlier.unchecked)):
        facts = {"count": len(unchecked), "first": unchecked[:10]}
        log.warning("topics cannot be checked without the right DescribeConfigs", extra=facts)
