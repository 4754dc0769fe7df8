"""The ledger of what was not credited."""

from collections.abc import Callable, Sequence

from firedamp.protocols.statement import Loss
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger, Span
from firedamp.quantify.ranges import intersect
from firedamp.quantify.tracing import TracedGap
from firedamp.site.clock import HOUR, MINUTE

_DETAILS = {
    "device-off": "Gas flowed while the device was not operating",
    "signal-missing": "The operating signal was missing",
    "flow-and-concentration-missing": "Flow and concentration were both missing",
    "not-corroborated": "A substitute could not be corroborated",
    "gap-too-long": "The gap is too long to fill",
    "gap-open": "The gap is still open, so it has no substitute yet",
    "gap-unfilled": "The protocol gives the gap no substitute",
    "no-readings": "The site has no readings for this time",
}
_SILENCE = HOUR  # a running total ends at the present, a little after the latest reading


def list_losses(
    evidence: Evidence,
    ledger: Ledger,
    period: Period,
    gaps: Sequence[TracedGap],
    worth: Callable[[str], float],
    gas_per_hour: dict[str, float | None],
    tiered: bool = True,
) -> list[Loss]:
    """The period's losses, from the spans that `mark_loss` left and the time for which the site has no readings.

    `worth` gives the tCO2e that one unit of a stream's gas would have earned. `gas_per_hour` names the streams that
    earn credit, each with its mean while credited, on which estimates rest. `tiered` is false if no gap is ever filled.
    """
    losses = []
    for span in [*ledger.spans("loss"), *_silences(evidence, period, list(gas_per_hour))]:
        if span.owner not in gas_per_hour:
            continue
        hours = (span.end - span.start) / HOUR
        rate = gas_per_hour[span.owner]
        gas = span.amounts[0] if span.amounts else None if rate is None else rate * hours
        cause = _kind_of_gap(span, gaps, tiered) if span.label == "gap" else span.label
        losses.append(
            Loss(
                cause=cause,
                stream=span.owner,
                tag=span.tag or None,
                start=period.stamp(span.start),
                end=period.stamp(span.end),
                hours=hours,
                tco2e=None if gas is None else gas * worth(span.owner),
                estimated=not span.amounts,
                detail=_DETAILS[cause] + (f" ({span.tag})." if span.tag else "."),
            )
        )
    return sorted(losses, key=lambda loss: (loss.start, loss.stream or ""))


def period_loss(period: Period, cause: str, tco2e: float, detail: str) -> Loss:
    """A loss that belongs to the period as a whole, such as `drift` or `cap`."""
    start, end = period.stamp(period.start), period.stamp(period.end)
    return Loss(cause=cause, start=start, end=end, hours=period.hours, tco2e=tco2e, estimated=False, detail=detail)


def _silences(evidence: Evidence, period: Period, streams: list[str]) -> list[Span]:
    site = evidence.site
    silences = evidence.silences(period.start, period.end)
    spans = []
    for name in streams:
        stream = site.streams.get(name)
        in_service = stream.service(site.zone) if stream else (period.start, period.end)
        allowed = _SILENCE + ((site.channels[stream.flow].cadence or 0) if stream else 0)
        for start, end in intersect(silences, [in_service]):
            if end - start > allowed:
                spans.append(Span("loss", name, "no-readings", start - start % MINUTE, end))
    return spans


def _kind_of_gap(span: Span, gaps: Sequence[TracedGap], tiered: bool) -> str:
    states = {gap.state for gap in gaps if gap.tag == span.tag and gap.start < span.end and gap.end > span.start}
    if tiered and "open" in states:
        return "gap-open"
    return "gap-too-long" if tiered and "unfilled" in states else "gap-unfilled"
