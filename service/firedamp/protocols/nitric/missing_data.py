"""Missing flow and N2O data (section 6.3), by the rules of 40 CFR Part 75.

75.10(d) says which hours are valid, 75.24 when a monitor is out of control, and 75.33 what a missing hour takes.
The regulation has only the high side, for emissions. The low side, for what feeds a baseline, is its mirror image.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.parameters import PART_75
from firedamp.protocols.nitric.records import CemsTest
from firedamp.quantify import grid
from firedamp.quantify.frame import runs
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.clock import DAY, HOUR, MINUTE, NEVER
from firedamp.site.records import Calibration, FieldCheck

MEAN = "mean of the look-back"
POTENTIAL = "lowest or highest potential value"

_QUARTER = 15 * MINUTE


# 40 CFR 75.10(d): a valid hour


def short_hours(slots: Slots, hours: Instants, operating: Mask, valid: Mask) -> tuple[Mask, Mask]:
    """The valid slots of each hour that lacks a point in a quarter in which the plant operated.

    The second mask has those of them whose hour does not even have two points 15 minutes apart. `hours` are the edges
    of the clock hours that hold the slots.
    """
    hour = hours.searchsorted(slots.starts, "right") - 1
    quarter = 4 * hour + (slots.starts - hours[hour]) // _QUARTER
    operated = np.bincount(quarter, operating, 4 * len(hours)) > 0
    measured = np.bincount(quarter, valid, 4 * len(hours)) > 0
    lacking = (operated & ~measured).reshape(-1, 4).sum(axis=1)
    short = valid & (lacking > 0)[hour]
    first_point = np.full(len(hours), NEVER)
    last_point = np.full(len(hours), -NEVER)
    np.minimum.at(first_point, hour[short], slots.starts[short])
    np.maximum.at(last_point, hour[short], slots.starts[short])
    return short, short & (last_point < first_point + _QUARTER)[hour]


def invalid_hours(site: NitricSite, tag: str, edges: Instants, short: Mask, single: Mask) -> Mask:
    """The hours with too few points. Two points do for an hour in which the others were lost to quality assurance.

    That is so within an hour of a test on record. A log may give no time of day, so a few such hours in a day are
    taken to be the daily calibration and maintenance.
    """
    two_points = short & ~single
    if not two_points.any():
        return single
    tests = [r for r in site.records if isinstance(r, CemsTest | FieldCheck | Calibration) and r.channel == tag]
    times = np.sort([site.instant(test.time) for test in tests])
    starts, ends = edges[:-1][two_points], edges[1:][two_points]
    tested = times.searchsorted(ends + HOUR) > times.searchsorted(starts - HOUR)
    day = grid.edges(site.zone, DAY, int(edges[0]), int(edges[-1])).searchsorted(starts, "right")
    too_many = np.bincount(day)[day] > PART_75.calibration_hours_a_day
    invalid = single.copy()
    invalid[two_points] = too_many & ~tested
    return invalid


# 40 CFR 75.24: out of control


class Failure(NamedTuple):
    """The time from a failed test until the monitor passes the same test. It ends `NEVER` if it has not."""

    test: str
    start: int
    end: int


OUT_OF_CONTROL = ("daily-calibration", "linearity", "rata")
"""The tests that 75.24(a) names."""


def failures(site: NitricSite, tag: str, tests: Collection[str]) -> Iterator[Failure]:
    for test in tests:
        end = -NEVER
        passes = site.test_times(tag, test)
        for start in site.test_times(tag, test, passed=False):
            if start >= end:
                # A pass at the same moment is the retest, and the hour of the failure is still lost.
                end = max(next((time for time in passes if time >= start), NEVER), start + 1)
                yield Failure(test, start, end)


def touching(edges: Instants, spans: Collection[Range]) -> Mask:
    """The hours that overlap any of the spans."""
    mask = np.zeros(len(edges) - 1, np.bool_)
    for start, end in spans:
        mask[edges[1:].searchsorted(start, "right") : edges.searchsorted(end)] = True
    return mask


# 40 CFR 75.33: substitutes


class Row(NamedTuple):
    """A row of the table in 75.33(d) and (e)."""

    rule: str
    percentile: int | None = None


_MEAN = Row(MEAN)
_90TH = Row("10th or 90th percentile of the look-back", 90)
_95TH = Row("5th or 95th percentile of the look-back", 95)
_EXTREME = Row("lowest or highest value of the look-back", 100)
_POTENTIAL = Row(POTENTIAL)
_BANDS_PCT = np.array([[80], [90], [95]])
"""The availabilities from which another row applies."""


class MonitorHours(NamedTuple):
    """One monitor in each of the clock hours that `edges` bound."""

    edges: Instants
    operating: Mask
    values: Floats
    """The mean of the hour's valid points. NaN if the hour is missing."""
    potential: tuple[float, float]
    certified: int


class Outage(NamedTuple):
    """Those hours of a run of missing hours that take the same rule, and so the same values."""

    start: int
    end: int
    hours: int
    run_hours: int
    is_open: bool
    rule: str
    availability: tuple[float, float]
    """In its first hour and in its last."""
    low: float
    high: float
    usual: float | None
    """What the monitor read meanwhile, if those readings are set aside; otherwise the mean of the look-back."""
    rests_on: Range
    """From the first hour of the look-back to the hour after the run."""
    around: float | None = None
    """The mean of the hours before and after the run, where 75.33(e) sets it against flow."""


class Substitutes(NamedTuple):
    """For each clock hour, what its missing slots take: the hourly value if it is good, else the table's."""

    good: Mask
    low: Floats
    high: Floats
    outages: list[Outage]


def substitute(monitor: MonitorHours, doubted: Mask | None = None, *, as_flow: bool = False) -> Substitutes:
    """Fill one monitor's missing hours, by 75.33(d) or `as_flow` by 75.33(e).

    Hours that are `doubted` count as available, but give no substitute.
    """
    good = ~np.isnan(monitor.values)
    low = np.where(good, monitor.values, 0.0)
    high = low.copy()
    outages = []
    for hours, outage in _outages(monitor, good, good if doubted is None else good & ~doubted):
        low[hours] = outage.low
        high[hours] = outage.high
        if as_flow and outage.around is not None:
            low[hours] = min(outage.low, outage.around)
            high[hours] = max(outage.high, outage.around)
        outages.append(outage)
    return Substitutes(good, low, high, outages)


def _outages(monitor: MonitorHours, good: Mask, trusted: Mask) -> Iterator[tuple[Instants, Outage]]:
    edges = monitor.edges
    early = np.flatnonzero(monitor.operating & (edges[:-1] < monitor.certified))
    if len(early):
        span = _span(edges, early)
        yield early, Outage(*span, len(early), len(early), False, POTENTIAL, (0, 0), *monitor.potential, None, span)

    operating = np.flatnonzero(monitor.operating & (edges[:-1] >= monitor.certified))
    missing = runs(~good[operating])
    if not missing:
        return
    trusted_hours = np.flatnonzero(trusted)
    good_so_far = np.concatenate([[0], np.cumsum(good[operating])])
    for first, last in missing:
        run = operating[first:last]
        oldest = int(edges.searchsorted(edges[run[0]] - PART_75.oldest_hours * HOUR))
        since, until = trusted_hours.searchsorted((oldest, run[0]))
        look_back = trusted_hours[max(since, until - PART_75.look_back_hours) : until]
        after = trusted_hours[until : until + 1]
        rests_on = _span(edges, np.concatenate([look_back, run, after]))
        values = monitor.values[look_back]
        usual = float(values.mean()) if len(values) else None

        # 75.32: the good hours among the last 8,760 operating hours, each missing hour itself included.
        so_far = np.arange(first, last) + 1
        counted = np.minimum(so_far - operating.searchsorted(oldest), PART_75.availability_hours)
        available = good_so_far[so_far] - good_so_far[so_far - counted]
        bands = (100 * available >= _BANDS_PCT * counted).sum(axis=0)
        rows = [_POTENTIAL] * 4 if usual is None else _table(len(run))
        for row in dict.fromkeys(rows[band] for band in dict.fromkeys(bands.tolist())):
            taking = np.flatnonzero(np.array([each == row for each in rows])[bands])
            low, high = monitor.potential if row == _POTENTIAL else _from_look_back(row, values)
            shares = available[taking] / counted[taking]
            availability = float(shares[0]), float(shares[-1])
            is_open = last == len(operating)
            span = _span(edges, run[taking])
            outage = Outage(*span, len(taking), len(run), is_open, row.rule, availability, low, high, usual, rests_on)
            if row in (_90TH, _95TH):  # while the outage lasts there is no hour after it
                outage = outage._replace(around=float(np.mean([values[-1], *monitor.values[after]])))
            yield run[taking], outage


def _table(run_hours: int) -> list[Row]:
    """The rows for an availability under 80 %, from 80 %, from 90 % and from 95 %."""
    from_90 = _MEAN if run_hours <= PART_75.short_outage_hours_from_90_pct else _95TH
    from_95 = _MEAN if run_hours <= PART_75.short_outage_hours_from_95_pct else _90TH
    return [_POTENTIAL, _EXTREME, from_90, from_95]


def _from_look_back(row: Row, values: Floats) -> tuple[float, float]:
    """The low and the high substitute."""
    if row.percentile is None:
        mean = float(values.mean())
        return mean, mean
    rank = -(-row.percentile * len(values) // 100)  # rounded towards the extreme
    ordered = np.sort(values)
    return float(ordered[-rank]), float(ordered[rank - 1])


def _span(edges: Instants, hours: Instants) -> Range:
    return int(edges[hours[0]]), int(edges[hours[-1] + 1])
