"""Wells ahead of mining: the proof that one is mined through, and the gas that it has held over."""

from collections.abc import Iterator
from typing import Any

from firedamp.protocols.common.amendments import changing, without
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.checks.past import highest_rate, since_previous
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import CEF_CH4, METERS_AGREE_WITHIN, NITROGEN_RISE, RATE_CHANGES_WITHIN
from firedamp.protocols.mine.records import HeldOver, MinedThrough
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.wells import balances_of, burnt_at, mined_through
from firedamp.protocols.mine.worksheet import tonnes

MineReview = Review[MineSite, MineResult]


def _analyses(review: Review[MineSite, Any]) -> list[MinedThrough]:
    return [record for record in review.site.records_of(MinedThrough) if record.shown_by == "gas-analysis"]


def _failure(record: MinedThrough) -> str | None:
    """Why an analysis does not show mining, if its figures say that it does not."""
    if record.nitrogen_before is None or record.nitrogen_after is None:
        return None
    if round(record.nitrogen_after - record.nitrogen_before, 9) < NITROGEN_RISE:
        return "does not show nitrogen up by five percentage points"
    if record.oxygen_before is None or record.oxygen_after is None or record.oxygen_after <= record.oxygen_before:
        return None
    if record.oxygen_after * record.nitrogen_before >= record.nitrogen_after * record.oxygen_before:
        return "shows oxygen rising in step with nitrogen, as from a leak"
    return None


@check(
    "gas-analysis-failed",
    "excluded",
    "baseline",
    rule=f"A gas analysis has nitrogen up by under {NITROGEN_RISE * 100:g} percentage points, or oxygen up in the "
    "same proportion. The well is not mined through, and its gas stays held over.",
    remedy="Withdraw the record, and enter a new one when a later analysis or the mine plan shows it.",
    of_document=True,
)
def gas_analysis_failed(review: Review[MineSite, Any]) -> Iterator[Fault]:
    for record in _analyses(review):
        if why := _failure(record):
            message = f"The gas analysis of {record.stream} {why}, so it does not show that the well is mined through."
            yield Fault(record.stream, message, amend=without([record]), section=review.site.section("baseline"))


@check(
    "gas-analysis-incomplete",
    "due",
    "baseline",
    rule="A well is said to be mined through by a gas analysis whose nitrogen or oxygen figures are not on record.",
    remedy="Enter the record again with the laboratory's four figures.",
    of_document=True,
)
def gas_analysis_incomplete(review: Review[MineSite, Any]) -> Iterator[Fault]:
    site = review.site
    for record in {record.stream: record for record in site.records_of(MinedThrough)}.values():
        figures = record.nitrogen_before, record.nitrogen_after, record.oxygen_before, record.oxygen_after
        if record.shown_by == "gas-analysis" and None in figures and site.instant(record.date) < review.period.end:
            message = f"The gas analysis of {record.stream} cannot be checked, as it lacks nitrogen or oxygen figures."
            yield Fault(record.stream, message, record=record.kind, section=site.section("baseline"))


@check(
    "held-over-unsupported",
    "held",
    "baseline",
    rule=f"A held-over balance is over {METERS_AGREE_WITHIN:.0%} more than the balance before it and the readings "
    f"since, with time that has no readings taken at {RATE_CHANGES_WITHIN} times the well's highest daily rate. Only "
    "what those two show counts.",
    remedy="Correct the record, or release the hold with the meter records behind it.",
)
def held_over_unsupported(review: MineReview) -> Iterator[Fault]:
    site = review.site
    sheet = review.result.sheet
    for name, (_, balance) in sheet.openings.items():
        if not isinstance(balance, HeldOver) or not balance.ch4 or site.instant(balance.date) <= site.begins:
            continue
        line = site.lines[name]
        previous, rows, silent_hours = since_previous(sheet, balances_of(site, line), balance, [line])
        shown = (previous.ch4 if previous else 0.0) + rows.total(line.eligible(line.ch4))
        rate = max(highest_rate(rows, line), highest_rate(review.days, line))
        if balance.ch4 > shown * (1 + METERS_AGREE_WITHIN) + silent_hours * rate * RATE_CHANGES_WITHIN:
            message = (
                f"The held-over record of {name} has {balance.ch4:,.0f} {line.unit} of methane, far more than the "
                f"well's metered flow accounts for. Earlier records and readings show {shown:,.0f}."
            )
            amounts = {line.ch4: shown, line.gas: (balance.gas or 0.0) * shown / balance.ch4}
            yield Fault(name, message, amend=changing(balance, **amounts), section=site.section("baseline"))


@check(
    "held-over-efficiency",
    "held",
    "efficiency",
    rule="Under ACR, a held-over balance claims a higher destruction efficiency than its devices ever had.",
    remedy="Correct the record's `efficiency`, or give the device that tested efficiency with its dates.",
)
def held_over_efficiency(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for name, (_, balance) in review.result.sheet.openings.items():
        line = site.lines.get(name)
        if not isinstance(balance, HeldOver) or line is None or line.source not in site.rules.deferred_sources:
            continue
        tested = [test.value for device in line.stream.to for test in site.devices[device].efficiency]
        best = max(*map(site.default_efficiency, line.stream.to), *tested, 0.0)
        if round(burnt_at(site, line, balance), 9) > best:
            message = (
                f"The held-over record of {name} has an efficiency of {balance.efficiency:g}, "
                f"and its devices reach {best:g}."
            )
            yield Fault(name, message, amend=changing(balance, efficiency=None))


@check(
    "held-over-unknown",
    "note",
    "baseline",
    rule="The readings of a well that waits for mining go back neither to its last balance nor to the project's start.",
    remedy="Enter a `held-over` record with the gas of that time.",
)
def held_over_unknown(review: MineReview) -> Iterator[Fault]:
    sheet = review.result.sheet
    for name, (since, _) in sheet.openings.items():
        if name in review.site.lines and not sheet.can_roll_forward(since):
            message = (
                f"The readings do not go back to the last balance of {name} or the project's start, "
                "so gas held over from that time earns nothing."
            )
            yield Fault(name, message, record="held-over", section=review.site.section("baseline"))


@check(
    "held-over-stranded",
    "note",
    "baseline",
    rule="A balance holds gas over after its well was mined through.",
    remedy="Restate the period in which the well was mined through, or correct the date.",
)
def held_over_stranded(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for name, line in site.lines.items():
        if line.well is None:
            continue
        mined = mined_through(site, line.well)
        standing = {site.instant(record.date): record for record in balances_of(site, line)}
        if any(record.gas and mined < time <= review.period.start for time, record in standing.items()):
            message = (
                f"Gas of {name} was still held over after the well was mined through. It enters only the period in "
                "which that happened, which may need restating."
            )
            yield Fault(name, message, section=site.section("baseline"))


@check(
    "well-not-mined-through",
    "note",
    "baseline",
    rule="A well's gas is held over at the period's end. Under ACR the message gives the emissions that wait with it.",
    remedy="Enter a `mined-through` record when mining reaches the well.",
)
def well_not_mined_through(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for name, (_, ch4, unburnt) in review.result.sheet.held_over.items():
        if not ch4.value:
            continue
        line = site.lines[name]
        message = f"{tonnes(ch4, line.unit).value:,.1f} t of methane from {name} earn nothing until {line.well} is "
        message += "mined through."
        if line.source in site.rules.deferred_sources:
            tco2e = tonnes((ch4 - unburnt) * CEF_CH4 + unburnt * site.gwp, line.unit).value
            message += (
                f" Their {tco2e:,.3f} tCO2e of project emissions are deferred too; "
                "a verifier may read the equations as charging them when the gas flows."
            )
        yield Fault(name, message, record="mined-through", section=site.section("baseline"))


CHECKS = (
    gas_analysis_failed,
    gas_analysis_incomplete,
    held_over_unsupported,
    held_over_efficiency,
    held_over_unknown,
    held_over_stranded,
    well_not_mined_through,
)
