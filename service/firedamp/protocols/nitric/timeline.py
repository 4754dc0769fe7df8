"""Each monitor's hours under the rules of `missing_data.py`, read as far back and on as those rules need."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.document import NitricSite, Quantity
from firedamp.protocols.nitric.history import History, T
from firedamp.protocols.nitric.missing_data import (
    OUT_OF_CONTROL,
    MonitorHours,
    Outage,
    failures,
    invalid_hours,
    substitute,
    touching,
)
from firedamp.protocols.nitric.parameters import PART_75
from firedamp.protocols.nitric.rollup import column
from firedamp.quantify import grid
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, NEVER, ceil_day, floor_day

HOUR_INCOMPLETE = "hour-incomplete"
BEYOND_RANGE = "monitor-beyond-range"
AGAINST_COUNT = "flow-against-count"
FLOW_OUTAGE = "flow-outage"
TEST_FAILED = "monitor-test-failed"
"""The codes of the findings whose cautious values are worked out here."""


class Filled(NamedTuple):
    """One monitor in each hour of a timeline, in m³/h or mg/m³."""

    good: Mask
    set_aside: Mask
    """The hours that have readings and are missing all the same, so that every slot takes the substitute."""
    incomplete: Mask
    """The hours with too few points for 40 CFR 75.10(d), whether this view sets them aside or not."""
    low: Floats
    high: Floats
    """What a missing slot takes in the baseline, and in project emissions."""
    outages: list[Outage]


class Timeline(NamedTuple):
    """The substitutes of the clock hours that `edges` bound. They are right from `start` to `end`."""

    start: int
    end: int
    horizon: int
    edges: Instants
    channels: Mapping[Quantity, Filled]

    def hour_of(self, instants: Instants) -> Instants:
        return self.edges.searchsorted(instants, "right") - 1


def timeline(history: History, start: int, end: int) -> Timeline:
    """Substitutes that are right for `[start, end)`."""
    horizon = history.horizon(end)
    end = min(end, horizon)
    start = min(start, end)
    known: list[Timeline] = history.remember("timelines", list)
    known[:] = [each for each in known if each.horizon in (horizon, history.evidence.covered[1])]
    for each in reversed(known):
        if each.horizon == horizon and each.start <= start <= each.end:
            if end <= each.end:
                return each
            # A series asks for more and more: doubling keeps the work in proportion to its length.
            start = each.start
            end = min(2 * end - start, horizon)
            break
    known.append(_read(history, start, end, horizon))
    return known[-1]


def doubtful_tests(site: NitricSite, quantity: Quantity) -> list[str]:
    """The tests that 75.24(a) does not name, and whose failure could still flatter the reductions.

    A failed bias test shows that a monitor reads low, which flatters only what measures emissions alone.
    """
    if quantity == "outlet" or site.activity == "secondary":
        return ["bias", "leak", "flow-to-load"]
    return ["leak", "flow-to-load"]


class _Hours:
    """The ledger's rows by clock hour."""

    def __init__(self, history: History, edges: Instants, horizon: int) -> None:
        start, end = int(edges[0]), int(edges[-1])
        self.history = history
        self.edges = edges
        self._shared = history.shared("clock hours", start, (end, horizon))
        self._rows = history.metered_hours(start, min(end, horizon))
        self._hour = self._shared.get("hour", lambda: edges.searchsorted(self._rows.starts, "right") - 1)
        self.operating = self.sum("operating_slots") > 0
        monitors = history.site.monitors
        self.read = self._shared.get("read", lambda: {quantity: self.mean(quantity) for quantity in monitors})
        self.incomplete = self._shared.get("incomplete", lambda: {each: self._incomplete(each) for each in monitors})
        self.values = {quantity: self._valid(quantity) for quantity in monitors}

    def alike(self, name: str, quantity: Quantity, work: Callable[[], T]) -> T:
        """What is the same in all the views that doubt a monitor for the same reasons."""
        tag = self.history.site.monitors[quantity].channel
        codes = frozenset(code for code, subject in self.history.evidence.cautions if subject == tag)
        return self._shared.get((name, quantity, codes), work)

    def sum(self, name: str) -> Floats:
        def add_up() -> Floats:
            return np.bincount(self._hour, self._rows[column(name)], len(self.edges) - 1).astype(np.float64)

        return self._shared.get(("sum", name), add_up)

    def mean(self, name: str) -> Floats:
        slots = self.sum(f"{name}_slots")
        return self.sum(f"{name}_sum") / np.where(slots > 0, slots, np.nan)

    def _incomplete(self, quantity: Quantity) -> Mask:
        site = self.history.site
        short = self.sum(f"{quantity}_short_hour_slots") > 0
        single = self.sum(f"{quantity}_single_point_slots") > 0
        over = self.edges[1:] <= self.history.evidence.now  # points may yet come for the hour that is running
        return invalid_hours(site, site.monitors[quantity].channel, self.edges, short & over, single & over)

    def _valid(self, quantity: Quantity) -> Floats:
        return self.alike("values", quantity, lambda: np.where(self._invalid(quantity), np.nan, self.read[quantity]))

    def _invalid(self, quantity: Quantity) -> Mask:
        site = self.history.site
        tag = site.monitors[quantity].channel
        tests = list(OUT_OF_CONTROL)
        if self.history.cautious(TEST_FAILED, tag):
            tests += doubtful_tests(site, quantity)
        invalid = touching(self.edges, [(failure.start, failure.end) for failure in failures(site, tag, tests)])
        if self.history.cautious(HOUR_INCOMPLETE, tag):
            invalid |= self.incomplete[quantity]
        return invalid


def _read(history: History, start: int, end: int, horizon: int) -> Timeline:
    """Read on until every open run of missing hours has ended, and back until availability has all its hours."""
    site = history.site
    earliest = max(site.instant(site.cems.certified), history.evidence.covered[0])
    first = start
    last = end
    while True:
        edges = grid.edges(site.zone, HOUR, floor_day(first, site.zone), ceil_day(last, site.zone))
        hours = _Hours(history, edges, horizon)
        operating = hours.operating
        missing = [operating & np.isnan(values) for values in hours.values.values()]
        wanted = edges[:-1] < end
        lacking = PART_75.availability_hours - int((operating & (edges[1:] <= start)).sum())
        final = int((operating & wanted).sum()) - 1
        if last < horizon and final >= 0 and any(each[operating][final:].all() for each in missing):
            last = min(last + max(last - end, 2 * DAY), horizon)
            continue
        if first > earliest and lacking > 0 and any((each & wanted).any() for each in missing):
            oldest = max(earliest, min(_oldest_looked_at(hours, each, start) for each in missing))
            # Years in which the plant was silent are not read hour by hour, unless it operated before them.
            if oldest < edges[0] and (operated := _operating_days(history, oldest, int(edges[0]))):
                first = max(min(first - lacking * HOUR - 30 * DAY, operated[-1]), operated[0])
                continue
        channels = {quantity: _filled(hours, quantity) for quantity in site.monitors}
        return Timeline(start, end, horizon, edges, channels)


def _oldest_looked_at(hours: _Hours, missing: Mask, start: int) -> int:
    """How far back the substitutes from `start` on can look. An outage may have begun before the hours at hand."""
    operating = hours.edges[1:][hours.operating]
    following = int(operating.searchsorted(start, "right"))
    if missing[hours.operating][following : following + 1].any():
        good = np.flatnonzero(~missing[hours.operating][:following])
        if not len(good):
            return -NEVER
        start = int(operating[good[-1]])
    return start - PART_75.oldest_hours * HOUR - DAY


def _operating_days(history: History, start: int, end: int) -> list[int]:
    """Those of `[start, end)` that have readings, and the ends of any time in which operation is presumed."""
    site = history.site
    days = history.evidence.source.ledger(floor_day(start, site.zone), end, "day", history.scenario)
    found: list[int] = days.starts[days[column("operating_slots")] > 0].tolist()
    presumed = max(start, history.evidence.covered[1], site.begins)
    if presumed < min(end, history.horizon(end)):
        found += [presumed, end - 1]
    return found


def _filled(hours: _Hours, quantity: Quantity) -> Filled:
    history = hours.history
    if history.doubts(history.site.monitors[quantity].channel) and history.dated_forfeits():
        return _fill(hours, quantity)
    return hours.alike("filled", quantity, lambda: _fill(hours, quantity))


def _fill(hours: _Hours, quantity: Quantity) -> Filled:
    """The table's substitutes, but never one that is kinder than the evidence."""
    history = hours.history
    site = history.site
    tag = site.monitors[quantity].channel
    potential = site.potential(quantity)
    certified = site.instant(site.cems.certified)
    as_flow = history.cautious(FLOW_OUTAGE, tag)
    monitor = MonitorHours(hours.edges, hours.operating, hours.values[quantity], potential, certified)
    good, low, high, outages = substitute(monitor, as_flow=as_flow)

    if history.doubts(tag) and history.dated_forfeits():
        doubted = touching(hours.edges, [(forfeit.start, forfeit.end) for forfeit in history.dated_forfeits()])
        without = substitute(monitor, doubted, as_flow=as_flow)
        low = np.minimum(low, without.low)
        high = np.maximum(high, without.high)

    read = hours.read[quantity]
    set_aside = ~good & ~np.isnan(read)
    if set_aside.any():
        low = np.fmin(low, read)
        high = np.fmax(high, read)
        outages = [_with_readings(outage, hours.edges, read) for outage in outages]

    if history.cautious(BEYOND_RANGE, tag) or history.cautious(AGAINST_COUNT, tag):
        # A slot that has valid readings as well is no longer taken as measured, so its whole hour is set aside.
        understated = hours.sum(f"{quantity}_understated_sum")
        set_aside = set_aside | (understated > 0)
        filled_slots = hours.sum("operating_slots") - np.where(set_aside, 0, hours.sum(f"{quantity}_slots"))
        filled_slots = np.maximum(filled_slots, 1)
        too_low = np.fmax(hours.mean(f"{quantity}_over") - high, 0) * hours.sum(f"{quantity}_over_slots")
        too_high = np.fmax(low - hours.mean(f"{quantity}_under"), 0) * hours.sum(f"{quantity}_under_slots")
        high = high + (too_low + understated) / filled_slots
        low = low - too_high / filled_slots
    return Filled(good, set_aside, hours.incomplete[quantity], low, high, outages)


def _with_readings(outage: Outage, edges: Instants, read: Floats) -> Outage:
    values = read[slice(*edges.searchsorted((outage.start, outage.end)))]
    values = values[~np.isnan(values)]
    return outage._replace(usual=float(values.mean())) if len(values) == outage.hours else outage
