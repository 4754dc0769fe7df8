"""Instants, durations and the site's calendar.

An instant is a whole number of microseconds since 1970-01-01 UTC, which is also PostgreSQL's resolution, so a reading
has the same time in a file, in a message and in the database.
"""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
CLOCK_TOLERANCE = 5 * MINUTE
"""How far a gateway's clock may run ahead. A reading that is dated later still counts for nothing until its time."""
NEVER = 2**62
"""Later than every instant; its negative is earlier than every instant."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_YEARS = range(1800, 2200)
_DURATION = re.compile(r"(\d{1,6})\s*(s|m|min|h|d)")
_LENGTHS = {"s": SECOND, "m": MINUTE, "min": MINUTE, "h": HOUR, "d": DAY}


def to_instant(moment: datetime) -> int:
    """The instant of a datetime that has a zone."""
    return (moment - _EPOCH) // _TICK


def to_datetime(instant: int, zone: ZoneInfo | None = None) -> datetime:
    """The instant as a datetime in `zone`, or in UTC."""
    moment = _EPOCH + timedelta(microseconds=int(instant))
    return moment.astimezone(zone) if zone else moment


def now() -> int:
    return to_instant(datetime.now(UTC))


@lru_cache(maxsize=65536)
def midnight(day: date, zone: ZoneInfo) -> int:
    """The first instant of a local day."""
    return to_instant(datetime.combine(day, time(), zone))


@lru_cache(maxsize=8192)  # statements ask about the same midnights again and again
def local_date(instant: int, zone: ZoneInfo) -> date:
    return to_datetime(instant, zone).date()


@lru_cache(maxsize=8192)
def floor_day(instant: int, zone: ZoneInfo) -> int:
    """The last local midnight at or before `instant`."""
    return midnight(local_date(instant, zone), zone)


@lru_cache(maxsize=8192)
def ceil_day(instant: int, zone: ZoneInfo) -> int:
    """The first local midnight at or after `instant`."""
    return midnight(local_date(instant - 1, zone) + timedelta(days=1), zone)


@lru_cache(maxsize=4096)
def add_months(day: date, months: int) -> date:
    """The same day `months` later, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    following = date(year + month // 11, (month + 1) % 12 + 1, 1)
    return date(year, month + 1, min(day.day, (following - timedelta(days=1)).day))


def quarter_of(day: date) -> date:
    """The first day of a day's calendar quarter."""
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def parse_moment(text: str) -> date | datetime:
    """Read an ISO 8601 date, or a date and time with or without an offset."""
    try:
        moment = date.fromisoformat(text) if len(text) <= len("2026-03-01") else datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text[:60]!r} is not a date (2026-03-01) or a time (2026-03-01T14:30-05:00)") from None
    if moment.year not in _YEARS:
        raise ValueError(f"{text[:60]!r} is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    return moment


def locate(moment: date | datetime, zone: ZoneInfo) -> int:
    """The instant of a moment. A date means local midnight, and a time without an offset is local."""
    if not isinstance(moment, datetime):
        return midnight(moment, zone)
    return to_instant(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def parse_instant(text: str, zone: ZoneInfo) -> int:
    """The instant of an ISO 8601 date or time; raises ValueError."""
    return locate(parse_moment(text), zone)


@lru_cache(maxsize=4096)  # each calculation names its records by their dates
def format_instant(instant: int, zone: ZoneInfo) -> str:
    """ISO 8601 that `parse_instant` reads back: a date for a local midnight, else a time with its offset."""
    moment = to_datetime(instant, zone)
    return moment.date().isoformat() if instant == midnight(moment.date(), zone) else moment.isoformat()


def parse_duration(text: str) -> int:
    """The microseconds in a duration such as "15m", "1h" or "1d"."""
    match = _DURATION.fullmatch(text.strip())
    if not match or int(match[1]) == 0:
        raise ValueError(f'{text[:60]!r} is not a duration; write it as "2m", "15m", "1h" or "1d"')
    return int(match[1]) * _LENGTHS[match[2]]
