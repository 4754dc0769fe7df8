"""Checks of one signal against another: acid against flow, and the plant's status against both (section 6.2.2)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firedamp.protocols.findings import Fault, Forfeit, check
from firedamp.protocols.nitric.baseline import sampling_span
from firedamp.protocols.nitric.calculation import measured_spans
from firedamp.protocols.nitric.document import STREAM
from firedamp.protocols.nitric.eligibility import NitricReview
from firedamp.protocols.nitric.gaps import outages
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.parameters import DOUBT
from firedamp.protocols.nitric.rollup import column
from firedamp.quantify import grid
from firedamp.quantify.frame import runs
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, ceil_day, floor_day

_FIRST_WEEK = 7


class _Days(NamedTuple):
    """The days that have both acid and gas."""

    starts: Instants
    ends: Instants
    t_per_m3: Floats
    """Acid per tail gas."""


def _acid_per_gas(history: History, start: int, end: int, *, substitutes: bool = False) -> _Days:
    """Whole days only: a daily total says nothing of a part of its day, or of one that is still running.

    With `substitutes`, an hour without flow has the value that stands in for it in a baseline.
    """
    site = history.site
    last = min(ceil_day(end, site.zone), floor_day(history.evidence.covered[1] + site.cadence, site.zone))
    rows = history.hours(floor_day(start, site.zone), last)
    edges = grid.edges(site.zone, DAY, start, max(start, last))
    day = edges.searchsorted(rows.starts, "right") - 1
    flow_slots = rows[column("flow_slots")]
    flow = rows[column("flow_sum")] / np.maximum(flow_slots, 1)
    known = flow_slots > 0
    for used in outages(history, start, end) if substitutes else ():
        if used.quantity == "flow":
            filled = (rows.starts >= used.outage.start) & (rows.starts < used.outage.end) & (flow_slots == 0)
            flow[filled] = used.outage.low
            known |= filled
    hours = rows[column("acid_slots")] * site.cadence / HOUR * known
    gas_m3 = np.bincount(day, flow * hours, len(edges) - 1)
    acid_t = np.bincount(day, rows[column("acid_t")] * (hours > 0), len(edges) - 1)
    flowing = gas_m3 > site.resting_flow * np.bincount(day, hours, len(edges) - 1)
    return _Days(edges[:-1][flowing], edges[1:][flowing], acid_t[flowing] / gas_m3[flowing])


def _departing(excess: Floats) -> Mask:
    """The days that depart far from the usual, or a little for several days in a row. `excess` is a fraction."""
    found: Mask = excess > DOUBT.acid_jump
    for first, last in runs(excess > DOUBT.acid_step):
        if last - first >= DOUBT.acid_step_days:
            found[first:last] = True
    return found


def _plausible(t_per_m3: float) -> float:
    least_gas, most_gas = DOUBT.gas_per_acid_m3_per_t
    return min(max(t_per_m3, 1 / most_gas), 1 / least_gas)


def _faults(review: NitricReview, days: _Days, usual: float, span: Range, too_much: bool) -> Iterator[Fault]:
    """Each day earns in the proportion that the usual acid per gas bears out."""
    site = review.site
    relative = days.t_per_m3 / usual
    departing = _departing(relative - 1 if too_much else 1 - relative) & (days.starts < span[1]) & (days.ends > span[0])
    for first, last in runs(departing):
        starts = np.maximum(days.starts[first:last], span[0]).tolist()
        ends = np.minimum(days.ends[first:last], span[1]).tolist()
        factors = (1 / relative[first:last] if too_much else relative[first:last]).tolist()
        forfeits = [
            Forfeit(STREAM, a, b, "efficiency", factor) for a, b, factor in zip(starts, ends, factors, strict=True)
        ]
        message = (
            f"{site.production.acid} gives {days.t_per_m3[first:last].mean() * 1000:.3g} kg of acid for each m³ "
            f"of {site.cems.flow.channel}, where {usual * 1000:.3g} is to be expected."
        )
        yield Fault(site.production.acid, message, starts[0], ends[-1], forfeits=forfeits)


@check(
    "acid-against-flow",
    "held",
    "consistency",
    rule=f"Acid per m³ of tail gas departs from the plant's usual, on the side that earns more, by "
    f"{DOUBT.acid_jump:.0%} on one day or by {DOUBT.acid_step:.0%} on {DOUBT.acid_step_days} in a row. The usual is "
    f"taken to lie between {DOUBT.gas_per_acid_m3_per_t[0]:,} and {DOUBT.gas_per_acid_m3_per_t[1]:,} m³ a tonne. "
    "What the departure earns is held.",
    remedy="Check that acid is sent as 100 % HNO3, and both channels' units. Correct or exclude the wrong readings.",
)
def acid_against_flow(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    history = review.result.history
    start, end = calculated = review.result.calculated
    if site.baseline:
        # Too little acid raises the baseline factor, and too much is then credited with it.
        sampling = sampling_span(site, site.baseline)
        sampled = _acid_per_gas(history, *sampling)
        if len(sampled.starts):
            usual = _plausible(float(np.median(sampled.t_per_m3)))
            yield from _faults(review, sampled, usual, sampling, too_much=False)
            yield from _faults(review, _acid_per_gas(history, start, end), usual, calculated, too_much=True)
        return
    # Too much gas raises a tertiary baseline, and too little acid loosens its cap.
    days = _acid_per_gas(history, start - DOUBT.reference_days * DAY, end)
    if len(days.starts):
        usual = _plausible(float(max(np.median(days.t_per_m3), np.median(days.t_per_m3[:_FIRST_WEEK]))))
        credited = _acid_per_gas(history, start - DOUBT.reference_days * DAY, end, substitutes=True)
        yield from _faults(review, credited, usual, calculated, too_much=False)


@check(
    "acid-against-default",
    "held",
    "consistency",
    rule="The same at a tertiary plant, where too much acid is credited with the default factor: on a day outside "
    "the allowable conditions. Those days are held.",
    remedy="Check that acid is sent as 100 % HNO3. Correct or exclude the wrong readings.",
)
def acid_against_default(review: NitricReview) -> Iterator[Fault]:
    if review.site.baseline:
        return
    result = review.result
    replaced = result.terms.daily.starts[
        np.sum([item.stretch.by_day("n2o_replaced_t") for item in result.parts], 0) > 0
    ]
    if not len(replaced):
        return
    start, end = result.calculated
    days = _acid_per_gas(result.history, start - DOUBT.reference_days * DAY, end)
    if len(days.starts):
        usual = _plausible(float(min(np.median(days.t_per_m3), np.median(days.t_per_m3[:_FIRST_WEEK]))))
        for fault in _faults(review, days, usual, result.calculated, too_much=True):
            if forfeits := [Forfeit(STREAM, each.start, each.end) for each in fault.forfeits if each.start in replaced]:
                yield Fault(fault.subject, fault.message, forfeits[0].start, forfeits[-1].end, forfeits=forfeits)


def _lasting(rows: Ledger, hours: Mask) -> Iterator[Range]:
    """The runs of those hours that last too long to be a signal's lag."""
    for first, last in runs(hours):
        if last - first >= DOUBT.contradicting_hours:
            yield int(rows.starts[first]), int(rows.starts[last - 1]) + HOUR


@check(
    "status-against-flow",
    "held",
    "consistency",
    rule=f"For {DOUBT.contradicting_hours} hours the plant's status says on while no gas flows, or does not while over "
    "half of the usual N2O passes. That time is held, with the acid reading that covers it at a secondary plant.",
    remedy="Correct the status, or exclude the readings that are wrong.",
)
def status_against_flow(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    flow = site.cems.flow.channel
    history = review.result.history
    daily_acid = site.baseline and site.channels[site.production.acid].slowest > HOUR
    for span in measured_spans(site, review.period):
        rows = history.hours(*span)
        for start, end in _lasting(rows, rows[column("on_at_rest_slots")] * site.cadence > HOUR / 2):
            message = f"{site.status} says that ammonia flowed, while {flow} shows no gas."
            held = start, end
            if daily_acid and rows.between(start, end).total(column("stopped_hours")):
                # If the plant did run, the day's other hours have the acid of these without their N2O.
                held = floor_day(start, site.zone), ceil_day(end, site.zone)
            yield Fault(site.status, message, *held, forfeits=review.forfeit(*held))

    rows = history.hours(*review.result.calculated)
    measured_h = rows.total(column("measured_hours"))
    if not measured_h:
        return
    usual_t = rows.total(column("n2o_t")) / measured_h
    # A secondary plant's acid would be credited without those emissions. A tertiary plant's hours earn nothing anyway.
    for start, end in _lasting(rows, rows[column("not_operating_n2o_t")] > usual_t / 2):
        message = (
            f"{site.status} does not show that ammonia flowed, while {flow} and the analyser show a running plant."
        )
        held = (floor_day(start, site.zone), ceil_day(end, site.zone)) if daily_acid else (start, end)
        yield Fault(site.status, message, *held, forfeits=review.forfeit(*held))


@check(
    "operation-presumed",
    "held",
    "cap",
    rule="At a secondary plant above its production cap, a day counts as a day of operation only because its status "
    "is missing, and it has no acid. What that adds to the cap is held.",
    remedy="Enter a `maintenance` record if the plant was stopped, or import the status.",
)
def operation_presumed(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if not any(item.stretch["hno3_new_t"].value for item in review.result.parts):
        return
    days = review.result.terms.daily
    presumed = days[column("presumed_slots")]
    for first, last in runs(
        (presumed > 0) & (presumed == days[column("operating_slots")]) & (days[column("acid_t")] == 0)
    ):
        start = int(days.starts[first])
        end = ceil_day(int(days.starts[last - 1]) + 1, site.zone)
        message = f"{site.status} is missing and no acid was made, so nothing shows that the plant operated."
        yield Fault(site.status, message, start, end, forfeits=review.forfeit(start, end), record="maintenance")


@check(
    "stop-not-recorded",
    "due",
    "period",
    rule=f"For {DOUBT.contradicting_hours} hours the plant's status is missing while no gas flows. "
    "That counts as a stop.",
    remedy="Enter a `maintenance` record, with the evidence that no ammonia flowed.",
)
def stop_not_recorded(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    rows = review.result.history.hours(*review.result.calculated)
    for start, end in _lasting(rows, rows[column("unrecorded_stop_hours")] > 0):
        message = (
            f"{site.status} is missing while {site.cems.flow.channel} shows no gas, so that time counts as a stop."
        )
        yield Fault(site.status, message, start, end, record="maintenance")


CHECKS = (acid_against_flow, acid_against_default, status_against_flow, operation_presumed, stop_not_recorded)
