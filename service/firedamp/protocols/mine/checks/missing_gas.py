"""The cases in which less gas earns more, so that a gap, a cold flare or a meter that reads low would pay."""

from collections.abc import Iterator, Mapping

import numpy as np

from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.lost_gas import LostGas, uncredited
from firedamp.protocols.mine.parameters import (
    BRIEF_DROPOUTS,
    LOW_FLOW_UNDER_LIMIT,
    LOW_FLOW_WITHOUT_LIMIT,
    NEGLIGIBLE_TCO2E,
)
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.worksheet import tonnes
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import merge
from firedamp.quantify.readings import Floats
from firedamp.site.clock import HOUR

MineReview = Review[MineSite, MineResult]


@check(
    "lost-gas-pays",
    "held",
    "substitution",
    rule="A stream has time that is not credited, and leaving it out may raise the reductions: a decline curve or "
    "allowance binds, or the stream's gas is charged without earning. That time gives up its share of the limit, or "
    "is charged as if its gas had been burnt. Dropouts of under an hour are let pass if they come to no more than "
    f"{BRIEF_DROPOUTS:.1%} of the period.",
    remedy="Send the missing readings, or release the hold with evidence of what became of the gas.",
)
def lost_gas_pays(review: MineReview) -> Iterator[Fault]:
    forfeits = {}
    for name, line in review.site.lines.items():
        stretches = uncredited(review.result.sheet, line)
        hours = [(end - start) / HOUR for start, end in stretches]
        if max(hours, default=0) >= 1 or sum(hours) > BRIEF_DROPOUTS * review.period.hours:
            # Forfeits cover whole hours. Giving up only substitutes leaves those hours' measured slots their credit.
            forfeits[name] = [Forfeit(name, start, end, "substitutes") for start, end in stretches]
    return _where_it_pays(review, forfeits, "are not credited")


@check(
    "low-flow-pays",
    "held",
    "monitoring",
    rule="Where less gas would earn more, as for `lost-gas-pays`: a credited hour has gas but "
    f" under 1/{LOW_FLOW_UNDER_LIMIT} of the stream's usual "
    f"methane (1/{LOW_FLOW_WITHOUT_LIMIT} if no limit binds), and no other stream makes up for it.",
    remedy="Correct the readings or their unit, or release the hold with evidence that the flow was turned down.",
)
def low_flow_pays(review: MineReview) -> Iterator[Fault]:
    result = review.result
    sheet = result.sheet
    lines = list(review.site.lines.values())
    best_t = sum(_rates_t(review.days, line).max(initial=0.0) for line in lines) * sheet.period.hours
    may_bind = result.cap is not None and result.cap.value < best_t
    lost = LostGas(sheet, [])
    suspects = [line for line in lines if may_bind or not lost.earns(line)]
    if not suspects:
        return iter(())
    hours = sheet.hourly
    rates = {line.name: _rates_t(hours, line) for line in lines}
    forfeits = {}
    for line in suspects:
        own = rates[line.name]
        peers = np.sum([rates[other.name] for other in lines if other.source == line.source], axis=0)
        made_up = peers >= _usual(peers) - _usual(own) / 2
        low = (own > 0) & (own < _usual(own) / (LOW_FLOW_UNDER_LIMIT if may_bind else LOW_FLOW_WITHOUT_LIMIT))
        stretches = merge((start, start + HOUR) for start in hours.starts[low & ~made_up].tolist())
        forfeits[line.name] = [Forfeit(line.name, start, end) for start, end in stretches]
    return _where_it_pays(review, forfeits, "have far less methane than usual")


def _rates_t(rows: Ledger, line: Line) -> Floats:
    """Tonnes of methane per credited hour, in each row."""
    hours = rows[line.column("credited_hours")]
    rates: Floats = rows[line.column(line.ch4)] / np.where(hours > 0, hours, np.inf)
    return rates * tonnes(1, line.unit).value


def _usual(rates: Floats) -> float:
    flowing = rates[rates > 0]
    return float(np.median(flowing)) if len(flowing) else 0.0


def _where_it_pays(review: MineReview, forfeits: Mapping[str, list[Forfeit]], what: str) -> Iterator[Fault]:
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
        yield Fault(name, f"{hours:,.1f} hours of {name} {what}, and {why}.", own[0].start, own[-1].end, own)


CHECKS = (lost_gas_pays, low_flow_pays)
