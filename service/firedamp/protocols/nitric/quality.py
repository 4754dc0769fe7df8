"""The monitors' quality assurance: what falls due, and the checks of tests, valid hours and substitutes (section 6)."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common import drift
from firedamp.protocols.duties import Duty
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.nitric.calculation import ANALYSER_DRIFT, drifts, measured_spans
from firedamp.protocols.nitric.document import MONITOR_KEYS, NitricSite, Quantity
from firedamp.protocols.nitric.eligibility import NitricReview
from firedamp.protocols.nitric.gaps import outages, outages_behind
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.losses import substitute_losses
from firedamp.protocols.nitric.missing_data import OUT_OF_CONTROL, POTENTIAL, Failure, failures, touching
from firedamp.protocols.nitric.parameters import DOUBT, PART_75
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.timeline import (
    AGAINST_COUNT,
    BEYOND_RANGE,
    FLOW_OUTAGE,
    HOUR_INCOMPLETE,
    TEST_FAILED,
    doubtful_tests,
    timeline,
)
from firedamp.quantify import grid
from firedamp.quantify.frame import runs
from firedamp.quantify.grid import Period
from firedamp.quantify.ranges import Range, merge
from firedamp.quantify.readings import Instants
from firedamp.site.clock import DAY, HOUR, NEVER, add_months, ceil_day, floor_day, local_date, midnight, quarter_of
from firedamp.site.records import FieldCheck

_SECTION = "6.2.1"
_NAMES = {
    "daily-calibration": "daily calibration test",
    "linearity": "linearity check",
    "rata": "RATA",
    "bias": "bias test",
    "leak": "leak test",
    "flow-to-load": "flow-to-load test",
}


class _Schedule(NamedTuple):
    tag: str
    what: str
    quarters: int
    """How many calendar quarters may follow that of the last test."""
    done: list[int]
    record: str = "cems-test"

    def due_after(self, site: NitricSite, instant: int) -> int:
        quarter = quarter_of(local_date(instant, site.zone))
        return midnight(add_months(quarter, 3 * (self.quarters + 1)), site.zone)


def _schedules(site: NitricSite) -> Iterator[_Schedule]:
    """Tests that not every plant needs are followed once one is on record."""
    certified = site.instant(site.cems.certified)
    for quantity, monitor in site.monitors.items():
        tag = monitor.channel
        audits = [certified, *site.test_times(tag, "rata")]
        if quantity == "flow":
            checks = [site.instant(each.time) for each in site.records_of(FieldCheck) if each.channel == tag]
            yield _Schedule(tag, "calibration error test", 1, sorted([certified, *checks]), "field-check")
        else:
            yield _Schedule(tag, _NAMES["linearity"], 1, sorted([*audits, *site.test_times(tag, "linearity")]))
        yield _Schedule(tag, _NAMES["rata"], site.cems.rata_months // 3, sorted(audits))
        for test in ("leak", "flow-to-load"):
            if done := site.test_times(tag, test):
                yield _Schedule(tag, _NAMES[test], 1, done)


def duties(site: NitricSite) -> list[Duty]:
    """Daily tests are left out, as one is always about to fall due."""
    due = [Duty(each.tag, each.what, each.due_after(site, each.done[-1]), _SECTION) for each in _schedules(site)]
    for tag in site.instruments():
        if failure := drift.awaiting_correction(site, tag):
            due.append(Duty(tag, "calibration", failure.time, _SECTION))
    return due


def _operating_hours(review: NitricReview) -> Instants:
    """Tests may pause during a stop (section 7.4), so one is late only if the plant operated."""
    rows = [review.result.history.hours(*span) for span in measured_spans(review.site, review.period)]
    return np.concatenate([each.starts[each[column("operating_slots")] > 0] for each in rows])


@check(
    "cems-test-overdue",
    "due",
    "instruments",
    rule="The plant operated past the date of a monitor's quarterly test or RATA, in the period or its baseline.",
    remedy="Enter the test as a `cems-test` record, or the flow meter's calibration error test as a `field-check`.",
)
def cems_test_overdue(review: NitricReview) -> Iterator[Fault]:
    operating = _operating_hours(review)
    for schedule in _schedules(review.site):
        for last, following in pairwise([*schedule.done, NEVER]):
            due = schedule.due_after(review.site, last)
            if operating.searchsorted(following) > operating.searchsorted(due):
                message = f"{schedule.tag}: no {schedule.what} is on record that was due by {review.when(due)}."
                yield Fault(schedule.tag, message, record=schedule.record)
                break


@check(
    "daily-calibration-missing",
    "due",
    "instruments",
    rule="The plant operated on a day, now over, for which an N2O analyser has no daily calibration on record.",
    remedy="Enter each as a `cems-test` record. One with `last_day` stands for a run of days on which all passed.",
)
def daily_calibration_missing(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    operating = _operating_hours(review)
    over = floor_day(min(review.period.end, review.evidence.now), site.zone)
    operating = operating[(operating >= site.instant(site.cems.certified)) & (operating < over)]
    if not len(operating):
        return
    midnights = grid.edges(site.zone, DAY, int(operating[0]), int(operating[-1]) + 1)
    operated = np.diff(operating.searchsorted(midnights)) > 0
    for tag in site.analysers:
        times = [*site.test_times(tag, "daily-calibration"), *site.test_times(tag, "daily-calibration", passed=False)]
        untested = midnights[:-1][operated & (np.diff(np.sort(times).searchsorted(midnights)) == 0)]
        if len(untested):
            first = int(untested[0])
            message = (
                f"{tag}: no daily calibration test is on record for {len(untested)} of the days of operation, "
                f"the first of them {review.when(first)}."
            )
            yield Fault(tag, message, first, ceil_day(int(untested[-1]) + 1, site.zone), record="cems-test")


def _failed(review: NitricReview, tag: str, failure: Failure) -> str:
    until = "has not passed one since" if failure.end == NEVER else f"passed it on {review.when(failure.end)}"
    return f"{tag} failed its {_NAMES[failure.test]} on {review.when(failure.start)} and {until}."


@check(
    "monitor-out-of-control",
    "excluded",
    "out-of-control",
    rule="A monitor failed a daily calibration, a linearity check or a RATA. Until it passes the same test its hours "
    "are missing, and take the substitute or the reading, whichever earns less.",
    remedy="Put the monitor right, repeat the test, and enter it.",
)
def monitor_out_of_control(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    history = History(site, review.evidence)
    spans = measured_spans(site, review.period)
    for quantity, monitor in site.monitors.items():
        tag = monitor.channel
        for failure in failures(site, tag, OUT_OF_CONTROL):
            if any(failure.start < end and failure.end > start for start, end in spans):
                start = max(failure.start, spans[-1][0])
                lost = Period(site.zone, start, max(start, min(failure.end, spans[-1][1])))
                filled = [each for each in outages(history, lost.start, lost.end) if each.quantity == quantity]
                tco2e = sum(loss.tco2e or 0.0 for loss in substitute_losses(history, lost, filled))
                message = f"{_failed(review, tag, failure)} Its readings of that time are replaced."
                yield Fault(tag, message, failure.start, failure.end, tco2e=tco2e, record="cems-test")


@check(
    TEST_FAILED,
    "held",
    "out-of-control",
    rule="A monitor failed a leak or flow-to-load test, or a bias test where reading low would earn more. "
    "What its readings earn beyond substitutes is held until it passes.",
    remedy="Enter the repeated test, or release the hold with evidence that the readings carry a bias adjustment.",
)
def monitor_test_failed(review: NitricReview) -> Iterator[Fault]:
    for quantity, monitor in review.site.monitors.items():
        tag = monitor.channel
        for failure in failures(review.site, tag, doubtful_tests(review.site, quantity)):
            if review.bears_on(failure.start, failure.end):
                yield Fault(tag, _failed(review, tag, failure), failure.start, failure.end, record="cems-test")


@check(
    ANALYSER_DRIFT,
    "held",
    "instruments",
    rule="An N2O analyser failed a `field-check`. The protocol corrects only flow, so what a correction would take "
    "off is held.",
    remedy="Release the hold with the analyser's daily calibrations, if they show that it read true.",
)
def analyser_drift(review: NitricReview) -> Iterator[Fault]:
    for fix in drifts(review.site, review.evidence, review.period):
        if fix.tag in review.site.analysers and review.bears_on(fix.start, fix.end):
            yield Fault(fix.tag, f"A field check found {fix.tag} {fix.drift:+.1%} out.", fix.start, fix.end)


@check(
    HOUR_INCOMPLETE,
    "held",
    "valid-hour",
    rule="An hour lacks a point in a quarter in which the plant operated. Two points 15 minutes apart do within an "
    f"hour of a test on record, or if the day has at most {PART_75.calibration_hours_a_day} such hours. "
    "What the others earn beyond missing hours is held.",
    remedy="Import the missing points, or enter the test or maintenance that they were lost to.",
)
def hour_incomplete(review: NitricReview) -> Iterator[Fault]:
    spans = [part for span in review.stretches for part in _around_project(review, *span)]
    for quantity, monitor in review.site.monitors.items():
        found = []
        for span in spans:
            hours = timeline(review.result.history, *span)
            found += hours.edges[:-1][hours.channels[quantity].incomplete & touching(hours.edges, [span])].tolist()
        if found:
            tag = monitor.channel
            message = (
                f"{tag} has too few points for a valid hour in {len(found)} of its hours, "
                f"the first on {review.when(found[0])}."
            )
            yield Fault(tag, message, found[0], found[-1] + HOUR)


def _around_project(review: NitricReview, start: int, end: int) -> list[Range]:
    """`[start, end)`, and of its time before the project only the days that have a short hour. Years may be silent."""
    begins = min(max(review.site.begins, start), end)
    days = review.evidence.source.ledger(start, begins, "day", review.result.scenario)
    short = sum(days[column(f"{quantity}_short_hour_slots")] for quantity in review.site.monitors)
    edges = [*days.starts.tolist(), begins]
    return merge([*((edges[first], edges[last]) for first, last in runs(np.asarray(short) > 0)), (begins, end)])


@check(
    BEYOND_RANGE,
    "held",
    "range",
    rule="A monitor read above its range where it measures emissions, or below it where it measures the baseline. "
    "What the substitute earns beyond those readings is held. They count up to full scale or the highest potential "
    "value, whichever is more.",
    remedy="Widen `range` if the readings are true, or release the hold with evidence that the monitor was at fault.",
)
def monitor_beyond_range(review: NitricReview) -> Iterator[Fault]:
    for tag, side, starts in _bounded_hours(review):
        if not review.site.channels[tag].totalizer:
            message = f"{tag} read {side} its range in {len(starts)} of its operating hours."
            yield Fault(tag, message, int(starts[0]), int(starts[-1]) + HOUR)


@check(
    AGAINST_COUNT,
    "held",
    "missing",
    rule="The flow meter is a totalizer that went on counting through a gap. What the substitute earns beyond its "
    "count is held.",
    remedy="Import the missing counts.",
)
def flow_against_count(review: NitricReview) -> Iterator[Fault]:
    for tag, side, starts in _bounded_hours(review):
        if review.site.channels[tag].totalizer and (side == "over" or review.site.baseline):
            message = f"{tag} counted the gas of {len(starts)} hours that take a substitute."
            yield Fault(tag, message, int(starts[0]), int(starts[-1]) + HOUR)


def _bounded_hours(review: NitricReview) -> Iterator[tuple[str, str, Instants]]:
    """The hours with a bound on the side that can flatter: under for a baseline, over for emissions."""
    site = review.site
    spans = measured_spans(site, review.period)
    for quantity, monitor in site.monitors.items():
        if quantity != "inlet":
            rows = review.result.history.hours(*spans[-1])
            over = (rows[column(f"{quantity}_over_slots")] > 0) | (rows[column(f"{quantity}_understated_sum")] > 0)
            if over.any():
                yield monitor.channel, "over", rows.starts[over]
        if quantity != "outlet" or site.baseline:
            rows = review.result.history.hours(*spans[0])
            under = rows[column(f"{quantity}_under_slots")] > 0
            if under.any():
                yield monitor.channel, "under", rows.starts[under]


@check(
    FLOW_OUTAGE,
    "held",
    "flow-outage",
    rule="A long gap in flow takes a percentile, and the mean of the hours before and after it would earn less. The "
    "protocol names Part 75's rule only for N2O, so the difference is held.",
    remedy="Import the missing flow, or release the hold with other evidence of the plant's load.",
)
def flow_outage(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    tag = site.cems.flow.channel
    for quantity, outage, low, high in outages_behind(review.result.history, measured_spans(site, review.period)):
        around = outage.around
        if (
            quantity == "flow"
            and around is not None
            and ((low and around < outage.low) or (high and around > outage.high))
        ):
            message = (
                f"{tag} is missing for {outage.run_hours} hours, and read {around / site.size(tag):,.0f} "
                f"{site.channels[tag].unit} in the hours before and after, which is beyond its substitute."
            )
            yield Fault(tag, message, outage.start, outage.end)


@check(
    "potential-not-conservative",
    "held",
    "missing",
    rule=f"A gap takes a potential value, and over {DOUBT.potential_percentile} % of the monitor's own hours are "
    "worse. What it earns beyond the worst of them is held, and all that it earns if the monitor has no readings.",
    remedy="Set `potential` to the lowest and the highest value that the gas can have.",
)
def potential_not_conservative(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    history = review.result.history
    spans = measured_spans(site, review.period)
    for quantity, outage, low, high in outages_behind(history, spans):
        if outage.rule != POTENTIAL:
            continue
        tag = site.monitors[quantity].channel
        start, end = spans[0] if low else spans[-1]
        rows = history.hours(min(start, outage.rests_on[0]), max(end, outage.rests_on[1]))
        if not high:
            rows = rows.between(-NEVER, end)  # a stack reads far lower once the catalyst is in
        slots = rows[column(f"{quantity}_slots")]
        values = rows[column(f"{quantity}_sum")][slots > 0] / slots[slots > 0] / site.size(tag)
        if not len(values):
            message = f"{tag} has no reading against which to judge the potential values that stand in for it."
            in_sampling = outage.start < site.begins and site.baseline
            forfeits = review.forfeit() if in_sampling else review.forfeit(outage.start, outage.end)
            yield Fault(tag, message, outage.start, outage.end, forfeits=forfeits)
            continue
        lowest, highest = site.monitors[quantity].potential
        usual = np.percentile(values, [DOUBT.potential_percentile, 100 - DOUBT.potential_percentile])
        if (low and lowest > usual[0]) or (high and highest < usual[1]):
            message = (
                f"A gap of {tag} takes its potential values, {lowest:,g} to {highest:,g}, "
                f"but it has read {values.min():,.6g} to {values.max():,.6g}."
            )
            amend = partial(_enclosing, quantity, float(values.min()), float(values.max()))
            yield Fault(tag, message, outage.start, outage.end, amend=amend)


def _enclosing(quantity: Quantity, low: float, high: float, site: NitricSite) -> NitricSite:
    monitor = site.monitors[quantity]
    widened = monitor.model_copy(
        update={"potential": (min(low, monitor.potential[0]), max(high, monitor.potential[1]))}
    )
    return site.amended(cems=site.cems.model_copy(update={MONITOR_KEYS[quantity]: widened}))


@check(
    "substitute-not-final",
    "due",
    "missing",
    rule="A monitor's gap has not ended, or the latest acid has not come.",
    remedy="Restore the channel, or import its readings.",
)
def substitute_not_final(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    history = review.result.history
    start, end = review.result.calculated
    still_open = {each.quantity: each.outage for each in outages(history, start, end) if each.outage.is_open}
    for quantity, outage in still_open.items():
        tag = site.monitors[quantity].channel
        yield Fault(tag, f"{tag} has an open gap, whose substitute may still change.", outage.start, outage.end)
    rows = review.result.parts[-1].stretch
    if end >= review.evidence.covered[1] and (rows.hourly("operating_slots") > rows.hourly("acid_slots"))[-1:].any():
        tag = site.production.acid
        yield Fault(tag, f"{tag} has not yet given the latest acid, without which nothing is earned.")


@check(
    "cems-certified-late",
    "note",
    "certification",
    rule="The monitors were certified after the project, or its baseline sampling, began.",
    remedy="Correct `cems.certified`.",
    of_document=True,
)
def cems_certified_late(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if site.instant(site.cems.certified) > site.instant(site.baseline.start if site.baseline else site.commenced):
        message = "Monitoring began before the CEMS was certified; until then potential values stand in."
        yield Fault("cems.certified", message)


CHECKS = (
    monitor_out_of_control,
    monitor_test_failed,
    analyser_drift,
    hour_incomplete,
    monitor_beyond_range,
    flow_against_count,
    flow_outage,
    potential_not_conservative,
    cems_test_overdue,
    daily_calibration_missing,
    substitute_not_final,
    cems_certified_late,
)
