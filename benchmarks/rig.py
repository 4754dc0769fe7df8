"""A deployment to measure: a new database and topic on the private servers, and role processes on those."""

import asyncio
import os
import secrets
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import asyncpg
import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.results import require
from benchmarks.versions import PRESENT, ROOT, Version
from firedamp import protocols
from firedamp.ingest import topics
from firedamp.ingest.producer import Producer
from firedamp.local.kafka import Kafka
from firedamp.local.ports import HOST, free_port
from firedamp.local.postgres import Postgres
from firedamp.local.process import Process
from firedamp.settings import Settings
from firedamp.site import Site
from firedamp.store import rows as bulk
from firedamp.store.database import Database
from firedamp.store.rows import Rows

WORKERS_TABLES = "rollups_hourly", "rollups_daily", "rollup_state", "stale"
_TIMEOUT_S = 900
_LOADERS = 2
# One key stands for all the gateways and people, so it gets the rate limit of all.
_REQUESTS_A_SECOND = 1e6
_probes = httpx.Client(trust_env=False)


class Bench(NamedTuple):
    kafka: Kafka
    postgres: Postgres
    versions: list[Version]
    """The present one is the last."""


class Applied(NamedTuple):
    document: Mapping[str, Any]
    channel_ids: dict[str, int]

    @property
    def id(self) -> str:
        return str(self.document["id"])

    @property
    def site(self) -> Site:
        return protocols.load_site(self.document)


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
    """It sets up a version through its commands and routes, so that an earlier commit needs no code of its own here."""

    def __init__(self, bench: Bench, version: Version, settings: Settings, sql: "asyncpg.Connection[Any]") -> None:
        self.bench = bench
        self.version = version
        self.settings = settings
        self.sql = sql
        self.db = Database(settings)
        self.producer = Producer(settings)
        self._api: Role | None = None
        self.http = httpx.AsyncClient(timeout=_TIMEOUT_S, trust_env=False)

    @property
    def postgres_cpu_s(self) -> float:
        return cpu_s(self.bench.postgres.process.pid)

    def _environment(self, **more: object) -> dict[str, str]:
        own = self.settings.model_dump(include={"database_url", "kafka_bootstrap", "kafka_topic", "kafka_group"})
        own |= {"rate_limit": _REQUESTS_A_SECOND, **more}
        return self.version.environment | {f"FIREDAMP_{key.upper()}": str(value) for key, value in own.items()}

    def command(self, *arguments: str) -> str:
        command = [sys.executable, "-m", "firedamp", *arguments]
        done = subprocess.run(command, env=self._environment(), capture_output=True, text=True, check=False)
        require(done.returncode == 0, f"firedamp {arguments[0]} failed at {self.version.name}: {done.stderr}")
        return done.stdout.strip()

    @contextmanager
    def launch(self, name: str, *module: str) -> Iterator[Role]:
        """`firedamp NAME`, or another module, with default settings but for the addresses and the rate limit."""
        role = Role(name, self.bench.postgres.process.folder / self.settings.kafka_group)
        role.port = free_port()
        env = self._environment(port=role.port, health_port=role.port)
        role.launch([sys.executable, "-m", *(module or ("firedamp", name))], env=env, cwd=ROOT)
        try:
            yield role
        finally:
            role.stop()

    @contextmanager
    def role(self, name: str, *module: str) -> Iterator[Role]:
        """A role that is ready. Once that is the API, `get` asks it."""
        with self.launch(name, *module) as role:
            role.wait_until(role.answers)
            if name == "api":
                self._api = role
                self.http.base_url = f"http://{HOST}:{role.port}"
            yield role

    async def get(self, path: str, params: Mapping[str, str] | None = None) -> httpx.Response:
        reply = await self.http.get(path, params=params)
        require(reply.is_success, f"GET {path} answered {reply.status_code}")
        return reply

    async def metric(self, role: Role, name: str) -> float:
        families = text_string_to_metric_families((await self.get(f"http://{HOST}:{role.port}/metrics")).text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    async def apply(self, documents: Iterable[Mapping[str, Any]]) -> list[Applied]:
        """Through the API that is running, or one that runs just for this."""
        applied = {document["id"]: Applied(document, {}) for document in documents}
        waiting = iter(applied.values())

        async def put() -> None:
            for site in waiting:
                reply = await self.http.put(f"/v1/sites/{site.id}", json=site.document)
                require(reply.is_success, f"{site.id} was refused at {self.version.name}: {reply.text}")

        with nullcontext() if self._api and self._api.pid else self.role("api"):
            await asyncio.gather(*(put() for _ in range(_LOADERS)))
        query = "SELECT site, tag, id FROM channels WHERE site = ANY($1)"
        for site, tag, channel in await self.sql.fetch(query, list(applied)):
            applied[site].channel_ids[tag] = channel
        return list(applied.values())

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
async def deployment(bench: Bench, version: Version = PRESENT) -> AsyncIterator[Rig]:
    """A migrated database with a topic and a consumer group of its own."""
    name = f"bench_{secrets.token_hex(4)}"
    settings = Settings(
        database_url=urlsplit(bench.postgres.url)._replace(path=f"/{name}").geturl(),
        kafka_bootstrap=bench.kafka.bootstrap,
        kafka_topic=name,
        kafka_group=name,
    )
    async with AsyncExitStack() as stack:
        admin = await stack.enter_async_context(connection(bench.postgres.url))
        for guard in ("fsync", "synchronous_commit", "full_page_writes"):
            require(await admin.fetchval(f"SHOW {guard}") == "on", f"{guard} is not on")
        await admin.execute(f"CREATE DATABASE {name} TEMPLATE template0")
        stack.push_async_callback(admin.execute, f"DROP DATABASE {name} WITH (FORCE)")
        await topics.ensure(settings)
        rig = Rig(bench, version, settings, await stack.enter_async_context(connection(settings.database_url)))
        for close in (rig.db.close, rig.producer.close, rig.http.aclose):
            stack.push_async_callback(close)
        rig.command("migrate")
        secret = rig.command("keys", "create", "benchmark", "--scope", "admin")
        rig.http.headers["Authorization"] = f"Bearer {secret}"
        yield rig
