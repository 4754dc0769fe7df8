"""The monitors' quality-assurance tests: what falls due, and what is overdue (section 6.2.1)."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from firedamp.protocols.base import Duty
from firedamp.protocols.nitric.factors import FLOW_TOLERANCE
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.records import CemsTest
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.site import NitricSite
from firedamp.quantify.grid import Period
from firedamp.site.clock import NEVER, add_months, ceil_day, floor_day, format_instant, local_date, midnight, quarter_of
from firedamp.site.records import Calibration, FieldCheck

_SECTION = "6.2.1"


class _Schedule(NamedTuple):
    tag: str
    what: str
    quarters: int
    """How many calendar quarters may follow that of the last test. Zero for a daily test."""
    done: list[int]

    def due_after(self, site: NitricSite, instant: int) -> int:
        if not self.quarters:
            return ceil_day(ceil_day(instant + 1, site.zone) + 1, site.zone)
        quarter = quarter_of(local_date(instant, site.zone))
        return midnight(add_months(quarter, 3 * (self.quarters + 1)), site.zone)


def _schedules(site: NitricSite) -> Iterator[_Schedule]:
    """Tests that not every plant needs, or records here, are followed once one is on record."""
    certified, tests = site.instant(site.cems.certified), site.records_of(CemsTest)

    def passed(tag: str, *names: str) -> list[int]:
        return sorted(site.instant(t.time) for t in tests if t.channel == tag and t.test in names and t.passed)

    for quantity, monitor in site.monitors.items():
        tag = monitor.channel
        if quantity == "flow":
            checks = [site.instant(check.time) for check in site.records_of(FieldCheck) if check.channel == tag]
            yield _Schedule(tag, "calibration error test", 1, sorted([certified, *checks]))
        else:
            yield _Schedule(tag, "linearity check", 1, sorted([certified, *passed(tag, "linearity", "rata")]))
        yield _Schedule(tag, "RATA", site.cems.rata_months // 3, sorted([certified, *passed(tag, "rata")]))
        for name, quarters in (("daily-calibration", 0), ("leak", 1), ("flow-to-load", 1)):
            if done := passed(tag, name):
                yield _Schedule(tag, f"{name} test".replace("daily-", "daily "), quarters, done)


def _awaiting_calibration(site: NitricSite) -> list[FieldCheck]:
    """The flow meter's failed tests that no calibration has followed."""
    tag = site.cems.flow.channel
    latest = max((site.instant(c.time) for c in site.records_of(Calibration) if c.channel == tag), default=-NEVER)
    checks = [check for check in site.records_of(FieldCheck) if check.channel == tag]
    return [check for check in checks if abs(check.drift) > FLOW_TOLERANCE and site.instant(check.time) > latest]


def duties(site: NitricSite) -> list[Duty]:
    """Daily tests are left out, as one is always about to fall due."""
    due = [Duty(s.tag, s.what, s.due_after(site, s.done[-1]), _SECTION) for s in _schedules(site) if s.quarters]
    if failed := [site.instant(check.time) for check in _awaiting_calibration(site)]:
        due.append(Duty(site.cems.flow.channel, "calibration", min(failed), _SECTION))
    return due


def warnings(history: History, period: Period) -> Iterator[str]:
    """A test is overdue only if the plant operated past its date, since tests may pause during a stop."""
    site, rows = history.site, history.hours(period.start, period.end)
    operating = rows.starts[rows[column("operating_slots")] > 0]
    for schedule in _schedules(site):
        for last, following in pairwise([*schedule.done, NEVER]):
            due = schedule.due_after(site, last)
            first, until = due, following
            if not schedule.quarters:  # a daily test is late once an operating day has gone by without one
                first = ceil_day(last + 1, site.zone)
                until = floor_day(min(following, period.end), site.zone)
            if operating.searchsorted(until) > operating.searchsorted(first):
                when = format_instant(due, site.zone)
                yield f"{schedule.tag}: no {schedule.what} is on record that was due by {when} (section {_SECTION})."
                break
    for check in _awaiting_calibration(site):
        if site.instant(check.time) < period.end:
            yield f"{check.channel} was {check.drift:+.1%} out on {check.time}: calibrate it (section {_SECTION})."
    monitors = {monitor.channel for quantity, monitor in site.monitors.items() if quantity != "flow"}
    failed = [(t.channel, f"{t.test} test", t.time) for t in site.records_of(CemsTest) if not t.passed]
    checks = [c for c in site.records_of(FieldCheck) if c.channel in monitors and abs(c.drift) > FLOW_TOLERANCE]
    for tag, what, time in [*failed, *((c.channel, f"field check ({c.drift:+.1%})", c.time) for c in checks)]:
        if period.start <= site.instant(time) < period.end:
            yield (
                f"{tag} failed its {what} on {time}. Its readings are used as sent: flag or adjust them "
                f"as 40 CFR Part 75 requires (section {_SECTION})."
            )
