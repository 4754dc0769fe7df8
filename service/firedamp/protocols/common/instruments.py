"""Inspections, field checks and calibrations: when each instrument's next is due, and which a period lacks."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.protocols.common.drift import (
    Calibration,
    CalibrationAttempt,
    FieldCheck,
    awaiting_correction,
    visits,
)
from firedamp.protocols.common.eligibility import counted
from firedamp.protocols.common.rules import CheckWindow
from firedamp.protocols.common.site import ProjectSite
from firedamp.protocols.duties import Duty
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.grid import Period, Step
from firedamp.quantify.ranges import Range
from firedamp.site.clock import DAY, NEVER, add_months, ceil_day, local_date, midnight, quarter_of
from firedamp.site.records import Inspection

CHECK_BEFORE_CALIBRATION_DAYS = 14
"""Long enough to send an instrument away. An older check no longer shows how it was found."""
OUTSIDE_RANGE_SHARE = 0.1
"""Start-ups and stops pass through values for which nobody calibrates."""


class Instrument:
    """One instrument in one period. Records dated after `now` prove nothing."""

    def __init__(self, site: ProjectSite, tag: str, period: Period, now: int = NEVER) -> None:
        self.site = site
        self.tag = tag
        self.rules = site.shared.instruments
        self.portable = site.channels[tag].cadence is None
        self.installed, self.removed = site.channels[tag].service(site.zone)
        self.first_used = max(self.installed, site.begins)
        self.start = max(self.first_used, period.start)
        self.end = min(self.removed, period.end)
        self.visits = visits(site, tag, now)

    def calibrations(self) -> list[tuple[int, Calibration]]:
        return [(visit.time, visit.record) for visit in self.visits if isinstance(visit.record, Calibration)]

    def checks(self) -> list[int]:
        """When its accuracy was checked."""
        window = self.rules.field_check
        kinds = (FieldCheck, Calibration) if window and window.calibration_counts else (FieldCheck,)
        return [visit.time for visit in self.visits if isinstance(visit.record, kinds)]

    def attended(self) -> list[int]:
        """When it was seen to, from the last time before the period. A check or a calibration counts too."""
        times = [visit.time for visit in self.visits if not isinstance(visit.record, CalibrationAttempt)]
        last = max((time for time in times if time <= self.start), default=self.start)
        if self.months_after(last, self.rules.inspection_months or 0) <= self.start:
            last = self.start  # that lapse belongs to an earlier period
        return [last, *(time for time in times if time > self.start)]

    def months_after(self, time: int, months: int) -> int:
        """The end of the day that lies so many months on."""
        return _months_after(time, months, self.site.zone)

    def calibration_due(self, before: int = NEVER) -> int:
        """By the last calibration before that instant. With none, the protocol's interval runs from first use."""
        months = self.rules.portable_calibration_months if self.portable else self.rules.calibration_months
        earlier = [(time, record) for time, record in self.calibrations() if time < before]
        if not earlier:
            return self.months_after(self.first_used, months)
        time, record = earlier[-1]
        if record.interval_months == "never":
            return NEVER if self.rules.maker_may_waive_calibration else self.months_after(time, months)
        return self.months_after(time, min(record.interval_months or months, months))

    def check_window(self, window: CheckWindow) -> Range:
        """Around its last day in the period. An instrument that is removed is checked before it goes."""
        last_day = local_date(self.end - 1, self.site.zone)
        return _window(last_day, window.months_before, window.days_before, window.days_after, self.site.zone)

    def lacks_closing_check(self) -> Range | None:
        """The time in which the period's closing check must be made, unless it was, or none is needed."""
        window = self.rules.field_check
        if window is None or self.portable:
            return None
        opens, closes = self.check_window(window)
        if self.removed == self.end:
            if self.removed - self.installed < window.least_days_in_service * DAY:
                return None
            if window.calibration_counts and any(time >= opens for time, _ in self.calibrations()):
                return None
        return None if any(opens <= time < closes for time in self.checks()) else (opens, closes)

    def lapses(self) -> Iterator[Range]:
        """Each two successive visits, or the last and the period's end, that lie too far apart."""
        months = self.rules.inspection_months
        if months and not self.portable:
            for earlier, later in pairwise([*(time for time in self.attended() if time < self.end), self.end]):
                if later > self.months_after(earlier, months):
                    yield earlier, later

    def skips_quarter(self, earlier: int, later: int) -> bool:
        """Whether a lapse also breaks the laxer reading of "quarterly", which is once in each calendar quarter."""
        quarter = quarter_of(local_date(earlier, self.site.zone))
        return later >= self.site.instant(add_months(quarter, 3 + (self.rules.inspection_months or 0)))


@lru_cache(maxsize=4096)  # most of a site's instruments have the same dates, and so do a fleet's
def _months_after(time: int, months: int, zone: ZoneInfo) -> int:
    return midnight(add_months(local_date(time, zone), months) + timedelta(days=1), zone)


@lru_cache(maxsize=256)
def _window(last_day: date, months_before: int, days_before: int, days_after: int, zone: ZoneInfo) -> Range:
    opens = add_months(last_day, -months_before) - timedelta(days=days_before)
    closes = last_day + timedelta(days=1 + days_after)
    return midnight(opens, zone), midnight(closes, zone)


@lru_cache(maxsize=256)
def _days_of(window: Range, zone: ZoneInfo) -> str:
    return f"from {local_date(window[0], zone)} to {local_date(window[1] - 1, zone)}"


def in_service(site: ProjectSite, period: Period, now: int = NEVER) -> list[Instrument]:
    instruments = (Instrument(site, tag, period, now) for tag in site.instruments())
    return [instrument for instrument in instruments if instrument.start < instrument.end]


def duties(site: ProjectSite, period: Period, section: str) -> list[Duty]:
    """What each instrument needs next, soonest first, given the whole current reporting period."""
    found = []
    for instrument in in_service(site, period):
        due = {"calibration": instrument.calibration_due()}
        if failure := awaiting_correction(site, instrument.tag):
            days = site.shared.drift.calibrate_within_days or 0
            due["calibration"] = min(due["calibration"], failure.time + days * DAY)
        if instrument.rules.inspection_months and not instrument.portable:
            due["inspection"] = instrument.months_after(instrument.attended()[-1], instrument.rules.inspection_months)
        if window := instrument.lacks_closing_check():
            due["field check"] = min(window[1], instrument.removed)
        found += [
            Duty(instrument.tag, what, time, section)
            for what, time in due.items()
            if time < NEVER and time <= instrument.removed
        ]
    return sorted(found, key=lambda duty: duty.due)


def _reviewed(review: Review[ProjectSite, Any]) -> list[Instrument]:
    period = counted(review.site, review.period)
    return review.remembered("instruments", lambda: in_service(review.site, period, review.evidence.now))


@check(
    "calibration-due",
    "due",
    "instruments",
    rule="An instrument has no calibration on record, or the last is older than its maker or the protocol allows.",
    remedy="Enter the calibration. The maker's certificate for a new instrument counts.",
)
def calibration_due(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for instrument in _reviewed(review):
        tag = instrument.tag
        window = instrument.rules.field_check
        until = instrument.check_window(window)[1] if window else instrument.end
        if not any(time < until for time, _ in instrument.calibrations()):
            yield Fault(tag, f"{tag} has no calibration on record up to the period's end.", record="calibration")
        elif (due := instrument.calibration_due(until)) < instrument.end:
            message = f"The calibration of {tag} was due by {local_date(due - 1, review.site.zone)}."
            yield Fault(tag, message, max(due, instrument.start), record="calibration")


@check(
    "field-check-due",
    "due",
    "instruments",
    rule="An instrument has no field check in the protocol's window around the period's end, or around its removal.",
    remedy="Check the instrument against a reference, and enter its drift.",
)
def field_check_due(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    zone = review.site.zone
    for instrument in _reviewed(review):
        tag = instrument.tag
        if window := instrument.lacks_closing_check():
            yield Fault(tag, f"{tag} has no field check {_days_of(window, zone)}.", record="field-check")
        new = instrument.installed >= review.period.start and not instrument.portable
        if not new or not instrument.rules.check_on_installation:
            continue
        if not any(time < instrument.installed + DAY for time in instrument.checks()):
            yield Fault(tag, f"{tag} has no record that it was accurate when installed.", record="field-check")


@check(
    "inspection-due",
    "due",
    "instruments",
    rule="A calendar quarter passed in which an instrument was not inspected, checked or calibrated.",
    remedy="Enter the inspection, with the as-found and as-left condition in its note.",
)
def inspection_due(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for instrument in _reviewed(review):
        for lapse in instrument.lapses():
            if instrument.skips_quarter(*lapse):
                yield _lapse(review, instrument.tag, *lapse)


@check(
    "inspection-late",
    "note",
    "instruments",
    rule="More than three months passed without such a visit, though no calendar quarter was missed.",
    remedy="Inspect each instrument every three months.",
)
def inspection_late(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for instrument in _reviewed(review):
        for lapse in instrument.lapses():
            if not instrument.skips_quarter(*lapse):
                yield _lapse(review, instrument.tag, *lapse)


def _lapse(review: Review[ProjectSite, Any], tag: str, start: int, end: int) -> Fault:
    message = f"{tag} has no quarterly inspection on record after {local_date(start, review.site.zone)}"
    if end < review.period.end:
        message += f" until {local_date(end, review.site.zone)}"
    return Fault(tag, f"{message}.", start, end, record="inspection")


@check(
    "calibrated-before-check",
    "due",
    "instruments",
    rule=f"An instrument in use was calibrated with no field check in the {CHECK_BEFORE_CALIBRATION_DAYS} days before, "
    "and with no `drift` as found, where the protocol wants a check first.",
    remedy="Enter the check that came first, or the calibration again with the as-found `drift` of its certificate.",
)
def calibrated_before_check(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    if review.site.shared.instruments.check_before_calibration:
        yield from _blind_calibrations(review)


@check(
    "as-found-unrecorded",
    "note",
    "instruments",
    rule="An inspection has no note of the instrument's condition, or a calibration does not show how it was found.",
    remedy="Give the as-found and as-left condition in the record's `note`, and a calibration's as-found `drift`.",
)
def as_found_unrecorded(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    if not review.site.shared.instruments.check_before_calibration:
        yield from _blind_calibrations(review)
    for instrument in _reviewed(review):
        during = [visit for visit in instrument.visits if instrument.start <= visit.time < instrument.end]
        bare = [visit for visit in during if isinstance(visit.record, Inspection) and not visit.record.note.strip()]
        if bare:
            days = ", ".join(str(local_date(visit.time, review.site.zone)) for visit in bare)
            message = f"No as-found and as-left condition is noted for the inspection of {instrument.tag} on {days}."
            yield Fault(instrument.tag, message)


def _blind_calibrations(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    """The calibrations that hide how far an instrument had drifted while the period's readings were taken."""
    if all(record.drift is not None for record in review.site.records_of(Calibration)):
        return
    for instrument in _reviewed(review):
        window = instrument.rules.field_check
        until = instrument.check_window(window)[1] if window else instrument.end
        checks = [visit for visit in instrument.visits if isinstance(visit.record, FieldCheck)]
        previous = -NEVER
        for time, record in instrument.calibrations():
            # After a failed check the drift is known, however long the calibration takes to arrange.
            since = time - CHECK_BEFORE_CALIBRATION_DAYS * DAY
            latest = time if isinstance(record.time, datetime) else ceil_day(time + 1, review.site.zone) - 1
            earlier = [visit for visit in checks if visit.time <= latest]
            known = any(visit.time >= since or (visit.drifts and visit.time > previous) for visit in earlier)
            in_use = max(instrument.start, instrument.first_used + DAY - 1) < time < until
            if in_use and not known and record.drift is None and not instrument.portable:
                message = (
                    f"{instrument.tag} was calibrated on {review.when(time)} with no check before it, "
                    "so nothing records its drift as found."
                )
                yield Fault(instrument.tag, message, instrument.start, time, record="field-check")
            previous = time


@check(
    "calibration-range-exceeded",
    "due",
    "instruments",
    rule=f"More than {OUTSIDE_RANGE_SHARE:.0%} of an instrument's hourly means, zeros aside, lie outside the `range` "
    "of the calibration in force.",
    remedy="Have the instrument calibrated over the range that it measures, and enter that calibration.",
)
def calibration_range_exceeded(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    if not any(record.range for record in review.site.records_of(Calibration)):
        return
    for instrument in _reviewed(review):
        tag = instrument.tag
        for (start, end), record in _in_force(instrument):
            if record.range is None or instrument.portable:
                continue
            low, high = record.range
            # Days are cheap to read, and where all of them lie inside the range the hours are left unread.
            if _share_outside(review, tag, start, end, record.range, "day") == 0:
                continue
            if (share := _share_outside(review, tag, start, end, record.range, "hour")) > OUTSIDE_RANGE_SHARE:
                message = (
                    f"{tag} was calibrated from {low:g} to {high:g}, and {share:.0%} of its hours lie outside that."
                )
                yield Fault(tag, message, start, end, record="calibration")


@check(
    "calibration-range-unrecorded",
    "note",
    "instruments",
    rule="The calibration in force of a flow meter or an analyser does not say over which range it was made.",
    remedy="Give the calibration's `range`, as on its certificate.",
)
def calibration_range_unrecorded(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for instrument in _reviewed(review):
        tag = instrument.tag
        unranged = any(record.range is None for _, record in _in_force(instrument))
        if unranged and review.site.channels[tag].measures in ("flow", "methane"):
            yield Fault(tag, f"Nothing shows that {tag} was calibrated over the range that it measures.")


def _in_force(instrument: Instrument) -> Iterator[tuple[Range, Calibration]]:
    """Each calibration with the part of the period that relies on it."""
    calibrations = instrument.calibrations()
    ends = [time for time, _ in calibrations[1:]] + [NEVER]
    for (time, record), following in zip(calibrations, ends, strict=False):
        start, end = max(time, instrument.start), min(following, instrument.end)
        if start < end:
            yield (start, end), record


def _share_outside(
    review: Review[ProjectSite, Any], tag: str, start: int, end: int, bounds: tuple[float, float], step: Step
) -> float:
    rows = review.evidence.ledger(start, end, step)
    sums = rows[f"{tag}:value_hours"]
    hours = rows[f"{tag}:valid_hours"]
    means = sums[sums != 0] / hours[sums != 0]
    outside = int(np.count_nonzero((means < bounds[0]) | (means > bounds[1])))
    return outside / len(means) if outside else 0.0


CHECKS = (
    calibration_due,
    field_check_due,
    inspection_due,
    inspection_late,
    calibrated_before_check,
    as_found_unrecorded,
    calibration_range_exceeded,
    calibration_range_unrecorded,
)
