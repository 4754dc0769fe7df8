"""What loggers really send: odd values, uneven and jittering stamps, and cadences other than the declared one."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.site.clock import DAY, HOUR, MINUTE, SECOND
from firedamp.site.errors import SiteError
from tests.quantify.flare import DAY_T, SLOT, SLOT_SCF, SLOT_T, START, Flare

ANY = [-1e12, 1e12]


def test_the_plain_day():
    assert Flare().tonnes() == pytest.approx(DAY_T) == pytest.approx(122.5, abs=0.1)


@pytest.mark.parametrize(
    ("tag", "value"),
    [
        *[("TE", value) for value in (32767, 3276.7, 5000, -32768, -400)],
        *[("AT", value) for value in (6000, 106, -25)],
        *[("FT", value) for value in (32767, 65535, 9999, 999999.9, 999999999, 5e7, -32768, 3.4e38, np.inf)],
    ],
)
def test_a_value_that_no_instrument_gives_is_missing_whatever_the_range(tag, value):
    flare = Flare()
    flare.document["channels"][tag]["range"] = ANY
    flare.readings[tag].value[40:43] = value
    assert flare.spans("flaw") == [(tag, "impossible", 40, 43)]
    assert flare.tonnes() == pytest.approx(DAY_T - (3 * SLOT_T if tag == "TE" else 0))


def test_an_analysers_noise_is_clipped_where_the_range_allows_it():
    flare = Flare()
    flare.send("AT", flare.times()[:2], [-0.4, 100.6], range=[-2, 102])
    assert flare.slots("AT")[:2].tolist() == [0, 100]


def test_a_real_flow_may_pass_through_a_registers_limit():
    flare = Flare()
    flow = flare.send("FT", flare.times(), 65500 + np.arange(96))
    assert flare.slots().tolist() == flow.tolist()


def test_each_missing_slot_says_why():
    flare = Flare()
    flow = flare.send("FT", np.delete(flare.times(), 50), 400, range=[0, 3000])
    flow[[10, 11, 20, 29, 30]] = -0.4, -0.3, 3500, -9999, np.nan
    flare.readings["FT"].good[31] = False
    assert sorted(flare.spans("flaw"), key=lambda span: span[2]) == [
        ("FT", "below-range", 10, 12),
        ("FT", "above-range", 20, 21),
        ("FT", "bad-quality", 29, 32),
    ]
    assert len(flare.spans("gap")) == 4


@pytest.mark.parametrize(("cold", "lost"), [(250, 4), (-50, 4), (-9999, 0)])
def test_every_reading_in_a_slot_must_show_operation(cold, lost):
    flare = Flare()
    flare.send("TE", flare.times(), 1400, every="1h", range=[0, 2500])[41] = cold
    assert flare.tonnes() == pytest.approx(DAY_T - lost * SLOT_T)


def test_every_amount_of_output_in_a_slot_must_show_operation():
    flare = Flare()
    flare.send("TE", flare.times(5 * MINUTE), 50, measures="power", unit="kWh")[100] = 0
    flare.document["devices"]["burner"]["above"] = 100
    assert flare.tonnes() == pytest.approx(95 * SLOT_T)


@pytest.mark.parametrize(("declared", "sent", "hours"), [("1d", DAY, 1), ("4h", 4 * HOUR, 6), ("1d", HOUR, 24)])
def test_a_slow_signal_vouches_only_for_the_hours_that_have_a_reading(declared, sent, hours):
    flare = Flare()
    flare.send("TE", flare.times(sent), 1400, every=declared)
    assert flare.tonnes() == pytest.approx(DAY_T * hours / 24)


@pytest.mark.parametrize("channel", [{}, {"hold": "15m"}, {"stamps": "end"}])
@pytest.mark.parametrize("heartbeat", [True, False])
@pytest.mark.parametrize("burst_at", [30, 420, 860])
def test_values_sent_on_change_are_weighted_by_time(channel, heartbeat, burst_at):
    flare = Flare()
    seconds = [0] * heartbeat + list(range(burst_at, burst_at + 31, 3))
    values = [100] * heartbeat + [1000] * 10 + [100]
    time = (flare.times()[:, None] + np.array(seconds) * SECOND).ravel()
    flare.send("FT", time, np.tile(values, 96), **channel)
    assert flare.tonnes() == pytest.approx(DAY_T * 130 / 400)


def test_a_held_value_counts_until_it_changes():
    flare = Flare()
    flare.send("FT", START + np.array([0, 12, 27, 42]) * MINUTE, [100, 600, 100, 100], hold="15m")
    assert flare.slots()[:3].tolist() == [200, 500, 100]


def test_a_stop_inside_a_slot_is_not_averaged_away():
    flare = Flare()
    flare.send("FT", flare.times(MINUTE), 400)[600:610] = -0.4
    assert flare.slots()[40] == pytest.approx(400 / 3)


@pytest.mark.parametrize("minutes", [1, 5, 15])
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("jitter", [0, 5])
def test_amounts_that_come_faster_are_added(minutes, stamps, jitter):
    flare = Flare()
    time = flare.times(minutes * MINUTE) + (minutes * MINUTE if stamps == "end" else 0)
    time += np.random.default_rng(0).integers(-jitter, jitter + 1, len(time)) * SECOND
    flare.send("FT", time, 400 * minutes, unit="scf", stamps=stamps)
    assert flare.slots().tolist() == [SLOT_SCF] * 96
    assert flare.tonnes() == pytest.approx(DAY_T)


@pytest.mark.parametrize(("minutes", "seconds"), [(1, 5), (2, 12), (15, 5), (15, 45), (60, 45)])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_one_reading_a_slot_stamped_early_or_late_loses_none(minutes, seconds, stamps):
    flare, random = Flare(), np.random.default_rng(2)
    flare.document["stamps"] = stamps
    for tag, value in {"FT": 400, "AT": 50, "TE": 1400}.items():
        time = flare.times(minutes * MINUTE) + (minutes * MINUTE if stamps == "end" else 0)
        flare.send(tag, time + random.integers(-seconds, seconds + 1, len(time)) * SECOND, value, every=f"{minutes}m")
    assert flare.spans("gap") == []
    assert flare.tonnes() == pytest.approx(DAY_T)


@pytest.mark.parametrize(("unit", "value"), [("scfm", 400), ("scf", SLOT_SCF)])
def test_a_clock_that_jitters_about_the_limit_of_the_tolerance_loses_none(unit, value):
    flare = Flare()
    seconds = np.random.default_rng(4).integers(-48, -42, 96)
    seconds[[0, 1, -1]] = -40
    flare.send("FT", flare.times() + seconds * SECOND, value, unit=unit)
    assert flare.spans("gap") == []
    assert flare.tonnes() == pytest.approx(DAY_T)


def test_a_fast_loggers_readings_stay_in_their_slots():
    flare = Flare()
    time = flare.times(10 * SECOND)
    flare.send("FT", time, (time - START) // SLOT)
    assert flare.slots().tolist() == list(range(96))
    kept = (time - START) // SLOT != 40
    flare.send("FT", time[kept], 400)
    assert flare.spans("gap") == [("FT", "fillable", 40, 41)]


def test_a_total_stamped_a_minute_before_midnight_stays_in_its_day():
    flare = Flare(days=2)
    flare.send("FT", [START + DAY - MINUTE, START + 2 * DAY - MINUTE], [1, 2], unit="scf", every="1d")
    assert flare.slots().tolist() == [1, 2]


@pytest.mark.parametrize(("before", "after"), [(60, 15), (15, 60), (15, 10)])
@pytest.mark.parametrize("meter", ["rate", "amount", "count"])
def test_a_cadence_changes_from_a_date(before, after, meter):
    flare, noon = Flare(), START + 12 * HOUR
    time = np.append(np.arange(START, noon, before * MINUTE), np.arange(noon, flare.end + 1, after * MINUTE))
    channel = {"every": f"{before}m", "changes": [{"from": "2025-06-02T12:00", "every": f"{after}m"}]}
    if meter == "rate":
        flare.send("FT", time[:-1], 400, **channel)
    elif meter == "amount":
        flare.send("FT", time[:-1], 400 * np.diff(time) / MINUTE, unit="scf", **channel)
    else:
        flare.send("FT", time, 1e6 + 400 * (time - START) / MINUTE, unit="scf", totalizer=True, **channel)
    assert flare.spans("gap") == []
    assert flare.tonnes() == pytest.approx(DAY_T)


def test_a_slow_reading_counts_once_in_a_window():
    flare = Flare(days=3)
    flare.send("FT", flare.times(HOUR), np.resize([300, 500], 72), every="1h")[30:40] = np.nan
    plain = flare.tonnes()
    flare.document["channels"]["FT"]["changes"] = [{"from": "2025-07-01", "every": "15m"}]
    assert flare.tonnes() == pytest.approx(plain)


def test_a_signal_that_becomes_slow_vouches_for_less_from_then():
    flare = Flare(days=2)
    flare.send("TE", flare.times()[:97], 1400, changes=[{"from": "2025-06-03", "every": "1d"}])
    assert flare.tonnes() == pytest.approx(DAY_T * 25 / 24)


@pytest.mark.parametrize(("every", "said"), [("sample", "spot samples"), ("64s", "multiples"), ("7m", "divide a day")])
def test_a_change_to_a_cadence_that_cannot_be_kept_is_refused(every, said):
    document = Flare().document
    document["channels"]["FT"]["changes"] = [{"from": "2025-06-03", "every": every}]
    with pytest.raises(SiteError, match=said):
        protocols.load_site(document)
