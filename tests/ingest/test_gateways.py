"""What gateways send. The messages are invented, in the shapes that Telegraf 1.39.3 writes."""

import gzip
import json
import random
import tomllib
from pathlib import Path

import pytest

from firedamp.ingest import line_protocol
from firedamp.ingest.intake import Intake, Target, rejects
from firedamp.ingest.message import decode, split
from firedamp.site.clock import SECOND
from firedamp.store.channels import SiteChannels
from firedamp.store.rows import BAD, COPY_COLUMNS, GOOD, UNCERTAIN
from tests.pipeline import T0

IDS = {"FT": 1, "TT": 2, "Gas, wet=1": 3, "PT": 4}
COLUMNS = {"TT": ["Gob1.Temperature"], "PT": ["ns=2;i=7"]}
TARGETS = {
    "north": Target(SiteChannels("north", 1, "UTC", IDS, COLUMNS)),
    "south": Target(SiteChannels("south", 1, "UTC", {"FT": 9}, {})),
}
NS = T0 * 1000
FAILED = "The sensor has failed. StatusBadSensorFailure (0x808C0000)"
STALE = "The value is old. StatusUncertainLastUsableValue (0x40900000)"


def read(payload, site="north", precision=None):
    """The readings as (channel, time, quality, value), and the rejects."""
    payload = payload if isinstance(payload, bytes) else payload.encode()
    intake = Intake(TARGETS)
    messages = decode(payload, precision)
    faults = intake.add(messages, site, confined=False)
    taken = [(*row[:3], row[3] if row[3] == row[3] else None) for row in intake.rows()[list(COPY_COLUMNS)].tolist()]
    return taken, rejects(payload, messages, faults, "test", site, confined=False)


def as_json(name, tags, fields):
    return json.dumps({"fields": fields, "name": name, "tags": tags, "timestamp": T0 // 1000})


def as_line(name, tags, fields):
    tag_set = "".join(",{}={}".format(key, value.replace("=", r"\=")) for key, value in tags.items())
    field_set = ",".join(f"{key}={json.dumps(value)}" for key, value in fields.items())
    return f"{name}{tag_set} {field_set} {NS}\n"


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("412.5", 412.5),
        ("-1.5e2", -150),
        ("-7i", -7),
        ("7u", 7),
        ('"61.2"', 61.2),
        ('"Running"', 1),
        *[(true, 1) for true in ("t", "T", "true", "True", "TRUE")],
        *[(false, 0) for false in ("f", "F", "false", "False", "FALSE")],
    ],
)
def test_each_type_of_field(written, value):
    assert read(f"modbus FT={written} {NS}") == ([(1, T0, GOOD, value)], [])


@pytest.mark.parametrize(
    ("count", "precision", "instant"),
    [
        (T0 // SECOND, None, T0),
        (T0 // 1000 + 250, None, T0 + 250_000),
        (T0 + 1, None, T0 + 1),
        (NS + 1999, None, T0 + 1),
        (T0 // SECOND // 3600, "h", T0),
        (T0 // SECOND // 60, "m", T0),
        (T0 // SECOND, "s", T0),
        (T0 // 1000, "ms", T0),
        (T0 + 1, "us", T0 + 1),
        (T0 + 1, "u", T0 + 1),
        (NS, "ns", T0),
        (NS, "n", T0),
    ],
)
def test_each_precision(count, precision, instant):
    assert read(f"modbus FT=1 {count}", precision=precision) == ([(1, instant, GOOD, 1)], [])


def test_a_stated_precision_exposes_a_clock_that_started_at_1970():
    taken, (reject,) = read(f"modbus FT=1 {T0 // 1000}", precision="ns")  # 29 minutes after the start
    assert taken == []
    assert "precision=ns" in reject.reason


def test_escapes_comments_and_a_string_of_several_lines():
    payload = (
        "\ufeff# a comment\r\n\r\n"
        rf"flare\ skid,name=a\,b\ c,site=north Gas\,\ wet\=1=2,FT=1 {NS}"
        "\r\n"
        rf'opcua,id=ns\=2;s\=A TT=3,Quality="A \"late\", odd\\ value.'
        f'\nFT=9 StatusUncertain (0x40000000)" {NS}\n'
        f"PT,topic=gob1/pressure value=4 {NS}\n"
    )
    taken, kept = read(payload)
    assert (sorted(taken), kept) == ([(1, T0, GOOD, 1), (2, T0, UNCERTAIN, 3), (3, T0, GOOD, 2), (4, T0, GOOD, 4)], [])


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("modbus FT=2", "remove `influx_omit_timestamp`"),
        (f"modbus FT=nan {NS}", "no field for a value that is missing"),
        (f"modbus FT=ON {NS}", "text in double quotes"),
        (f'modbus FT="cut {NS}', "not InfluxDB line protocol"),
        (f"modbus FT=2,5 {NS}", "not InfluxDB line protocol"),
        (f"flare skid FT=2 {NS}", "a backslash before a space"),
        ("modbus FT=2 2025-03-01T12:00:00Z", "timestamp"),
        ("modbus FT=2 86400", "check the sender's clock"),
        (f"modbus XX=2 {NS}", "'XX': not a channel"),
    ],
)
def test_a_bad_line_names_its_cure_and_costs_no_other(line, cure):
    good = f'modbus FT=1,Quality="good" {NS}'
    payload = f"{good}\n{line}\n{good}\n"
    taken, (reject,) = read(payload)
    assert taken == [(1, T0, GOOD, 1)] * 2
    assert reject.payload == line.encode()
    assert reject.reason.startswith("message 2: ") and cure in reject.reason


@pytest.mark.parametrize(
    ("payload", "cure"),
    [
        (b"north.modbus.FT 412.5 1740830400\n", 'data_format = "json" or "influx"'),
        (b"modbus FT=x 1740830400\n", "not InfluxDB line protocol"),
        (gzip.compress(b"modbus FT=1 1740830400\n"), "send it unpacked"),
    ],
    ids=["graphite", "bad line", "gzip"],
)
def test_an_unreadable_payload_names_its_cure(payload, cure):
    taken, (reject,) = read(payload)
    assert (taken, reject.payload) == ([], payload)
    assert cure in reject.reason


def test_too_many_lines_are_kept_whole():
    (whole,) = split(b"m a=1\n" * 3, most=2)
    assert whole == (b"m a=1\n" * 3, "holds more than 2 messages; send it in parts")


def test_a_stray_line_that_looks_like_line_protocol_costs_no_json():
    taken, (reject,) = read(f"boot version=2\n{as_json('modbus', {}, {'FT': 1})}\n")
    assert taken == [(1, T0, GOOD, 1)]
    assert reject.reason.startswith("message 1: ")


def test_each_site_keeps_only_its_own_lines():
    theirs = f"modbus,site=south XX=1 {NS}"
    taken, (reject,) = read(f"modbus,site=north FT=1 {NS}\n{theirs}\n", site=None)
    assert (taken, reject.site, reject.payload) == ([(1, T0, GOOD, 1)], "south", theirs.encode())


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        (b"modbus,site=north FT=1 1740830400\nmodbus,si", True),
        (b"\xef\xbb\xbf# comment\n\nmodbus FT=1\n", True),
        (b"noise\nmodbus FT=x 1740830400\n", True),
        (b"Logger id=5\nTime,FT\n2025-03-01 12:00,1\n", False),
        (b"Logger id=5\nSite no=7\nUnit no=2\nTime,FT\n2025-03-01 12:00,1\n", False),
        (b"Time,FT,Note\n2025-03-01 12:00,1,set x=2\n", False),
        (b"# only a comment\n", False),
    ],
)
def test_line_protocol_is_told_from_a_loggers_file(start, expected):
    assert line_protocol.recognises(start) is expected


@pytest.mark.parametrize("form", [as_json, as_line])
@pytest.mark.parametrize("status", [FAILED, STALE, "The operation succeeded. StatusGood (0x0)", 192, 0x808C0000])
@pytest.mark.parametrize(
    ("name", "tags", "channel"),
    [
        ("opcua", {"channel": "TT", "id": "ns=2;i=7"}, 2),
        ("opcua", {"id": "ns=2;i=7"}, 4),
        ("opcua", {"id": "ns=2;s=Gob1.Temperature"}, 2),
        ("FT", {"id": "ns=2;s=TT"}, 2),
        ("TT", {"id": "ns=2;i=8"}, 2),
    ],
)
def test_a_status_without_a_value_is_a_bad_reading_of_its_channel(form, status, name, tags, channel):
    assert read(form(name, tags, {"Quality": status})) == ([(channel, T0, BAD, None)], [])


@pytest.mark.parametrize("form", [as_json, as_line])
def test_a_status_of_no_known_channel_is_a_reject(form):
    taken, (reject,) = read(form("opcua", {"id": "ns=2;s=Other"}, {"Quality": FAILED, "DataType": "Null"}))
    assert taken == []
    for words in ("StatusBadSensorFailure", "'ns=2;s=Other'", "`channel`", "`columns`"):
        assert words in reject.reason


@pytest.mark.parametrize("form", [as_json, as_line])
@pytest.mark.parametrize(("status", "quality"), [(FAILED, BAD), (STALE, UNCERTAIN)])
def test_a_value_keeps_its_status(form, status, quality):
    assert read(form("opcua", {}, {"Quality": status, "TT": 72})) == ([(2, T0, quality, 72)], [])


def test_each_status_that_the_sample_gateway_lets_through_reaches_its_channel_and_does_not_count():
    config = tomllib.loads((Path(__file__).parents[2] / "deploy" / "telegraf.conf").read_text(encoding="utf-8"))
    (opcua,) = config["inputs"]["opcua"]
    (node,) = opcua["nodes"]
    assert node["default_tags"] == {"channel": node["name"]}
    qualities = set()
    for code in opcua["workarounds"]["additional_valid_status_codes"]:
        (reading,), _ = read(as_json("opcua", {}, {"Quality": f"Some status ({code})", "TT": 72}))
        qualities.add(reading[2])
    assert qualities == {UNCERTAIN, BAD}


def test_a_metric_whose_only_field_was_nan_is_not_dropped():
    assert read(as_json("PT", {}, {})) == ([(4, T0, BAD, None)], [])
    assert "no channel answers to 'modbus'" in read(as_json("modbus", {}, {}))[1][0].reason


def test_a_quality_alone_is_kept_in_our_own_message_too():
    assert read(json.dumps({"time": T0, "values": {"TT": {"quality": "bad"}}})) == ([(2, T0, BAD, None)], [])
    for message in ({"values": {"TT": {}}}, {"values": {}, "quality": "bad"}):
        taken, kept = read(json.dumps({"time": T0} | message))
        assert (taken, len(kept)) == ([], 1)


def test_damaged_lines_never_raise_and_never_vanish():
    chance = random.Random(1)
    whole = as_line("opcua", {"id": "ns=2;s=TT"}, {"Quality": FAILED}) + as_line("modbus", {}, {"FT": 1})
    for _ in range(3000):
        payload = bytearray(whole.encode())
        for _ in range(3):
            payload[chance.randrange(len(payload))] = chance.choice(b'\\ ,="#\n\r\0\xff\x1c1')
        assert any(read(bytes(payload))), payload
