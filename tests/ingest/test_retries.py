"""A gateway sends a batch again, often with more in it. Each refused message is kept, and kept once."""

import asyncio
import json

import pytest

from firedamp.ingest.post import Destination, judge
from firedamp.ingest.replay import Replay, replay
from firedamp.store import rejected
from tests.pipeline import T0, consuming, message, opened, produce


@pytest.fixture
async def store(settings):
    async with opened(settings) as store:
        store.north = await store.site("north")
        yield store


def lines(minutes, tag="XX"):
    return "".join(f"modbus {tag}={minute} {T0 + minute * 60_000_000}\n" for minute in minutes).encode()


def batch(minutes):
    metrics = [{"fields": {"XX": minute}, "timestamp": T0 + minute * 60_000_000} for minute in minutes]
    return json.dumps({"metrics": metrics}).encode()


def graphite(minutes):
    return "".join(f"modbus.XX {minute} {minute}\n" for minute in minutes).encode()


async def post(store, body, origin="gateway", site=None, precision=None):
    return await store(rejected.keep, judge(Destination.of_stored(site or store.north), body, origin, precision)[1])


async def payloads(store):
    return [(await store(rejected.get, None, each.id)).payload for each in await store(rejected.page, None)]


async def test_a_batch_that_grows_between_retries_stays_one_reject(store):
    forms = (lines, batch, graphite)
    for form in forms:
        assert [await post(store, form(range(size))) for size in (1, 1, 2, 5, 3)] == [1, 0, 0, 0, 0]
    assert await post(store, lines(range(5)) + lines([9], "FT"), origin="another key") == 0
    assert await payloads(store) == [form(range(5)) for form in forms]


async def test_a_very_long_batch_is_known_as_a_whole(store):
    body = lines(range(10_001))
    assert [await post(store, body, origin) for origin in ("one key", "another")] == [1, 0]
    assert await store.sql("SELECT count(*) FROM rejected_messages") == [(1,)]


async def test_concurrent_retries_make_one_reject(store):
    sizes = (3, 1, 4, 4, 2, 6, 5, 6)
    added = await asyncio.gather(*[post(store, lines(range(size)), f"key {n}") for n, size in enumerate(sizes)])
    assert (sum(added), await payloads(store)) == (1, [lines(range(6))])


async def test_what_is_no_retry_is_kept(store):
    for minutes in ([0, 1], [1, 2], [3]):
        assert await post(store, lines(minutes)) == 1
    assert await post(store, lines([3]), site=await store.site("south")) == 1
    await store.site("north", "XX")
    assert await replay(store.database, "north", "tester") == Replay(replayed=3, readings=4)


async def test_a_dismissed_reject_neither_returns_nor_swallows_more(store):
    await post(store, lines([0]))
    await post(store, lines([0, 1]))
    await store(rejected.dismiss, "north", None, "noise", "tester")
    assert await post(store, lines([0, 1])) == 0
    assert await post(store, lines([0, 1, 2])) == 1


async def test_a_reject_that_grows_during_its_replay_stays_open(store):
    await post(store, lines([0]))
    tried = await store(rejected.replayable, "north", None, 0, 1000)
    await post(store, lines([0, 1]))
    assert await store(rejected.note_replay, tried, dict.fromkeys(tried), "tester") == []
    assert await payloads(store) == [lines([0, 1])]


async def test_a_replay_remembers_the_precision(store):
    await post(store, b"modbus XX=7 %d" % (T0 // 60_000_000 + 5), precision="m")
    await store.site("north", "XX")
    assert await replay(store.database, "north", "tester") == Replay(replayed=1, readings=1)
    assert await store.values("north", "XX") == {5: 7}


async def test_kafka_takes_line_protocol_and_keeps_a_retried_record_once(store, settings):
    refused = json.dumps(message("north", 0, XX=1)).encode()
    sent = [lines([0, 1], "FT"), refused, refused, lines([0]), lines([0, 1])]
    async with consuming(settings):
        for _ in range(2):
            await produce(settings, *sent, key=b"north")
            await store.drained()
    assert await store.values("north") == {0: 0, 1: 1}
    assert await payloads(store) == [refused, lines([0, 1])]
