"""What a verifier asks about the readings themselves, in the same words under every protocol."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from firedamp.protocols.statement import ChannelSummary, Disputed, Gap, GapCause, Treatment, Unread, Window
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Fill, Ledger
from firedamp.quantify.ranges import Range, intersect, merge
from firedamp.site.clock import HOUR, parse_instant

_CAUSES: dict[str, GapCause] = {
    "bad-quality": "bad-quality",
    "excluded": "excluded",
    "below-range": "out-of-range",
    "above-range": "out-of-range",
    "impossible": "out-of-range",
}


def describe_gaps(ledger: Ledger, period: Period, gaps: Iterable[Gap], signals: Collection[str]) -> None:
    """Give each gap its causes, its window's statistics and its treatment. `ledger` is the period's."""
    fills = {(span.owner, span.fill.start): span.fill for span in ledger.spans("gap") if span.fill}
    flawed: dict[str, dict[GapCause, list[Range]]] = defaultdict(lambda: defaultdict(list))
    for span in ledger.spans("flaw"):
        flawed[span.owner][_CAUSES[span.label]].append((span.start, span.end))
    flaws = {tag: {cause: merge(spans) for cause, spans in causes.items()} for tag, causes in flawed.items()}
    for gap in gaps:
        start = parse_instant(gap.start, period.zone)
        end = start + round(gap.hours * HOUR)
        first, last = max(start, period.start), min(end, period.end)
        inside = [(first, last) if first < last else (start, end)]
        hours = {cause: _hours(intersect(inside, spans)) for cause, spans in flaws.get(gap.tag, {}).items()}
        hours["no-reading"] = round(_hours(inside) - sum(hours.values()), 9)
        gap.causes = {cause: time for cause, time in sorted(hours.items()) if time > 0}
        gap.cause = max(gap.causes, key=gap.causes.__getitem__, default="no-reading")
        fill = fills.get((gap.tag, start))
        if fill:
            gap.window = Window(
                hours=fill.window / HOUR, values=fill.values, mean=fill.mean, standard_deviation=fill.deviation
            )
        gap.treatment = gap.treatment or _treatment(gap, fill, gap.tag in signals)


def _hours(ranges: Iterable[Range]) -> float:
    return sum(end - start for start, end in ranges) / HOUR


def _treatment(gap: Gap, fill: Fill | None, is_signal: bool) -> Treatment:
    values = {gap.value, gap.low, gap.high} - {None}
    if not values:
        return "not-operating" if is_signal else "none"
    if fill and values <= {fill.low, fill.high}:
        return "confidence-limit" if fill.tier else "window-mean"
    return "other-substitute"


def summarise_channels(evidence: Evidence, ledger: Ledger) -> Iterator[ChannelSummary]:
    for tag, channel in evidence.site.channels.items():
        if channel.cadence is None:
            continue
        valid = ledger[f"{tag}:valid_hours"]
        summary = ChannelSummary(tag=tag, unit=channel.unit, valid_hours=float(valid.sum()))
        if summary.valid_hours:
            summary.lowest = float(ledger[f"{tag}:lowest"][valid > 0].min())
            summary.mean = ledger.total(f"{tag}:value_hours") / summary.valid_hours
            summary.highest = float(ledger[f"{tag}:highest"][valid > 0].max())
        yield summary


def list_conflicts(evidence: Evidence, period: Period) -> Iterator[Disputed]:
    by_tag = defaultdict(list)
    for conflict in evidence.conflicts(period.start, period.end):
        by_tag[conflict.tag].append(conflict)
    for tag, conflicts in sorted(by_tag.items()):
        yield Disputed(
            tag=tag,
            first=period.stamp(conflicts[0].first),
            last=period.stamp(conflicts[-1].last),
            instants=sum(conflict.instants for conflict in conflicts),
            difference=max(conflict.difference for conflict in conflicts),
        )


def list_unreadable(evidence: Evidence) -> list[Unread]:
    return [Unread(source=each.source, rows=each.rows, reason=each.reason) for each in evidence.unreadable()]
