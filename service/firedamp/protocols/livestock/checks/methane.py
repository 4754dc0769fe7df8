"""Methane concentrations that do not come from an analyser: spot samples, and values that the developer proposes."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import isclose
from statistics import fmean, median

from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock.checks.support import FarmReview
from firedamp.protocols.livestock.days import month_span, quarter_name
from firedamp.protocols.livestock.parameters import THRESHOLDS
from firedamp.protocols.livestock.records import ProposedMethane
from firedamp.protocols.livestock.samples import Sample
from firedamp.quantify.ranges import intersect, merge
from firedamp.site.clock import add_months

_FEWEST_FOR_MEDIAN = 3


def _streams(review: FarmReview, tag: str) -> list[str]:
    return [name for name, stream in review.site.streams.items() if stream.methane == tag]


def _doubted(review: FarmReview, tag: str, doubted: Sequence[Sample], message: str) -> Iterator[Fault]:
    """The fault of the period's months that rest on any of these samples, if there are such months."""
    samples = review.result.gas.substitutes.samples[tag]
    months = [month for month in review.result.months if set(samples.behind(month)).intersection(doubted)]
    period = [(review.period.start, review.period.end)]
    if during := intersect(merge(month_span(review.site, month) for month in months), period):
        forfeits = [forfeit for span in during for forfeit in review.forfeit(*span, _streams(review, tag))]
        yield Fault(tag, message, during[0][0], during[-1][1], forfeits)


@check(
    "sample-implausible",
    "held",
    "monitoring",
    rule=f"A methane sample is under {THRESHOLDS.least_sample:.0%}, over {THRESHOLDS.most_sample:.0%} unless the gas "
    f"is upgraded, or over {THRESHOLDS.sample_outlier * 100:g} points from the median of {_FEWEST_FOR_MEDIAN} or more. "
    "A declared `normal` range takes the place of these. The months that rest on it are held.",
    remedy="Correct the sample, post an `exclusion` record for it, or release the hold with the laboratory's report.",
)
def sample_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for tag, samples in review.result.gas.substitutes.samples.items():
        least = THRESHOLDS.least_sample
        most = 1.0 if site.may_be_upgraded(tag) else THRESHOLDS.most_sample
        plausible = [sample.fraction for sample in samples.all if least <= sample.fraction <= most]
        if len(plausible) >= _FEWEST_FOR_MEDIAN:
            least = max(least, median(plausible) - THRESHOLDS.sample_outlier)
            most = min(most, median(plausible) + THRESHOLDS.sample_outlier)
        if normal := site.channels[tag].normal:
            least, most = (end * site.channels[tag].scale.scale for end in normal)
        for sample in samples.all:
            if not least <= sample.fraction <= most:
                message = (
                    f"The sample of {tag} on {review.when(sample.time)} has {sample.fraction:.1%} methane, where "
                    f"{least:.0%} to {most:.0%} is plausible."
                )
                yield from _doubted(review, tag, [sample], message)


@check(
    "sample-repeated",
    "held",
    "monitoring",
    rule=f"Methane samples in {THRESHOLDS.repeated_samples} or more different months in a row have exactly the same "
    "value, or in twice as many if it is a whole per cent. The months that rest on the repeats are held.",
    remedy="Post an `exclusion` record for values that were copied forward, or release the hold with each "
    "sample's report.",
)
def sample_repeated(review: FarmReview) -> Iterator[Fault]:
    for tag, samples in review.result.gas.substitutes.samples.items():
        for fraction, run in groupby(samples.all, key=lambda sample: sample.fraction):
            first, *repeats = run
            months = {first.month, *(sample.month for sample in repeats)}
            coarse = isclose(fraction * 100, round(fraction * 100))
            if len(months) >= THRESHOLDS.repeated_samples * (2 if coarse else 1):
                message = (
                    f"Every sample of {tag} from {review.when(first.time)} to {review.when(repeats[-1].time)} has "
                    f"exactly {fraction * 100:g} % methane."
                )
                yield from _doubted(review, tag, [sample for sample in repeats if sample.month != first.month], message)


@check(
    "sample-due",
    "due",
    "monitoring",
    rule="The period's last quarter is not over and has no methane sample yet, so it errs low.",
    remedy="Take the quarter's sample, and send it as a reading.",
)
def sample_due(review: FarmReview) -> Iterator[Fault]:
    for tag, samples in review.result.gas.substitutes.samples.items():
        quarter = samples.quarters[-1] if review.result.months else None
        if quarter is None or quarter in samples.sampled:
            continue
        if review.site.instant(add_months(quarter, 3)) > review.evidence.now:
            name = quarter_name(quarter)
            yield Fault(tag, f"{tag} has no methane sample yet for {name}, so that quarter errs low until it has one.")


@check(
    "quarter-without-sample",
    "note",
    "monitoring",
    rule="A calendar quarter has no methane sample, so the missing-data rules apply to it.",
    remedy="Send the sample if one was taken.",
)
def quarter_without_sample(review: FarmReview) -> Iterator[Fault]:
    for tag, samples in review.result.gas.substitutes.samples.items():
        missed = [quarter_name(quarter) for quarter in samples.quarters if quarter not in samples.sampled]
        if missed and review.result.months:
            yield Fault(tag, f"{tag} has no methane sample for {', '.join(missed)}.")


@check(
    "proposed-methane-flattering",
    "held",
    "substitution",
    rule=f"A `proposed-methane` record's `fraction` is over {THRESHOLDS.proposed_margin * 100:g} points above the mean "
    "of the period's readings, or its `high` is that far below it. The time in which it serves is held.",
    remedy="Propose a lower `fraction` and a higher `high`, or release the hold once the verifier has confirmed them.",
)
def proposed_methane_flattering(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for record in site.records_of(ProposedMethane):
        tag = record.channel
        during = _in_use(review, record)
        mean = _mean_fraction(review, tag) if during else None
        if mean is None:
            continue
        high = record.high or record.fraction
        if record.fraction > mean + THRESHOLDS.proposed_margin or high < mean - THRESHOLDS.proposed_margin:
            message = (
                f"The methane proposed for {tag} is {record.fraction:.1%} for the gas destroyed and {high:.1%} for "
                f"leakage, where its readings average {mean:.1%}."
            )
            forfeits = [forfeit for span in during for forfeit in review.forfeit(*span, _streams(review, tag))]
            yield Fault(tag, message, during[0][0], during[-1][1], forfeits)


@check(
    "proposed-methane-used",
    "note",
    "substitution",
    rule="A `proposed-methane` record gives the concentration for some of the period.",
    remedy="Show the verifier how the values were chosen.",
)
def proposed_methane_used(review: FarmReview) -> Iterator[Fault]:
    for record in review.site.records_of(ProposedMethane):
        if during := _in_use(review, record):
            message = "The verifier must confirm that the proposed methane values are reasonable and conservative."
            yield Fault(record.channel, message, during[0][0], during[-1][1], section="CAR erratum 7")


def _in_use(review: FarmReview, record: ProposedMethane) -> list[tuple[int, int]]:
    """The time of the period in which a record's value serves."""
    streams = _streams(review, record.channel)
    spans = merge((span.start, span.end) for span in review.result.gas.sheet.spans("proposed") if span.owner in streams)
    return intersect(spans, [record.span(review.site.zone)])


def _mean_fraction(review: FarmReview, tag: str) -> float | None:
    gas = review.result.gas
    if tag in gas.substitutes.samples:
        samples = gas.substitutes.samples[tag]
        fractions = samples.in_period or [sample.fraction for sample in samples.all]
        return fmean(fractions) if fractions else None
    # The quarter's one reading, which erratum 7 asks for, may lie outside the period.
    rows = gas.sheet
    if not rows.total(f"{tag}:valid_slots"):
        start = review.site.instant(add_months(gas.period.first_day, -3))
        rows = review.evidence.ledger(start, review.site.instant(add_months(gas.period.last_day, 3)))
    count = rows.total(f"{tag}:valid_slots")
    return rows.total(f"{tag}:sum") / count * review.site.channels[tag].scale.scale if count else None


CHECKS = (
    sample_implausible,
    sample_repeated,
    sample_due,
    quarter_without_sample,
    proposed_methane_flattering,
    proposed_methane_used,
)
