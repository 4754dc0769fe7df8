"""What readings that do not count still show."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.site.clock import DAY, HOUR
from tests.protocols.samples import MADE_UP, made_up_registered
from tests.quantify.flare import SLOT_SCF, START, Flare

GAP = slice(40, 48)
CODES = {"substitute-contradicted", "substitute-for-scale-fault", "readings-out-of-range", "count-irregular"}


@pytest.fixture(autouse=True, scope="module")
def _registered():
    with made_up_registered():
        yield


def plain_flare(days=1):
    """Under the made-up protocol, which has the shared checks and no others."""
    flare = Flare(days)
    flare.document["protocol"] = MADE_UP
    del flare.document["activity"], flare.document["streams"]["gob"]["source"]
    return flare


def found(flare):
    """The findings by code, and how many slots' worth of the day is held."""
    statement = flare.statement()
    findings = [finding for finding in statement["findings"] if finding["code"] in CODES]
    return {finding["code"]: finding for finding in findings}, 96 * statement["held_tco2e"] / statement[
        "reductions_tco2e"
    ]


def with_conditions():
    flare = plain_flare()
    for tag, measures, unit, value, bounds in [
        ("TT", "temperature", "degF", 60, [-40, 250]),
        ("PT", "pressure", "psia", 14.7, [8, 30]),
    ]:
        flare.document["channels"][tag] = {"measures": measures, "unit": unit, "every": "15m", "range": bounds}
        flare.send(tag, flare.times(), value)
    flare.document["channels"]["FT"] |= {"unit": "acfm", "range": [0, 3000]}
    flare.document["streams"]["gob"] |= {"temperature": "TT", "pressure": "PT"}
    return flare.wobble()


@pytest.mark.parametrize("tag", ["FT", "AT"])
def test_a_code_for_no_value_is_as_a_null(tag):
    flare = with_conditions()
    flare.readings[tag].value[GAP] = -9999
    coded = flare.statement()
    flare.readings[tag].value[GAP] = np.nan
    assert coded == flare.statement()
    assert coded["held_tco2e"] == 0


def test_sound_readings_give_no_finding():
    assert found(with_conditions()) == ({}, 0)


@pytest.mark.parametrize(("tag", "value"), [("FT", -0.4), ("AT", -0.2), ("PT", 7), ("TT", 300)])
def test_a_substitute_for_readings_on_the_side_that_earns_less_is_held(tag, value):
    flare = with_conditions()
    flare.readings[tag].value[GAP] = value
    findings, held = found(flare)
    assert held == pytest.approx(8, rel=1e-3)
    finding = findings["substitute-contradicted"]
    assert (finding["subject"], finding["start"][11:16], finding["end"][11:16]) == (tag, "10:00", "12:00")
    assert f"about {value} " in finding["message"]


@pytest.mark.parametrize(
    ("tag", "values"),
    [
        ("FT", [-32768] * 8),
        ("AT", [-25] * 8),
        ("TT", [32767] * 8),
        ("FT", [3500] * 8),
        ("TT", [-60] * 8),
        ("FT", [5000, 7000]),
    ],
)
def test_a_marker_a_glitch_or_the_kinder_side_is_only_missing(tag, values):
    flare = with_conditions()
    flare.readings[tag].value[40 : 40 + len(values)] = values
    findings, held = found(flare)
    assert (list(findings), held) == (["readings-out-of-range"], 0)
    assert tag in findings["readings-out-of-range"]["message"]
    assert "range" in findings["readings-out-of-range"]["message"]


@pytest.mark.parametrize(("tag", "factor"), [("FT", 60), ("FT", 1e6), ("AT", 100)])
def test_a_substitute_for_readings_on_another_scale_is_held(tag, factor):
    flare = with_conditions()
    flare.readings[tag].value[GAP] *= factor
    findings, held = found(flare)
    assert findings["substitute-for-scale-fault"]["subject"] == tag
    assert held == pytest.approx(8, rel=1e-3)


def test_so_is_one_for_a_count_that_keeps_exceeding_its_greatest_step():
    flare = plain_flare().wobble()
    volumes = SLOT_SCF + np.arange(96.0) % 2
    volumes[GAP] *= 1000
    flare.count(volumes, max_step=20_000)
    assert found(flare)[1] == pytest.approx(8, rel=1e-3)


def test_a_gap_that_earned_nothing_holds_nothing():
    flare = with_conditions()
    flare.readings["FT"].value[GAP] = -0.4
    flare.readings["TE"].value[GAP] = 80
    assert list(found(flare)[0]) == ["readings-out-of-range"]


def test_a_count_that_was_mended_is_noted():
    flare = plain_flare().wobble()
    flare.count(SLOT_SCF + np.arange(96) % 2)[GAP] = 0
    findings, held = found(flare)
    assert (list(findings), held) == (["count-irregular"], 0)
    assert "The count of FT left its line and came back" in findings["count-irregular"]["message"]


def test_a_slow_signal_is_named_with_its_device_from_the_date_that_it_slows():
    flare = plain_flare(days=2).wobble()
    flare.document["channels"]["TE"]["changes"] = [{"from": "2025-06-03", "every": "1d"}]
    flare.readings["TE"] = flare.readings["TE"].between(0, flare.end - DAY + 1)
    (finding,) = [finding for finding in flare.statement()["findings"] if finding["code"] == "signal-too-slow"]
    assert (finding["level"], finding["subject"], finding["start"][:10]) == ("excluded", "TE", "2025-06-03")
    assert "burner" in finding["message"]
    assert finding["tco2e"] == pytest.approx(flare.tonnes() * 23 / 25, rel=1e-3)
    assert any("less often than hourly" in w for w in protocols.document_warnings(protocols.load_site(flare.document)))


@pytest.mark.parametrize("stuck", [False, True])
def test_a_channel_that_slows_is_judged_by_its_readings_and_not_by_its_grid(stuck):
    flare = plain_flare(days=6).wobble()
    time = np.append(flare.times()[:96], np.arange(START + DAY, flare.end, 4 * HOUR))
    methane = flare.send(
        "AT", time, 50 + np.arange(len(time)) % 3 / 10, changes=[{"from": "2025-06-03", "every": "4h"}]
    )
    methane[108:110] = np.nan
    if stuck:
        methane[112:] = 50
    held = [finding["code"] for finding in flare.statement()["findings"] if finding["level"] == "held"]
    assert held == (["sensor-stuck"] if stuck else [])
