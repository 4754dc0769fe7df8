"""The volatile solids that open a period, and CARB's treatment of them in a part month."""

from collections.abc import Iterator

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock import baseline
from firedamp.protocols.livestock.checks.support import FarmReview, time_of
from firedamp.protocols.livestock.days import label, month_of
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.parameters import CONSTANTS, THRESHOLDS
from firedamp.protocols.livestock.records import CarryOver
from firedamp.protocols.memory import last_answer
from firedamp.site.clock import add_months

_LONGEST_MONTH = 31
_MONTHS_BACK = 60  # even at the least f, a thousandth is left of what is older


@check(
    "carry-over-implausible",
    "held",
    "anaerobic",
    rule=f"The `carry-over` record that opens the period is over {THRESHOLDS.carry_over_margin:.0%} above what the "
    "monthly records before it leave. Without those records, it is above what the herd could leave since the last "
    "clean-out in the coldest weather, and then counts for nothing.",
    remedy="Take the figure, in kg, from the previous period's statement, or release the hold with that statement.",
)
def carry_over_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    balance = review.result.opening.balance
    if balance is None or not review.result.months:
        return
    dated = site.instant(balance.date)
    earlier = last_answer(site, "opening without its balance", dated, lambda: _without_balance(site, dated))
    # Without an earlier balance the lagoons start empty, which says little until their first contents have degraded.
    settled = earlier.balance is not None or dated >= site.instant(add_months(site.commenced, 12))
    can_roll_forward = earlier.since < dated and not earlier.unrecorded_months and settled
    pools = {system: dict(groups) for system, groups in balance.vs_kg.items()}
    excess = []
    for system, groups in balance.vs_kg.items():
        for name, kg in groups.items():
            if baseline.opens_empty(site, system, dated):
                continue
            if can_roll_forward:
                most = cautious = earlier.pools.get(system, {}).get(name, 0.0)
            else:
                most = _most_left(review, system, name, dated)
                cautious = 0.0
            if kg > most * (1 + THRESHOLDS.carry_over_margin):
                pools[system][name] = cautious
                excess.append(f"{kg:,.0f} kg for {name} in {system}, where the records support {most:,.0f} kg at most")
    if excess:
        message = f"The carry-over record of {review.when(dated)} gives {'; '.join(excess)}."
        yield Fault("carry-over", message, amend=changing(balance, vs_kg=pools))


def _without_balance(site: LivestockSite, dated: int) -> baseline.Opening:
    """The pools at that date by the records before it."""
    same_date = [record for record in site.records_of(CarryOver) if site.instant(record.date) == dated]
    others = tuple(record for record in site.records if record not in same_date)
    return baseline.opening(site.amended(records=others), dated)


@check(
    "carry-over-before-start",
    "held",
    "anaerobic",
    rule="The `carry-over` record that opens the period is dated on or before commencement. Neither protocol says "
    "whether solids from before the project count.",
    remedy="Withdraw the record, or release the hold if the verifier accepts the lagoon's earlier contents.",
)
def carry_over_before_start(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    balance = review.result.opening.balance
    if balance and site.instant(balance.date) <= site.begins:
        message = f"The carry-over record of {balance.date} can hold only manure from before the project commenced."
        yield Fault("carry-over", message, amend=changing(balance, vs_kg={}))


def _most_left(review: FarmReview, system: str, name: str, dated: int) -> float:
    """The kg of a group's volatile solids that a system would hold if every month were as cold as can be."""
    site = review.site
    head = max((record.head.get(name, 0) for record in site.monthly.values()), default=0)
    kg_a_head = max(
        (animals.vs * animals.baseline.get(system, 0)).value
        for animals in review.result.herd.animals
        if animals.group == name
    )
    loading = head * kg_a_head * _LONGEST_MONTH * CONSTANTS.management_factor
    month = month_of(site, dated)
    kg = 0.0 if baseline.starts_month(site, dated) else loading
    for age in range(1, _MONTHS_BACK):
        if baseline.is_emptied(site, system, add_months(month, -age)):
            break
        kg += loading * (1 - CONSTANTS.least_f) ** age
    return kg


@check(
    "carry-over-errs-low",
    "note",
    "anaerobic",
    rule="Months between the last balance, or commencement, and the period lack their records.",
    remedy="Enter those months, or a `carry-over` record for the period's first day.",
)
def carry_over_errs_low(review: FarmReview) -> Iterator[Fault]:
    months = review.result.opening.unrecorded_months
    if months and review.result.months and _carries_over(review.site):
        span = label(months[0]) if len(months) == 1 else f"{label(months[0])} to {label(months[-1])}"
        message = f"The opening carry-over errs low: {len(months)} earlier months lack a full record ({span})."
        yield Fault("carry-over", message, record="carry-over")


@check(
    baseline.SPLIT_MONTH,
    "held",
    "anaerobic",
    rule="Under CARB, a period after the first starts within a month. Equation 5.3 then degrades the carry-over for a "
    "whole month in both periods. What the second time earns is held.",
    remedy="Start periods on the first of a month, or release the hold if the verifier follows the equation as "
    "printed.",
)
def degrades_twice(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    result = review.result
    start = result.gas.period.start
    if site.rules.prorates_result or not result.months or start == site.begins or baseline.starts_month(site, start):
        return
    if _carries_over(site) and any(kg for groups in result.opening.pools.values() for kg in groups.values()):
        month = result.months[0]
        message = f"{label(month)} is split between two periods, so it degrades its carry-over twice."
        yield Fault(label(month), message, *time_of(review, month, month))


@check(
    baseline.PART_MONTH,
    "held",
    "days",
    rule="Under CARB, a month has days that do not report. Equation 5.3 leaves out their manure, but still credits all "
    "of the carry-over that degrades in the month. Those days' share of that is held.",
    remedy="Release the hold if the verifier follows the equation as printed.",
)
def on_ineligible_days(review: FarmReview) -> Iterator[Fault]:
    herd = review.result.herd
    if review.site.rules.prorates_result or not _carries_over(review.site):
        return
    for month in review.result.months:
        lost = herd.project_days.months[month].value - herd.days.months[month].value
        if lost > 0 and review.result.terms[f"baseline_anaerobic_tco2e[{label(month)}]"].value:
            message = (
                f"{lost:g} days of {label(month)} do not report, yet the carry-over that degrades on them counts as "
                "baseline."
            )
            yield Fault(label(month), message, *time_of(review, month, month))


def _carries_over(site: LivestockSite) -> bool:
    return any(system.carries_over for system in site.all_systems.values())


CHECKS = (carry_over_implausible, carry_over_before_start, carry_over_errs_low, degrades_twice, on_ineligible_days)
