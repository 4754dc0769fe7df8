"""The hours, days or months of a range, a page of them at a time."""

from collections.abc import Iterator
from typing import Literal
from zoneinfo import ZoneInfo

from firedamp.quantify import grid
from firedamp.queries.errors import bad_cursor
from firedamp.site.clock import DAY, HOUR, add_months, local_date, midnight

Interval = Literal["hour", "day", "month"]


def resume(cursor: str | None, start: int, end: int) -> int:
    """Where the page that `cursor` asks for begins."""
    if not cursor:
        return start
    if not (cursor.isascii() and cursor.removeprefix("-").isdigit() and start <= int(cursor) <= end):
        raise bad_cursor()
    return int(cursor)


def cursor_at(position: int, end: int) -> str | None:
    return str(position) if position < end else None


def boundaries(zone: ZoneInfo, step: Interval, start: int, end: int, limit: int) -> list[int]:
    """`start`, then the ends of at most `limit` local steps; the last step of the range is cut at `end`."""
    if step == "month":
        ends = list(_month_ends(zone, start, end))
    else:
        length = HOUR if step == "hour" else DAY
        ends = grid.edges(zone, length, start, min(end, start + (limit + 2) * length))[1:].tolist()
    return [start, *(min(instant, end) for instant in ends[:limit])]


def _month_ends(zone: ZoneInfo, start: int, end: int) -> Iterator[int]:
    month = local_date(start, zone).replace(day=1)
    while start < end:
        month = add_months(month, 1)
        start = midnight(month, zone)
        yield start
