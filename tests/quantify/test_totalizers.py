"""A running count gives the gas that passed, whatever its logger does to it."""

import numpy as np
import pytest

from firedamp.quantify.frame import Extent, Frame
from firedamp.quantify.gaps import TIERS, fill_gaps
from firedamp.site.clock import DAY
from tests.quantify.flare import DAY_T, SLOT_SCF, SLOT_T, START, Flare


@pytest.mark.parametrize("stray", [0, 17, 65535, 4294967295])
@pytest.mark.parametrize("readings", [1, 2, 30, 5 * 96])
@pytest.mark.parametrize("channel", [{}, {"rollover": 6e7}])
def test_a_count_that_strays_and_recovers_is_a_gap(stray, readings, channel):
    flare = Flare(days=7)
    flare.count(**channel)[40 : 40 + readings] = stray
    assert flare.tonnes() == pytest.approx(7 * DAY_T)
    assert flare.spans("flaw") == [("FT", "impossible", 39, 40 + readings)]


def test_a_count_that_reads_zero_for_longer_than_any_table_fills_earns_nothing_for_that_time():
    flare = Flare(days=12)
    flare.count()[96 : 11 * 96] = 0
    assert 2 * DAY_T - SLOT_T <= flare.tonnes() <= 2 * DAY_T + 1e-6


@pytest.mark.parametrize("pattern", [[0, 1], [0, 0, 1], [0, 0, 1, 1], [0, np.nan, 0, np.nan, 1, 1, 1]])
def test_repeated_drop_outs_do_not_vouch_for_each_other(pattern):
    flare = Flare()
    flare.count()[4:88] *= np.resize(pattern, 84)
    assert flare.tonnes() == pytest.approx(DAY_T)


@pytest.mark.parametrize("zeros", [1, 2, 50, 96])
def test_a_count_that_starts_at_zero_and_then_shows_its_reading(zeros):
    flare = Flare()
    flare.count()[:zeros] = 0
    assert (96 - zeros) * SLOT_T - 1e-6 <= flare.tonnes() <= (97 - zeros) * SLOT_T


def test_a_first_zero_before_a_small_count_earns_no_more_than_its_slot():
    flare = Flare()
    flare.count(start=1.5 * SLOT_SCF)[0] = 0
    assert DAY_T - SLOT_T - 1e-6 <= flare.tonnes() <= DAY_T + 1e-6


@pytest.mark.parametrize("steps", [2, 3])
def test_a_count_that_catches_up_in_a_few_steps_earns_nothing_for_the_flame_out(steps):
    flare = Flare()
    counts = flare.count()
    counts[48 : 48 + steps + 1] = np.linspace(counts[24], counts[48 + steps], steps + 1)
    counts[24:48] = counts[24]
    flare.readings["TE"].value[24:48] = 80
    assert flare.tonnes() == pytest.approx(72 * SLOT_T)


@pytest.mark.parametrize("shares", [[0, 0, 0.5], [0.3, 0, 0, 0.7], [0.4, 0.7], [0, 0.25, 0.5, 0.75], [0, 0, 0.9]])
@pytest.mark.parametrize("starts", [[0], [40], [20, 60]])
def test_a_count_that_comes_back_by_a_ramp_earns_nothing_for_it(shares, starts):
    flare = Flare()
    counts = flare.count()
    for start in starts:
        counts[start : start + len(shares)] *= shares
    assert DAY_T - len(starts) * (len(shares) + 1) * SLOT_T - 1e-6 <= flare.tonnes() <= DAY_T + 1e-6


@pytest.mark.parametrize("steps", [2, 4])
def test_a_ramp_to_a_higher_meter_is_a_jump(steps):
    flare = Flare()
    flare.count()[40:] += 5e6 * np.minimum(np.arange(1, 58) / steps, 1)
    assert flare.tonnes() == pytest.approx(DAY_T)


def test_an_hour_of_full_flow_in_a_day_on_the_pilot_is_gas():
    flare = Flare()
    volumes = np.full(96, SLOT_SCF / 50)
    volumes[40:44] = SLOT_SCF
    flare.count(volumes)
    np.testing.assert_allclose(flare.slots(), volumes)


def test_a_surge_after_a_real_stop_is_gas():
    flare = Flare()
    volumes = np.full(96, float(SLOT_SCF))
    volumes[40:44] = 0
    volumes[44:46] *= 2
    flare.count(volumes)
    flare.readings["TE"].value[40:44] = 80
    assert flare.tonnes() == pytest.approx(94 * SLOT_T)


@pytest.mark.parametrize("idle", [0, 10])
def test_a_new_meter_counts_from_zero(idle):
    flare = Flare()
    flare.count(np.where(np.arange(96) < idle, 0, SLOT_SCF), start=0)
    assert flare.tonnes() == pytest.approx((96 - idle) * SLOT_T)
    assert flare.spans("gap") == []


@pytest.mark.parametrize("higher", [4 * SLOT_SCF, 5e6, 4e8])
@pytest.mark.parametrize("silent", [0, 1])
def test_a_replacement_that_starts_higher(higher, silent):
    flare = Flare()
    counts = flare.count()
    counts[50:] += higher
    counts[50 : 50 + silent] = np.nan
    assert flare.tonnes() == pytest.approx(DAY_T)


@pytest.mark.parametrize("frozen", [1, 3, 38, 3 * 96])
def test_what_was_vented_while_the_count_was_frozen_earns_nothing(frozen):
    flare = Flare(days=4)
    counts = flare.count()
    counts[30 : 31 + frozen] = counts[30]
    assert flare.tonnes() == pytest.approx(4 * DAY_T)
    flare.readings["TE"].value[30 : 30 + frozen] = 80
    assert flare.tonnes() == pytest.approx(4 * DAY_T - frozen * SLOT_T)


def test_a_catch_up_that_does_not_fit_the_standstill_is_left_out():
    flare = Flare()
    volumes = np.full(96, SLOT_SCF)
    volumes[30:70] = 0
    volumes[70] = 8 * SLOT_SCF
    flare.count(volumes)
    assert 55 * SLOT_T <= flare.tonnes() <= 56 * SLOT_T


def healthy_volumes():
    random = np.random.default_rng(3)
    slot = np.arange(4 * 96)
    steady = random.normal(SLOT_SCF, 300, len(slot)).round()
    stopped = (slot >= 100) & (slot < 160)
    minutes = np.repeat(np.resize([0, 1], 400), random.integers(10, 90, 400))[: 15 * len(slot)]
    return {
        "stop": np.where(stopped, 0, steady),
        "surge-at-restart": np.where(stopped, 0, steady * np.where(slot == 160, 2, 1)),
        "tenfold-rise": np.where(slot < 200, steady / 10, steady).round(),
        "coarse-count": np.diff(np.cumsum(steady / 40) // 1000, prepend=0) * 1000,
        "updated-hourly": np.where(slot % 4 == 3, 4 * steady, 0),
        "cycling-flare": minutes.reshape(-1, 15).sum(axis=1) * 400,
    }


@pytest.mark.parametrize("name", healthy_volumes())
def test_a_healthy_count_is_taken_as_it_stands(name):
    flare, volumes = Flare(days=4), healthy_volumes()[name]
    flare.count(volumes)
    np.testing.assert_allclose(flare.slots(), volumes)


def test_a_count_that_is_reset_each_day_loses_one_slot_a_day():
    flare = Flare(days=3)
    counts = flare.count(start=0)
    counts %= 96 * SLOT_SCF
    assert np.isnan(flare.slots()).nonzero()[0].tolist() == [95, 191, 287]


def test_max_step_admits_a_burst_that_would_pass_for_a_jump():
    flare = Flare()
    volumes = np.where(np.arange(96) == 40, 5 * SLOT_SCF, SLOT_SCF)
    flare.count(volumes, max_step=6 * SLOT_SCF)
    assert flare.tonnes() == pytest.approx(100 * SLOT_T)


@pytest.mark.parametrize(("share", "low", "high"), [(0, 0, 1), (0.5, 0.5, 1), (2, 1, 2), (500, 1, 1), (-500, 1, 1)])
def test_a_substitute_never_flatters_the_count_across_its_gap(share, low, high):
    flare = Flare()
    volumes = np.full(96, float(SLOT_SCF))
    volumes[40:50] *= share
    flare.count(volumes)[41:50] = np.nan
    span = START, START + DAY
    frame = Frame(flare.evidence().site, flare.readings, span, Extent.of(flare.readings), np.array(span))
    filled = fill_gaps(frame, "FT", frame.slots("FT"), TIERS)
    assert (filled.low[45], filled.high[45]) == pytest.approx((low * SLOT_SCF, high * SLOT_SCF))


def test_a_count_that_may_have_gone_round_in_a_gap_bounds_nothing():
    flare = Flare(days=3)
    counts = flare.count(start=0, rollover=300_000)
    counts %= 300_000
    counts[100:155] = np.nan
    assert flare.tonnes() == pytest.approx(3 * DAY_T)


def test_an_output_counter_shows_no_operation_while_it_is_frozen():
    flare = Flare()
    counts = np.arange(97) * 100.0
    counts[30:41] = counts[30]
    flare.send("TE", np.append(flare.times(), flare.end), counts, measures="power", unit="kWh", totalizer=True)
    assert flare.tonnes() == pytest.approx(86 * SLOT_T)
