"""Who and what time can earn (sections 2.2, 3 and 7.1), and how a period must meet its campaign (section 7.4)."""

from collections.abc import Iterator
from typing import get_args

from firedamp.protocols.common import eligibility
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.nitric.calculation import REPORTED_TOO_LOW, NitricResult, measured_spans, sub_campaign
from firedamp.protocols.nitric.campaigns import last_reported
from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.parameters import DOUBT
from firedamp.protocols.nitric.records import Attestation, Campaign, NonCompliance
from firedamp.site.clock import add_months

NitricReview = Review[NitricSite, NitricResult]


@check(
    "non-compliance",
    "excluded",
    "compliance",
    rule="A `non-compliance` record covers some of the period, or of the campaign that the period ends.",
    remedy="If the verifier has withdrawn the finding, withdraw the record.",
)
def non_compliance(review: NitricReview) -> Iterator[Fault]:
    first, last = measured_spans(review.site, review.period)[-1]
    for record in review.site.records_of(NonCompliance):
        start, end = record.span(review.site.zone)
        if start < last and end > first:
            message = f"No credit is issued for the non-compliance from {review.when(start)} to {review.when(end)}."
            span = max(start, first), min(end, last)
            yield Fault(record.kind, message, *span, forfeits=review.forfeit(*span))


@check(
    "attestation-missing",
    "due",
    "attestation",
    rule="Operating time lacks an attestation of title, of voluntary implementation or of regulatory compliance.",
    remedy="Enter an `attestation` record for each of the three.",
)
def attestation_missing(review: NitricReview) -> Iterator[Fault]:
    records = review.site.records_of(Attestation)
    period = eligibility.counted(review.site, review.period)
    lacking = [
        name
        for name in get_args(Attestation.model_fields["of"].annotation)
        if review.result.history.uncovered([each for each in records if each.of == name], period.start, period.end)
    ]
    if lacking:
        message = f"These attestations do not cover the whole period: {', '.join(lacking)}."
        yield Fault("attestation", message, record="attestation")


@check(
    "campaign-not-recorded",
    "note",
    "sub-campaign",
    rule="No campaign is on record.",
    remedy="Enter a `campaign` record for each charge of gauze.",
    of_document=True,
)
def campaign_not_recorded(review: NitricReview) -> Iterator[Fault]:
    if not review.site.records_of(Campaign):
        message = "No campaign is on record, so every period takes the 5 % sub-campaign discount."
        yield Fault("campaign", message, record="campaign")


@check(
    "campaign-not-ended",
    "due",
    "sub-campaign",
    rule="The period ends a campaign whose end has not yet come.",
    remedy="Wait for the campaign's end, or end the period at the present.",
)
def campaign_not_ended(review: NitricReview) -> Iterator[Fault]:
    for part, _, _ in review.result.parts:
        if part.is_final and part.end > review.evidence.present:
            yield Fault("campaign", f"The campaign is taken as whole, but runs until {review.when(part.end)}.")


@check(
    "period-and-campaign",
    "note",
    "period",
    rule="The period ends before its campaign, touches several, or is over 12 months without being one whole campaign.",
    remedy="Report one whole campaign at a time.",
)
def period_and_campaign(review: NitricReview) -> Iterator[Fault]:
    parts = [item.part for item in review.result.parts]
    period = eligibility.counted(review.site, review.period)
    if not parts[-1].is_final and review.result.parts[-1].stretch["oh_h"].value:
        message = "The period ends before its campaign does, so 5 % of the reductions is held back."
        yield Fault("period", message, section="section 7.4.1")
    if len(parts) > 1:
        yield Fault("period", f"The period touches {len(parts)} campaigns, each calculated alone; it should hold one.")
    is_campaign = len(parts) == 1 and parts[0].is_final and parts[0].start == parts[0].campaign_start
    if period.last_day >= add_months(period.first_day, 12) and not is_campaign:
        yield Fault("period", "A period may be longer than 12 months only if it is one whole campaign.")


@check(
    "reported-assumed",
    "note",
    "sub-campaign",
    rule="The period ends a campaign, and no `reported` record covers some of the campaign's earlier time.",
    remedy="Close the earlier period, or enter what was reported for it.",
)
def reported_assumed(review: NitricReview) -> Iterator[Fault]:
    for part, _, opening in review.result.parts:
        if opening and opening.assumed_from is not None:
            message = (
                f"No `reported` record covers {review.when(opening.assumed_from)} to {review.when(part.start)}, "
                "so that time is taken to have been reported as one sub-campaign period."
            )
            yield Fault("reported", message, record="reported")


@check(
    REPORTED_TOO_LOW,
    "held",
    "sub-campaign",
    rule=f"A `reported` record gives under {DOUBT.least_reported_share:.0%} of what the readings give for its time. "
    "The difference, which the campaign's last period would earn again, is held.",
    remedy="Correct the record, or release the hold with the registry's account of what was issued.",
)
def reported_too_low(review: NitricReview) -> Iterator[Fault]:
    for part, stretch, opening in review.result.parts:
        record = last_reported(review.site, part)
        if opening and record:
            dated = review.site.instant(record.date)
            recalculated = sub_campaign(stretch.history, part, part.campaign_start, dated)["reported_tco2e"].value
            if record.tco2e + record.forfeited_tco2e < DOUBT.least_reported_share * recalculated:
                message = (
                    f"{record.tco2e:,.0f} tCO2e is on record as reported up to {review.when(dated)}, "
                    f"and the readings give {recalculated:,.0f}."
                )
                yield Fault(record.kind, message, record=record.kind)


CHECKS = (
    non_compliance,
    attestation_missing,
    campaign_not_recorded,
    campaign_not_ended,
    period_and_campaign,
    reported_assumed,
    reported_too_low,
)
