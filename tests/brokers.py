"""A private Kafka cluster of three brokers, each of which can be killed, frozen and started again."""

import os
import re
import shutil
import signal

from firedamp.ingest import clients
from firedamp.local.kafka import QUICK_START, Kafka
from firedamp.local.ports import HOST
from firedamp.settings import Settings

_UNVERIFIED = "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"  # a quicker start
_JAVA_OPTIONS = "-Xms128m", "-Xmx384m", QUICK_START, *_UNVERIFIED

_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "log.flush.interval.messages": 2**63 - 1,  # Kafka's default, which leaves safety to the replicas
}
_FEW_THREADS = {"num.network.threads": 1, "num.io.threads": 2, "background.threads": 2}

_IDENTITY = "log/meta.properties"

KAFKA_TIMEOUTS = {"broker.heartbeat.interval.ms": 2000, "broker.session.timeout.ms": 9000}
"""Kafka's own defaults. Without them, the cluster gives up a silent broker after four seconds."""


class Broker(Kafka):
    """Every method blocks, and `start` waits until the broker serves."""

    def __init__(self, folder, node_id, config):
        config = _FEW_THREADS | {"node.id": node_id} | config
        super().__init__(folder, config, name=f"kafka-{node_id}", java_options=_JAVA_OPTIONS)
        self.node_id = node_id

    def join(self, member):
        """Make the data folder for that broker's cluster, as Kafka's storage tool would, without starting Java."""
        cluster_id = re.search(r"cluster\.id=.*", (member.data / _IDENTITY).read_text())[0]
        (self.data / _IDENTITY).parent.mkdir(parents=True, exist_ok=True)
        (self.data / _IDENTITY).write_text(f"version=1\nnode.id={self.node_id}\n{cluster_id}\n")

    def freeze(self):
        """Its ports stay open and nothing answers, as when a machine hangs."""
        os.kill(self.process.pid, signal.SIGSTOP)

    def thaw(self):
        os.kill(self.process.pid, signal.SIGCONT)


class Brokers:
    """`with Brokers(folder) as brokers:`, then `brokers.bootstrap` and `brokers[1]` to `brokers[3]`.

    `config` overrides each broker's settings. Each is also a controller, so the cluster goes on without any one, but
    not without two. Without `replicated` there is only the first.
    """

    def __init__(self, folder, config=None, *, replicated=True):
        config = (_REPLICATED if replicated else {}) | (config or {})
        node_ids = (1, 2, 3) if replicated else (1,)
        self._brokers = {node_id: Broker(folder, node_id, config) for node_id in node_ids}
        voters = ",".join(f"{broker.node_id}@{HOST}:{broker.controller_port}" for broker in self)
        for broker in self:
            broker.config["controller.quorum.voters"] = voters
        self.bootstrap = ",".join(broker.bootstrap for broker in self)

    def __getitem__(self, node_id):
        return self._brokers[node_id]

    def __iter__(self):
        return iter(self._brokers.values())

    def start(self):
        """Start all that are not running, side by side."""
        try:
            if not self[1].data.exists():
                self._format()
            for broker in self:
                if broker.process.pid is None:
                    broker.launch()
            for broker in self:
                broker.wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def _format(self):
        first, *others = self
        first.format()
        for broker in others:
            shutil.copytree(first.data, broker.data)  # a controller also needs the cluster's first records
            broker.join(first)

    def kill(self):
        for broker in self:
            broker.kill()

    async def in_sync(self):
        """Whether every replica of every partition is in sync. Ask only while every broker runs."""
        return all(len(partition["isr"]) == len(partition["replicas"]) for partition in await self.partitions())

    async def partitions(self):
        """Each partition's `topic`, `partition`, `leader`, `replicas` and `isr`."""
        async with clients.administering(Settings(kafka_bootstrap=self.bootstrap)) as admin:
            topics = await admin.describe_topics()
        return [partition | {"topic": topic["topic"]} for topic in topics for partition in topic["partitions"]]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        """The logs stay."""
        self.kill()
        for broker in self:
            shutil.rmtree(broker.data)
