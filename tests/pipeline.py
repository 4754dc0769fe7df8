"""What the tests of the store and of ingestion share: a small site, a running consumer, and a link that can stall."""

import asyncio
import copy
from contextlib import aclosing, asynccontextmanager, suppress
from urllib.parse import urlsplit

import orjson
from aiokafka import AIOKafkaProducer
from sqlalchemy import text

from firedamp.ingest import consumer, topics
from firedamp.ingest.lag import Lag
from firedamp.site.clock import MINUTE, NEVER, SECOND
from firedamp.store import readings, sites
from firedamp.store.database import Database

T0 = 1_740_830_400 * SECOND  # 2025-03-01T12:00:00Z

_DOCUMENT = {
    "timezone": "America/New_York",
    "protocol": "carb-mmc-2014",
    "activity": "drainage",
    "commenced": "2025-01-01",
    "gwp": 25,
    "channels": {
        "FT": {"measures": "flow", "unit": "scfm", "every": "15m", "columns": ["Gob flow"]},
        "AT": {"measures": "methane", "unit": "%", "every": "15m"},
        "TE": {"measures": "temperature", "unit": "degF", "every": "15m"},
    },
    "devices": {"flare": {"kind": "enclosed-flare", "operating": "TE"}},
    "streams": {"gob": {"source": "post-mining-gob-well", "flow": "FT", "methane": "AT", "to": ["flare"]}},
}


def document(site, *more_tags, **changes):
    made = copy.deepcopy(_DOCUMENT) | {"id": site} | changes
    made["channels"] |= {tag: {"measures": "temperature", "unit": "degF", "every": "15m"} for tag in more_tags}
    return made


def message(site, minute, **values):
    return {"site": site, "time": (T0 + minute * MINUTE) // SECOND, "values": values}


class Store:
    """A database, with one-line ways to use it."""

    def __init__(self, settings):
        self.settings, self.database = settings, Database(settings)

    async def __call__(self, function, *args, **kwargs):
        """Call a store function in a transaction of its own."""
        async with self.database.transaction() as conn:
            return await function(conn, *args, **kwargs)

    async def sql(self, statement):
        async with self.database.transaction() as conn:
            result = await conn.execute(text(statement))
            return [tuple(row) for row in result] if result.returns_rows else None

    async def site(self, site, *more_tags, **changes):
        return (await self(sites.save, document(site, *more_tags, **changes), "tester"))[0]

    async def values(self, site, tag="FT"):
        """The effective good values, by minute after T0."""
        stored = await self(sites.load, site)
        series = (await self(readings.series, stored.channel_ids, -NEVER, NEVER))[tag]
        return dict(
            zip(((series.time - T0) // MINUTE)[series.good].tolist(), series.value[series.good].tolist(), strict=True)
        )

    async def drained(self):
        lag = Lag(self.settings, self.database)
        try:
            assert await lag.wait(None, 60)
        finally:
            await lag.close()

    async def aclose(self):
        await self.database.close()


def opened(settings):
    return aclosing(Store(settings))


@asynccontextmanager
async def consuming(settings, **changes):
    stop = asyncio.Event()
    task = asyncio.create_task(consumer.run(settings.model_copy(update={"kafka_discovery_s": 0.3, **changes}), stop))
    try:
        yield
    finally:
        stop.set()
        await task


async def produce(settings, *payloads, site=None, key=None, partition=None, **options):
    """Send as a gateway would, to the shared topic or to a site's own."""
    await topics.ensure(settings, site)
    topic = settings.kafka_topic if site is None else f"{settings.kafka_topic}.{site}"
    async with AIOKafkaProducer(bootstrap_servers=settings.kafka_bootstrap, acks="all", **options) as producer:
        encoded = [each if isinstance(each, bytes | None) else orjson.dumps(each) for each in payloads]
        await asyncio.gather(*[await producer.send(topic, each, key, partition) for each in encoded])


async def eventually(probe):
    """Wait until `probe` gives something true, and return that."""
    async with asyncio.timeout(60):
        while not (found := await probe()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return found


class Proxy:
    """Stands between a client and the test database, and can go silent without closing anything."""

    def __init__(self, settings):
        self._url = urlsplit(settings.database_url)
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._gates, self._writers = [self.flowing], []

    def admit_only_new(self):
        """Let new connections through, while the stalled ones stay so."""
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._gates.append(self.flowing)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        login, at, _ = self._url.netloc.rpartition("@")
        self.url = self._url._replace(
            netloc=f"{login}{at}127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        ).geturl()
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for gate in self._gates:
            gate.set()
        for writer in self._writers:
            writer.close()
        await asyncio.sleep(0.05)

    async def _serve(self, reader, writer):
        answers, server = await asyncio.open_connection(self._url.hostname, self._url.port or 5432)
        self._writers += writer, server
        await asyncio.gather(self._pump(reader, server), self._pump(answers, writer))

    async def _pump(self, reader, writer):
        gate = self.flowing
        with suppress(OSError):
            while True:
                data = await reader.read(65536)
                await gate.wait()
                if not data:
                    break
                writer.write(data)
        writer.close()
