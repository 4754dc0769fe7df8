"""Time stamps: from the text of a cell to a wall-clock time and, where it has one, its offset from UTC."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Literal

import numpy as np

from firedamp.ingest.files.clocks import ends_of, is_clock_interval
from firedamp.ingest.files.dates import DATE, read_date, readings_of
from firedamp.ingest.files.errors import advice, quoted
from firedamp.ingest.files.grid import Row
from firedamp.quantify.readings import Instants
from firedamp.site.clock import DAY, HOUR, MINUTE, NEVER, SECOND, to_datetime, to_instant
from firedamp.site.files import FileSettings, named_zone

LOCAL = NEVER
"""In place of the offset of a time that has none."""

Shape = Literal["stamp", "date", "clock", "suffix", "epoch", "compact", "serial"]
End = Literal["start", "end"]
_EPOCHS = {"epoch-s": SECOND, "epoch-ms": 1000, "epoch-us": 1, "epoch-ns": 0}
_EPOCH_DIGITS = {10: "epoch-s", 13: "epoch-ms", 16: "epoch-us", 19: "epoch-ns"}
_NUMBER = re.compile(r"(\d{1,19})(?:[.,](\d{1,20}))?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))((?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?")
_ZONE = r"(?:Z|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|[A-Z]{2,5}|[A-Z][A-Za-z]+/[\w/+-]+)"
_MERIDIEM = r"(?i:([ap])\.? ?m\.?)"
_CLOCK = re.compile(
    rf"(?:[T_:]|-(?=\d\d:\d\d:)|,? +(?:- +)?)"
    rf"(?:(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d{{1,9}}))?)?|(\d\d)\.?(\d\d)(?:\.?(\d\d)))"
    rf" *{_MERIDIEM}? *({_ZONE})?",
    re.ASCII,
)
_SHORT_CLOCK = re.compile(r"([T_ ]\d\d)(\d\d)(?![\d.])|( \d\d?)(?= ?[AaPp][Mm])")
_OTHER_MARKS = re.compile(r"^([T_ ]\d\d?|-\d\d(?=\.\d\d\.))(?:([.-])(\d\d)\2(\d\d)|[.h](\d\d))(?![\d:])", re.ASCII)
_OFFSET_MINUTES = (0, 30, 45)  # no zone has others, so 06:00-06:15 is an interval
_FIRST_DAY, _LAST_DAY = (date(year, 1, 1).toordinal() - date(1970, 1, 1).toordinal() for year in (1980, 2200))
_LONGEST = 80
_CACHED = 100_000
_DATE_FORMS = {"iso": "year-month-day", "compact": "YYYYMMDD", "day_name": "with month names"}
_ORDER_FORMS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def shape_of(text: str) -> Shape | None:
    """What part of a time `text` looks like, whether or not it is a valid one."""
    if len(text) > _LONGEST:
        return None
    if number := _NUMBER.fullmatch(text):
        whole = number[1]
        if _COMPACT.fullmatch(text):
            return "compact"
        if len(whole) in _EPOCH_DIGITS and whole[0] in "123":
            return "epoch"
        return "serial" if 29_000 < int(whole) < 80_000 else None
    if day := DATE.match(text):
        clock = text[day.end() :]
        return "date" if re.fullmatch(r"(?:[ T]0?0:00(?::00)?| 12:00(?::00)? AM)?", clock) else "stamp"
    if ":" in text and (_CLOCK.fullmatch(f" {text}") or is_clock_interval(text)):
        return "clock"
    return "suffix" if re.fullmatch(f"{_MERIDIEM}|{_ZONE}", text) else None


def has_time(row: Row) -> bool:
    return any(shape_of(text) in ("stamp", "date", "epoch", "compact") for text in row.texts())


class Stamps:
    """Reads one time column. `order` is asked only when a date such as 01/02/2026 turns up.

    Where each cell holds an interval, `end` says which of its ends to read.
    """

    def __init__(
        self,
        settings: FileSettings,
        zone: tzinfo,
        order: Callable[[], str | None],
        shape: Shape,
        serial_epoch: int,
        end: End | None = None,
    ) -> None:
        self._settings = settings
        self._zone = zone
        self._order = order
        self._shape = shape
        self._serial_epoch = serial_epoch
        self._end = end
        self._days: dict[str, int] = {}
        self._clocks: dict[str, tuple[int, int]] = {}
        self.forms: dict[str, None] = {}

    @property
    def saw_clock(self) -> bool:
        return bool(self._clocks)

    def read_all(self, texts: Sequence[str]) -> tuple[Instants, Instants, dict[int, str]]:
        """The wall-clock times, their offsets, and by position why some could not be read."""
        if len(self._clocks) + len(self._days) > _CACHED:
            self._clocks.clear()
            self._days.clear()
        walls: list[int] = []
        offsets = []
        faults = {}
        day_of, clock_of = self._days.get, self._clocks.get
        for text in texts:
            # A file has few distinct dates and few distinct clock times, and most dates take ten characters.
            day, clock = day_of(text[:10]), clock_of(text[10:])
            if day is None or clock is None:
                try:
                    day, clock = 0, self.read(text.strip())
                except ValueError as error:
                    faults[len(walls)] = str(error)
                    day, clock = 0, (0, 0)
            walls.append(day + clock[0])
            offsets.append(clock[1])
        return np.array(walls, np.int64), np.array(offsets, np.int64), faults

    def read(self, text: str) -> tuple[int, int]:
        """Raises ValueError, with a message for the user."""
        if not text:
            raise ValueError("the row has no time")
        if len(text) > _LONGEST:
            raise _not_a_time(text)
        if self._end is None:
            return self._moment(text)
        ends = ends_of(text)
        if ends is None:
            raise ValueError(f"{quoted(text)} is not an interval, as the other times are")
        self.forms["as intervals"] = None
        start = self._moment(ends[0])
        if self._end == "start":
            return start
        wall, offset = self._moment(ends[1])
        past_midnight = wall == start[0] or wall < start[0] - HOUR  # up to an hour back is the autumn's change
        return wall + DAY if past_midnight else wall, offset

    def _moment(self, text: str) -> tuple[int, int]:
        pattern = self._settings.time_format
        if pattern and "%" in pattern:
            wall, offset = self._by_pattern(text, pattern)
        elif number := _NUMBER.fullmatch(text):
            wall, offset = self._number(number, pattern)
        elif self._shape == "serial" and re.match(r"[2-7]\d{4} ", text, re.ASCII):  # the day, beside a clock time
            day = date(1970, 1, 1) + timedelta(days=int(text[:5]) - self._serial_epoch)
            wall, offset = self._written(f"{day}{text[5:]}")
        else:
            wall, offset = self._written(text)
        if not _FIRST_DAY <= wall // DAY < _LAST_DAY:
            raise ValueError(f"the time {quoted(text)} is not between 1980 and 2200; was the clock reset?")
        return wall, offset

    def _written(self, text: str) -> tuple[int, int]:
        match = DATE.match(text)
        if not match:
            raise _not_a_time(text)
        rest = text[match.end() :]
        day = self._days.get(match[0])
        if day is None:
            day = self._day(match, text)
        time, offset = self._clocks.get(rest) or self._clock(rest, day, text)
        return day + time, offset

    def _day(self, match: re.Match[str], text: str) -> int:
        order: str | None = self._settings.date_order
        if match["numeric"] and (readings := readings_of(match["numeric"])):
            order = self._order() or next(iter(readings))
        try:
            number = read_date(match, order).toordinal() - date(1970, 1, 1).toordinal()
        except ValueError:
            raise _not_a_time(text) from None
        form = _ORDER_FORMS[str(order)] if match["numeric"] else _DATE_FORMS.get(str(match.lastgroup))
        self.forms[form or _DATE_FORMS["day_name"]] = None
        if _FIRST_DAY <= number < _LAST_DAY:
            self._days[match[0]] = number * DAY
        return number * DAY

    def _clock(self, rest: str, day: int, text: str) -> tuple[int, int]:
        if not rest:
            return 0, LOCAL
        match = _CLOCK.fullmatch(_with_colons(rest))
        if not match:
            raise _not_a_time(text)
        hour, minute, second = (int(match[group] or match[group + 4] or 0) for group in (1, 2, 3))
        meridiem, zone_name = match[8], match[9]
        if meridiem and hour <= 12:
            hour = hour % 12 + (12 if meridiem in "pP" else 0)
        time = hour * HOUR + minute * MINUTE + second * SECOND + int((match[4] or "").ljust(6, "0")[:6])
        if minute > 59 or second > 60 or time > DAY or (meridiem and meridiem in "aA" and hour > 12):
            raise _not_a_time(text)
        if zone_name and not re.fullmatch(r"Z|UTC|GMT|.*\d", zone_name):
            return time, self._offset_named(zone_name, day + time, text)
        zone = named_zone(zone_name) if zone_name else None
        offset = _microseconds(zone.utcoffset(None)) if zone else LOCAL
        if zone_name and (zone is None or abs(offset) % HOUR // MINUTE not in _OFFSET_MINUTES):
            raise _not_a_time(text)
        self._clocks[rest] = time, offset
        return self._clocks[rest]

    def _offset_named(self, name: str, wall: int, text: str) -> int:
        """An abbreviation means different things around the world, so it counts only if it is the zone's own."""
        if _FIRST_DAY <= wall // DAY < _LAST_DAY:
            for fold in (0, 1):
                moment = to_datetime(wall).replace(tzinfo=self._zone, fold=fold)
                if moment.tzname() == name:
                    return _microseconds(moment.utcoffset())
        if name == str(self._zone) or self._settings.timezone:
            return LOCAL
        raise ValueError(f"{quoted(text)} names a zone that {self._zone} is not in then. {advice('timezone')}")

    def _number(self, number: re.Match[str], pattern: str | None) -> tuple[int, int]:
        text, whole, fraction = number[0], number[1], number[2] or ""
        shape = shape_of(text)
        if pattern is None and shape == "compact" and (len(whole) != 10 or self._shape == "compact"):
            return self._written(f"{text[:8]} {text[8:].ljust(6, '0')}" if text[8:] else text)
        if pattern is None and shape in ("epoch", "compact") and self._shape != "compact":
            pattern = _EPOCH_DIGITS[len(whole)]
        scaled, divisor = int(whole + fraction), 10 ** len(fraction)
        if pattern in _EPOCHS:
            self.forms[f"as {pattern}"] = None
            return scaled * _EPOCHS[pattern] // divisor if _EPOCHS[pattern] else scaled // divisor // 1000, 0
        if pattern != "serial" and shape != "serial":
            raise _not_a_time(text)
        self.forms["as spreadsheet days"] = None
        wall = scaled * DAY // divisor - self._serial_epoch * DAY
        # The digits are rounded: 46000.01042 stands for 00:15:00, not 00:15:00.288.
        for step in (MINUTE, SECOND):
            nearest = (wall + step // 2) // step * step
            if abs(nearest - wall) <= max(DAY // divisor // 2, 10_000):
                return nearest, LOCAL
        return wall, LOCAL

    def _by_pattern(self, text: str, pattern: str) -> tuple[int, int]:
        written = text
        if pattern.endswith(" %H%M"):  # loggers drop the leading zeros, and strptime would read 15 as 01:05
            start, _, clock = text.rpartition(" ")
            written = f"{start} {clock.zfill(4)}"
        written, midnights = re.subn(r"(?<=[ T])24(?=:00(?::00)?$|00$)", "00", written)
        try:
            moment = datetime.strptime(written, pattern)  # noqa: DTZ007
        except (ValueError, re.error):
            raise ValueError(f"the time {quoted(text)} does not fit the time_format {quoted(pattern)}") from None
        self.forms[f"as {pattern}"] = None
        offset = _microseconds(moment.utcoffset()) if moment.tzinfo else LOCAL
        return to_instant(moment.replace(tzinfo=UTC)) + midnights * DAY, offset


def _with_colons(clock: str) -> str:
    """06.15.00, 06h15, 0615 and 6 AM as a clock with colons."""
    if other := _OTHER_MARKS.match(clock):
        return f"{other[1]}:{other[3] or other[5]}:{other[4] or '00'}{clock[other.end() :]}"
    if short := _SHORT_CLOCK.match(clock):
        return f"{short[1] or short[3]}:{short[2] or '00'}{clock[short.end() :]}"
    return clock


def _microseconds(offset: timedelta | None) -> int:
    return (offset or timedelta()) // timedelta(microseconds=1)


def _not_a_time(text: str) -> ValueError:
    return ValueError(f"{quoted(text)} is not a time")
