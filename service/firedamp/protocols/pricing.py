"""A period's findings as the statement lists them, each with the tonnes at stake."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import get_args

from firedamp.protocols.assessment import Assessment
from firedamp.protocols.faults import Fault, Level, Raised
from firedamp.protocols.findings import Check
from firedamp.protocols.losses import period_loss
from firedamp.protocols.statement import Finding, Loss, Released
from firedamp.quantify.grid import Period
from firedamp.site.clock import parse_instant
from firedamp.site.records import Release

_PRICED_SINGLY = 12
"""Each price costs a calculation. More findings than this of one code and subject are priced together."""

RELEASE_UNUSED = Check(
    "release-unused",
    "note",
    "monitoring",
    rule="A release covers some of the period, and names no hold that stands in that time.",
    remedy="Check its code, subject and time against the finding, or withdraw it.",
    find=lambda _: (),  # it is found from the holds themselves, once they are known
)

Priced = list[tuple[Raised, float]]


def price(assessment: Assessment) -> Priced:
    """Every finding, by level and then by tonnes."""
    settled = [raised for raised in assessment.exclusions if raised.fault.tco2e is not None]
    to_price = [raised for raised in assessment.exclusions if raised.fault.tco2e is None]
    unpriced = [raised for raised in assessment.result.raised if raised.level == "due"]
    unpriced += [*assessment.notes, *_idle_releases(assessment)]
    priced = [
        *_as_listed(assessment, settled),
        *_each(to_price, assessment.cost),
        *_each(assessment.holds, assessment.at_stake),
        *((raised, 0.0) for raised in unpriced),
    ]
    levels = get_args(Level)
    # Rounded, so that the order of adding up cannot change the order of the list.
    return sorted(priced, key=lambda pair: (levels.index(pair[0].level), -round(pair[1], 4), pair[0].start))


def _as_listed(assessment: Assessment, settled: Sequence[Raised]) -> Iterator[tuple[Raised, float]]:
    """Exclusions that the slot rules have made already."""
    losses: Sequence[Loss] = ()
    if any(raised.fault.loss_cause for raised in settled):
        evidence = assessment.evidence
        losses = assessment.protocol.explain(evidence.site, evidence, assessment.result).losses
    for raised in settled:
        fault = raised.fault
        tonnes = fault.tco2e or 0.0
        for loss in losses:
            if loss.cause == fault.loss_cause and _concerns(assessment, loss, fault.subject):
                start, end = (parse_instant(moment, assessment.period.zone) for moment in (loss.start, loss.end))
                inside = min(end, raised.end) - max(start, raised.start)
                if inside > 0:
                    tonnes += (loss.tco2e or 0.0) * inside / (end - start)
        yield raised, tonnes


def _concerns(assessment: Assessment, loss: Loss, tag: str) -> bool:
    return loss.tag == tag if loss.tag else loss.stream in assessment.uses[tag].streams


def _each(found: Sequence[Raised], worth: Callable[[Sequence[Raised]], float]) -> Iterator[tuple[Raised, float]]:
    alike = defaultdict(list)
    for raised in found:
        alike[raised.code, raised.fault.subject, raised.release].append(raised)
    for group in alike.values():
        if len(group) <= _PRICED_SINGLY:
            yield from ((raised, max(0.0, worth([raised]))) for raised in group)
            continue
        tonnes = max(0.0, worth(group))
        time = sum(raised.end - raised.start for raised in group) or 1
        yield from ((raised, tonnes * (raised.end - raised.start) / time) for raised in group)


def _idle_releases(assessment: Assessment) -> Iterator[Raised]:
    period = assessment.period
    used = [hold.release for hold in assessment.holds]
    excluding = {check.code for check in assessment.protocol.checks if check.level == "excluded"}
    for release in assessment.site.records_of(Release):
        start, end = release.span(period.zone)
        if start < period.end and end > period.start and release not in used:
            why = "an exclusion cannot be released" if release.code in excluding else "no such hold stands then"
            fault = Fault(release.subject, f"{release.name}'s release of {release.code} lifts nothing, as {why}.")
            section = assessment.protocol.sections[RELEASE_UNUSED.topic]
            yield Raised(RELEASE_UNUSED.code, "note", section, RELEASE_UNUSED.remedy, fault, start, end, ())


def list_findings(period: Period, priced: Priced) -> list[Finding]:
    return [
        Finding(
            code=raised.code,
            level=raised.level,
            subject=raised.fault.subject,
            start=period.stamp(raised.start),
            end=period.stamp(raised.end),
            tco2e=tco2e,
            section=raised.section,
            message=raised.fault.message,
            remedy=raised.remedy,
            record=raised.fault.record,
            released=raised.release and _released(raised.release),
        )
        for raised, tco2e in priced
    ]


def _released(release: Release) -> Released:
    return Released(name=release.name, reason=release.reason, attachments=list(release.attachments))


def exclusion_losses(period: Period, priced: Priced) -> Iterator[Loss]:
    for raised, tco2e in priced:
        if raised.level == "excluded" and raised.fault.tco2e is None and tco2e > 0:
            start = min(max(raised.start, period.start), period.end)
            end = max(min(raised.end, period.end), start)
            yield period_loss(Period(period.zone, start, end), raised.code, tco2e, raised.fault.message)
