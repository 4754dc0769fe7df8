"""A whole installation to break: private servers, and each role a process behind proxies of its own."""

import asyncio
import sys
import time
from collections import Counter
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress

import asyncpg
import httpx
from aiokafka.errors import KafkaError
from prometheus_client.parser import text_string_to_metric_families

from firedamp.ingest import topics
from firedamp.ingest.lag import Lag
from firedamp.local.ports import HOST, free_port
from firedamp.local.postgres import Postgres
from firedamp.settings import Settings
from firedamp.store import keys, migrate
from firedamp.store.database import Database
from tests.brokers import KAFKA_TIMEOUTS, Broker, Brokers
from tests.faults.roles import Role
from tests.proxy import Proxy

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
    "leader.imbalance.check.interval.seconds": 1,  # or a broker that came back would lead nothing for five minutes
}

TIMEOUT_S = 180


class Failure(AssertionError):
    """The service broke a promise."""


class Cluster:
    """`async with Cluster(folder)` starts the servers and the roles, and waits until each is ready.

    `settings`, `database` and `sql` reach the servers directly. `client` speaks to the API as an admin. `limits` holds
    the roles' timeouts; without `timeouts`, they and the brokers' are the defaults.
    """

    def __init__(self, folder, timeouts=SHORT_TIMEOUTS, *, replicated=True):
        self.folder = folder
        self.brokers = Brokers(folder, _IMPATIENT_BROKER | ({} if timeouts else KAFKA_TIMEOUTS), replicated=replicated)
        self.postgres = Postgres(folder, {"shared_buffers": "128MB"})
        self.api = Role("api", folder)
        self.consumers = [Role(f"consumer-{number}", folder) for number in (1, 2)]
        self.workers = [Role(f"worker-{number}", folder) for number in (1, 2)]
        self.roles = [self.api, *self.consumers, *self.workers]
        self.struck = Counter()
        """How often each broker was killed or frozen by itself, by (what was done, node id)."""
        self._timeouts = timeouts
        self._cleanup = AsyncExitStack()

    async def __aenter__(self):
        try:
            await self._open()
        except BaseException:
            await self._cleanup.aclose()
            raise
        return self

    async def __aexit__(self, *_):
        await self._cleanup.aclose()

    async def _open(self):
        await self._link_kafka()
        for server in (self.brokers, self.postgres):
            self._cleanup.push_async_callback(asyncio.to_thread, server.kill)
        await asyncio.gather(asyncio.to_thread(self.brokers.start), self._open_database())
        await topics.ensure(self.settings)
        for role in self.roles:
            self._cleanup.push_async_callback(role.kill)
        await self.start(self._first_roles())

    def _first_roles(self):
        return self.roles

    async def _proxy(self):
        return await self._cleanup.enter_async_context(aclosing(Proxy()))

    async def _link_kafka(self):
        """A Kafka client goes wherever a broker says that it is, so each proxy needs listeners that advertise it."""
        clients = [role for role in self.roles if role.kind != "worker"]
        bootstraps = {role: [] for role in clients}
        for role in clients:
            role.kafka = await self._proxy()
        taken = {role.port for role in self.roles} | {self.postgres.port}
        taken |= {port for broker in self.brokers for port in (broker.port, broker.controller_port)}
        for broker in self.brokers:
            listening = {"CLIENT": broker.port, "CONTROLLER": broker.controller_port}
            advertised = {"CLIENT": broker.port}
            for role in clients:
                listener = _listener(role)
                listening[listener] = _another_port(taken)
                advertised[listener] = await role.kafka.forward(HOST, listening[listener])
                bootstraps[role].append(f"{HOST}:{advertised[listener]}")
            broker.config |= _listener_config(listening, advertised)
        for role, addresses in bootstraps.items():
            role.settings["kafka_bootstrap"] = ",".join(addresses)

    async def _open_database(self):
        self.url = await self._new_database()
        self.settings = Settings(database_url=self.url, kafka_bootstrap=self.brokers.bootstrap)
        self.limits = self.settings.model_copy(update=self._timeouts)
        self.database = Database(self.settings)
        self.lag = Lag(self.settings, self.database)
        for client in (self.database, self.lag):
            self._cleanup.push_async_callback(client.close)
        for role in self.roles:
            role.settings |= self._timeouts | {"database_url": await self._link_database(role)}
        client = httpx.AsyncClient(
            base_url=self.api.url,
            headers={"Authorization": f"Bearer {await self._install()}"},
            timeout=TIMEOUT_S,
            verify=False,
            trust_env=False,
        )
        self.client = await self._cleanup.enter_async_context(client)

    async def _new_database(self):
        await asyncio.to_thread(self.postgres.start)
        return self.postgres.url

    async def _link_database(self, role):
        role.database = await self._proxy()
        await role.database.open(HOST, self.postgres.port)
        return role.database.instead_of(self.url)

    async def _install(self):
        """Make the tables, and return an admin's key."""
        await migrate.upgrade(self.settings)
        async with self.database.transaction() as conn:
            _, key = await keys.create(conn, "faults", ["admin"], None, "faults")
        return key

    async def start(self, roles):
        for role in roles:
            await role.start()
        for role in roles:
            await self.answers(role, 200)

    def serving(self):
        """The APIs to which a load balancer would send a request."""
        return [self.api]

    @asynccontextmanager
    async def connection(self):
        connection = await asyncpg.connect(self.url)
        try:
            yield connection
        finally:
            connection.terminate()

    async def sql(self, *statements):
        """Run each statement on its own and return the last one's rows."""
        async with self.connection() as connection:
            return [await connection.fetch(statement) for statement in statements][-1]

    async def add_site(self, document):
        reply = await self.client.put(f"{self.serving()[0].url}/v1/sites/{document['id']}", json=document)
        reply.raise_for_status()

    def second_broker(self):
        """For a cluster that has one; not yet started. It is no controller, and clients reach it without a proxy."""
        first = self.brokers[1]
        config = {"process.roles": "broker", "controller.quorum.voters": first.config["controller.quorum.voters"]}
        broker = Broker(self.folder, 2, config)
        taken = {broker.port}
        ports = {_listener(role): _another_port(taken) for role in self.roles if role.kafka} | {"CLIENT": broker.port}
        broker.config |= _listener_config(ports, ports)
        broker.join(first)
        return broker

    async def brokers_whole(self):
        """Wait until every replica is in sync, and every broker leads the partitions that are meant for it."""

        def whole(partition):
            replicas = partition["replicas"]
            return len(partition["isr"]) == len(replicas) and partition["leader"] == replicas[0]

        async def probe():
            with suppress(KafkaError):
                return all(map(whole, await self.brokers.partitions()))

        await self.until("the brokers are in sync", probe)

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


def _listener(role):
    return role.name.upper().replace("-", "")


def _another_port(taken):
    """A port looks free until its server has started."""
    while (port := free_port()) in taken:
        pass
    taken.add(port)
    return port


def _listener_config(listening, advertised):
    """A broker's settings for two dicts of ports by listener."""

    def addresses(ports):
        return ",".join(f"{name}://{HOST}:{port}" for name, port in ports.items())

    return {
        "listeners": addresses(listening),
        "advertised.listeners": addresses(advertised),
        "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in {*listening, "CONTROLLER"}),
    }


def mutate(cluster, name):
    """From their next start, the consumers have this bug."""
    for role in cluster.consumers:
        role.command = [sys.executable, "-m", "tests.faults.mutations", name]
