"""What a verifier could object to in a period. All of it is recorded at closing, and none of it blocks."""

from collections.abc import Iterator, Sequence

from firedamp.protocols import Result, Statement
from firedamp.quantify.grid import Period
from firedamp.reports.formatting import counted
from firedamp.rollup.evidence import StoredEvidence
from firedamp.site.clock import format_instant, to_datetime, to_instant
from firedamp.store import attachments, conflicts, offsets, periods, rejected
from firedamp.store.periods import ClosedPeriod


def list_warnings(evidence: StoredEvidence, result: Result, statement: Statement) -> list[str]:
    """The protocol's own warnings, and then those that only the server can know. Call it from the evidence's thread."""
    conn = evidence.conn
    site = evidence.site.id
    period = result.period
    found = [*statement.provisional, *statement.warnings, *_unfinished_windows(result, evidence.now)]
    if count := evidence.wait(conflicts.count_open(conn, site, period.start, period.end)):
        found.append(f"Unsettled: {counted(count, 'conflict')} between readings in the period. The first value counts.")
    if count := evidence.wait(rejected.count_open(conn, site)):
        found.append(f"Unsettled: {counted(count, 'reject')} of this site, which may hold readings of the period.")
    expired = [loss for loss in evidence.wait(offsets.expired(conn, site)) if to_instant(loss.noticed) > period.start]
    if count := sum(loss.next_offset - loss.first_offset for loss in expired):
        found.append(f"Kafka deleted {counted(count, 'message')} unread, which may have held readings of the period.")
    found += evidence.wait(attachments.warnings(conn, evidence.site))
    found += _holes(evidence.wait(periods.of_site(conn, site)), period)
    return list(dict.fromkeys(found))


def _unfinished_windows(result: Result, now: int) -> Iterator[str]:
    for gap in result.terms.daily.spans("gap"):
        if gap.fill and gap.fill.end + gap.fill.window > now:
            until = to_datetime(gap.fill.end + gap.fill.window, result.period.zone)
            yield f"A substitute for {gap.owner} rests on readings until {until:%Y-%m-%d %H:%M}, and may change."


def _holes(closed: Sequence[ClosedPeriod], period: Period) -> Iterator[str]:
    previous_end = max((other.end for other in closed if other.end <= period.start), default=period.start)
    if previous_end < period.start:
        first, last = (format_instant(instant, period.zone) for instant in (previous_end, period.start))
        yield f"No closed period covers the time from {first} to {last}, just before this one."
