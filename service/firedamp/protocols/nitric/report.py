"""What makes a result a statement: gaps, losses, tables and the balance for the next period."""

from typing import Any

from firedamp.protocols.nitric.calculation import NitricResult, closing_balance, opening_balance
from firedamp.protocols.nitric.conditions import derived_limits
from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.gaps import list_gaps, outages
from firedamp.protocols.nitric.losses import losses
from firedamp.protocols.nitric.tables import tables
from firedamp.protocols.statement import Explanation
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.tracing import trace_gaps
from firedamp.site.clock import format_instant


def explain(site: NitricSite, evidence: Evidence, result: NitricResult) -> Explanation:
    history = result.history
    period = Period(site.zone, result.parts[0].part.start, result.parts[-1].part.end)
    filled = outages(history, period.start, period.end)
    signals = trace_gaps(evidence, evidence.ledger(period.start, period.end, "hour"), period, site.signals)
    return Explanation(
        gaps=list_gaps(history, period, filled, signals),
        losses=losses(history, result, period, filled),
        vintages=result.vintages,
        tables=tables(history, result, period, filled),
        balances=_balances(result),
        details=_details(site, result),
    )


def _details(site: NitricSite, result: NitricResult) -> dict[str, Any]:
    details: dict[str, Any] = {"cadence": site.channels[site.cems.flow.channel].every}
    details["metered_reductions_tco2e"] = result.metered_tco2e
    details["campaigns"] = [
        {
            "from": format_instant(part.calculated_from, site.zone),
            "to": format_instant(part.end, site.zone),
            "ended": part.is_final,
        }
        for part, _, _ in result.parts
    ]
    if derived := derived_limits(result.history):
        details["allowable_from_history"] = derived._asdict()
    return details


def _balances(result: NitricResult) -> list[dict[str, Any]]:
    """The total includes what is held, so that the campaign's last period cannot report it as new."""
    part, stretch, _ = result.parts[-1]
    if part.is_final or part.start == part.end:
        return []
    opening = opening_balance(result.history, part)
    closing = closing_balance(opening, stretch)
    date = format_instant(part.end, stretch.site.zone)
    balance = {"kind": "reported", "date": date, "tco2e": closing.reported, "forfeited_tco2e": closing.forfeited}
    held = opening.held
    if len(result.parts) == 1:  # otherwise some of it may belong to another campaign
        held += min(result.held_tco2e, closing.reported - opening.reported)
    if held:
        balance["held_tco2e"] = held
    return [balance]
