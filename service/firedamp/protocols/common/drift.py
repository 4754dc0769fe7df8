"""Instruments that fail a check: which readings are scaled, and whether the scaling is applied.

A failed check casts doubt on the readings from the last proof that the instrument was right to the next. The protocols
take the lower of the reductions with and without scaling them by the drift.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from firedamp.protocols.common.amendments import without
from firedamp.protocols.common.eligibility import during
from firedamp.protocols.common.records import FUTURE_GRACE
from firedamp.protocols.common.site import ProjectSite
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.site import Record
from firedamp.site import records as base
from firedamp.site.base import Drift, Moment, Name
from firedamp.site.channels import Bounds
from firedamp.site.clock import NEVER, local_date
from firedamp.site.records import Inspection

DOUBTFUL_DRIFT = 0.3
"""Working instruments are seldom this far out, and checks often find 0.3 to 1 per cent."""
_MOST_COMBINATIONS = 64
_ROUNDING = 1e-12  # the same rows, added up in another order


class FieldCheck(base.FieldCheck):
    """An instrument compared with a reference."""

    as_left: Drift | None = Field(None, description="The drift after cleaning, if it was checked again.")


class Calibration(base.Calibration):
    """An instrument calibrated by its maker or a certified service."""

    affects_rollups = True

    drift: Drift | None = Field(None, description="The greatest drift found before it was adjusted.")
    interval_months: Annotated[int, Field(ge=1, le=1200)] | Literal["never"] | None = Field(
        None, description="The maker's interval, which counts if it is shorter than the protocol's."
    )
    range: Bounds | None = Field(None, description="The range over which it was calibrated, in the channel's unit.")


class CalibrationAttempt(Record):
    """A documented effort to have an instrument calibrated."""

    affects_rollups = True

    kind: Literal["calibration-attempt"]
    channel: Name
    time: Moment


VisitRecord = FieldCheck | Calibration | CalibrationAttempt | Inspection


class Visit(NamedTuple):
    """One record of an instrument, as the protocol judges it."""

    time: int
    record: VisitRecord
    drifts: tuple[float, ...] = ()
    """What it showed beyond the tolerance. Empty unless it failed."""
    proves: bool = False
    """Whether the instrument was shown to be right when it ended."""


def visits(site: ProjectSite, tag: str, now: int = NEVER) -> list[Visit]:
    """An instrument's records up to `now`, in order. At one instant, failed checks come first and passed ones last."""
    every = site.remembered("visits", lambda: _every_visit(site)).get(tag, [])
    if not every or every[-1].time - FUTURE_GRACE <= now:
        return list(every)
    past = [record for record in _records(site)[tag] if site.instant(record.time) - FUTURE_GRACE <= now]
    return _in_order(site, past)


def _every_visit(site: ProjectSite) -> dict[str, list[Visit]]:
    return {tag: _in_order(site, records) for tag, records in _records(site).items()}


def _records(site: ProjectSite) -> dict[str, list[VisitRecord]]:
    by_tag = defaultdict(list)
    for record in site.records:
        if isinstance(record, VisitRecord):
            by_tag[record.channel].append(record)
    return by_tag


def _in_order(site: ProjectSite, records: Sequence[VisitRecord]) -> list[Visit]:
    judged = [_judge(site, record) for record in records]
    failures = [visit.time for visit in judged if visit.drifts and isinstance(visit.record, FieldCheck)]
    placed = [_after_failures(site, visit, failures) for visit in judged]
    return sorted(placed, key=lambda visit: (visit.time, _order(visit)))


def _order(visit: Visit) -> int:
    if not isinstance(visit.record, FieldCheck):
        return 1
    return 0 if visit.drifts else 2


def _judge(site: ProjectSite, record: VisitRecord) -> Visit:
    rules = site.shared.drift
    time = site.instant(record.time)
    if isinstance(record, FieldCheck):
        left = record.drift if record.as_left is None else record.as_left
        left_right = abs(left) <= rules.tolerance
        if left_right and not rules.judged_as_found:
            return Visit(time, record, proves=True)
        return Visit(time, record, _beyond(rules.tolerance, record.drift, left), left_right)
    if isinstance(record, Calibration):
        return Visit(time, record, _beyond(rules.tolerance, record.drift or 0.0), rules.calibration_ends_scaling)
    return Visit(time, record)


def _beyond(tolerance: float, *drifts: float) -> tuple[float, ...]:
    return tuple(drift for drift in drifts if abs(drift) > tolerance)


def _after_failures(site: ProjectSite, visit: Visit, failures: list[int]) -> Visit:
    """A check or calibration that has only a date follows that day's failed checks, as a remedy would."""
    if isinstance(visit.record.time, datetime) or isinstance(visit.record, Inspection):
        return visit
    same_day = [time for time in failures if local_date(time, site.zone) == visit.record.time]
    return visit._replace(time=max([visit.time, *same_day]))


def corrections(site: ProjectSite) -> list[DriftCorrection]:
    """For each stretch between two proofs in which an instrument failed: its greatest drift either way."""

    def find() -> list[DriftCorrection]:
        return [correction for tag in _visited(site) for correction in _corrections(tag, visits(site, tag))]

    return list(site.remembered("corrections", find))


def _visited(site: ProjectSite) -> list[str]:
    """The instruments with a check or a calibration on record."""

    def find() -> list[str]:
        tags = {record.channel for record in site.records if isinstance(record, FieldCheck | Calibration)}
        return sorted(tags.intersection(site.instruments()))

    return site.remembered("visited", find)


def _corrections(tag: str, history: Sequence[Visit]) -> list[DriftCorrection]:
    proofs = [visit.time for visit in history if visit.proves]
    found: dict[tuple[int, int], list[float]] = defaultdict(list)
    for visit in history:
        for drift in visit.drifts:
            start = max((time for time in proofs if time < visit.time), default=-NEVER)
            end = min((time for time in proofs if time >= visit.time), default=NEVER)
            found[start, end].append(drift)
    greatest = []
    for (start, end), drifts in found.items():
        if min(drifts) < 0:
            greatest.append(DriftCorrection(tag, start, end, min(drifts)))
        if max(drifts) > 0:
            greatest.append(DriftCorrection(tag, start, end, max(drifts)))
    return greatest


def corrections_to_store(site: ProjectSite) -> list[DriftCorrection]:
    """Those of `corrections`, and the longer ones that a hold may ask for.

    Inspections are left out of account here, so that entering one does not make the site's history stale.
    """
    stored = corrections(site)
    for tag in _visited(site):
        history = [visit for visit in visits(site, tag) if not isinstance(visit.record, Inspection)]
        doubted = [retest for _, retests in _uncorrected(site, history) for retest in retests]
        stored += _corrections(tag, [visit for visit in history if visit not in doubted])
    return [correction for correction in dict.fromkeys(stored) if site.channels[correction.tag].cadence]


def bearing_on(site: ProjectSite, evidence: Evidence, start: int, end: int) -> list[DriftCorrection]:
    """The corrections that can change the ledger between two instants, through a gap's window too."""
    reaches = {correction: evidence.engine.reach_of(frozenset([correction])) for correction in corrections(site)}
    return [correction for correction, (first, last) in reaches.items() if first < end and last > start]


def lowest(candidates: Iterable[DriftCorrection], reductions: Callable[[Scenario], float]) -> Scenario:
    """The corrections that together give the least, with at most one for each stretch. Cache `reductions`."""
    stretches: dict[tuple[str, int, int], list[Scenario]] = {}
    for correction in candidates:
        options = stretches.setdefault((correction.tag, correction.start, correction.end), [AS_METERED])
        options.append(frozenset([correction]))
    choices = list(stretches.values())
    if not choices:
        return AS_METERED
    if prod(map(len, choices)) <= _MOST_COMBINATIONS:
        return _least((AS_METERED.union(*chosen) for chosen in product(*choices)), reductions)
    # Under a lesser-of rule no single correction may show, so the search also starts from all of them.
    everything = AS_METERED.union(*(options[-1] for options in choices))
    return _least((_descend(start, choices, reductions) for start in (AS_METERED, everything)), reductions)


def _descend(best: Scenario, choices: list[list[Scenario]], reductions: Callable[[Scenario], float]) -> Scenario:
    """Settle each stretch in turn, for as long as that lowers the result."""
    tried = set()
    while best not in tried:
        tried.add(best)
        for options in choices:
            others = best.difference(*options)
            best = _least((others | option for option in options), reductions)
    return best


def _least(scenarios: Iterable[Scenario], reductions: Callable[[Scenario], float]) -> Scenario:
    """Of several that give the same, the one with the fewest corrections."""
    best, *others = sorted(scenarios, key=len)
    for scenario in others:
        if reductions(scenario) < reductions(best) - _ROUNDING * max(1.0, abs(reductions(best))):
            best = scenario
    return best


def awaiting_correction(site: ProjectSite, tag: str, now: int = NEVER) -> Visit | None:
    """The first failed check that no corrective action has followed."""
    history = visits(site, tag, now)
    for number, visit in enumerate(history):
        if _needs_correction(site, visit) and not any(_corrects(site, visit, later) for later in history[number:]):
            return visit
    return None


def _needs_correction(site: ProjectSite, visit: Visit) -> bool:
    if not visit.drifts or not isinstance(visit.record, FieldCheck):
        return False
    return not (visit.proves and site.shared.drift.cleaning_is_corrective)


def _corrects(site: ProjectSite, failure: Visit, later: Visit) -> bool:
    """Cleaning cannot correct an instrument that was cleaned at its check and was still out."""
    if isinstance(later.record, Calibration):
        return True
    if getattr(failure.record, "as_left", None) is not None or not site.shared.drift.judged_as_found:
        return False
    cleaned = isinstance(later.record, Inspection) or (later.proves and bool(later.drifts))
    return cleaned and site.shared.drift.cleaning_is_corrective


def _uncorrected(site: ProjectSite, history: Sequence[Visit]) -> Iterator[tuple[Visit, list[Visit]]]:
    """Each failed check with the passed ones that followed it before any corrective action."""
    failure = None
    retests: list[Visit] = []
    for visit in history:
        if failure and _corrects(site, failure, visit):
            if retests:
                yield failure, retests
            failure = None
            retests = []
        elif failure and visit.proves and not visit.drifts:
            retests.append(visit)
        if failure is None and _needs_correction(site, visit):
            failure = visit
    if failure and retests:
        yield failure, retests


def uncalibrated(site: ProjectSite) -> list[tuple[str, int, int]]:
    """Each instrument and stretch, from a failed check to calibration, in which its gas counts as not destroyed."""
    days = site.shared.drift.calibrate_within_days
    if days is None:
        return []
    stretches = []
    for tag in _visited(site):
        history = visits(site, tag)
        if not any(visit.drifts for visit in history):
            continue
        efforts = [visit.time for visit in history if isinstance(visit.record, Calibration | CalibrationAttempt)]
        calibrations = [visit.time for visit in history if isinstance(visit.record, Calibration)]
        for visit in history:
            deadline = site.instant(local_date(visit.time, site.zone) + timedelta(days=days + 1))
            if _needs_correction(site, visit) and not any(visit.time <= effort < deadline for effort in efforts):
                calibrated = min((time for time in calibrations if time >= visit.time), default=NEVER)
                stretches.append((tag, visit.time, calibrated))
    return stretches


@check(
    "retest-without-corrective-action",
    "held",
    "instruments",
    rule="An instrument failed a check and passed a later one, with no corrective action on record between them. "
    "What further scaling would take off is held.",
    remedy="Enter the calibration or the repair that followed the failed check.",
)
def retest_without_corrective_action(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    for tag in _visited(site):
        history = visits(site, tag)
        for failure, retests in _uncorrected(site, history):
            start = retests[0].time
            end = min(
                (visit.time for visit in history if visit.proves and visit.time > retests[-1].time), default=NEVER
            )
            if review.bears_on(start, end):
                message = (
                    f"{tag} was {max(failure.drifts, key=abs):+.1%} out on {review.when(failure.time)} and passed on "
                    f"{review.when(start)}, but no corrective action is on record, so the scaling cannot end there."
                )
                amend = without(retest.record for retest in retests)
                yield Fault(tag, message, *during(review.period, start, end), amend=amend, record="calibration")


@check(
    "corrective-action-due",
    "due",
    "instruments",
    rule="An instrument failed a check, and has not both been put right and been shown to be right since.",
    remedy="Have it calibrated or repaired, check it again, and enter both.",
)
def corrective_action_due(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    for tag in _visited(site):
        if not any(visit.drifts for visit in visits(site, tag)):
            continue
        failure = awaiting_correction(site, tag, review.evidence.now)
        unproven = [fix for fix in _corrections(tag, visits(site, tag, review.evidence.now)) if fix.end == NEVER]
        if site.channels[tag].service(site.zone)[1] <= review.period.start:
            continue
        if failure and (failure.time < review.period.end or any(fix.start < review.period.end for fix in unproven)):
            drift = max(failure.drifts, key=abs)
            message = f"{tag} was {drift:+.1%} out on {review.when(failure.time)}, and must be calibrated or repaired."
            yield Fault(tag, message, record="calibration")
        elif any(fix.start < review.period.end for fix in unproven):
            yield Fault(tag, f"{tag} failed a field check and has not passed one since.", record="field-check")


@check(
    "drift-may-be-per-cent",
    "note",
    "instruments",
    rule=f"A drift of {DOUBTFUL_DRIFT:.0%} or more is on record. A bare number is a fraction, so 0.8 is 80 %.",
    remedy='If per cent was meant, withdraw the record and enter it with the sign, as in drift = "0.8%".',
    of_document=True,
)
def drift_may_be_per_cent(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for fix in corrections(review.site):
        if abs(fix.drift) >= DOUBTFUL_DRIFT and review.bears_on(fix.start, fix.end):
            message = f"A drift of {fix.drift:g} is on record for {fix.tag}, and is read as {fix.drift:.0%}, "
            yield Fault(fix.tag, f'{message}not as "{fix.drift:g}%".')


@check(
    "drift-corrected",
    "note",
    "instruments",
    rule="Readings are scaled for the drift of a failed check, because that lowers the reductions.",
    remedy="Check the instrument more often, so that a failure reaches less far back.",
)
def drift_corrected(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for fix in sorted(review.result.scenario):
        message = (
            f"The readings of {fix.tag} are corrected for a drift of {fix.drift:+.1%}, which lowers the reductions."
        )
        yield Fault(fix.tag, message, fix.start, fix.end)


CHECKS = (retest_without_corrective_action, corrective_action_due, drift_may_be_per_cent, drift_corrected)
