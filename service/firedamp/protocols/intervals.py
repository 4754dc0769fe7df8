"""Records of energy use, which cover stretches of time that need not match a period."""

from collections.abc import Iterable

from firedamp.protocols.terms import Expr, Terms
from firedamp.quantify.grid import Period
from firedamp.site.clock import format_instant
from firedamp.site.records import IntervalRecord


def shared_by_days(
    terms: Terms, period: Period, record: IntervalRecord, symbol: str, value: float, unit: str, equation: str, name: str
) -> Expr:
    """The period's share of an amount that a record gives for all of its days."""
    start, end = record.span(period.zone)
    name = f"{name}, {format_instant(start, period.zone)} to {format_instant(end, period.zone)}"
    source, share = f"record:{record.kind}", period.share_of(start, end)
    if share == 1:
        return terms.given(symbol, value, unit, equation, name, source)
    whole = terms.given(f"recorded_{symbol}", value, unit, equation, name, source)
    part = terms.given(f"share_{symbol}", share, "fraction", equation, "Share of its days in the period", "period")
    return terms.define(symbol, whole * part, unit, equation, f"{name}: the period's share")


def uncovered(period: Period, records: Iterable[IntervalRecord]) -> str:
    """The first stretch of the period that no record covers, in words; empty if there is none."""
    start, end = period.start, period.end
    for first, last in sorted(record.span(period.zone) for record in records):
        if first > start:
            end = min(end, first)
            break
        start = max(start, last)
    if start >= end:
        return ""
    return f"the time from {format_instant(start, period.zone)}" + (
        f" to {format_instant(end, period.zone)}" if end < period.end else ""
    )
