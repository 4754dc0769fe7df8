"""A deployment to measure: a new database and topic on the private servers, and role processes on those."""

import asyncio
import os
import secrets
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import asyncpg
import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.results import require
from firedamp.ingest import topics
from firedamp.ingest.producer import Producer
from firedamp.local.kafka import Kafka
from firedamp.local.ports import HOST, free_port
from firedamp.local.postgres import Postgres
from firedamp.local.process import Process
from firedamp.settings import Settings
from firedamp.store import keys, migrate, sites
from firedamp.store import rows as bulk
from firedamp.store.database import Database
from firedamp.store.rows import Rows
from firedamp.store.sites import StoredSite

ROOT = Path(__file__).parents[1]
WORKERS_TABLES = "rollups_hourly", "rollups_daily", "rollup_state", "stale"
_TIMEOUT_S = 900
_LOADERS = 2
_probes = httpx.Client(trust_env=False)


class Servers(NamedTuple):
    kafka: Kafka
    postgres: Postgres


def cpu_s(pid: int | None) -> float:
    """The processor time of a process and all its children, dead or alive."""
    with suppress(FileNotFoundError, ProcessLookupError):
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(cpu_s(int(child)) for child in children)
    return 0.0


async def until(done: Callable[[], Awaitable[object]], what: str, every_s: float = 0.05) -> None:
    deadline = time.monotonic() + _TIMEOUT_S
    while not await done():
        require(time.monotonic() < deadline, f"gave up waiting for {what}")
        await asyncio.sleep(every_s)


class Role(Process):
    """A process of the product, with the port that has its probes and metrics."""

    port: int

    @property
    def peak_mb(self) -> float:
        """The most that it has had resident, by the kernel's count."""
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    @property
    def cpu_s(self) -> float:
        return cpu_s(self.pid)

    def answers(self) -> bool:
        with suppress(httpx.TransportError):
            return _probes.get(f"http://{HOST}:{self.port}/readyz").is_success
        return False


class Rig:
    def __init__(self, servers: Servers, settings: Settings, sql: "asyncpg.Connection[Any]") -> None:
        self.servers, self.settings, self.sql = servers, settings, sql
        self.db, self.producer = Database(settings), Producer(settings)
        self.http = httpx.AsyncClient(timeout=_TIMEOUT_S, trust_env=False)

    @property
    def postgres_cpu_s(self) -> float:
        return cpu_s(self.servers.postgres.process.pid)

    @contextmanager
    def launch(self, name: str, *module: str) -> Iterator[Role]:
        """`firedamp NAME`, or another module, with default settings but for the addresses."""
        role = Role(name, self.servers.postgres.process.folder / self.settings.kafka_group)
        role.port = free_port()
        own = self.settings.model_dump(include={"database_url", "kafka_bootstrap", "kafka_topic", "kafka_group"})
        own |= {"port": role.port, "health_port": role.port}
        env = os.environ | {f"FIREDAMP_{key.upper()}": str(value) for key, value in own.items()}
        role.launch([sys.executable, "-m", *(module or ("firedamp", name))], env=env, cwd=ROOT)
        try:
            yield role
        finally:
            role.stop()

    @contextmanager
    def role(self, name: str) -> Iterator[Role]:
        """A role that is ready. Once that is the API, `get` asks it."""
        with self.launch(name) as role:
            role.wait_until(role.answers)
            if name == "api":
                self.http.base_url = f"http://{HOST}:{role.port}"
            yield role

    async def get(self, path: str, params: Mapping[str, str] | None = None) -> httpx.Response:
        reply = await self.http.get(path, params=params)
        require(reply.is_success, f"GET {path} answered {reply.status_code}")
        return reply

    async def metric(self, role: Role, name: str) -> float:
        families = text_string_to_metric_families((await self.get(f"http://{HOST}:{role.port}/metrics")).text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    async def apply(self, documents: Iterable[Mapping[str, Any]]) -> list[StoredSite]:
        async with self.db.transaction() as conn:
            return [(await sites.save(conn, document, "benchmark"))[0] for document in documents]

    async def preload(self, parts: Iterable[Rows]) -> int:
        """Copy history straight into the table, before a worker first sees its sites. Returns the number of rows."""
        waiting = iter(parts)

        async def load() -> int:
            count = 0
            async with connection(self.settings.database_url) as sql:
                for rows in waiting:
                    await copy(sql, bulk.copy_buffer(bulk.by_key(rows)))
                    count += len(rows)
            return count

        return sum(await asyncio.gather(*(load() for _ in range(_LOADERS))))

    async def rest(self, *tables: str) -> None:
        """Do now the housekeeping that setting up has caused, so that it does not fall into a measure."""
        if tables:
            await self.sql.execute(f"VACUUM ANALYZE {', '.join(tables)}")
        await self.sql.execute("CHECKPOINT")

    async def settle(self) -> None:
        """Wait until the worker has dealt with every mark."""
        await until(lambda: self.sql.fetchval("SELECT NOT EXISTS (SELECT FROM stale)"), "the worker")


async def copy(sql: "asyncpg.Connection[Any]", buffer: Any) -> None:
    await sql.copy_to_table("readings", source=buffer, columns=bulk.COPY_COLUMNS, format="binary")


@asynccontextmanager
async def connection(url: str) -> AsyncIterator["asyncpg.Connection[Any]"]:
    sql = await asyncpg.connect(url)
    try:
        yield sql
    finally:
        await sql.close()


@asynccontextmanager
async def deployment(servers: Servers) -> AsyncIterator[Rig]:
    """A migrated database with a topic and a consumer group of its own."""
    name = f"bench_{secrets.token_hex(4)}"
    settings = Settings(
        database_url=urlsplit(servers.postgres.url)._replace(path=f"/{name}").geturl(),
        kafka_bootstrap=servers.kafka.bootstrap,
        kafka_topic=name,
        kafka_group=name,
    )
    async with AsyncExitStack() as stack:
        admin = await stack.enter_async_context(connection(servers.postgres.url))
        for guard in ("fsync", "synchronous_commit", "full_page_writes"):
            require(await admin.fetchval(f"SHOW {guard}") == "on", f"{guard} is not on")
        await admin.execute(f"CREATE DATABASE {name} TEMPLATE template0")
        stack.push_async_callback(admin.execute, f"DROP DATABASE {name} WITH (FORCE)")
        await migrate.upgrade(settings)
        await topics.ensure(settings)
        rig = Rig(servers, settings, await stack.enter_async_context(connection(settings.database_url)))
        for close in (rig.db.close, rig.producer.close, rig.http.aclose):
            stack.push_async_callback(close)
        async with rig.db.transaction() as conn:
            _, secret = await keys.create(conn, "benchmark", ["admin"], None, "benchmark")
        rig.http.headers["Authorization"] = f"Bearer {secret}"
        yield rig
