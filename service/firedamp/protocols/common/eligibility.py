"""Which time can earn: from commencement to the end of the crediting period, less what a stated fact bars."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from firedamp.protocols.common.site import Bar, ProjectSite
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.grid import Period
from firedamp.quantify.ranges import Range
from firedamp.site.clock import CLOCK_TOLERANCE, NEVER, add_months, local_date


def counted(site: ProjectSite, period: Period) -> Period:
    """The period without any time before the project began."""
    return Period(site.zone, min(max(period.start, site.begins), period.end), period.end)


def during(period: Period, start: int, end: int) -> Range:
    """The time of a finding about `[start, end)`: the period's part of it, or all the period if it lies outside."""
    if start < period.end and end > period.start:
        return max(start, period.start), min(end, period.end)
    return period.start, period.end


def crediting_ends(site: ProjectSite) -> date:
    """The first day after the crediting period, or after the second one if it was asked for in time."""
    rules = site.shared.eligibility
    start, requested = site.crediting()
    first_end = add_months(start, 12 * rules.crediting_years)
    window = rules.renewal_window_months
    if window and requested and add_months(first_end, -window) <= requested < first_end:
        return add_months(start, 24 * rules.crediting_years)
    return first_end


@check(
    "crediting-ended",
    "excluded",
    "crediting",
    rule="Time lies past the crediting period, and no renewal was asked for in time, or past the second one.",
    remedy="If a renewal was asked for in the last months of the first crediting period, give `renewal_requested`.",
)
def crediting_ended(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    if review.site.shared.eligibility.renewal_window_months:
        yield from _past_crediting(review, "No later time is renewed.")


@check(
    "crediting-unrenewed",
    "held",
    "crediting",
    rule="Time lies past the first crediting period, under a protocol that leaves renewal to the registry.",
    remedy="Release the hold with the registry's renewal, or with its own date for the crediting period's end.",
)
def crediting_unrenewed(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    if not review.site.shared.eligibility.renewal_window_months:
        yield from _past_crediting(review, "Nothing shows a renewal.")


def _past_crediting(review: Review[ProjectSite, Any], why: str) -> Iterator[Fault]:
    ends = crediting_ends(review.site)
    start = review.site.instant(ends)
    if start < review.period.end:
        message = f"The crediting period ended on {ends}. {why}"
        yield Fault("commenced", message, max(start, review.period.start), forfeits=review.forfeit(start, NEVER))


@check(
    "ineligible",
    "excluded",
    "eligibility",
    rule="The document or a record states a fact that the protocol bars. The protocol's page lists them.",
    remedy="If the fact is wrongly stated, correct the document or withdraw the record.",
    of_document=True,
)
def ineligible(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for bar in review.site.bars():
        if bar.settled:
            yield from _barred(review, bar)


@check(
    "eligibility-in-doubt",
    "held",
    "eligibility",
    rule="The same, where the registry may consent, or the text allows a part that Firedamp cannot work out.",
    remedy="Correct the fact, or release the hold with the registry's decision.",
    of_document=True,
)
def eligibility_in_doubt(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for bar in review.site.bars():
        if not bar.settled:
            yield from _barred(review, bar)


def _barred(review: Review[ProjectSite, Any], bar: Bar) -> Iterator[Fault]:
    period = review.period
    if bar.start < period.end and bar.end > period.start:
        yield Fault(
            bar.subject,
            bar.message,
            *during(period, bar.start, bar.end),
            forfeits=review.forfeit(bar.start, bar.end, bar.streams),
            section=bar.section,
        )


@check(
    "before-commencement",
    "note",
    "start",
    rule="The period starts before the project. That time is left out.",
    remedy="Start the period at `commenced`, or correct that date.",
)
def before_commencement(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    begins = review.site.begins
    if review.period.start < begins:
        message = f"The project commenced on {review.when(begins)}; the time before that is left out."
        yield Fault("commenced", message, end=min(begins, review.period.end))


@check(
    "period-length",
    "note",
    "period",
    rule="The period is shorter or longer than a reporting period may be. One that is still running is not short.",
    remedy="Report a whole reporting period. Any other stretch is only for your own information.",
)
def period_length(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    rules = site.shared.eligibility
    period = counted(site, review.period)
    noun = "A reporting period"
    months = rules.period_months
    if period.start == site.begins and rules.first_period_months:
        noun = "The first reporting period"
        months = rules.first_period_months
    if months is None:
        return
    shortest, longest = months
    first_day = local_date(period.start, site.zone)
    still_running = period.end > review.evidence.now - CLOCK_TOLERANCE
    too_short = period.end < site.instant(add_months(first_day, shortest)) and not still_running
    if too_short or period.end > site.instant(add_months(first_day, longest)):
        length = f"{shortest} to {longest} months"
        if shortest == longest:
            length = f"{longest} months"
        elif shortest == 0:
            length = f"{longest} months at most"
        yield Fault("period", f"{noun} must last {length}, and this one does not.")


@check(
    "report-fields-empty",
    "note",
    "report",
    rule="The site's `[report]` lacks a heading that the registry's report asks for, or leaves one empty.",
    remedy="Fill in the site document's `[report]`.",
)
def report_fields_empty(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    filled = {heading.casefold() for heading, text in site.report.items() if text.strip()}
    wanted = {heading.casefold(): heading for heading in (*site.report, *site.shared.eligibility.report_fields)}
    if empty := [heading for key, heading in wanted.items() if key not in filled]:
        yield Fault("report", f"The report has nothing under these headings: {'; '.join(empty)}.")


CHECKS = (
    crediting_ended,
    crediting_unrenewed,
    ineligible,
    eligibility_in_doubt,
    before_commencement,
    period_length,
    report_fields_empty,
)
