"""The range of time that a question is about."""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

from firedamp import limits
from firedamp.queries.errors import InvalidQuery
from firedamp.rollup import running
from firedamp.rollup.evidence import StoredEvidence
from firedamp.site.clock import DAY, NEVER, parse_instant


class TimeRange(NamedTuple):
    """`from` and `to` as instants. An end that the caller left open is None."""

    start: int | None
    end: int | None

    def bounds(self) -> tuple[int, int]:
        """With an open end beyond every reading."""
        return -NEVER if self.start is None else self.start, NEVER if self.end is None else self.end


def time_range(start: str | None, end: str | None, zone: ZoneInfo) -> TimeRange:
    """Read `from` and `to` in a site's zone. Raises InvalidQuery."""
    span = TimeRange(_instant("from", start, zone), _instant("to", end, zone))
    if span.start is not None and span.end is not None:
        check_range(span.start, span.end)
    return span


def check_range(start: int, end: int, most_days: int = limits.RANGE_DAYS) -> None:
    """Refuse a range that is empty or too long. Whoever fills in an open end calls this afterwards."""
    if end <= start:
        raise InvalidQuery("to", "must come after `from`; `to` itself is excluded")
    if end - start > most_days * DAY:
        raise InvalidQuery("to", f"the range is longer than {most_days:,} days; ask for it in parts")


def _instant(name: str, text: str | None, zone: ZoneInfo) -> int | None:
    if not text:
        return None
    try:
        # A plus sign that was not escaped in the address arrives as a space.
        return parse_instant(re.sub(r"(T[\d:.]+) (?=\d\d:?\d\d$)", r"\1+", text), zone)
    except ValueError as error:
        raise InvalidQuery(name, str(error)) from None


def period_of(evidence: StoredEvidence, span: TimeRange) -> tuple[int, int]:
    """The range asked for. It starts with the current reporting period and ends now, unless the caller says."""
    if span.start is None and span.end is None:
        return running.so_far(evidence, running.reporting_period(evidence))
    end = running.present(evidence) if span.end is None else span.end
    start = running.reporting_period(evidence, end - 1).start if span.start is None else span.start
    check_range(start, end)
    return start, end
