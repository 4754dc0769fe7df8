"""An abandoned mine's limit: its decline curve, and how much of ACR's allowance is used."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.common.overrides import is_named
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.abandoned import ALLOWANCE, UNRECORDED, methane_t
from firedamp.protocols.mine.checks.past import since_previous
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import (
    HIGHEST_VENTILATION_MSCF_PER_DAY,
    LONGEST_UNREAD_DAYS,
    METERS_AGREE_WITHIN,
    RATE_CHANGES_WITHIN,
)
from firedamp.protocols.mine.records import AllowanceUsed
from firedamp.protocols.mine.result import MineResult
from firedamp.site.clock import HOUR

MineReview = Review[MineSite, MineResult]
_SCF_PER_MSCF = 1000


def _with_mine(name: str, changes: dict[str, Any], site: MineSite) -> MineSite:
    return site.amended(mines={**site.mines, name: site.mines[name].model_copy(update=changes)})


@check(
    "curve-rate-implausible",
    "held",
    "curve",
    rule=f"A mine's ventilation methane is above {HIGHEST_VENTILATION_MSCF_PER_DAY:,} Mscf a day. It is read as scf.",
    remedy="Give `ventilation_mscf_per_day` in thousands of scf, or release the hold with MSHA's figures.",
    of_document=True,
)
def curve_rate_implausible(review: Review[MineSite, Any]) -> Iterator[Fault]:
    for name, mine in review.site.mines.items():
        cautious = rate = mine.ventilation_mscf_per_day or 0.0
        while cautious > HIGHEST_VENTILATION_MSCF_PER_DAY:
            cautious /= _SCF_PER_MSCF
        if cautious < rate and review.site.activity == "abandoned":
            key = "ventilation_mscf_per_day"
            message = f"`{key}` of {name} is {rate:,.0f}, more than any mine gives off. It may be in scf."
            yield Fault(f"mines.{name}.{key}", message, amend=partial(_with_mine, name, {key: cautious}))


@check(
    "coefficients-unapproved",
    "held",
    "curve",
    rule="A mine's own decline curve names no approval. What it earns beyond the default curve and deduction is held.",
    remedy="Name the Executive Officer's written approval in the coefficients' `approval`.",
    of_document=True,
)
def coefficients_unapproved(review: Review[MineSite, Any]) -> Iterator[Fault]:
    for name, mine in review.site.mines.items():
        if review.site.activity == "abandoned" and mine.coefficients and not is_named(mine.coefficients.approval):
            message = f"The coefficients of {name} need the Executive Officer's written approval, and name none."
            yield Fault(f"mines.{name}.coefficients", message, amend=partial(_with_mine, name, {"coefficients": None}))


@check(
    "mine-repeated",
    "held",
    "curve",
    rule="Two abandoned mines have the same day of closure and the same ventilation methane. The second has no curve.",
    remedy="Take the repeated mine out of the document, or release the hold with MSHA's figures for each.",
    of_document=True,
)
def mine_repeated(review: Review[MineSite, Any]) -> Iterator[Fault]:
    first_with: dict[object, str] = {}
    for name, mine in review.site.mines.items():
        first = first_with.setdefault((mine.closed, mine.ventilation_mscf_per_day), name)
        if first != name and mine.ventilation_mscf_per_day and review.site.activity == "abandoned":
            message = f"{name} has the closure and the ventilation methane of {first}, as if it were entered twice."
            yield Fault(f"mines.{name}", message, amend=partial(_with_mine, name, {"ventilation_mscf_per_day": 0.0}))


@check(
    "allowance-unknown",
    "due",
    "curve",
    rule="The readings do not go back to the last `allowance-used` record or the project's start, or more than "
    f"{LONGEST_UNREAD_DAYS} days since then have none. ACR's whole allowance is taken as used.",
    remedy="Enter an `allowance-used` record for the period's start, with 0 if none was used.",
)
def allowance_unknown(review: MineReview) -> Iterator[Fault]:
    if UNRECORDED in review.result.terms:
        message = (
            "Nothing is credited, because it is unknown how much of the ten-year allowance is left. That needs an "
            f"allowance-used record dated {review.when(review.result.sheet.period.start)}."
        )
        yield Fault(ALLOWANCE, message, record=ALLOWANCE)


@check(
    "allowance-understated",
    "held",
    "curve",
    rule=f"An `allowance-used` total is over {METERS_AGREE_WITHIN:.0%} less than the total before it and the readings "
    f"since, with time that has no readings taken at 1/{RATE_CHANGES_WITHIN} of the period's rate. That time is then "
    "taken at the period's rate.",
    remedy="Correct the record, or release the hold with the verified totals of the earlier periods.",
)
def allowance_understated(review: MineReview) -> Iterator[Fault]:
    site = review.site
    result = review.result
    sheet = result.sheet
    _, balance = sheet.openings.get(ALLOWANCE, (0, None))
    if not isinstance(balance, AllowanceUsed) or result.cap is None:
        return
    lines = list(site.lines.values())
    previous, rows, silent_hours = since_previous(sheet, site.records_of(AllowanceUsed), balance, lines)
    metered_t = methane_t(site, rows)
    earlier_t = previous.running_total() if previous else 0.0
    eligible_t = result.terms["MM_E"].value
    unread_t = silent_hours * eligible_t / max(sheet.period.end - sheet.period.start, HOUR) * HOUR
    recorded_t = balance.running_total()
    if recorded_t >= earlier_t + metered_t * (1 - METERS_AGREE_WITHIN) + unread_t / RATE_CHANGES_WITHIN:
        return
    more_t = earlier_t + metered_t + unread_t - recorded_t
    if result.cap.value > 0 and result.cap.value - more_t < eligible_t:
        message = (
            f"The allowance-used record dated {review.when(site.instant(balance.date))} has {recorded_t:,.1f} t, "
            f"where earlier records and the mine's flow suggest {recorded_t + more_t:,.1f} t."
        )
        yield Fault(ALLOWANCE, message, amend=changing(balance, project_ch4_t=balance.project_ch4_t + more_t))


CHECKS = (curve_rate_implausible, coefficients_unapproved, mine_repeated, allowance_unknown, allowance_understated)
