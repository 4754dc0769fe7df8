"""Excluded readings count as missing, and nobody gains by excluding them."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.readings import Series
from firedamp.site import SiteError
from firedamp.site.clock import DAY, HOUR, MINUTE, format_instant
from tests.protocols import samples

pytestmark = pytest.mark.usefixtures("made_up_protocol")
ONE_OF_EACH = [
    "mine-stuck-flow-meter",
    "mine-exhaust-dead-at-zero",
    "mine-vmr-power-without-gas",
    "livestock-energy-records-missing",
    "nitric-non-compliance",
]


def record(sample, kind, start, end, **keys):
    zone = sample.site.zone
    span = {"from": format_instant(start, zone), "to": format_instant(end, zone)}
    return {"kind": kind, "name": "Plant manager", "reason": "The instrument was faulty"} | span | keys


def excluding(sample, tag, start, end):
    return sample.with_records(record(sample, "exclusion", start, end, channel=tag))


def earned(sample):
    result = sample.result()
    return result.reductions.value - result.held_tco2e


def findings(sample, level):
    return [(each["code"], each["subject"]) for each in sample.state()["findings"] if each["level"] == level]


@pytest.fixture
def flare():
    return samples.flare()


@pytest.fixture
def day(flare):
    return flare.period[0] + 5 * DAY


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_no_channel_of_any_protocol_gains_by_an_exclusion_of_low_or_high_readings(name):
    healthy = samples.healthy(name)
    start = healthy.period[0] + 2 * DAY
    end = start + 5 * HOUR
    for tag in protocols.get(healthy.site.protocol).uses(healthy.site):
        for factor in (0.6, 1.3):
            sample = healthy.changed(tag, start, end, lambda values, factor=factor: values * factor)
            as_read = sample.result().reductions.value
            assert earned(excluding(sample, tag, start, end)) <= as_read + 1e-6, (tag, factor)


def test_the_readings_count_as_missing_and_the_gain_is_held_until_it_is_released(flare, day):
    low = flare.changed("FT-1", day, day + 5 * HOUR, lambda values: values / 2)
    excluded = excluding(low, "FT-1", day, day + 5 * HOUR)
    missing = flare.changed("FT-1", day, day + 5 * HOUR, np.nan)
    statement = excluded.state()
    assert statement["reductions_tco2e"] == pytest.approx(earned(missing))
    assert [(gap["tag"], gap["cause"], gap["hours"]) for gap in statement["gaps"]] == [("FT-1", "excluded", 5)]
    assert earned(excluded) == pytest.approx(earned(low))
    assert findings(excluded, "held") == [("readings-excluded", "FT-1")]
    release = record(flare, "release", day, day + 5 * HOUR, code="readings-excluded", subject="FT-1")
    assert earned(excluded.with_records(release)) == pytest.approx(earned(missing))


@pytest.mark.parametrize(("value", "hours"), [(1100, 20), (30_000, 1)])
def test_it_is_the_remedy_for_a_stuck_or_spiked_meter(flare, day, value, hours):
    end = day + hours * HOUR
    faulty = flare.changed("FT-1", day, end, value)
    assert findings(faulty, "held")
    excluded = excluding(faulty, "FT-1", day, end)
    assert findings(excluded, "held") == []
    assert ("readings-excluded", "FT-1") in findings(excluded, "note")
    assert earned(faulty) < earned(excluded) == pytest.approx(earned(flare.changed("FT-1", day, end, np.nan)))


@pytest.mark.parametrize(("first", "last"), [(1, 12), (2, 6), (0, 7)])
def test_excluding_a_part_of_a_stuck_stretch_does_not_free_the_rest(flare, day, first, last):
    stuck = flare.changed("FT-1", day, day + 8 * HOUR, 1300)
    excluded = excluding(stuck, "FT-1", day + first * HOUR, day + last * HOUR)
    assert findings(excluded, "held").count(("sensor-stuck", "FT-1")) == 1
    assert earned(excluded) <= earned(stuck) + 1e-6


def test_a_spike_does_not_pay_for_low_readings(flare, day):
    low = flare.changed("FT-1", day, day + 4 * HOUR, lambda values: values / 2)
    elsewhere = low.changed("FT-1", day + 3 * DAY, day + 3 * DAY + HOUR, 30_000)
    without_spike = excluding(elsewhere, "FT-1", day + 3 * DAY, day + 3 * DAY + HOUR)
    assert earned(excluding(without_spike, "FT-1", day, day + 4 * HOUR)) == pytest.approx(earned(without_spike))
    beside = low.changed("FT-1", day + 4 * HOUR, day + 5 * HOUR, 30_000)
    assert earned(excluding(beside, "FT-1", day, day + 5 * HOUR)) < earned(low)


def test_saying_it_twice_or_in_pieces_gains_nothing(flare, day):
    low = flare.changed("FT-1", day, day + 4 * HOUR, lambda values: values / 2)
    excluded = low
    for first, last in [(0, 2), (2, 4), (0, 4), (0, 4)]:
        excluded = excluding(excluded, "FT-1", day + first * HOUR, day + last * HOUR)
    assert earned(excluded) == pytest.approx(earned(low))


def test_excluding_the_minutes_in_which_a_flame_was_out_does_not_help(flare, day):
    time = np.arange(*flare.period, 5 * MINUTE)
    flame = np.random.default_rng(0).normal(1500, 30, len(time))
    flame[time == day + 5 * MINUTE] = 80
    out = flare._replace(readings=flare.readings | {"TE-1": Series(time, flame, np.ones(len(time), bool))})
    assert earned(out) < earned(flare)
    assert earned(excluding(out, "TE-1", day + 5 * MINUTE, day + 10 * MINUTE)) == pytest.approx(earned(out))
    assert earned(excluding(out, "TE-1", day, day + HOUR)) < earned(out)


def test_excluding_readings_below_the_range_keeps_their_hold(flare, day):
    flare.document["channels"]["FT-1"]["range"] = [500, 3000]
    low = flare.changed("FT-1", day, day + 4 * HOUR, lambda values: values / 4)
    assert findings(low, "held") == [("substitute-contradicted", "FT-1")]
    assert earned(excluding(low, "FT-1", day, day + 4 * HOUR)) == pytest.approx(earned(low))


def test_an_exclusion_before_the_period_cannot_raise_a_substitute_in_it(flare, day):
    low = flare.changed("FT-1", day - 2 * HOUR, day - HOUR, lambda values: values / 2)
    low = low._replace(start=format_instant(day, flare.site.zone))
    assert ("readings-excluded", "FT-1") not in findings(excluding(low, "FT-1", day - 2 * HOUR, day - HOUR), "note")
    low = low.changed("FT-1", day + HOUR, day + 3 * HOUR, np.nan)
    excluded = excluding(low, "FT-1", day - 2 * HOUR, day - HOUR)
    assert excluded.result().reductions.value > earned(low) == pytest.approx(earned(excluded))


def test_a_reading_that_ends_an_interval_goes_with_it(flare, day):
    flare.document["stamps"] = "end"
    (gap,) = [gap for gap in excluding(flare, "AT-1", day, day + HOUR).state()["gaps"] if gap["cause"] == "excluded"]
    assert (gap["start"], gap["hours"]) == ("2025-06-07T00:00:00-06:00", 1)


@pytest.mark.parametrize("change", [{"channel": "FT-9"}, {"reason": " "}, {"name": ""}, {"to": "2020-01-01"}])
def test_a_faulty_exclusion_is_refused(flare, day, change):
    with pytest.raises(SiteError, match=next(iter(change))):
        protocols.load_site(flare.document, [record(flare, "exclusion", day, day + HOUR, channel="FT-1") | change])


def test_an_exclusion_without_a_name_or_a_reason_counts_and_says_so(flare, day):
    signed = excluding(flare, "FT-1", day, day + 3 * HOUR)
    *others, exclusion = signed.document["records"]
    bare = {key: exclusion[key] for key in ("kind", "channel", "from", "to")}
    statement = flare._replace(document=flare.document | {"records": [*others, bare]}).state()
    assert statement["creditable_tonnes"] == signed.state()["creditable_tonnes"]
    assert any("no name given: no reason given" in warning for warning in statement["warnings"])
