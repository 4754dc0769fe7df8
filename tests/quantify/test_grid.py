from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from firedamp.quantify import grid
from firedamp.quantify.readings import Series, merge
from firedamp.site.clock import DAY, HOUR, MINUTE, add_months, midnight, parse_instant

NEW_YORK = ZoneInfo("America/New_York")


def day_edges(zone, cadence, day):
    start = midnight(day, zone)
    return grid.edges(zone, cadence, start, grid.ceil_slot(zone, DAY, start + 1))


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("America/New_York", date(2025, 3, 9), 23),
        ("America/New_York", date(2025, 11, 2), 25),
        ("America/Santiago", date(2025, 9, 7), 23),  # this day has no 00:00
        ("Asia/Kathmandu", date(2025, 6, 1), 24),
    ],
)
def test_a_local_day_has_its_own_hours(zone, day, hours):
    zone = ZoneInfo(zone)
    assert np.diff(day_edges(zone, HOUR, day)).tolist() == [HOUR] * hours
    assert np.diff(day_edges(zone, DAY, day)).tolist() == [hours * HOUR]
    assert grid.Period(zone, *day_edges(zone, DAY, day).tolist()).days == 1


def test_a_cadence_that_does_not_divide_a_long_day_ends_in_a_short_slot():
    assert (np.diff(day_edges(NEW_YORK, 6 * HOUR, date(2025, 11, 2))) / HOUR).tolist() == [6, 6, 6, 6, 1]


def test_floor_and_ceiling_are_boundaries_of_the_grid():
    start = parse_instant("2025-11-01", NEW_YORK)
    for cadence in (15 * MINUTE, 2 * HOUR, DAY):
        edges = grid.edges(NEW_YORK, cadence, start, start + 4 * DAY)
        for instant in range(start, start + 3 * DAY, 50 * MINUTE):
            assert grid.floor_slot(NEW_YORK, cadence, instant) == edges[edges <= instant][-1]
            assert grid.ceil_slot(NEW_YORK, cadence, instant) == edges[edges >= instant][0]


def test_a_period_splits_into_its_months():
    period = grid.Period(NEW_YORK, parse_instant("2024-01-20", NEW_YORK), parse_instant("2024-04-01", NEW_YORK))
    assert {day.month: part.days for day, part in period.months().items()} == {1: 12, 2: 29, 3: 31}


def test_months_are_added_up_to_the_last_day():
    assert add_months(date(2024, 2, 29), 12) == date(2025, 2, 28)
    assert add_months(date(2025, 1, 31), -2) == date(2024, 11, 30)
    assert add_months(date(2025, 10, 31), 2) == date(2025, 12, 31)


def test_the_first_good_value_of_an_instant_stands():
    def batch(*rows):
        return {"FT": Series(*(np.array(column) for column in zip(*rows, strict=True)))}

    first = batch((2, np.nan, True), (1, 5.0, True), (3, 9.0, False))
    merged, conflicts = merge([first, batch((1, 6.0, True), (1, 5.0, True), (2, 7.0, True))])
    assert [column.tolist() for column in merged["FT"]] == [[1, 2, 3], [5, 7, 9], [True, True, False]]
    assert conflicts == {"FT": 1}
