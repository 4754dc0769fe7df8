"""Venting events and the dates that belong to a period."""

from collections.abc import Iterator

from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock import venting
from firedamp.protocols.livestock.checks.support import FarmReview
from firedamp.protocols.livestock.parameters import THRESHOLDS
from firedamp.protocols.livestock.records import Venting
from firedamp.site.clock import DAY, HOUR


def _fault(review: FarmReview, vent: venting.Vent, message: str) -> Fault:
    start = max(vent.event.start, review.period.start)
    return Fault(vent.event.subject(review.site), message, start, max(vent.end, start + HOUR))


@check(
    "venting-not-ended",
    "due",
    "vent",
    rule="A venting record has no `to`, so the event goes on.",
    remedy="Enter the record again with the same `from`, and its `to`.",
)
def venting_not_ended(review: FarmReview) -> Iterator[Fault]:
    for event in review.site.events(Venting):
        start = review.site.instant(event.start)
        if event.end is None and start < review.result.gas.period.end:
            message = f"The venting that began at {event.start.isoformat()} has no recorded end, so it goes on."
            yield Fault("venting", message, max(start, review.period.start), record="venting")


@check(
    venting.WEEK_BEFORE_LOW,
    "held",
    "vent",
    rule=f"The week before a venting event has under {THRESHOLDS.low_prior_week:.0%} of the usual flow, as when gas "
    "was already escaping. The event is taken at the usual flow.",
    remedy="Date the event from when it really began, or release the hold with the reason for the low flow.",
)
def venting_flow_low(review: FarmReview) -> Iterator[Fault]:
    for vent in review.result.vents:
        usual = venting.usual_gas(review.result.gas, vent.event).scf_per_day
        if vent.days and vent.scf_per_day < THRESHOLDS.low_prior_week * usual:
            message = (
                f"The week before the venting of {review.when(vent.event.start)} has {vent.scf_per_day:,.0f} scf a "
                f"day, where {usual:,.0f} is usual."
            )
            yield _fault(review, vent, message)


@check(
    venting.STORAGE_LOW,
    "held",
    "vent",
    rule=f"An event's storage is under {THRESHOLDS.least_storage_hours * 60:g} minutes' gas, or under CARB is less "
    "than the digester's. It is taken as the digester's, and as a day's gas at least.",
    remedy="Give `storage_scf` in scf, from the design documents.",
)
def gas_storage_low(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for vent in review.result.vents:
        least = vent.scf_per_day * THRESHOLDS.least_storage_hours * HOUR / DAY
        if not site.rules.has_extensions:  # only CAR lets one vessel stand for the digester
            least = max(least, site.digester.storage_scf or 0)
        if vent.storage_scf is not None and vent.storage_scf < least:
            message = (
                f"The {vent.event.kind} of {review.when(vent.event.start)} counts {vent.storage_scf:,.0f} scf of "
                f"stored gas, where the digester holds {least:,.0f} or more."
            )
            yield _fault(review, vent, message)


@check(
    "venting-without-prior-week",
    "note",
    "vent",
    rule="The week before a venting event has no usable readings.",
    remedy="Import that week's readings.",
)
def venting_without_prior_week(review: FarmReview) -> Iterator[Fault]:
    for vent in review.result.vents:
        if not vent.from_prior_week:
            message = (
                f"The week before {review.when(vent.event.start)} has no usable readings, so the period's greatest "
                "daily flow and methane fraction stand in."
            )
            yield _fault(review, vent, message)


@check(
    "listed-late",
    "note",
    "listing",
    rule="Under CARB, the project was listed after its first period ended.",
    remedy="List the project no later than its first report.",
)
def listed_late(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    listed = site.eligibility.listed
    if listed is None or site.rules.limits_ages:
        return
    if review.period.start <= site.begins and site.instant(listed) > review.period.end:
        yield Fault("listed", "The project was listed after its first period ended. It must be by its first report.")


CHECKS = (venting_not_ended, venting_flow_low, gas_storage_low, venting_without_prior_week, listed_late)
