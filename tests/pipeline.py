"""What the tests of the store and of ingestion share: a small site, a running consumer, and a link that can stall."""

import asyncio
import copy
from contextlib import aclosing, asynccontextmanager
from urllib.parse import urlsplit

import orjson
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from sqlalchemy import text

from firedamp.ingest import consumer, topics
from firedamp.ingest.lag import Lag
from firedamp.site.clock import MINUTE, NEVER, SECOND
from firedamp.store import readings, sites
from firedamp.store.database import Database
from tests import proxy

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


@asynccontextmanager
async def administering(settings):
    admin = AIOKafkaAdminClient(bootstrap_servers=settings.kafka_bootstrap)
    await admin.start()
    try:
        yield admin
    finally:
        await admin.close()


async def eventually(probe):
    """Wait until `probe` gives something true, and return that."""
    async with asyncio.timeout(60):
        while not (found := await probe()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return found


class Proxy(proxy.Proxy):
    """Stands before the test database, at `url`."""

    def __init__(self, settings):
        super().__init__()
        self._direct = settings.database_url

    async def __aenter__(self):
        direct = urlsplit(self._direct)
        await self.open(direct.hostname, direct.port or 5432)
        self.url = self.instead_of(self._direct)
        return self

    async def __aexit__(self, *_):
        await self.aclose()
