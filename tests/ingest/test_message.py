import json
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedamp import limits
from firedamp.ingest.intake import Intake, Target, reason, rejects
from firedamp.ingest.message import decode, encode
from firedamp.site.clock import HOUR, SECOND, now
from firedamp.store import rows
from firedamp.store.channels import SiteChannels
from firedamp.store.rows import BAD, GOOD, UNCERTAIN
from tests.pipeline import T0

FT, AT = 1, 2
TARGETS = {
    "north": Target(SiteChannels("north", 1, "America/New_York", {"FT": FT, "AT": AT}, {"FT": ["Gob flow"]})),
    "south": Target(SiteChannels("south", 1, "UTC", {"FT": 3, "ft": 4}, {})),
}
PLAIN = {"site": "north", "time": "2025-03-01T12:00:00Z", "values": {"FT": 1.5}}
TELEGRAF = {"fields": {"FT": 1.5}, "name": "modbus", "tags": {"host": "gw", "site": "north"}, "timestamp": T0 // SECOND}
ROW = (FT, T0, GOOD, 1.5)
TEXT = json.dumps(PLAIN)


def read(payload, site=None, confined=False):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    intake, messages = Intake(TARGETS), decode(payload)
    faults = intake.add(messages, site, confined=confined)
    taken = [
        (*row[:3], None if math.isnan(row[3]) else row[3]) for row in intake.rows()[list(rows.COPY_COLUMNS)].tolist()
    ]
    return taken, rejects(payload, messages, faults, "test", site, confined=confined)


@pytest.mark.parametrize(
    ("payload", "count"),
    [
        (PLAIN, 1),
        ([PLAIN, PLAIN], 2),
        ([], 0),
        (f"{TEXT}\r\n\n{TEXT}\n".encode(), 2),
        (json.dumps([PLAIN], indent=2).encode("utf-8-sig"), 1),
        (TEXT.encode("utf-16"), 1),
        (TEXT.encode() + b"\0", 1),
        (PLAIN | {"gateway": "gw-1"}, 1),
        (PLAIN | {"values": {" gob FLOW": "1.5"}}, 1),
        (TELEGRAF, 1),
        ({"metrics": [TELEGRAF, TELEGRAF]}, 2),
        (f"{json.dumps(TELEGRAF)}\n".encode() * 2, 2),
        (TELEGRAF | {"name": "FT", "fields": {"value": 1.5}}, 1),
        (TELEGRAF | {"fields": {"FT": 1.5, "Quality": "The operation succeeded. StatusGood (0x0)"}}, 1),
    ],
)
def test_every_form_gives_the_same_reading(payload, count):
    assert read(payload) == ([ROW] * count, [])


@pytest.mark.parametrize(
    ("time", "instant"),
    [
        ("2025-03-01T07:00:00-05:00", T0),
        ("2025-03-01 07:00", T0),
        ("20250301T120000Z", T0),
        ("2025-03-01t12:00:00.000000000z", T0),
        ("2025-03-01", T0 - 7 * HOUR),
        (1740830400, T0),
        ("1740830400", T0),
        (1740830400.25, T0 + 250_000),
        (1740830400250, T0 + 250_000),
        (1740830400000001, T0 + 1),
        (1740830400000001999, T0 + 1),
    ],
)
def test_times(time, instant):
    assert read(PLAIN | {"time": time}) == ([(FT, instant, GOOD, 1.5)], [])


@pytest.mark.parametrize(
    ("sent", "quality", "value"),
    [
        (True, GOOD, 1),
        ("Running", GOOD, 1),
        ("OFF", GOOD, 0),
        ("-1.5E2", GOOD, -150),
        *[(none, BAD, None) for none in (None, "NaN", math.nan, math.inf, "", "I/O Timeout", "#N/A", 10**400)],
        (-9999, BAD, -9999),
        (2.38572e30, BAD, 2.38572e30),
        ({"value": 2}, GOOD, 2),
        *[({"value": 2, "quality": q}, GOOD, 2) for q in ("Good", 192, "192", "0xC0", 216, True, "OK (0x0)")],
        *[({"value": 2, "quality": q}, UNCERTAIN, 2) for q in ("uncertain", 64, 0x40900000)],
        *[({"value": 2, "quality": q}, BAD, 2) for q in ("bad", "Bad_NotConnected", 0, 24, "Failed (0x808C0000)")],
    ],
)
def test_values(sent, quality, value):
    assert read(PLAIN | {"values": {"FT": sent}}) == ([(FT, T0, quality, value)], [])


def test_a_message_may_give_one_quality_for_all_its_values():
    taken, _ = read(PLAIN | {"quality": "bad", "values": {"FT": 1, "AT": {"value": 2, "quality": 192}}})
    assert taken == [(FT, T0, BAD, 1), (AT, T0, GOOD, 2)]


@pytest.mark.parametrize(
    ("tag", "value", "told"),
    [
        ("AT", "1,5", "'AT': '1,5' is not a number"),
        ("AT", [1], "'AT': [1] is not a number"),
        ("AT", {"value": 1, "qualty": "bad"}, "and nothing else"),
        ("AT", {"value": 1, "quality": "fine"}, "'fine' is not a quality"),
        ("AT", {"value": 1, "quality": 1}, "1 is not a quality"),
        ("AT", {"value": 1, "quality": 500}, "500 is not a quality"),
        ("A\0T", 1, "'A\\x00T': not a channel"),
        ("A" * (limits.NAME_LENGTH + 1), 1, "200 characters at most"),
    ],
)
def test_a_bad_value_does_not_cost_its_neighbours(tag, value, told):
    taken, (reject,) = read(PLAIN | {"values": {tag: value, "FT": 1.5}})
    assert taken == [ROW]
    assert told in reject.reason


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"time": "03/01/2025"}, "time: '03/01/2025' is neither"),
        ({"time": "2025-03-01-05:00"}, "is neither"),
        ({"time": "2025-11-02T01:30"}, "occurs twice in America/New_York"),
        ({"time": "2025-03-09T02:30"}, "does not occur"),
        ({"time": 0}, "before 2000"),
        ({"time": "0001-01-01T00:00+14:00"}, "before 2000"),
        ({"time": now() // SECOND + 2 * 86400}, "more than a day ahead"),
        ({"time": math.nan}, "time: nan"),
        ({"time": True}, "time: "),
        ({"values": [1]}, "values: "),
        ({"values": {str(number): 1 for number in range(limits.TAGS_PER_MESSAGE + 1)}}, "at most 2000"),
        ({"site": "south"}, "only 'north' may be"),
    ],
)
def test_a_bad_message_does_not_cost_the_others(change, told):
    payload = json.dumps([PLAIN, PLAIN | change, PLAIN]).encode()
    taken, (reject,) = read(payload, "north", confined=True)
    assert taken == [ROW, ROW]
    assert (reject.site, reject.payload) == ("north", json.dumps(PLAIN | change, separators=(",", ":")).encode())
    assert reject.reason.startswith("message 2: ") and told in reject.reason


def test_a_broken_line_or_byte_does_not_cost_the_others():
    assert read(f"{TEXT}\n{TEXT[:30]}\n{TEXT}".encode())[0] == [ROW, ROW]
    assert read(TEXT.replace('{"FT', '{"°F": 1, "FT').encode("latin-1"))[0] == [ROW]


@pytest.mark.parametrize(
    ("payload", "told"),
    [
        (b"", "empty"),
        (b"\xff\x00\xfe", "not JSON"),
        (b"[" * 250 + b"]" * 250, "recursion limit"),
        (b"[" + b"0," * limits.MESSAGES_PER_PAYLOAD + b"0]", "send it in parts"),
        (b'{"time": 1740830400, "values": {"FT": 1}}', "site: not given"),
        (b'{"site": "south", "time": 1740830400, "values": {"Ft": 1}}', "fits several channels"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_cannot_be_read_is_kept_whole(payload, told):
    taken, (reject,) = read(payload)
    assert (taken, reject.payload) == ([], payload)
    assert told in reject.reason


def test_a_sites_reject_holds_nothing_of_another_site():
    theirs = PLAIN | {"site": "south", "values": {"XX": 1}}
    _, (reject,) = read([PLAIN, theirs])
    assert (reject.site, json.loads(reject.payload)) == ("south", theirs)


def test_a_reason_stays_short():
    faults = Intake(TARGETS).add(
        decode(json.dumps([PLAIN | {"values": {"X": 1}}] * 500).encode()), None, confined=False
    )
    assert reason(faults, True) == "message 1: 'X': not a channel in the site document; and 499 more"


def test_encoded_rows_read_back_the_same_in_the_same_order():
    choose = np.random.default_rng(1).choice
    values = choose([np.nan, 1 / 3, 1e-308], 20_000)
    sent = rows.make(
        choose([FT, AT], 20_000), T0 + choose(9000, 20_000), values, choose([GOOD, UNCERTAIN, BAD], 20_000)
    )
    payloads, intake = list(encode("north", {FT: "FT", AT: "AT"}, sent)), Intake(TARGETS)
    assert len(payloads) > 1 and max(map(len, payloads)) < 300_000
    assert not any(intake.add(decode(payload), None, confined=False) for payload in payloads)
    for field in rows.ROW.names:
        np.testing.assert_array_equal(rows.by_key(intake.rows())[field], rows.by_key(sent)[field])


KEYS = st.sampled_from(["site", "time", "values", "value", "quality", "fields", "tags", "metrics", "timestamp", "FT"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(JSON, JSON)
def test_any_value_and_time_is_either_taken_or_kept(value, time):
    for change in ({"values": {"FT": value}}, {"time": time}, {"quality": value}):
        taken, kept = read(PLAIN | change)
        assert len(taken) + len(kept) == 1


def test_damaged_bytes_never_raise_and_never_vanish():
    chance = random.Random(1)
    for _ in range(3000):
        payload = bytearray(json.dumps(chance.choice([PLAIN, [PLAIN], TELEGRAF, {"metrics": [TELEGRAF]}])).encode())
        payload[chance.randrange(len(payload))] = chance.randrange(256)
        assert any(read(bytes(payload))), payload
