"""A private Kafka cluster of three brokers, each of which can be killed, frozen and started again."""

import os
import re
import shutil
import signal

from aiokafka.admin import AIOKafkaAdminClient

from firedamp.local.kafka import QUICK_START, Kafka
from firedamp.local.ports import HOST

_JAVA_OPTIONS = ("-Xms128m", "-Xmx384m", QUICK_START)

_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "log.flush.interval.messages": 2**63 - 1,  # Kafka's default, which leaves safety to the replicas
    "num.network.threads": 1,
    "num.io.threads": 2,
    "background.threads": 2,
}

KAFKA_TIMEOUTS = {"broker.heartbeat.interval.ms": 2000, "broker.session.timeout.ms": 9000}
"""Kafka's own defaults. Without them, the cluster gives up a silent broker after four seconds."""


class Broker(Kafka):
    """Also one of the cluster's controllers. Every method blocks, and `start` waits until the broker serves."""

    def __init__(self, folder, node_id, config):
        config = _REPLICATED | {"node.id": node_id} | config
        super().__init__(folder, config, name=f"kafka-{node_id}", java_options=_JAVA_OPTIONS)
        self.node_id = node_id

    def freeze(self):
        """Its ports stay open and nothing answers, as when a machine hangs."""
        os.kill(self.process.pid, signal.SIGSTOP)

    def thaw(self):
        os.kill(self.process.pid, signal.SIGCONT)


class Brokers:
    """`with Brokers(folder) as brokers:`, then `brokers.bootstrap` and `brokers[1]` to `brokers[3]`.

    `config` overrides each broker's settings. The cluster goes on without any one broker, but not without two.
    """

    def __init__(self, folder, config=None):
        self._brokers = {node_id: Broker(folder, node_id, config or {}) for node_id in (1, 2, 3)}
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
        """Copy one broker's empty storage to the others, which saves starting Java for each."""
        first, *others = self
        first.format()
        for broker in others:
            shutil.copytree(first.data, broker.data)
            identity = broker.data / "log/meta.properties"
            cluster_id = re.search(r"cluster\.id=.*", identity.read_text())[0]
            identity.write_text(f"version=1\nnode.id={broker.node_id}\n{cluster_id}\n")

    def kill(self):
        for broker in self:
            broker.kill()

    async def in_sync(self):
        """Whether every replica of every partition is in sync. Ask only while every broker runs."""
        admin = AIOKafkaAdminClient(bootstrap_servers=self.bootstrap)
        try:
            await admin.start()
            topics = await admin.describe_topics()
        finally:
            await admin.close()
        partitions = [partition for topic in topics for partition in topic["partitions"]]
        return all(len(partition["isr"]) == len(partition["replicas"]) for partition in partitions)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        """The logs stay."""
        self.kill()
        for broker in self:
            shutil.rmtree(broker.data)
