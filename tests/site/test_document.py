"""Each test breaks one thing in a site document and names the error."""

import json

import pytest

from firedamp.protocols import load_site
from firedamp.site import SiteError, parse_document
from firedamp.site.units import same_unit
from tests.api.sample import DOCUMENT

CHECK = {"kind": "field-check", "channel": "FT-101", "time": "2025-07-01T09:00", "drift": "7.4%"}
SECOND_STREAM = DOCUMENT[DOCUMENT.index("[streams") :].replace("gob-1", "gob-2")


def load(text=DOCUMENT, records=()):
    return load_site(parse_document(text), records)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timezone =", "timezon =", "unknown key 'timezon'; did you mean 'timezone'?"),
        ("range =", "rnage =", "channels.FT-101: unknown key 'rnage'; did you mean 'range'?"),
        ("gwp = 25", "", "gwp: is required"),
        ("gwp = 25", "gwp = nan", "gwp: should be a finite number"),
        ("gwp = 25", "gwp = ", "not valid TOML: Invalid value (at line 7"),
        ("gwp = 25", 'gwp = 25\nname = "a\\u0000"', "name: holds a NUL"),
        ("New_York", "NewYork", "did you mean 'America/New_York'?"),
        ("America/New_York", "../../etc", "timezone: '../../etc' is not a time zone"),
        ("carb-mmc-2014", "carb-mmc", "protocol: 'carb-mmc' is not known; did you mean 'carb-mmc-2014'?"),
        ("north-gob", "north gob", "id: "),
        ("2025-06-01", '"June 2025"', "commenced: 'June 2025' is not a date"),
        ('"acfm"', '"psia"', "channels.FT-101: 'psia' is not a unit of flow"),
        ('"acfm"', '"Sm3/h"', "may mean 15 °C or 20 °C"),
        ('"acfm"', '"acfm", totalizer = true', "a totalizer counts an amount"),
        ('"psia"', '"psi"', "set gauge = true or gauge = false"),
        ('"psia"', '"psig"', "channels.PT-101: a gauge pressure needs the site's atmospheric_pressure"),
        (
            '"methane", unit',
            '"metane", unit',
            "channels.AT-101.measures: 'metane' is not known; did you mean 'methane'?",
        ),
        ('"15m", range', '"7m", range', "channels.FT-101.every: should lie between"),
        ("[0, 3000]", "[3000, 0]", "channels.FT-101.range: should be [lowest, highest]"),
        ("TE-201 = {", 'TE-201 = { hold = "6h",', "channels.TE-201.hold: may be 60m at most"),
        ('operating = "TE-201"', 'operating = "TE-210"', "there is no channel 'TE-210'; did you mean 'TE-201'?"),
        ('operating = "TE-201"', 'operating = "TE-201"\nabove = 300', "devices.flare.above: cannot be under 500"),
        ('operating = "TE-201"', 'operating = "TE-201"\nefficiency = 99.5', "devices.flare.efficiency"),
        ('methane = "AT-101"', 'methane = "TT-101"', "TT-101 measures temperature, but this needs methane"),
        ('pressure = "PT-101"', "", "streams.gob-1: FT-101 is an actual flow"),
        ('["flare"]', '["flair"]', "there is no device 'flair'; did you mean 'flare'?"),
        ('["flare"]', f'["flare"]\n{SECOND_STREAM}', "its gas would count twice"),
    ],
)
def test_a_fault_is_named(old, new, message):
    assert old in DOCUMENT
    with pytest.raises(SiteError) as raised:
        load(DOCUMENT.replace(old, new))
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "feild-check"}, "records[1]: kind 'feild-check' is not known; did you mean 'field-check'?"),
        ({"drift": 7.4}, "records[1].drift: should be less than or equal to 1"),
        ({"channel": "FT-1O1"}, "records[1].channel: there is no channel 'FT-1O1'"),
    ],
)
def test_a_fault_in_a_record_is_named(change, message):
    with pytest.raises(SiteError) as raised:
        load(records=[CHECK | change])
    assert message in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_and_json_in_any_unicode_give_the_same_site(encoding):
    assert load(DOCUMENT.replace("\n", "\r\n").encode(encoding)) == load()
    assert load(json.dumps(parse_document(DOCUMENT)).encode(encoding)) == load()


def test_only_what_can_alter_rollups_alters_the_fingerprint():
    assert load('name = "North"\n' + DOCUMENT).fingerprint == load().fingerprint
    assert load(records=[CHECK]).fingerprint != load().fingerprint
    assert load(DOCUMENT.replace("3000", "2000")).fingerprint != load().fingerprint


@pytest.mark.parametrize(
    ("tag", "heading", "agrees"),
    [
        ("FT-101", "ACFM", True),
        ("FT-101", "ft³/min", True),
        ("FT-101", "scfm", False),
        ("FT-101", "m3/h", False),
        ("TT-101", "°F", True),
        ("TT-101", "Deg C", False),
        ("PT-101", "psi", True),
        ("PT-101", "psig", False),
        ("AT-101", "vol%", True),
        ("AT-101", "kPa", False),
        ("AT-101", "north well", None),
    ],
)
def test_a_heading_agrees_with_a_channels_unit_or_not(tag, heading, agrees):
    assert same_unit(load().channels[tag], heading) is agrees
