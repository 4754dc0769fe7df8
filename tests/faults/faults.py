"""The faults. Each breaks something, checks what is promised meanwhile, and puts back only what it broke."""

import asyncio
import json
import random
import signal
import time
from collections.abc import Callable
from contextlib import aclosing, asynccontextmanager, contextmanager
from datetime import datetime
from functools import partial
from typing import NamedTuple

from firedamp.ingest import topics
from tests import pipeline
from tests.faults.cluster import Failure
from tests.faults.load import UNAUDITED

PROMPT_S = 15
"""A post's 503 is due within `kafka_timeout_s`. The rest is for a busy machine."""


class Fault(NamedTuple):
    run: Callable
    needs: frozenset
    """Two faults may overlap unless both need the same thing."""


FAULTS = {}
LONG_OUTAGE = "hold-database-down"
BROKER_FAULTS = "kill-broker", "freeze-broker"
_ALL = "api consumers workers database kafka"
_INGESTION = "api consumers database kafka"


def fault(needs):
    def register(run):
        FAULTS[run.__name__.replace("_", "-")] = Fault(run, frozenset(needs.split()))
        return run

    return register


async def inject(cluster, load, names, seed, outage_s=None):
    """Run these faults at once."""
    faults = {name: fault.run for name, fault in FAULTS.items()}
    faults[LONG_OUTAGE] = partial(kill_postgres, down_s=outage_s)
    await asyncio.gather(*(faults[name](cluster, load, random.Random(f"{seed} {name}")) for name in names))


async def _crash(roles, chance):
    await asyncio.gather(*(role.kill() for role in roles))
    await asyncio.sleep(chance.uniform(0, 1))
    for role in roles:
        await role.start()


@fault("api")
async def kill_api(cluster, load, chance):
    await _crash([cluster.api], chance)


@fault("consumers")
async def kill_consumer(cluster, load, chance):
    await _crash([chance.choice(cluster.consumers)], chance)


@fault("workers")
async def kill_worker(cluster, load, chance):
    await _crash([chance.choice(cluster.workers)], chance)


@asynccontextmanager
async def _caught_writing(cluster, table):
    """Enter once a transaction is waiting to write the table. A random moment would seldom fall inside one."""
    async with cluster.connection() as connection, connection.transaction():
        await connection.execute(f"LOCK TABLE {table} IN EXCLUSIVE MODE")
        waiting = f"SELECT count(*) FROM pg_locks WHERE relation = '{table}'::regclass AND NOT granted"
        await cluster.until(f"something writes {table}", lambda: connection.fetchval(waiting))
        await asyncio.sleep(0.6)  # for the other process to arrive, and for a commit of offsets to fall due
        yield


@fault(_ALL)
async def kill_consumers_in_mid_write(cluster, load, chance):
    async with _caught_writing(cluster, "readings"):
        await _crash([role for role in cluster.consumers if role.wanted], chance)


@fault(_ALL)
async def kill_workers_in_mid_pass(cluster, load, chance):
    async with _caught_writing(cluster, "rollup_state"):
        await _crash(cluster.workers, chance)


@fault("api consumers workers")
async def terminate_roles(cluster, load, chance):
    """As in a rolling update. Each must leave by itself, with status 0, even if a server is away."""
    roles = [cluster.api, chance.choice(cluster.consumers), chance.choice(cluster.workers)]
    for role, status in zip(roles, await asyncio.gather(*(role.terminate() for role in roles)), strict=True):
        if status != 0:
            raise Failure(f"{role.name} ended with status {status} on SIGTERM")
        await role.start()


@fault("kafka api")
async def kill_kafka(cluster, load, chance):
    """All three brokers. Meanwhile a post gets a prompt 503 with Retry-After."""
    await asyncio.to_thread(cluster.brokers.kill)
    began = time.monotonic()
    reply = await cluster.client.post(f"/v1/sites/{UNAUDITED}/readings", json=pipeline.message(UNAUDITED, 0, FT=1))
    taken_s = time.monotonic() - began
    if reply.status_code != 503 or "Retry-After" not in reply.headers or taken_s > PROMPT_S:
        raise Failure(f"without Kafka a post got {reply.status_code} {dict(reply.headers)} after {taken_s:.1f} s")
    await asyncio.to_thread(cluster.brokers.start)


async def _next_broker(cluster, deed):
    """Each takes its turn, and not before it leads its share of the partitions again."""
    await cluster.brokers_whole()
    broker = min(cluster.brokers, key=lambda broker: cluster.struck[deed, broker.node_id])
    cluster.struck[deed, broker.node_id] += 1
    return broker


@fault(_INGESTION)
async def kill_broker(cluster, load, chance):
    """Posts and storage must go on before it comes back."""
    broker = await _next_broker(cluster, "killed")
    await asyncio.to_thread(broker.kill)
    await load.stored_from_now()
    await asyncio.to_thread(broker.start)


@fault(_INGESTION)
async def freeze_broker(cluster, load, chance):
    """The same, but no connection is refused or reset, and the broker wakes believing that it still leads."""
    broker = await _next_broker(cluster, "frozen")
    broker.freeze()
    await load.stored_from_now()
    broker.thaw()


async def _posts_go_on(load):
    """Wait until more posts are taken, a bad message among them. The audit sees to it that both are kept."""
    for gateway in load.posting:
        gateway.tick()
        gateway.garble({"FT": 1})
    await asyncio.gather(*(gateway.caught_up() for gateway in load.posting))


@contextmanager
def _no_post_refused_for_the_database(load):
    """Only for an API that runs throughout, since one that starts without the database knows no key."""

    def refusals():
        return sum(gateway.refused_for_the_database for gateway in load.posting)

    before = refusals()
    yield
    if refused := refusals() - before:
        raise Failure(f"{refused} posts got 503 for want of the database")


async def _next_state(lines):
    async for line in lines:
        if line.startswith("data: "):
            return json.loads(line.removeprefix("data: "))
    raise Failure("the live stream ended")


async def _only_the_api_is_ready(cluster):
    for role in cluster.roles:
        wanted = 200, 200 if role is cluster.api else 503
        found = await cluster.status(role, "/healthz"), await cluster.status(role)
        if found != wanted:
            raise Failure(f"without the database, {role.name} answers {found} at /healthz and /readyz, not {wanted}")


@fault("database api")
async def kill_postgres(cluster, load, chance, down_s=None):
    """Posts go on. A live stream that was open goes on afterwards, with the readings that came meanwhile."""

    async def opened():
        reply = await cluster.client.send(cluster.client.build_request("GET", "/v1/sites/own-topic/live"), stream=True)
        return reply if reply.is_success else await reply.aclose()

    async with aclosing(await cluster.until("the live stream opens", opened)) as stream:
        lines = stream.aiter_lines()
        await _next_state(lines)
        with _no_post_refused_for_the_database(load):
            await asyncio.to_thread(cluster.postgres.kill)
            await asyncio.gather(_posts_go_on(load), asyncio.sleep(down_s or chance.uniform(0, 2)))
            if down_s:
                await _only_the_api_is_ready(cluster)
            await asyncio.to_thread(cluster.postgres.start)
        ((latest,),) = await cluster.sql("SELECT last_reading FROM rollup_state WHERE site = 'own-topic'")

        async def has_news():
            shown = (await _next_state(lines))["total"]["last_reading"]
            return shown and (latest is None or datetime.fromisoformat(shown) > latest)

        await cluster.until("the live stream shows a new reading", has_news)


@fault("consumers")
async def freeze_consumer(cluster, load, chance):
    """Its partitions go to the other, and it wakes with records and offsets that are no longer its own."""
    role = chance.choice(cluster.consumers)
    role.signal(signal.SIGSTOP)
    await asyncio.sleep(cluster.limits.kafka_session_timeout_s + chance.uniform(1, 2))
    role.signal(signal.SIGCONT)


@fault("kafka")
async def add_topics(cluster, load, chance):
    """Each new topic makes the group rebalance."""
    await cluster.brokers_whole()
    for _ in range(2):
        await topics.ensure(cluster.settings, f"new-{chance.getrandbits(32):08x}")
        await asyncio.sleep(cluster.limits.kafka_discovery_s * chance.uniform(0.5, 1))


@asynccontextmanager
async def _stalled(cluster, chance, server, timeout_s, always=()):
    """Silence the links of one consumer, of `always` and of some other roles. The consumer is alive and not ready.

    After the block each link delivers what it held, or is reset, or stays silent while new connections pass.
    """
    consumer = chance.choice(cluster.consumers)
    roles = [consumer, *always]
    others = [role for role in cluster.roles if getattr(role, server) and role not in roles]
    roles += chance.sample(others, chance.randint(1, len(others)))
    links = [getattr(role, server) for role in roles]
    endings = [chance.choice(["deliver", "reset", "stay silent"]) for _ in links]
    for link in links:
        link.flowing.clear()
    lasting = asyncio.create_task(asyncio.sleep(timeout_s * chance.uniform(0.5, 1.5)))
    yield
    await lasting
    await cluster.answers(consumer, 503)
    if await cluster.status(consumer, "/healthz") != 200:
        raise Failure(f"{consumer.name} is not alive while its link to {server} stalls")
    for link, ending in zip(links, endings, strict=True):
        if ending == "reset":
            link.cut()
        if ending == "stay silent":
            link.admit_only_new()
        else:
            link.flowing.set()


@fault("database consumers api")
async def stall_database(cluster, load, chance):
    with _no_post_refused_for_the_database(load):
        async with _stalled(cluster, chance, "database", cluster.limits.database_timeout_s, always=[cluster.api]):
            await _posts_go_on(load)


@fault("kafka consumers")
async def stall_kafka(cluster, load, chance):
    async with _stalled(cluster, chance, "kafka", cluster.limits.kafka_session_timeout_s):
        pass


async def _refuse(cluster, load, chance, begin, end):
    await cluster.sql(*begin)
    await asyncio.gather(_posts_go_on(load), asyncio.sleep(chance.uniform(1, 3)))
    await cluster.sql(*end)


@fault("database")
async def make_database_read_only(cluster, load, chance):
    setting, reload = "default_transaction_read_only", "SELECT pg_reload_conf()"
    await _refuse(
        cluster, load, chance, [f"ALTER SYSTEM SET {setting} = on", reload], [f"ALTER SYSTEM RESET {setting}", reload]
    )


_FULL_DISK = """
CREATE OR REPLACE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN RAISE EXCEPTION 'could not extend file: No space left on device' USING ERRCODE = 'disk_full'; END $$
"""


@fault("database")
async def fail_commits(cluster, load, chance):
    """A full disk's error, at the last moment: every statement of the consumer and the worker passes, but COMMIT."""
    trigger = """CREATE CONSTRAINT TRIGGER full_disk AFTER INSERT OR DELETE ON stale
                 INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION full_disk()"""
    await _refuse(cluster, load, chance, [_FULL_DISK, trigger], ["DROP TRIGGER full_disk ON stale"])
