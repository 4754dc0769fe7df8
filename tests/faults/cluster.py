"""A whole installation to break: private servers, and each role a process behind proxies of its own."""

import asyncio
import os
import re
import sys
import time
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from pathlib import Path

import asyncpg
import httpx
from prometheus_client.parser import text_string_to_metric_families

from firedamp.ingest import topics
from firedamp.ingest.lag import Lag
from firedamp.local.kafka import Kafka
from firedamp.local.ports import HOST, free_port
from firedamp.local.postgres import Postgres
from firedamp.local.process import Process
from firedamp.settings import Settings
from firedamp.store import keys, migrate, sites
from firedamp.store.database import Database
from tests.proxy import Proxy

ROOT = Path(__file__).parents[2]

# A fault must outlast a timeout to be of interest, and the defaults would make each one take a minute.
SHORT_TIMEOUTS = {
    "database_timeout_s": 3,
    "kafka_timeout_s": 2,
    "kafka_session_timeout_s": 3,
    "kafka_discovery_s": 1,
    "stall_s": 2,
}

_IMPATIENT_BROKER = {
    "group.min.session.timeout.ms": 1000,
    "log.initial.task.delay.ms": 0,
    "log.retention.check.interval.ms": 500,
}

TIMEOUT_S = 180


class Failure(AssertionError):
    """The service broke a promise."""


class Role:
    """One process of the service, with its links to the `database` and, unless it is a worker, to `kafka`."""

    def __init__(self, name, folder):
        self.name, self.kind = name, name.partition("-")[0]
        self.process = Process(name, folder)
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.listener = name.upper().replace("-", "")
        self.command = [sys.executable, "-m", "firedamp", self.kind]
        self.database = self.kafka = None
        self.env = {}
        self.wanted = False
        """Whether it should be running, since nothing but a fault may end it."""

    async def start(self):
        # TCP keep-alive would tell the servers that the last process is gone, but a silent proxy answers for it.
        for link in filter(None, (self.database, self.kafka)):
            link.cut()
        await asyncio.to_thread(self.process.launch, self.command, env=self.env, cwd=ROOT)
        self.wanted = True

    async def kill(self):
        self.wanted = False
        await asyncio.to_thread(self.process.kill)

    def signal(self, number):
        os.kill(self.process.pid, number)

    async def terminate(self):
        """Send SIGTERM and return the exit status, which is -9 if it had to be killed in the end."""
        self.wanted, child = False, self.process._child
        await asyncio.to_thread(self.process.stop)
        return child.returncode


class Cluster:
    """`settings`, `database` and `sql` reach the servers directly. `client` speaks to the API as an admin."""

    def __init__(self, folder):
        self.folder = folder
        self.kafka = Kafka(folder, _IMPATIENT_BROKER)
        self.postgres = Postgres(folder, {"shared_buffers": "128MB"})
        self.api = Role("api", folder)
        self.consumers = [Role(f"consumer-{number}", folder) for number in (1, 2)]
        self.workers = [Role(f"worker-{number}", folder) for number in (1, 2)]
        self.roles = [self.api, *self.consumers, *self.workers]

    async def _open(self, cleanup, timeouts):
        async def proxy(port):
            return await cleanup.enter_async_context(aclosing(await Proxy().open(HOST, port)))

        # A Kafka client goes wherever the broker says that it is, so each proxy needs a listener that advertises it.
        listeners, advertised = {"CLIENT": self.kafka.port}, {"CLIENT": self.kafka.port}
        for role in self.roles:
            role.database = await proxy(self.postgres.port)
            if role.kind != "worker":
                listeners[role.listener] = free_port()
                role.kafka = await proxy(listeners[role.listener])
                advertised[role.listener] = role.kafka.port
        self.kafka.config |= _listener_config(listeners | {"CONTROLLER": self.kafka.controller_port}, advertised)

        for server in (self.kafka, self.postgres):
            cleanup.push_async_callback(asyncio.to_thread, server.kill)
        await asyncio.gather(asyncio.to_thread(self.kafka.start), self._open_database(cleanup, timeouts))
        await topics.ensure(self.settings)

        inherited = {name: value for name, value in os.environ.items() if not name.startswith("FIREDAMP_")}
        for role in self.roles:
            given = timeouts | {"database_url": role.database.instead_of(self.postgres.url)}
            given["port" if role is self.api else "health_port"] = role.port
            if role.kafka:
                given["kafka_bootstrap"] = f"{HOST}:{role.kafka.port}"
            role.env = inherited | {f"FIREDAMP_{name.upper()}": str(value) for name, value in given.items()}
            cleanup.push_async_callback(role.kill)

    async def _open_database(self, cleanup, timeouts):
        await asyncio.to_thread(self.postgres.start)
        self.settings = Settings(database_url=self.postgres.url, kafka_bootstrap=self.kafka.bootstrap)
        self.limits = self.settings.model_copy(update=timeouts)
        await migrate.upgrade(self.settings)
        self.database = Database(self.settings)
        self.lag = Lag(self.settings, self.database)
        for client in (self.database, self.lag):
            cleanup.push_async_callback(client.close)
        async with self.database.transaction() as conn:
            _, key = await keys.create(conn, "faults", ["admin"], None, "faults")
        client = httpx.AsyncClient(
            base_url=self.api.url,
            headers={"Authorization": f"Bearer {key}"},
            timeout=TIMEOUT_S,
            verify=False,
            trust_env=False,
        )
        self.client = await cleanup.enter_async_context(client)

    @asynccontextmanager
    async def connection(self):
        connection = await asyncpg.connect(self.postgres.url)
        try:
            yield connection
        finally:
            connection.terminate()

    async def sql(self, *statements):
        """Run each statement on its own and return the last one's rows."""
        async with self.connection() as connection:
            return [await connection.fetch(statement) for statement in statements][-1]

    async def add_site(self, document):
        async with self.database.transaction() as conn:
            await sites.save(conn, document, "faults")

    def second_broker(self):
        """Not yet started. Clients reach it without a proxy."""
        broker = Kafka(self.folder / "second")
        ports = {role.listener: free_port() for role in self.roles if role.kafka} | {"CLIENT": broker.port}
        broker.config = _listener_config(ports, ports) | {
            "process.roles": "broker",
            "node.id": 2,
            "controller.quorum.voters": f"1@{HOST}:{self.kafka.controller_port}",
        }
        # All that formatting would write for a broker, without starting Java for it.
        cluster_id = re.search(r"cluster\.id=.*", (self.kafka.data / "log/meta.properties").read_text())[0]
        (broker.data / "log").mkdir(parents=True)
        (broker.data / "log/meta.properties").write_text(f"version=1\nnode.id=2\n{cluster_id}\n")
        return broker

    async def status(self, role, path="/readyz"):
        """None if nothing answers."""
        try:
            return (await self.client.get(role.url + path)).status_code
        except httpx.TransportError:
            return None

    async def metric(self, role, name):
        families = text_string_to_metric_families((await self.client.get(f"{role.url}/metrics")).text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    async def until(self, what, probe):
        """Wait for `await probe()` to be true. No role may end by itself meanwhile."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            if dead := [role.name for role in self.roles if role.wanted and role.process.pid is None]:
                raise Failure(f"{', '.join(dead)} ended by itself")
            if found := await probe():
                return found
            if time.monotonic() > deadline:
                raise Failure(f"waited {TIMEOUT_S} s in vain until {what}")
            await asyncio.sleep(0.1)

    async def answers(self, role, status):
        async def probe():
            return await self.status(role) == status

        await self.until(f"{role.name} answers {status} at /readyz", probe)

    async def works(self, role):
        """Wait until a consumer has stored one more message, or a worker has finished one more pass."""
        name = "firedamp_consumer_messages_total" if role.kind == "consumer" else "firedamp_worker_pass_seconds_count"
        before = await self.metric(role, name)

        async def probe():
            return await self.metric(role, name) > before

        await self.until(f"{role.name} does some work", probe)


def _listener_config(listening, advertised):
    """A broker's settings for two dicts of ports by listener."""

    def addresses(ports):
        return ",".join(f"{name}://{HOST}:{port}" for name, port in ports.items())

    return {
        "listeners": addresses(listening),
        "advertised.listeners": addresses(advertised),
        "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in {*listening, "CONTROLLER"}),
    }


@asynccontextmanager
async def running(folder, timeouts=SHORT_TIMEOUTS, mutation=None):
    """A Cluster with every role ready. `cluster.limits` holds the roles' timeouts."""
    cluster = Cluster(folder)
    async with AsyncExitStack() as cleanup:
        await cluster._open(cleanup, timeouts)
        if mutation:
            mutate(cluster, mutation)
        for role in cluster.roles:
            await role.start()
        for role in cluster.roles:
            await cluster.answers(role, 200)
        yield cluster


def mutate(cluster, name):
    """From their next start, the consumers have this bug."""
    for role in cluster.consumers:
        role.command = [sys.executable, "-m", "tests.faults.mutations", name]
