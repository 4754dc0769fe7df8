"""The cases in which less gas earns more, so that a gap, a cold flare or a meter that reads low would pay."""

from collections.abc import Iterator, Mapping

import numpy as np

from firedamp.protocols.common.checks.low_flow import TIMES_UNDER_LIMIT, TIMES_WITHOUT_LIMIT, UNEXPLAINED, low_hours
from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.lost_gas import DROPOUTS, LostGas, are_brief, dropouts, gain_from_dropouts, uncredited
from firedamp.protocols.mine.parameters import BRIEF_DROPOUTS, NEGLIGIBLE_TCO2E
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.worksheet import tonnes
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats
from firedamp.site.clock import HOUR, MINUTE

MineReview = Review[MineSite, MineResult]


@check(
    "lost-gas-pays",
    "held",
    "substitution",
    rule="A stream has time that is not credited, and leaving it out may raise the reductions: a decline curve or "
    "allowance binds, or the stream's gas is charged without earning. That time gives up its share of the limit, or "
    "is charged as if its gas had been burnt. For a few brief dropouts see `dropouts-pay`.",
    remedy="Send the missing readings, or release the hold with evidence of what became of the gas.",
)
def lost_gas_pays(review: MineReview) -> Iterator[Fault]:
    forfeits = {}
    for name, line in review.site.lines.items():
        stretches = uncredited(review.result.sheet, line)
        if not are_brief(review.result.sheet, stretches):
            # Forfeits cover whole hours. Giving up only substitutes leaves those hours' measured slots their credit.
            forfeits[name] = [Forfeit(name, start, end, "substitutes") for start, end in stretches]
    return _where_it_pays(review, forfeits, {name: f"are not credited{_causes(review, name)}" for name in forfeits})


def _causes(review: MineReview, name: str) -> str:
    """The channels to which a stream's lost time is put down, in brackets."""
    tags = sorted({span.tag for span in review.days.spans("loss") if span.owner == name and span.tag})
    return f" (see {', '.join(tags)})" if tags else ""


@check(
    DROPOUTS.code,
    "held",
    "substitution",
    rule="As for `lost-gas-pays`, where a stream loses under an hour at a time and at most "
    f"{BRIEF_DROPOUTS:.1%} of the period. Only the gain is held, so the site earns what it would with every reading.",
    remedy="Send the missing readings. Nothing else is needed, since the hold costs no tonne that they would earn.",
)
def dropouts_pay(review: MineReview) -> Iterator[Fault]:
    sheet = review.result.sheet
    lost = dropouts(sheet)
    if lost and gain_from_dropouts(sheet) > NEGLIGIBLE_TCO2E:
        names = ", ".join(dict.fromkeys(each.stream for each in lost))
        minutes = sum(each.end - each.start for each in lost) / MINUTE
        message = f"Dropouts leave {minutes:,.0f} minutes of {names} uncredited, which spares their project emissions."
        yield Fault(DROPOUTS.subject, message, min(each.start for each in lost), max(each.end for each in lost))


@check(
    "low-flow-pays",
    "held",
    "monitoring",
    rule="Where less gas would earn more, as for `lost-gas-pays`: a credited hour has "
    f"under 1/{TIMES_UNDER_LIMIT} of the stream's usual methane (1/{TIMES_WITHOUT_LIMIT} if no limit binds), "
    f"{UNEXPLAINED}.",
    remedy="Correct the readings or their unit, or release the hold with evidence that the flow was turned down.",
)
def low_flow_pays(review: MineReview) -> Iterator[Fault]:
    result = review.result
    sheet = result.sheet
    lines = list(review.site.lines.values())
    may_bind = False
    if result.cap is not None:
        best_t = sum(_rates_t(review.days, line).max(initial=0.0) for line in lines) * sheet.period.hours
        may_bind = result.cap.value < best_t
    lost = LostGas(sheet, [])
    suspects = [line for line in lines if may_bind or not lost.earns(line)]
    if not suspects:
        return iter(())
    hours = sheet.hourly
    rates = {line.name: _rates_t(hours, line) for line in lines}
    forfeits = {}
    for line in suspects:
        peers = [other.name for other in lines if other.source == line.source]
        times = TIMES_UNDER_LIMIT if may_bind else TIMES_WITHOUT_LIMIT
        stretches = low_hours(review.site, hours, rates, line.name, peers, times)
        forfeits[line.name] = [Forfeit(line.name, start, end) for start, end in stretches]
    what = {
        line.name: f"have far less methane than usual in {line.stream.flow} and {line.stream.methane}"
        for line in suspects
    }
    return _where_it_pays(review, forfeits, what)


def _rates_t(rows: Ledger, line: Line) -> Floats:
    """Tonnes of methane per credited hour, in each row."""
    hours = rows[line.column("credited_hours")]
    rates: Floats = rows[line.column(line.ch4)] / np.where(hours > 0, hours, np.inf)
    return rates * tonnes(1, line.unit).value


def _where_it_pays(
    review: MineReview, forfeits: Mapping[str, list[Forfeit]], what: Mapping[str, str]
) -> Iterator[Fault]:
    """One fault for each stream whose forfeits cost more than their own gas earns."""
    result = review.result
    forfeits = {name: own for name, own in forfeits.items() if own}
    if not forfeits:
        return
    lost = LostGas(result.sheet, [forfeit for own in forfeits.values() for forfeit in own])
    binds = False
    if result.cap:
        granted_t = min(result.cap.value, result.terms["MM_E"].value)
        cautious_t = max(0.0, result.cap.value * (1 - lost.share_of_limit()) - lost.baseline_t())
        binds = (granted_t - cautious_t) * review.site.gwp > NEGLIGIBLE_TCO2E
    charged = lost.emissions_tco2e() > NEGLIGIBLE_TCO2E
    for name, own in forfeits.items():
        if binds:
            why = "the abandoned mine's limit is granted for that time without its project emissions"
        elif charged and lost.costly.get(name):
            why = "its gas is charged without earning, so that less of it raises the reductions"
        else:
            continue
        hours = sum(forfeit.end - forfeit.start for forfeit in own) / HOUR
        yield Fault(name, f"{hours:,.1f} hours of {name} {what[name]}, and {why}.", own[0].start, own[-1].end, own)


CHECKS = (lost_gas_pays, dropouts_pay, low_flow_pays)
