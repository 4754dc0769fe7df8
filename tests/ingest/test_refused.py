"""A reject holds what was refused and no more, and that is enough for a replay."""

import json

import pytest

from firedamp.ingest.intake import Intake, Targets, rejects
from firedamp.ingest.message import decode
from firedamp.ingest.replay import replay
from firedamp.store import purging, rejected, writing
from tests.pipeline import T0, consuming, opened, produce

ACCEPTED = 4321.5
MINUTES = range(3)


@pytest.fixture
async def store(settings):
    async with opened(settings) as store:
        await store.site("north")
        yield store


def seconds(minute):
    return T0 // 1_000_000 + 60 * minute


def ours(minute, **more):
    return {"time": seconds(minute), "values": {"FT": ACCEPTED, "XX": minute}} | more


def metric(minute, **fields):
    return {"name": "modbus", "fields": fields, "timestamp": seconds(minute)}


def as_json(*payloads):
    return "\n".join(map(json.dumps, payloads)).encode()


def as_lines(*templates):
    return "\n".join(f"{each.format(minute)} {seconds(minute)}" for minute in MINUTES for each in templates).encode()


FORMS = {
    "array": as_json([ours(minute) for minute in MINUTES]),
    "JSON Lines": as_json(*(ours(minute, quality="good", site="north") for minute in MINUTES)),
    "UTF-16": as_json([ours(minute) for minute in MINUTES]).decode().encode("utf-16"),
    "Telegraf": as_json({"metrics": [metric(minute, FT=ACCEPTED, XX=minute) for minute in MINUTES]}),
    "Telegraf, a metric each": as_json(
        {"metrics": [each for n in MINUTES for each in (metric(n, FT=ACCEPTED), metric(n, XX=n))]}
    ),
    "lines": as_lines(f"modbus FT={ACCEPTED},XX={{}}i"),
    "a line each": as_lines(f"FT value={ACCEPTED}", "XX value={}"),
    "both kinds of line": as_lines(f"modbus FT={ACCEPTED},YY=1", "XX value={}"),
}


async def take(store, body, precision=None):
    """As a post does."""
    intake = Intake(await store(Targets().current, ["north"]))
    messages = decode(body, precision)
    faults = intake.add(messages, "north", confined=True)
    refused = rejects(body, messages, faults, "gateway", "north", confined=True, precision=precision)
    await store(writing.write, intake.rows())
    await store(rejected.keep, refused)
    return refused


async def test_in_every_form_only_the_refused_is_kept_and_a_replay_restores_it(store, settings):
    sites = [f"site-{number}" for number in range(len(FORMS))]
    for site, body in zip(sites, FORMS.values(), strict=True):
        await store.site(site)
        await produce(settings, body.replace(b"north", site.encode()), key=site.encode())
    async with consuming(settings):
        await store.drained()
    for site, form in zip(sites, FORMS, strict=True):
        (reject,) = await store(rejected.page, site)
        assert "FT" not in reject.preview, form
        await store.site(site, "XX", "YY")
        assert (await replay(store.database, site, "tester")).replayed == 1, form
        assert await store.values(site, "XX") == {minute: minute for minute in MINUTES}, form
        assert await store.values(site) == dict.fromkeys(MINUTES, ACCEPTED), form


async def test_what_is_left_of_a_message_means_what_it_meant(store):
    await take(store, b"XX FT=1,value=7 %d" % (seconds(0) // 60), precision="m")
    await take(store, as_json(metric(1, FT=1, XX=8, Quality="bad")))
    await take(store, as_json({"time": seconds(2), "values": {"FT": 1, "XX": {"value": 9, "quality": "uncertain"}}}))
    await store.site("north", "XX", "value")
    assert (await replay(store.database, "north", "tester")).replayed == 3
    assert await store.values("north", "value") == {0: 7}
    query = "SELECT value, quality FROM readings JOIN channels c ON c.id = channel WHERE tag = 'XX' ORDER BY time"
    assert await store.sql(query) == [(8, 0), (9, 64)]


async def test_a_payload_of_which_nothing_is_taken_is_kept_as_it_came(store):
    body = b'[ {"time": %d, "values": {"XX": 1.50}},\n {"time": "noon", "values": {"FT": 1}} ]' % seconds(0)
    assert [reject.payload for reject in await take(store, body)] == [body]


async def test_the_size_of_a_reject_does_not_depend_on_what_was_taken(store):
    tags = [f"T{number}" for number in range(100)]
    await store.site("north", *tags)
    (narrow,) = await take(store, as_json(ours(0)))
    (wide,) = await take(store, as_json(ours(0, values=dict.fromkeys(tags, 1.5) | {"XX": 0})))
    assert wide.payload == narrow.payload


async def test_a_purge_goes_on_until_the_site_has_nothing_dismissed(store, monkeypatch):
    monkeypatch.setattr(purging, "_REJECTS_AT_ONCE", 2)
    await store(rejected.keep, [rejected.Reject("south", "gateway", b"junk", "not JSON")])
    for minute in range(5):
        await take(store, as_json(ours(minute)))
    await store(rejected.dismiss, None, None, "noise", "tester")
    await take(store, as_json(ours(5)))
    assert (await purging.purge(store.database, "north", None, "tester", None, "noise")).purged == 5
    left = await store(rejected.page, None, status=None)
    assert [(each.site, each.status) for each in left] == [("south", "dismissed"), ("north", "open")]
    assert await store.sql("SELECT count(*) FROM rejected_messages") == [(1,)]
