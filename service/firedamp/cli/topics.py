"""Checking Kafka's topics."""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING

from firedamp.cli.errors import CommandError
from firedamp.cli.terminal import say, warn

if TYPE_CHECKING:
    from firedamp.settings import Settings


def topics() -> None:
    """Check that no Kafka topic of ours has settings that can lose data. Fails if one has, or cannot be checked."""
    from firedamp.ingest import durability
    from firedamp.settings import Settings

    settings = Settings()
    report = asyncio.run(durability.check(settings))
    for risk in report.risks:
        say(str(risk))
    for topic in report.unchecked:
        say(f"{topic} cannot be checked, but for its replicas. Grant the right DescribeConfigs on it.")
    if doubtful := {risk.topic for risk in report.risks}.union(report.unchecked):
        raise CommandError(f"topics that are not known to be safe: {len(doubtful)} of {len(report.topics)}")
    if not report.topics:
        raise CommandError(f"Kafka shows no topic {settings.kafka_topic}; the API or a consumer creates it")
    say(f"Topics checked: {len(report.topics)}. None has settings that can lose data.")


def warn_of_unsafe_topics(settings: "Settings") -> None:
    """For a command that does not need Kafka, and so says nothing if it cannot be used."""
    from firedamp.ingest import durability
    from firedamp.ingest.topics import KafkaUnavailable
    from firedamp.settings import SettingsError

    with suppress(KafkaUnavailable, SettingsError):
        for risk in asyncio.run(durability.check(settings)).risks:
            warn(str(risk))
