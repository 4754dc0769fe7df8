"""The gaps of a protocol that fills them from a table of tiers, each with the name of its rule."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from firedamp.protocols.statement import Gap
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, merge, overlaps
from firedamp.quantify.tracing import TracedGap
from firedamp.site.clock import HOUR

_UNFILLED = {"no-window": "none-window", "unfilled": "none-too-long", "open": "none-open", "leading": "none-open"}


def substituted_time(ledger: Ledger) -> dict[str, list[Range]]:
    """By channel, the time in which a substitute for it earned credit."""
    used: dict[str, list[Range]] = defaultdict(list)
    for span in ledger.spans("substituted"):
        used[span.owner].append((span.start, span.end))
    return defaultdict(list, {tag: merge(spans) for tag, spans in used.items()})


def name_gaps(
    ledger: Ledger,
    period: Period,
    traced: Iterable[TracedGap],
    signals: Collection[str],
    upper: Collection[str] = (),
    tiered: bool = True,
) -> list[Gap]:
    """`signals` show operation. `upper` are the channels that take the upper confidence limit."""
    used = substituted_time(ledger)
    gaps = []
    for gap in traced:
        rule = "none-signal"
        value = None
        if gap.tag not in signals:
            credited = overlaps(used[gap.tag], gap.start, gap.end)
            rule, value = _rule(gap, credited, gap.tag in upper) if tiered else ("none-no-rule", None)
        gaps.append(Gap(tag=gap.tag, start=period.stamp(gap.start), hours=gap.hours, rule=rule, value=value))
    return gaps


def _rule(gap: TracedGap, credited: bool, upper: bool) -> tuple[str, float | None]:
    if gap.state != "filled" or gap.tier is None:
        return _UNFILLED[gap.state], None
    if not credited:
        return "none-uncorroborated", None
    window = f"{gap.tier.window // HOUR}h"
    value = gap.high if upper else gap.low
    if gap.tier.confidence is None:
        return f"mean-{window}", value
    return f"{'upper' if upper else 'lower'}{gap.tier.confidence * 100:.0f}-{window}", value
