"""A private Apache Kafka: one KRaft node that is both broker and controller."""

import base64
import secrets
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from firedamp.local.binaries import find_tools, kafka_class_path
from firedamp.local.files import staged, write_private
from firedamp.local.ports import HOST
from firedamp.local.process import Process, run_tool
from firedamp.local.server import Server

_JAVA_OPTIONS = (
    "-Xmx1g",
    "-XX:+UseSerialGC",
    "-XX:+ExitOnOutOfMemoryError",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ssXXX",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",  # for the line that says it has started
)

QUICK_START = "-XX:TieredStopAtLevel=1"
"""For a Java process that ends soon, to which the optimising compiler costs more than it saves."""

_ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "CLIENT",
    "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    # After a crash the broker must wait for its own old session to end.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
    # With no replica to fall back on, an acknowledged message must be on the disk.
    "log.flush.interval.messages": 1,
    # For topics that gateways create. By the sender's clock, backfilled readings could expire on arrival.
    "log.message.timestamp.type": "LogAppendTime",
    "log.retention.hours": 30 * 24,
    "offsets.retention.minutes": 90 * 24 * 60,
}


class Kafka(Server):
    """`format_options` go to Kafka's storage tool when the data folder is made, as in `--add-scram`.

    `java_options` override ours.
    """

    def __init__(
        self,
        folder: Path,
        config: Mapping[str, object] | None = None,
        *,
        name: str = "kafka",
        format_options: Sequence[str] = (),
        java_options: Sequence[str] = (),
    ) -> None:
        super().__init__(Process(name, folder.absolute()), config)
        self._format_options = format_options
        self._java_options = java_options

    @cached_property
    def controller_port(self) -> int:
        return self._remembered_port(f"{self.process.name}-controller")

    @property
    def bootstrap(self) -> str:
        return f"{HOST}:{self.port}"

    def launch(self) -> None:
        if not self.data.exists():
            self.format()
        self.process.launch([*self._java(), "kafka.Kafka", self._configure(self.data)], cwd=self.data)

    def format(self) -> None:
        """Make the data folder, as that of a new cluster."""
        java = [*self._java(), QUICK_START]
        cluster_id = base64.urlsafe_b64encode(secrets.token_bytes(16)).decode().rstrip("=")
        with staged(self.data) as partial:
            options = [f"--cluster-id={cluster_id}", f"--config={self._configure(partial)}", *self._format_options]
            run_tool("format Kafka's storage", [*java, "kafka.tools.StorageTool", "format", *options], cwd=partial)

    def _java(self) -> list[str]:
        return [*find_tools("java"), *_JAVA_OPTIONS, *self._java_options, "-cp", kafka_class_path()]

    def is_ready(self) -> bool:
        return b"Kafka Server started" in self.process.output()

    def _configure(self, data: Path) -> Path:
        controller = f"{HOST}:{self.controller_port}"
        properties = {
            **_ONE_NODE,
            "log.dirs": "log",  # relative, since a properties file cannot hold every path (commas, non-Latin letters)
            "listeners": f"CLIENT://{self.bootstrap},CONTROLLER://{controller}",
            "controller.quorum.voters": f"1@{controller}",
            **self.config,
        }
        path = data / "server.properties"
        write_private(path, "".join(f"{name}={value}\n" for name, value in properties.items()))
        return path
