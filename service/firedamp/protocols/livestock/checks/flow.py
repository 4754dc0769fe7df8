"""Too little gas. A digester goes on making it, and where the model binds, less metered gas means more credit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common.checks.history import duration, episodes, histories, hour_ends, stretches
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock import columns, doubt
from firedamp.protocols.livestock.calculation import venting_days
from firedamp.protocols.livestock.checks.support import FarmReview
from firedamp.protocols.livestock.farm import GENERATORS
from firedamp.protocols.livestock.parameters import THRESHOLDS
from firedamp.protocols.livestock.venting import escapes
from firedamp.quantify.arrays import medians
from firedamp.quantify.frame import runs
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, intersect, merge, overlaps, subtract
from firedamp.quantify.readings import Floats
from firedamp.site.clock import DAY, HOUR

_HISTORY = 30 * DAY  # before the period, so that a period that has only just begun has a usual flow too


class _Quiet(NamedTuple):
    """A stretch in which all the meters together show next to no gas."""

    span: Range
    operating_hours: float
    usual_scf_an_hour: float


def _biogas(review: FarmReview, rows: Ledger) -> Floats:
    """The site's biogas in each row, in the high series; NaN where the missing-data rules leave some of it unknown."""
    site = review.site
    biogas = np.zeros(len(rows))
    in_service = np.zeros(len(rows), bool)
    for name in site.meters:
        stream = review.result.gas.substitutes.complete(rows, name)
        unknown = stream.without_value
        if site.rules.drops_days:
            unknown = unknown | (rows[f"{name}:{columns.MISSING_HOURS}"] > 0)
        biogas += np.where(unknown, np.nan, stream.high.biogas)
        in_service |= rows[f"{name}:hours"] > 0
    return np.where(in_service, biogas, np.nan)


def _explained(review: FarmReview) -> list[Range]:
    """The time of venting events, and the days that do not report."""
    gas = review.result.gas
    events = [(event.start, event.end) for event in escapes(review.site) if event.start < event.end]
    return merge([*events, *(gas.days.span(first, last) for first, last in runs(~gas.reporting))])


def _quiet_stretches(review: FarmReview) -> list[_Quiet]:
    """Those that no venting event explains, on days that report."""
    site = review.site
    gas = review.result.gas
    if not review.result.months:
        return []
    days = review.evidence.ledger(max(gas.period.start - _HISTORY, site.begins), gas.period.end)
    hours = np.max([days[f"{name}:{columns.ELAPSED_HOURS}"] for name in site.meters], axis=0)
    scf_an_hour = columns.share(_biogas(review, days), hours)
    if not (scf_an_hour > 0).any():
        return []
    usual = float(medians(scf_an_hour[scf_an_hour > 0]))
    low = THRESHOLDS.low_gas * usual
    beside = np.fmax(np.append(usual, scf_an_hour[:-1]), np.append(scf_an_hour[1:], usual))
    suspect = (scf_an_hour < low) | (scf_an_hour < THRESHOLDS.dip * beside)
    ends = np.append(days.starts[1:], gas.period.end)
    hourly = all((site.channels[site.streams[name].flow].cadence or 0) <= HOUR for name in site.meters)
    step: Step = "hour" if hourly else "day"
    explained = _explained(review)
    found = []
    for start, end in merge((int(days.starts[a]), int(ends[b - 1])) for a, b in runs(suspect)):
        if end <= gas.period.start:
            continue
        rows = review.evidence.ledger(start, end, step)
        edges = np.append(rows.starts, end)
        quiet = _biogas(review, rows) < low * np.diff(edges) / HOUR
        spans = [(int(edges[first]), int(edges[last])) for first, last in runs(quiet)]
        for span in subtract(spans, explained):
            if span[1] > gas.period.start:
                during = rows.between(*span)
                operating = max(during.total(f"{name}:operating_hours") for name in site.meters)
                found.append(_Quiet(span, operating, usual))
    return found


def _hours_of_storage(review: FarmReview, quiet: _Quiet) -> float:
    storage = review.site.digester.storage_scf
    hours = THRESHOLDS.unknown_storage_hours if storage is None else storage / quiet.usual_scf_an_hour
    return min(max(hours, THRESHOLDS.least_dark_hours), THRESHOLDS.most_dark_hours)


def _forfeited(review: FarmReview, quiet: _Quiet, message: str, record: str | None = None) -> Fault:
    period = review.period
    [(start, end)] = intersect([quiet.span], [(period.start, period.end)])
    return Fault("digester", message, start, end, review.forfeit(*quiet.span, review.site.meters), record=record)


@check(
    "gas-flow-low",
    "held",
    "monitoring",
    rule=f"A device operates for {THRESHOLDS.low_gas_hours} hours or more while all the meters together show under "
    f"{THRESHOLDS.low_gas:.0%} of the median day's flow.",
    remedy="Check the meters and their units, and post an `exclusion` record for false readings. Release the hold if "
    "the flow was that low.",
)
def gas_flow_low(review: FarmReview) -> Iterator[Fault]:
    meters = ", ".join(dict.fromkeys(review.site.streams[name].flow for name in review.site.meters))
    for quiet in review.remembered("quiet", lambda: _quiet_stretches(review)):
        if quiet.operating_hours >= THRESHOLDS.low_gas_hours:
            message = (
                f"For {duration([quiet.span])} from {review.when(quiet.span[0])}, {meters} showed next to none of the "
                f"usual {quiet.usual_scf_an_hour:,.0f} scf an hour, though a device was operating."
            )
            yield _forfeited(review, quiet, message)


@check(
    "meter-idle",
    "held",
    "monitoring",
    rule=f"A device operates for {THRESHOLDS.low_gas_hours} hours or more while its own meter shows under "
    f"{THRESHOLDS.idle_burner:.0%} of its usual peak, or for a generator under {THRESHOLDS.idle_generator:.0%}.",
    remedy="Check the meter and its unit, and post an `exclusion` record for false readings. Release the hold if "
    "another fuel was burnt.",
)
def meter_idle(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    if not review.result.months:
        return
    whole_site = [quiet.span for quiet in review.remembered("quiet", lambda: _quiet_stretches(review))]
    for name in site.meters:
        tag = site.streams[name].flow
        otherwise_known = merge([*whole_site, *_explained(review)])
        for during in episodes(review, _idle_while_operating(review, name, otherwise_known)):
            message = f"{tag} showed next to no gas for {duration(during)}, though a device behind it was operating."
            forfeits = [forfeit for span in during for forfeit in review.forfeit(*span, [name])]
            yield Fault(tag, message, during[0][0], during[-1][1], forfeits, distrusts=tag)


def _idle_while_operating(review: FarmReview, name: str, left_out: list[Range]) -> list[Range]:
    """A meter that is caught so is also doubted on the days around it, until it shows a proper flow again."""
    site = review.site
    stream = site.streams[name]
    tag = stream.flow
    generators = all(site.devices[device].kind in GENERATORS for device in stream.to)
    found = []
    for history in histories(review):
        days = history.days
        ran = (days[f"{name}:operating_hours"] > 0) & (days[f"{tag}:valid_hours"] > 0)
        if not ran.any():
            continue
        # A flare whose pilot keeps it hot mostly has no gas, so its usual peak is zero and nothing is below it.
        peak = float(medians(days[f"{tag}:highest"][ran]))
        low = peak * (THRESHOLDS.idle_generator if generators else THRESHOLDS.idle_burner)
        caught = []
        for hours in history.hours(ran & (days[f"{tag}:lowest"] < low)):
            throughout = np.isclose(hours[f"{name}:operating_hours"], hours[f"{name}:{columns.ELAPSED_HOURS}"])
            idle = throughout & (hours[f"{tag}:valid_hours"] > 0) & (hours[f"{tag}:highest"] < low)
            caught += subtract(stretches(hours, idle, hour_ends(review, tag, hours)), left_out)
        caught = merge((start, end) for start, end in caught if end - start >= THRESHOLDS.low_gas_hours * HOUR)
        highest = days[f"{tag}:highest"]
        ends = np.append(days.starts[1:], history.end)
        around = merge(span for span in stretches(days, highest < low, ends) if overlaps(caught, *span))
        found += [*caught, *intersect(around, stretches(days, highest > 0, ends))]
    return subtract(merge(found), left_out)


@check(
    "digester-dark",
    "held",
    "operating",
    rule="No device operates and next to no gas is metered, with no record of why, for longer than the digester can "
    f"store its usual flow: {THRESHOLDS.least_dark_hours} to {THRESHOLDS.most_dark_hours} hours by its `storage_scf`, "
    f"or {THRESHOLDS.unknown_storage_hours} without that. The usual gas counts as vented, and the time earns nothing.",
    remedy="Enter a `venting`, `shutdown` or `ineligible` record, or release the hold with evidence of where the gas "
    "went.",
)
def digester_dark(review: FarmReview) -> Iterator[Fault]:
    for quiet in review.remembered("quiet", lambda: _quiet_stretches(review)):
        start, end = quiet.span
        stored = _hours_of_storage(review, quiet)
        if quiet.operating_hours < THRESHOLDS.low_gas_hours and end - start > stored * HOUR:
            message = (
                f"For {duration([quiet.span])} from {review.when(start)}, no device operated and next to no gas was "
                f"metered. The digester can store about {stored:.0f} hours' gas, and no record says where the rest "
                "went."
            )
            yield _forfeited(review, quiet, message, record="venting")


@check(
    doubt.LOST_DAYS,
    "held",
    "lost days",
    rule="Under CAR, a day that does not report would have lowered the reductions, by its readings and the usual gas. "
    "Leaving it out must not pay, so its net emissions are held.",
    remedy="Import the missing readings, or release the hold with evidence that the project emitted no more than the "
    "baseline on those days.",
)
def emissions_on_lost_days(review: FarmReview) -> Iterator[Fault]:
    result = review.result
    if not review.site.rules.drops_days or result.gas.reporting.all():
        return
    excess = doubt.lost_day_emissions(result.gas, result.daily(), venting_days(result.gas, result.vents))
    days = np.flatnonzero(excess)
    if len(days) and result.modelled - excess.sum() < result.metered:
        message = (
            f"On {len(days)} of the days that do not report, the project seems to have emitted {excess.sum():,.1f} "
            "tCO2e more than the baseline."
        )
        yield Fault("reporting days", message, *result.gas.days.span(days[0], days[-1] + 1))


@check(
    "days-not-reporting",
    "note",
    "lost days",
    rule="Under CAR, some days do not report.",
    remedy="Keep evidence that the project emitted no more than the baseline on those days.",
)
def days_not_reporting(review: FarmReview) -> Iterator[Fault]:
    gas = review.result.gas
    days = np.flatnonzero(~gas.reporting)
    if review.site.rules.drops_days and review.result.months and len(days):
        message = (
            "The developer must be able to show that on the days that do not report, the project emitted no more than "
            "the baseline."
        )
        yield Fault("reporting days", message, *gas.days.span(days[0], days[-1] + 1))


CHECKS = (gas_flow_low, meter_idle, digester_dark, emissions_on_lost_days, days_not_reporting)
