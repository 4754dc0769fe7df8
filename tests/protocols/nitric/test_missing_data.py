import numpy as np
import pytest
from pytest import approx

from firedamp.protocols.nitric.missing_data import MonitorHours, substitute
from firedamp.site.clock import HOUR
from tests.protocols.nitric.plants import MISSING, Plant

IDLE = -1


def fill(values, as_flow=False):
    """Each hour's low and high value, where an hour has one reading, is MISSING or is IDLE."""
    values = np.array(values, float)
    good, edges = values >= 0, np.arange(len(values) + 1) * HOUR
    filled = substitute(
        MonitorHours(edges, values != IDLE, np.where(good, values, np.nan), (0.5, 9999), 0), as_flow=as_flow
    )
    return list(zip(filled.low.tolist(), filled.high.tolist(), strict=True))


@pytest.mark.parametrize(
    ("good", "earlier_missing", "run", "wanted"),
    [
        (1000, 0, 24, (500.5, 500.5)),
        (1000, 0, 25, (101, 900)),
        (1001, 0, 25, (101, 901)),  # the rank, 900.9, is rounded up
        (950, 49, 9, (475.5, 475.5)),  # exactly 95 %
        (950, 50, 8, (475.5, 475.5)),
        (950, 50, 9, (48, 903)),
        (900, 99, 9, (46, 855)),  # exactly 90 %
        (900, 100, 1, (1, 900)),
        (800, 199, 1, (1, 800)),  # exactly 80 %
        (800, 200, 1, (0.5, 9999)),
        (0, 0, 1, (0.5, 9999)),
        (3000, 0, 1, (1920.5, 1920.5)),  # only the last 2,160, which are 841 to 3,000
        (8322, 5000, 9, (7242.5, 7242.5)),  # 8,322 of the last 8,760 hours are 95 %
        (8321, 5000, 9, (6270, 8213)),
    ],
)
def test_the_first_hour_of_a_gap_by_each_row_of_the_table(good, earlier_missing, run, wanted):
    hours = [MISSING] * earlier_missing + list(range(1, good + 1)) + [MISSING] * run + [7]
    assert fill(hours)[earlier_missing + good] == approx(wanted)


def test_each_hour_takes_the_row_of_its_own_availability():
    filled = fill([*range(1, 39), *[MISSING] * 10])[38:]
    assert filled == [(19.5, 19.5)] * 2 + [(2, 37)] * 2 + [(1, 38)] * 5 + [(0.5, 9999)]


def test_idle_hours_neither_lengthen_a_run_nor_break_it():
    history = list(range(1, 1001))
    assert fill([*history, *[MISSING] * 12, *[IDLE] * 500, *[MISSING] * 12, 7])[1000] == (500.5, 500.5)
    assert fill([*history, *[MISSING] * 12, *[IDLE] * 500, *[MISSING] * 13, 7])[1000] == (101, 900)


@pytest.mark.parametrize(
    ("run", "after", "wanted"),
    [
        (25, [3000], (101, 2000)),  # the hour before is 1,000
        (25, [], (101, 1000)),  # until the outage ends there is only the hour before
        (25, [0], (101, 900)),
        (24, [3000], (500.5, 500.5)),
    ],
)
def test_a_long_outage_of_flow_takes_at_least_the_mean_of_the_hours_before_and_after(run, after, wanted):
    hours = [*range(1, 1001), *[MISSING] * run, *after]
    assert fill(hours, as_flow=True)[1000] == wanted
    assert fill(hours)[1000][1] <= 900  # a concentration does not


def test_the_low_side_of_flow_mirrors_that():
    assert fill([*range(1000, 0, -1), *[MISSING] * 25, 9], as_flow=True)[1000] == (5, 900)


def test_a_look_back_reaches_back_three_years_at_most():
    three_years = 26_280
    assert fill([*[900] * 100, *[IDLE] * (three_years - 50), *[100] * 50, MISSING, 7])[-2] == (100, 100)
    assert fill([*[900] * 100, *[IDLE] * (three_years - 100), *[100] * 50, MISSING, 7])[-2] == (500, 500)
    assert fill([*[900] * 100, *[IDLE] * three_years, MISSING, 7])[-2] == (0.5, 9999)


def test_a_run_counts_whole_though_the_period_cuts_it():
    plant = Plant("tertiary", 96, earlier=720).set(-720, -620, stack=500).set(23, 24, stack=MISSING)
    assert plant.terms(23, 24)["n2o_out_t"] == approx(100_000 * (100 * 500 + 643 * 300) / 743 * 1e-9)
    plant.set(24, 48, stack=MISSING)
    assert plant.terms(23, 24)["n2o_out_t"] == approx(100_000 * 500 * 1e-9)


def test_availability_reaches_back_across_a_long_stop():
    plant = Plant("tertiary", 24, earlier=9600).set(-9600, -9570, stack=MISSING).set(-9500, 0, status=0)
    assert plant.set(1, 2, stack=MISSING).terms(1, 2)["n2o_out_t"] == approx(100_000 * 4000 * 1e-9)  # 71 of 102


def test_a_missing_slot_takes_the_whole_hours_value_from_its_operating_slots():
    plant = Plant("tertiary", 24).set(0, 1, stack=[MISSING, 400, 600, 3000], status=[1, 1, 1, 0])
    statement = plant.state(0, 0.25)
    assert statement["project_tco2e"] == approx(100_000 * 500 * 0.25 * 1e-9 * 310)
    assert [(gap["rule"], gap["hours"], gap["value"]) for gap in statement["gaps"]] == [("hourly value", 0.25, 500)]


def test_readings_from_before_certification_do_not_count():
    plant = Plant("tertiary", 72)
    plant.document["cems"]["certified"] = "2024-01-02"
    terms = plant.set(50, 51, inlet=MISSING).terms()
    assert terms["n2o_in_t"] == approx(24 * 60_000 * 1000 * 1e-9 + 48 * 0.24)
