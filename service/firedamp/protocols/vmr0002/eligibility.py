"""VMR0002's own checks of the document and the records. The facts that bar a mine are in `VmrSite.bars`."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.common.decline import Survey
from firedamp.protocols.common.overrides import is_named
from firedamp.protocols.common.records import in_period
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.vmr0002.document import PARAMETERS, VmrSite
from firedamp.protocols.vmr0002.records import Factors, FactorsRecord
from firedamp.protocols.vmr0002.years import VmrResult, closed_parts, completes_year, last_balance

VmrReview = Review[VmrSite, VmrResult]

_SURVEY_MINUTES = PARAMETERS["constants"]["survey_logging"]["value"]
_BALANCE_ROUNDING_TCO2E = 1.0


class Bound(NamedTuple):
    reason: str
    lowest: float = 0.0
    highest: float = float("inf")
    instead: float | None = None
    scale: float = 1.0

    def cautious(self, value: float | None) -> float | None:
        """None if the value is plausible."""
        if value is None or self.lowest <= value <= self.highest:
            return None
        return min(value * self.scale, self.highest) if self.instead is None else self.instead

    def __str__(self) -> str:
        return f"under {self.lowest:,.10g}" if self.lowest else f"above {self.highest:,.10g}"


_BOUNDS = {key: Bound(**entry) for key, entry in PARAMETERS["bounds"].items()}


@check(
    "methodology-inactive",
    "note",
    "standing",
    rule="Every statement says that VMR0002 is no longer active, and that part of its calculation is unconfirmed.",
    remedy="Confirm with the registry that the project may still use it, and have the verifier check U1 to U7.",
    of_document=True,
)
def standing(review: VmrReview) -> Iterator[Fault]:
    yield Fault("protocol", "VMR0002 is no longer active: Verra lists it as active from 19 July 2010 to 28 June 2024.")
    yield Fault(
        "equations",
        "VMR0002 only revises ACM0008 version 6, whose equations we could not confirm. The equations U1 to U7 (totals, "
        "project emissions and leakage) are unconfirmed, and their factors are this site's own inputs.",
    )


@check(
    "closed-after-commencement",
    "note",
    "start",
    rule="The mine closed after the project commenced. The time until its closure is left out.",
    remedy="Correct `closed` or `commenced`.",
    of_document=True,
)
def closed_late(review: VmrReview) -> Iterator[Fault]:
    if review.site.mine.closed > review.site.commenced:
        yield Fault("closed", "The mine must have closed before the project; the time until then is left out.")


@check(
    "curve-unfounded",
    "held",
    "curve",
    rule="The surveys behind option A fall short, or option B does not name its basin and publication. "
    "With no default curve to fall back on, everything is held.",
    remedy="Give the `surveys`, or `basin` and `publication`; or release the hold with the project's validation.",
    of_document=True,
)
def curve_unfounded(review: VmrReview) -> Iterator[Fault]:
    site = review.site
    mine = review.site.mine
    faults = []
    if mine.option == "A":
        faults = site.survey_faults([Survey(*survey.span(site.zone)) for survey in mine.surveys])
        if any(survey.every_minutes > _SURVEY_MINUTES for survey in mine.surveys):
            faults.append("Surveys must be logged at least hourly")
        if any(site.instant(survey.start) < site.instant(mine.closed) for survey in mine.surveys):
            faults.append("A survey cannot be from before the mine closed")
    elif not (is_named(mine.basin) and is_named(mine.publication)):
        faults = ["Published coefficients must name their `basin` and `publication`"]
    if faults:
        section = f"VMR0002 step 1, option {mine.option}"
        yield Fault("mine", ". ".join(faults) + ".", forfeits=review.forfeit(), section=section)


@check(
    "input-implausible",
    "held",
    "inputs",
    rule="An input that has no default is beyond belief, as with a slip of unit: "
    + "; ".join(f"`{key}` {bound}" for key, bound in _BOUNDS.items())
    + ".",
    remedy="Correct the value's unit, or release the hold with its source.",
    of_document=True,
)
def input_implausible(review: VmrReview) -> Iterator[Fault]:
    site = review.site
    for key, bound in _BOUNDS.items():
        table = "factors" if key in Factors.model_fields else "mine"
        owners = [getattr(site, table)]
        if table == "factors":
            owners += in_period(site, FactorsRecord, review.period)
        for owner in owners:
            value = getattr(owner, key)
            cautious = bound.cautious(value)
            if cautious is None:
                continue
            message = f"`{key}` is {value:,.10g}, but {bound.reason}. It is taken as {cautious:,.4g}."
            if isinstance(owner, FactorsRecord):
                yield Fault(key, message, amend=changing(owner, **{key: cautious}))
            else:
                yield Fault(key, message, amend=partial(_with_input, table, key, cautious))


def _with_input(table: str, key: str, value: float, site: VmrSite) -> VmrSite:
    changes = {key: value}
    if key == "closure_m3_per_day" and site.mine.sealed_m3_per_day:
        # The curve starts from the rate after sealing, which is taken to have the same slip.
        changes["sealed_m3_per_day"] = site.mine.sealed_m3_per_day * value / site.mine.closure_m3_per_day
    return site.amended(**{table: getattr(site, table).model_copy(update=changes)})


@check(
    "factors-overruled",
    "held",
    "inputs",
    rule="Two `factors` records give different values for the same time. What the later one earns is held.",
    remedy="Withdraw the record that is wrong, or correct its dates.",
)
def factors_overruled(review: VmrReview) -> Iterator[Fault]:
    period = review.period
    for earlier, later in combinations(in_period(review.site, FactorsRecord, period), 2):
        starts, ends = zip(earlier.span(period.zone), later.span(period.zone), (period.start, period.end), strict=True)
        if max(starts) >= min(ends):
            continue
        for key in Factors.model_fields:
            first, second = getattr(earlier, key), getattr(later, key)
            if first is not None and second is not None and first != second:
                message = f"One factors record gives `{key}` as {first:g}, and a later one as {second:g}."
                amend = partial(_entered_again, earlier.model_copy(update=_only(key, first)))
                yield Fault("factors", message, max(starts), min(ends), amend=amend)


def _only(key: str, value: float) -> dict[str, float | None]:
    return dict.fromkeys(Factors.model_fields) | {key: value}


def _entered_again(record: FactorsRecord, site: VmrSite) -> VmrSite:
    return site.amended(records=(*site.records, record))


@check(
    "year-to-date-low",
    "held",
    "period",
    rule="The `year-to-date` balance is lower than the readings give for that time, so the true-up would pay the "
    "difference.",
    remedy="Correct the balance, or release the hold if the closed periods really were credited that little.",
)
def balance_low(review: VmrReview) -> Iterator[Fault]:
    site = review.site
    period = review.result.counted
    balance = last_balance(site, period.start)
    if balance and completes_year(site, period):
        supported = closed_parts(site, review.evidence, site.instant(balance.date))
        if balance.reductions_tco2e < supported - _BALANCE_ROUNDING_TCO2E:
            message = (
                f"The year-to-date record has {balance.reductions_tco2e:,.1f} tCO2e, "
                f"where the readings give {supported:,.1f}."
            )
            yield Fault(balance.kind, message, amend=changing(balance, reductions_tco2e=supported))


@check(
    "year-trued-up",
    "note",
    "period",
    rule="The period completes a crediting year that was closed in parts, and brings their sum to the year's figure.",
    remedy="None is needed.",
)
def trued_up(review: VmrReview) -> Iterator[Fault]:
    terms = review.result.terms
    if "true_up_tco2e" in terms:
        true_up = terms["true_up_tco2e"].value
        yield Fault("period", f"The period completes a crediting year, and includes a true-up of {true_up:,.3f} tCO2e.")


@check(
    "gas-vented",
    "note",
    "eligibility",
    rule="Gas went to a use that was not shown to operate. It counts as captured and unburnt.",
    remedy="Shut the gas off whenever its use stops.",
)
def gas_vented(review: VmrReview) -> Iterator[Fault]:
    for name in review.site.streams:
        vented = review.result.terms.daily.total(f"{name}:excluded_ch4_t")
        if vented > 0 and review.site.use(name).kind != "reject":
            yield Fault(
                name,
                f"{vented:,.3f} t of methane went to {name} while it was not shown to operate, and captured gas may "
                "not be vented.",
            )


CHECKS = (
    standing,
    closed_late,
    curve_unfounded,
    input_implausible,
    factors_overruled,
    balance_low,
    trued_up,
    gas_vented,
)
