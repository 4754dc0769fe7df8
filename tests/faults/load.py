"""Gateways that send steadily, keep whatever is not acknowledged, and remember what is."""

import asyncio
import random
import time
from collections import Counter
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import count, islice

import httpx
import orjson
from aiokafka import AIOKafkaProducer

from firedamp.ingest import topics
from tests import pipeline

TICK_S = 0.25
MESSAGES_PER_TICK = 2
SLOT_S = 300
_SOME_READINGS_S = 2
_DAY_S = 86_400
_MOST_AT_ONCE = 200

UNAUDITED = "probe"
"""A site for posts that are never sent again. What was not acknowledged may be stored or not."""

# The reporting period then holds every reading, so the worker's running total depends on them all.
ENDED = datetime.now(UTC).date() - timedelta(days=1)
COMMENCED = ENDED - timedelta(days=360)


_WAITS = """
SELECT count(*) AS stored, coalesce(max(extract(epoch FROM received)::float8 - offered_at), 0) AS longest_s
FROM unnest($1::text[], $2::text[], $3::int8[], $4::float8[]) AS offered (site, tag, time_s, offered_at)
JOIN channels USING (site, tag)
JOIN readings ON channel = channels.id AND time = to_timestamp(time_s)
"""


def document(site):
    made = pipeline.document(site, commenced=COMMENCED.isoformat())
    for channel in made["channels"].values():
        channel["every"] = f"{SLOT_S // 60}m"
    return made


def history(chance):
    """A flare's messages in order of time. Its meters drop out for minutes or hours, and now and then it is cold."""
    start_s, end_s = (
        int(datetime(*day.timetuple()[:3], tzinfo=UTC).timestamp()) for day in (COMMENCED + timedelta(days=1), ENDED)
    )
    back_at = dict.fromkeys(("FT", "AT", "TE"), 0)
    for slot, time_s in enumerate(range(start_s, end_s, SLOT_S)):
        values = {
            "FT": round(chance.uniform(400, 900), 2),
            "AT": round(chance.uniform(40, 60), 2),
            "TE": round(chance.uniform(60, 200) if chance.random() < 0.01 else chance.uniform(1400, 1600), 1),
        }
        for tag in back_at:
            if slot >= back_at[tag] and chance.random() < 0.006:
                back_at[tag] = slot + chance.choice([1, 2, 4, 12, 30, 90])
        if values := {tag: value for tag, value in values.items() if slot >= back_at[tag]}:
            yield {"time": time_s, "values": values}
    raise RuntimeError("the run has outlasted a year of readings")


def _readings(message):
    if isinstance(message["time"], str):
        return {}
    return {(tag, message["time"]): value for tag, value in message["values"].items() if value is not None}


class Gateway:
    """Of its messages a tenth come late, a tenth twice, and a few first without values. Some are not readings."""

    def __init__(self, cluster, site, seed):
        self.cluster, self.site = cluster, site
        self.readings = {}
        """The acknowledged values, by (tag, time)."""
        self.offered = {}
        """When each reading was first ready to be sent, in seconds since 1970, by (tag, time)."""
        self.garbage = set()
        self.statement = None
        """What `firedamp calc` made of them in the last audit."""
        self._chance = random.Random(f"{seed} {site}")
        self._history = history(random.Random(f"{seed} {site} history"))
        self._outbox, self._held, self._serials = [], [], count()
        self._queued = self._delivered = 0

    def tick(self):
        chance = self._chance
        for _ in range(MESSAGES_PER_TICK):
            message = {"site": self.site} | next(self._history)
            luck = chance.random()
            if luck < 0.22:
                self._held.append(message)
            if luck < 0.02:
                self._queue(message | {"values": dict.fromkeys(message["values"])})
            elif luck > 0.12:
                self._queue(message)
            if luck > 0.99:
                self.garble(message["values"])
        if self._held and chance.random() < 0.4:
            self._queue(self._held.pop(chance.randrange(len(self._held))))

    def garble(self, values):
        self._queue({"site": self.site, "time": f"garbage {next(self._serials)}", "values": values})

    def backlog(self, days):
        """Take the next days' messages out of their turn, for `upload`."""
        return [{"site": self.site} | message for message in islice(self._history, days * _DAY_S // SLOT_S)]

    def upload(self, messages):
        for message in messages:
            self._queue(message)

    def release(self):
        """Send all that was held back to come late."""
        while self._held:
            self._queue(self._held.pop())

    def _queue(self, message):
        self._outbox.append(message)
        self._queued += 1
        for key in _readings(message):
            self.offered.setdefault(key, time.time())

    async def forward(self):
        while True:
            await asyncio.sleep(TICK_S)
            if (messages := self._outbox[:_MOST_AT_ONCE]) and await self.send(messages):
                del self._outbox[: len(messages)]
                self._delivered += len(messages)
                for message in messages:
                    self._acknowledged(message)

    def _acknowledged(self, message):
        if isinstance(message["time"], str):
            self.garbage.add(message["time"])
        self.readings |= _readings(message)

    async def caught_up(self):
        """Wait until all that is queued now has been acknowledged."""
        queued = self._queued

        async def probe():
            return self._delivered >= queued

        await self.cluster.until(f"the messages of {self.site} are acknowledged", probe)

    async def send(self, messages):
        """Whether they were acknowledged."""
        raise NotImplementedError

    async def aclose(self):
        pass


class HttpGateway(Gateway):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.replies = Counter()
        self.slowest_refusal_s = 0.0
        self.refused_for_the_database = 0

    async def send(self, messages):
        api = random.choice(self.cluster.serving())
        began = time.monotonic()
        try:
            reply = await self.cluster.client.post(f"{api.url}/v1/sites/{self.site}/readings", json=messages)
        except httpx.TransportError as error:
            self.replies["timed out" if isinstance(error, httpx.TimeoutException) else "no connection"] += 1
            return False
        if reply.status_code == 503:
            self.slowest_refusal_s = max(self.slowest_refusal_s, time.monotonic() - began)
            self.refused_for_the_database += "database" in reply.text
        bare = reply.status_code == 503 and not reply.headers.get("Retry-After", "").isdigit()
        self.replies["503 without Retry-After" if bare else str(reply.status_code)] += 1
        return reply.status_code == 202


class KafkaGateway(Gateway):
    """It sends no key, so its messages scatter over the partitions and both consumers write the one site."""

    def __init__(self, cluster, site, seed, topic):
        super().__init__(cluster, site, seed)
        self._topic = topic
        self._link = topics.Link(
            cluster.limits, lambda: AIOKafkaProducer(bootstrap_servers=cluster.brokers.bootstrap, acks="all")
        )

    async def send(self, messages):
        with suppress(topics.KafkaUnavailable):
            async with self._link.use() as producer:
                sent = [await producer.send(self._topic, orjson.dumps(message)) for message in messages]
                outcomes = await asyncio.shield(asyncio.gather(*sent, return_exceptions=True))
                return not any(isinstance(outcome, BaseException) for outcome in outcomes)
        return False

    async def aclose(self):
        await self._link.close()


class Load:
    """Two sites that post, one that sends to the shared topic, and one with a topic of its own."""

    def __init__(self, cluster, seed):
        self._cluster = cluster
        topic = cluster.settings.kafka_topic
        self.posting = [HttpGateway(cluster, site, seed) for site in ("posts-1", "posts-2")]
        self.gateways = [
            *self.posting,
            KafkaGateway(cluster, "shared-topic", seed, topic),
            KafkaGateway(cluster, "own-topic", seed, f"{topic}.own-topic"),
        ]
        self._paused = False

    async def generate(self):
        while True:
            await asyncio.sleep(TICK_S)
            for gateway in () if self._paused else self.gateways:
                gateway.tick()

    async def caught_up(self):
        await asyncio.gather(*(gateway.caught_up() for gateway in self.gateways))

    def replies(self):
        """How many posts got each answer so far."""
        return sum((gateway.replies for gateway in self.posting), Counter())

    async def stored_from_now(self):
        """Wait until each site has measured some more readings, and they are acknowledged and stored."""
        now = time.time()
        await asyncio.sleep(_SOME_READINGS_S)
        await self.stored_since(now)

    async def stored_since(self, moment):
        """Wait until all that was offered between that moment and now is stored, and return the longest wait of it."""
        offered = [
            (gateway.site, tag, time_s, offered_at)
            for gateway in self.gateways
            for (tag, time_s), offered_at in gateway.offered.items()
            if offered_at >= moment
        ]
        columns = [[reading[column] for reading in offered] for column in range(4)]
        await self.caught_up()
        async with self._cluster.connection() as connection:

            async def probe():
                found = await connection.fetchrow(_WAITS, *columns)
                return found["stored"] == len(offered) and found

            return (await self._cluster.until("what the gateways sent is stored", probe))["longest_s"]

    @asynccontextmanager
    async def at_rest(self):
        """Nothing new is measured, and all that was has been acknowledged."""
        self._paused = True
        try:
            for gateway in self.gateways:
                gateway.release()
            await self.caught_up()
            yield
        finally:
            self._paused = False


@asynccontextmanager
async def sending(cluster, seed):
    load = Load(cluster, seed)
    await topics.ensure(cluster.settings, "own-topic")
    await cluster.add_site(document(UNAUDITED))
    async with AsyncExitStack() as cleanup:
        for gateway in load.gateways:
            await cleanup.enter_async_context(aclosing(gateway))
            await cluster.add_site(document(gateway.site))
        for job in (load.generate(), *(gateway.forward() for gateway in load.gateways)):
            cleanup.push_async_callback(_end, asyncio.create_task(job))
        yield load


async def _end(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
