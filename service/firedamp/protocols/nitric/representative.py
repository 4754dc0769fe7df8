"""Checks that the plant ran as it used to: the operating conditions, and the baseline sample (sections 5.1 and 5.2)."""

from collections.abc import Iterator
from functools import partial
from math import isclose

from firedamp.protocols.findings import Fault, check
from firedamp.protocols.nitric.baseline import (
    READINGS_ABSENT,
    baseline_sample,
    first_weeks,
    sampling_days,
    sampling_span,
)
from firedamp.protocols.nitric.calculation import calculate, fetch_hours
from firedamp.protocols.nitric.campaigns import split
from firedamp.protocols.nitric.conditions import (
    BURNER_UNPROVEN,
    Limits,
    broken_means,
    derived_limits,
    outside_share,
    section,
    unproven_days,
)
from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.eligibility import NitricReview
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.losses import voided_tco2e
from firedamp.protocols.nitric.parameters import DOUBT, MOST_TIME_OUTSIDE, SAMPLING_DAYS
from firedamp.protocols.nitric.records import Campaign
from firedamp.protocols.nitric.rollup import column, quantity_in
from firedamp.quantify.frame import runs
from firedamp.site.clock import DAY, HOUR, add_months, ceil_day

_SAME_LIMIT = 1e-5  # a limit that was copied from a statement has six digits


@check(
    "conditions-test-failed",
    "excluded",
    "conditions",
    rule="Over half of the operating time is outside the allowable operating conditions (AOC), or a mean is.",
    remedy="Import any missing burner readings. After a change to the plant, enter an `upgrade` record.",
)
def conditions_test_failed(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    history = History(site, review.evidence)
    fetch_hours(history, review.period)
    for number, part in enumerate(split(site, review.period)):
        rows = history.hours(part.calculated_from, part.end)
        campaign = f"the campaign from {review.when(part.campaign_start)}"
        broken = broken_means(site, rows.starts, partial(quantity_in, rows))
        reasons = [f"The mean {condition} is outside the AOC, so {campaign} earns nothing." for condition in broken]
        share = outside_share(rows if site.baseline else rows.between(part.start, part.end))
        if share > MOST_TIME_OUTSIDE:
            void = campaign if site.baseline else f"this period of {campaign}"
            reasons.append(f"{share:.1%} of the operating time is outside the AOC, so {void} earns nothing.")
        if reasons:
            tco2e = voided_tco2e(calculate(site, review.evidence, review.period).parts[number])
            yield Fault("allowable", " ".join(reasons), part.start, part.end, tco2e=tco2e, section=section(site))


@check(
    BURNER_UNPROVEN,
    "held",
    "conditions",
    rule=f"A burner channel is read less often than hourly, or a day's ammonia-to-air ratio is under "
    f"{DOUBT.ratio_pct[0]} %, or at a tertiary plant a day lacks over {DOUBT.burner_missing_share:.0%} of a "
    f"channel's hours, and over {DOUBT.burner_missing_hours}. A tertiary day then counts as outside the AOC, and a "
    "secondary day is held whole.",
    remedy="Import the missing readings, or correct the channel's `every` or `unit`.",
)
def burner_unproven(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    days = review.result.terms.daily
    for tag, why, unproven in unproven_days(site, days):
        spans = [(int(days.starts[a]), ceil_day(int(days.starts[b - 1]) + 1, site.zone)) for a, b in runs(unproven)]
        if spans:
            message = f"{tag} cannot show that the plant kept to the AOC on {unproven.sum()} of its days, as {why}."
            forfeits = [forfeit for span in spans for forfeit in review.forfeit(*span)] if site.baseline else []
            yield Fault(tag, message, spans[0][0], spans[-1][1], forfeits=forfeits)


@check(
    "limits-implausible",
    "held",
    "limits",
    rule=f"The AOC allow over {DOUBT.ratio_pct[1]} % of ammonia, span over {DOUBT.widest_temperature_k} K, or allow "
    f"{DOUBT.widest_pressure_ratio} times the lowest pressure. They then test nothing, and their time is held.",
    remedy="Correct the limits. They are in the units of the burner's channels.",
    of_document=True,
)
def limits_implausible(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    kelvin, _ = site.conversion(site.burner.temperature)
    atm, offset = site.conversion(site.burner.pressure)
    for start, end, limits in site.limits:
        lowest_atm, highest_atm = (pressure * atm + offset for pressure in limits.pressure)
        too_wide = {
            "temperature": (limits.temperature[1] - limits.temperature[0]) * kelvin > DOUBT.widest_temperature_k,
            "pressure": highest_atm > DOUBT.widest_pressure_ratio * lowest_atm,
            "highest_ratio_pct": limits.highest_ratio_pct > DOUBT.ratio_pct[1],
        }
        if (keys := [key for key, wide in too_wide.items() if wide]) and review.bears_on(start, end):
            subject = "allowable" if limits is site.allowable else "upgrade"
            message = f"No burner can run over all that `{subject}` allows for {' and '.join(keys)}."
            yield Fault(subject, message, start, end, forfeits=review.forfeit(start, end))


def _figures(limits: Limits) -> list[float]:
    return [*limits.temperature, *limits.pressure, limits.highest_ratio_pct]


def _stated(site: NitricSite) -> Limits:
    return Limits(site.allowable.temperature, site.allowable.pressure, site.allowable.highest_ratio_pct)


@check(
    "limits-differ-from-history",
    "held",
    "limits",
    rule="The stated AOC are not those that the readings of `allowable.history` give. What wider ones earn is held.",
    remedy="Copy the limits from the finding into `allowable`.",
)
def limits_differ_from_history(review: NitricReview) -> Iterator[Fault]:
    derived = derived_limits(review.result.history)
    if derived is None:
        return
    pairs = zip(_figures(derived), _figures(_stated(review.site)), strict=True)
    if not all(isclose(ours, theirs, rel_tol=_SAME_LIMIT) for ours, theirs in pairs):
        message = (
            "The stated AOC differ from those that allowable.history gives: "
            "temperature = [{:g}, {:g}], pressure = [{:g}, {:g}], highest_ratio_pct = {:g}."
        ).format(*_figures(derived))
        yield Fault("allowable", message, amend=partial(_narrowed, derived))


def _narrowed(derived: Limits, site: NitricSite) -> NitricSite:
    stated = _stated(site)
    narrowed = Limits(
        (max(stated.temperature[0], derived.temperature[0]), min(stated.temperature[1], derived.temperature[1])),
        (max(stated.pressure[0], derived.pressure[0]), min(stated.pressure[1], derived.pressure[1])),
        min(stated.highest_ratio_pct, derived.highest_ratio_pct),
    )
    return site.amended(allowable=site.allowable.model_copy(update=narrowed._asdict()))


@check(
    "limits-history-unread",
    "note",
    "limits",
    rule="The campaigns in `allowable.history` have no readings.",
    remedy="Import the burner's readings and the status of those campaigns.",
)
def limits_history_unread(review: NitricReview) -> Iterator[Fault]:
    if review.site.allowable.history and derived_limits(review.result.history) is None:
        yield Fault("allowable", "The campaigns in allowable.history lack the readings to derive the AOC from.")


@check(
    "limits-before-upgrade",
    "held",
    "limits",
    rule="The AOC rest on campaigns from before an upgrade or move in the 24 months before the project. All is held.",
    remedy="Derive the AOC from later campaigns, or take them from the manuals.",
    of_document=True,
)
def limits_before_upgrade(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    upgraded = site.eligibility.upgraded
    if upgraded is None or add_months(upgraded, 24) < site.commenced:
        return
    if any(site.instant(past.start) < site.instant(upgraded) for past in site.allowable.history):
        message = "The AOC rest on data from before the plant was upgraded or moved."
        yield Fault("allowable", message, forfeits=review.forfeit())


@check(
    "baseline-too-short",
    "excluded",
    "sampling",
    rule="Baseline sampling lasted under ten weeks before the project began, so there is no baseline factor.",
    remedy="Correct `baseline.from` and `baseline.to`, or repeat the sampling.",
    of_document=True,
)
def baseline_too_short(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if site.baseline and (days := sampling_days(site, site.baseline)) < SAMPLING_DAYS:
        yield Fault("baseline", f"Baseline sampling lasted {days:g} days, under the ten weeks required.", tco2e=0.0)


@check(
    "baseline-invalid",
    "excluded",
    "sampling",
    rule="The baseline sample fails a test of the AOC, or has no acid, so there is no baseline factor.",
    remedy="Import any missing readings of the sampling period, or repeat the sampling.",
)
def baseline_invalid(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if site.baseline and sampling_days(site, site.baseline) >= SAMPLING_DAYS:
        faults = baseline_sample(History(site, review.evidence), site.baseline).faults
        if faults:
            message = f"The baseline sample is invalid and must be repeated: {'; '.join(faults)}."
            yield Fault("baseline", message, tco2e=0.0)


@check(
    READINGS_ABSENT,
    "held",
    "sampling",
    rule=f"Over {DOUBT.absent_hours} hours of the first ten weeks of baseline sampling have neither a sample with acid "
    f"nor a sign of a stop. They count as its cleanest day. All is held if they are over "
    f"{DOUBT.most_absent_share:.0%} of the ten weeks, or if under {DOUBT.least_sampled_share:.0%} was sampled.",
    remedy="Import the status and the acid of that time, or enter a `maintenance` record for a stop.",
)
def baseline_readings_absent(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if site.baseline and review.result.terms["baseline_test"].value:
        sampled_h, absent_h = first_weeks(review.result.history, site.baseline)
        if absent_h > DOUBT.absent_hours or sampled_h < DOUBT.least_sampled_share * SAMPLING_DAYS * DAY / HOUR:
            message = (
                f"In the first ten weeks of baseline sampling {sampled_h:,.0f} hours were sampled, "
                f"and {absent_h:,.0f} are unaccounted for."
            )
            yield Fault("baseline", message)


@check(
    "baseline-starts-late",
    "held",
    "sampling",
    rule="Baseline sampling starts over a day into a campaign on record, so not with a fresh gauze. All is held.",
    remedy="Start `baseline` with its campaign, or release the hold with evidence of when production resumed.",
    of_document=True,
)
def baseline_starts_late(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if site.baseline is None or sampling_days(site, site.baseline) < SAMPLING_DAYS:
        return
    start, _ = sampling_span(site, site.baseline)
    campaigns = dict(campaign.span(site.zone) for campaign in site.records_of(Campaign))
    began = max((first for first in campaigns if first <= start + DAY), default=start)
    if began < start - DAY and campaigns[began] > start + DAY:
        message = f"Baseline sampling must begin with its campaign, which began on {review.when(began)}."
        yield Fault("baseline", message, forfeits=review.forfeit())


@check(
    "volume-cap-unfounded",
    "held",
    "sampling",
    rule="CPV_cap does not rest on the campaigns that set the AOC. What sampling beyond ten weeks earns is held.",
    remedy="Give the output of each of those campaigns in `baseline.campaign_outputs_t`.",
    of_document=True,
)
def volume_cap_unfounded(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    baseline = site.baseline
    if baseline is None:
        return
    if baseline.volume_cap_t and site.allowable.source != "manual":
        message = "CPV_cap must be the mean output of the campaigns that set the AOC."
    elif site.allowable.source == "five-campaigns" and 0 < len(baseline.campaign_outputs_t) < 5:
        message = "Five campaigns set the AOC, but CPV_cap rests on fewer."
    else:
        return
    start, _ = sampling_span(site, baseline)
    ten_weeks_t = review.evidence.ledger(start, start + SAMPLING_DAYS * DAY).total(column("acid_t"))
    capped = baseline.model_copy(update={"volume_cap_t": min(baseline.cap_t, ten_weeks_t or baseline.cap_t)})
    yield Fault("baseline", message, amend=lambda other: other.amended(baseline=capped))


@check(
    "baseline-ends-late",
    "note",
    "sampling",
    rule="Baseline sampling runs past the project's start.",
    remedy="Correct `baseline.to`.",
    of_document=True,
)
def baseline_ends_late(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    if site.baseline and site.instant(site.baseline.end) > site.begins:
        yield Fault("baseline", "Baseline sampling must end by the project's start; what is later is left out.")


CHECKS = (
    conditions_test_failed,
    burner_unproven,
    limits_implausible,
    limits_differ_from_history,
    limits_history_unread,
    limits_before_upgrade,
    baseline_too_short,
    baseline_invalid,
    baseline_readings_absent,
    baseline_starts_late,
    volume_cap_unfounded,
    baseline_ends_late,
)
