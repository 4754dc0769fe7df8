"""Each way in which a meter can report gives what the clean form gives."""

import numpy as np
import pytest

from firedamp.quantify.readings import Series
from firedamp.site.clock import MINUTE, SECOND
from tests import cases

CASE = "carb-drainage-clean"
PERIOD = "2025-06-02", "2025-06-09"
SLOT = 15 * MINUTE
M3_PER_FT3 = 0.3048**3


@pytest.fixture
def document():
    return cases.document(CASE)


@pytest.fixture
def readings():
    return cases.readings(CASE)


def resend(document, readings, tag, convert=lambda value: value, **channel):
    """Declare `tag` anew and convert its readings to match."""
    old = document["channels"][tag]
    document["channels"][tag] = {"measures": old["measures"], "every": old["every"], **channel}
    readings[tag] = readings[tag]._replace(value=convert(readings[tag].value))


def series(time, value):
    return Series(np.asarray(time, np.int64), np.asarray(value, float), np.ones(len(time), bool))


def assert_clean(document, readings):
    statement = cases.state(document, readings, *PERIOD)
    assert statement["reductions_tco2e"] == pytest.approx(cases.expected(CASE)["reductions_tco2e"], rel=1e-9)
    assert statement["gaps"] == []


def standard_cfm(readings):
    return readings["FT-101"].value * 519.67 / (readings["TT-101"].value + 459.67) * readings["PT-101"].value / 14.7


@pytest.mark.parametrize(
    ("tag", "channel", "convert"),
    [
        ("FT-101", {"unit": "m³/h"}, lambda v: v * 60 * M3_PER_FT3),
        ("FT-101", {"unit": "l/s"}, lambda v: v / 60 * M3_PER_FT3 * 1000),
        ("FT-101", {"unit": "acf"}, lambda v: v * 15),
        ("AT-101", {"unit": "fraction"}, lambda v: v / 100),
        ("AT-101", {"unit": "ppmv"}, lambda v: v * 10_000),
        ("TT-101", {"unit": "°C"}, lambda v: (v - 32) / 1.8),
        ("TT-101", {"unit": "K"}, lambda v: (v + 459.67) / 1.8),
        ("TT-101", {"unit": "degR"}, lambda v: v + 459.67),
        ("TE-102", {"unit": "degC"}, lambda v: (v - 32) / 1.8),
        ("PT-101", {"unit": "atm"}, lambda v: v / 14.7),
        ("PT-101", {"unit": "kPa"}, lambda v: v / 14.7 * 101.325),
        ("PT-101", {"unit": "bar"}, lambda v: v / 14.7 * 1.01325),
        ("PT-101", {"unit": "inHg"}, lambda v: v / 14.7 * 101.325 / 3.386389),
        ("PT-101", {"unit": "psig"}, lambda v: v - 15.1),
        ("PT-101", {"unit": "kPa", "gauge": True}, lambda v: (v - 15.1) / 14.7 * 101.325),
        ("PT-101", {"unit": "inH2O", "gauge": True}, lambda v: (v - 15.1) / 14.7 * 101.325 / 0.24908891),
    ],
)
def test_other_units(document, readings, tag, channel, convert):
    document["atmospheric_pressure"] = "15.1 psia"
    resend(document, readings, tag, convert, **channel)
    assert_clean(document, readings)


@pytest.mark.parametrize(
    ("channel", "per_scfm"),
    [
        ({"unit": "scfm"}, 1),
        ({"unit": "Mscf/d"}, 1.44),
        ({"unit": "scfm", "standard_temperature": "68 degF"}, 527.67 / 519.67),
        ({"unit": "Nm3/h"}, 60 * M3_PER_FT3 * 491.67 / 519.67),
        ({"unit": "Sm3/h", "standard_temperature": "20 °C"}, 60 * M3_PER_FT3 * 527.67 / 519.67),
        (
            {"unit": "m3/h", "standard_temperature": "0 degC", "standard_pressure": "1 bar"},
            60 * M3_PER_FT3 * 491.67 / 519.67 * 1.01325,
        ),
    ],
)
def test_a_meter_that_corrects_to_other_standard_conditions(document, readings, channel, per_scfm):
    flow = standard_cfm(readings) * per_scfm
    resend(document, readings, "FT-101", lambda _: flow, **channel)
    (stream,) = document["streams"].values()
    del stream["temperature"], stream["pressure"]
    assert_clean(document, readings)


def as_totalizer(document, readings, change=lambda counts: counts, **channel):
    flow = readings["FT-101"]
    counts = np.append(0, np.cumsum(flow.value * 15)) + 500_000
    resend(document, readings, "FT-101", unit="acf", totalizer=True, **channel)
    readings["FT-101"] = series(np.append(flow.time, flow.time[-1] + SLOT), change(counts))


def test_a_totalizer_that_rolls_over(document, readings):
    as_totalizer(document, readings, lambda counts: counts % 1_000_000, rollover=1_000_000)
    assert_clean(document, readings)


@pytest.mark.parametrize(
    ("fault", "channel", "hours"),
    [
        (lambda c: np.append(c[:100], c[100:] - c[100]), {}, 0.25),
        (lambda c: np.append(c[:100], c[100:] - c[100]), {"rollover": 1e8}, 0.25),
        (lambda c: np.where(np.arange(len(c)) == 100, 0, c), {}, 0.5),
        (lambda c: np.where(np.arange(len(c)) == 100, 9e9, c), {}, 0.5),
        (lambda c: np.append(c[:100], c[100:] + 5e6), {"max_step": 45_000}, 0.25),
    ],
    ids=["reset", "reset-with-rollover", "drop-out", "spike", "jump"],
)
def test_a_totalizer_fault_is_a_gap_and_never_a_volume(document, readings, fault, channel, hours):
    as_totalizer(document, readings, fault, **channel)
    statement = cases.state(document, readings, *PERIOD)
    (gap,) = statement["gaps"]
    assert (gap["start"], gap["hours"], gap["rule"]) == ("2025-06-03T00:45:00-04:00", hours, "mean-4h")
    assert statement["reductions_tco2e"] == pytest.approx(cases.expected(CASE)["reductions_tco2e"], rel=1e-3)


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_stamps_on_a_jittering_clock(document, readings, stamps):
    document["stamps"] = stamps
    random = np.random.default_rng(1)
    for tag, sent in readings.items():
        jitter = random.integers(-2, 3, len(sent.time)) * SECOND
        readings[tag] = sent._replace(time=sent.time + jitter + (SLOT if stamps == "end" else 0))
    assert_clean(document, readings)


def test_a_change_of_unit_on_a_date(document, readings):
    document["channels"]["TT-101"]["changes"] = [{"from": "2025-06-05", "unit": "degC"}]
    values = readings["TT-101"].value
    values[3 * 96 :] = (values[3 * 96 :] - 32) / 1.8
    assert_clean(document, readings)


def test_a_cutoff_turns_noise_into_zero_and_not_into_a_gap(document, readings):
    readings["FT-101"].value[10:13] = 0
    zeros = cases.state(document, readings, *PERIOD)
    readings["FT-101"].value[10:13] = [-0.4, 1.1e-308, 0.3]
    assert [gap["hours"] for gap in cases.state(document, readings, *PERIOD)["gaps"]] == [0.25]
    document["channels"]["FT-101"]["cutoff"] = 0.5
    assert cases.state(document, readings, *PERIOD) == zeros


def test_a_bad_quality_and_an_impossible_value_are_missing(document, readings):
    resend(document, readings, "AT-101", unit="%")
    readings["AT-101"].good[40] = False
    readings["AT-101"].value[41:44] = [np.nan, 100.5, 2.38572e30]
    assert [(gap["tag"], gap["hours"]) for gap in cases.state(document, readings, *PERIOD)["gaps"]] == [("AT-101", 1)]


def credited_hours(document, readings):
    return cases.terms(cases.state(document, readings, *PERIOD))["credited_hours:gob-flare"]


@pytest.mark.parametrize(
    ("minutes_and_states", "hours"),
    [
        ([(0, 1)], 1),
        ([(0, 1), (60, 1)], 2),
        ([(0, 1), (20, 0), (40, 1)], 0.25 + 0.75),  # on at 0:40, so from 0:45, and known until 1:40
        ([(0, 1), (30, 0)], 0.5),
        ([(0, 1), (20, np.nan)], 0.25),
        ([(0, 0), (7, 1), (8, 0)], 0),
    ],
)
def test_a_status_sent_on_change_holds_as_long_as_declared(document, readings, minutes_and_states, hours):
    document["channels"]["TE-102"] = {"measures": "status", "every": "15m", "hold": "1h"}
    minutes, states = zip(*minutes_and_states, strict=True)
    readings["TE-102"] = series(readings["FT-101"].time[0] + np.array(minutes) * MINUTE, states)
    assert credited_hours(document, readings) == hours


@pytest.mark.parametrize(("unit", "threshold"), [("degF", 500), ("degC", 260), ("K", 533.15)])
def test_a_flare_at_exactly_its_threshold_is_out(document, readings, unit, threshold):
    resend(
        document, readings, "TE-102", lambda v: np.where(np.arange(len(v)) < 4, threshold, threshold + 0.1), unit=unit
    )
    assert credited_hours(document, readings) == 167
