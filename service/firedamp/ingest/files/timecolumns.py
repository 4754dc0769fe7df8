"""Which columns hold the time, and which of several belongs to a column of values."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from typing import cast

from firedamp.ingest.files import clocks
from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.grid import Cell, Grid, Row, text_of
from firedamp.ingest.files.headings import split_unit
from firedamp.ingest.files.names import normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.stamps import LOCAL, End, Shape, Stamps, shape_of
from firedamp.ingest.files.zones import zone_in_name
from firedamp.site.clock import DAY, HOUR, MINUTE, SECOND
from firedamp.site.files import FileSettings

_TIME_WORD = re.compile(
    "times?|(?:date|unix)time|(?:time|tm)?stamp|date|dt|ts?|epoch|unix|seconds|utc|gmt"
    "|datum|(?:uhr)?zeit|zeitstempel|zeitpunkt|fecha|hora|heure|horodatage|tijd|ora|orario|klo|aika|tid|czas"
)
_ENDS = dict.fromkeys(["start", "begin", "beginning", "starting", "from"], "start")
_ENDS |= dict.fromkeys(["end", "ending", "stop", "to", "until"], "end")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_DAYS = ("date", "compact", "serial")
_DAY_DIGITS = {"compact": 8, "serial": 5}
_DAY_FRACTION = re.compile(r"0(?:[.,]\d+)?|\d(?:\.\d+)?e-\d+")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", normal(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])))


def names_time(name: str) -> bool:
    return any(map(_TIME_WORD.fullmatch, _words(name)))


@dataclass(frozen=True)
class TimeColumns:
    columns: tuple[int, ...]
    name: str
    heading: str
    """The name with what the rows below the header add, such as a zone."""
    shape: Shape
    by_parts: bool = False
    chosen: bool = False
    """Named by the time_column setting."""
    hours: clocks.HourForm | None = None
    """The time of day is the number of an hour, perhaps with a minute and a second in further columns."""
    interval_end: End | None = None
    """Each cell holds an interval, and this is the end to read."""

    @property
    def end(self) -> str | None:
        """Which end of an interval the cells or the name say that it marks."""
        if self.interval_end:
            return self.interval_end
        ends = {_ENDS[word] for word in _words(self.name) if word in _ENDS}
        return ends.pop() if len(ends) == 1 and not self.chosen else None

    def texts(self, columns: Sequence[Sequence[Cell]]) -> Sequence[str]:
        """The time of each row, as one text."""
        if len(self.columns) > 1:
            return [self._joined(cells) for cells in zip(*(columns[index] for index in self.columns), strict=True)]
        cells = columns[self.columns[0]]
        return cast(Sequence[str], cells) if set(map(type, cells)) == {str} else [text_of(cell) for cell in cells]

    def text(self, row: Row) -> str:
        return self._joined([row.text(index) for index in self.columns])

    def _joined(self, cells: Sequence[Cell]) -> str:
        texts = [text_of(cell) for cell in cells]
        if len(texts) == 1 or not any(texts):
            return texts[0]
        if self.shape == "epoch":
            return f"{texts[0]}.{texts[1].zfill(9)}"
        if self.by_parts:
            texts[:3] = ["-".join(texts[:3])]
        if self.hours:
            texts[1:] = [clocks.clock_of(self.hours, *texts[1:])]
        if self.shape == "stamp" and len(texts[0]) > 10:
            texts[0] = re.sub(r"[ T]0?0:00(?::00)?$| 12:00(?::00)? AM$", "", texts[0]) if ":" in texts[1] else texts[0]
        if _DAY_FRACTION.fullmatch(texts[1]) and (self.shape == "serial" or not isinstance(cells[1], str)):
            seconds = round(min(float(texts[1].replace(",", ".")), 1) * 86400)
            texts[:2] = texts[0][:10], f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return " ".join(text or "?" for text in texts)  # half a time must not pass for midnight


class TimeFinder:
    """Finds the times by what the first rows hold; the names only help to choose."""

    def __init__(self, grid: Grid, settings: FileSettings, header: Row, below: list[Row], taken: Collection[int]):
        self._grid = grid
        self._settings = settings
        self._header = header
        rows = below[:60] + below[60:][-40:]
        width = max(map(len, (row.cells for row in [header, *rows])))
        self._free = [column for column in range(width) if column not in taken or names_time(header.text(column))]
        shapes = [{column: shape_of(row.text(column)) for column in range(width)} for row in rows]
        timed = [any(shape not in (None, "suffix", "serial") for shape in found.values()) for found in shapes]
        start = timed.index(True) if True in timed else 0
        self._extra = [row for row in rows[: min(start, 5)] if not any(map(is_number, row.texts()))]
        self._rows = rows[start:]
        self.shapes: dict[int, Shape] = {}
        for column in range(width):
            counts = Counter(found[column] for found in shapes[start:])
            filled = sum(bool(row.text(column)) for row in self._rows)
            del counts[None]
            if counts and (counts.total() * 2 > filled or names_time(self._heading(column))):
                self.shapes[column] = _commonest(counts)
        self._find_dotted_clocks()
        self._find_digit_clocks()

    def _find_digit_clocks(self) -> None:
        """Beside a date, 061500 is a time of day, though it has the shape of a spreadsheet's day."""
        for column in self._free:
            beside_date = any(self.shapes.get(other) in ("date", "compact") for other in (column - 1, column + 1))
            if beside_date and clocks.names_clock(self._header.text(column)):
                texts = [text for text in self._texts(column) if text]
                if texts and all(len(text) == len("061500") and text.isdecimal() for text in texts):
                    self.shapes[column] = "clock"

    def _find_dotted_clocks(self) -> None:
        """06.15.00 has the shape of a date."""
        for column in self._free:
            dates = [other for other, shape in self.shapes.items() if shape in _DAYS and other != column]
            follows_date = column - 1 in dates and self._distinct(column) > self._distinct(column - 1)
            expected = bool(dates) and (clocks.names_clock(self._header.text(column)) or follows_date)
            if clocks.are_dotted_clocks(self._texts(column), expected=expected):
                self.shapes[column] = "clock"

    def _texts(self, column: int) -> list[str]:
        return [row.text(column) for row in self._rows]

    def _distinct(self, column: int) -> int:
        return len(set(self._texts(column)))

    def _times_in(self, group: TimeColumns) -> set[str]:
        return {group.text(row) for row in self._rows} - {""}

    def _heading(self, column: int) -> str:
        return " ".join(filter(None, (row.text(column) for row in [self._header, *self._extra])))

    def _group(self, *columns: int, shape: Shape = "stamp", by_parts: bool = False) -> TimeColumns:
        name = "+".join(self._header.text(column) or f"column {column + 1}" for column in columns)
        group = TimeColumns(columns, name, " ".join(map(self._heading, columns)), shape, by_parts)
        clock = columns[3:] if by_parts else columns[1:]
        if not clock or shape == "epoch" or self._settings.time_format:
            return group
        heading = self._header.text(clock[0])
        if self._holds_hours(clock[0]):
            body = (row for row in self._grid.rows() if row.line > self._header.line)
            cells = ([*map(row.text, clock)] for row in body)
            return replace(group, hours=clocks.hour_form(heading, cells, chosen=bool(self._settings.time_column)))
        if shape != "serial" and self._grid.delimiter:
            clocks.refuse_decimal_hours(self._texts(clock[0]), heading)
        return group

    def find(self, *, wide: bool) -> list[TimeColumns]:
        """Every column, or set of columns, that may be the time of a table; from left to right.

        A column of intervals comes twice, once for each end.
        """
        groups = self._chosen(self._settings.time_column) if self._settings.time_column else self._candidates(wide)
        found = []
        for group in groups:
            if not self._settings.time_format and clocks.are_intervals([group.text(row) for row in self._rows]):
                found += [replace(group, interval_end="start"), replace(group, interval_end="end")]
            else:
                found.append(group)
        return found

    def _candidates(self, wide: bool) -> list[TimeColumns]:
        groups = self._by_parts() or self._by_content()
        if self._settings.time_format and not groups:
            named = [column for column in self._free if names_time(self._heading(column))]
            groups = [self._group(*(named or self._free[:1]))] if self._free else []
        named_groups = [
            group for group in groups if names_time(group.heading) or group.end or group.hours or not group.heading
        ]
        unnamed = [group for group in groups if group not in named_groups and self._stands_unnamed(group)]
        running = [group for group in unnamed if group.shape == "stamp" and len(self._times_in(group)) > 2]
        if running and all(len(self._times_in(group)) == 1 for group in named_groups):
            named_groups = []  # "Export time" is the same in every row, and "Recorded" runs on
            unnamed = running
        groups = named_groups or unnamed
        if any(group.shape != "serial" for group in groups):  # "Run time" may well be 45000 hours
            groups = [group for group in groups if group.shape != "serial"]
        varying = [group for group in groups if len(self._times_in(group)) > 1]
        if wide and varying:  # "Last calibrated" is no time of a table; a short table's one time is
            groups = [group for group in groups if group in varying or group.name == varying[0].name]
        return self._without_report_span(groups)

    def _without_report_span(self, groups: list[TimeColumns]) -> list[TimeColumns]:
        """A start and an end that stay the same while another time runs on are those of the report or the query."""
        plain = [group for group in groups if not group.end and group.shape != "date"]
        most = max((len(self._times_in(group)) for group in plain), default=0)
        least = max(most, 2) if plain else 0
        return [group for group in groups if not group.end or len(self._times_in(group)) >= least]

    def _stands_unnamed(self, group: TimeColumns) -> bool:
        if group.shape == "serial":
            return group.columns == (0,) and not all(row.text(0).isdigit() for row in self._rows)
        return group.shape in ("stamp", "date") or group.columns == (0,)

    def _chosen(self, setting: str) -> list[TimeColumns]:
        for names in ([setting], setting.split("+")):
            columns = [column_named(self._header, name) for name in names]
            if None not in columns:
                found = cast(list[int], columns)
                shape = self.shapes.get(found[0], "stamp") if len(found) == 1 else "stamp"
                by_parts = [normal(name) for name in names[:4]] == list(_PARTS[:4]) and not self._settings.time_format
                return [replace(self._group(*found, shape=shape, by_parts=by_parts), chosen=True)]
        raise no_such_column(self._header, setting, "time_column")

    def _by_parts(self) -> list[TimeColumns]:
        columns = [column_named(self._header, part) for part in _PARTS]
        found = cast(list[int], columns[: [*columns, None].index(None)])
        return [self._group(*found, by_parts=True)] if len(found) >= 4 and "stamp" not in self.shapes.values() else []

    def _by_content(self) -> list[TimeColumns]:
        times = [column for column in self._free if self.shapes.get(column) == "clock" or self._holds_clock(column)]
        groups = []
        for column, shape in self.shapes.items():
            if shape in ("clock", "suffix") or (column not in self._free and shape not in ("stamp", "date")):
                continue
            columns = [column]
            is_day = shape == "date" or (shape in _DAY_DIGITS and self._longest(column) == _DAY_DIGITS[shape])
            if is_day and (clock := self._clock_for(column, times)):
                columns += clock
                shape = "serial" if shape == "serial" else "stamp"
            if shape == "epoch" and normal(self._header.text(column + 1)) in ("nanoseconds", "nanos", "nsec"):
                columns.append(column + 1)
            while self._is_suffix(max(columns) + 1):
                columns.append(max(columns) + 1)
            groups.append(self._group(*columns, shape=shape))
        return groups

    def _clock_for(self, day: int, unused: list[int]) -> list[int]:
        """The columns with the time of day of a column of dates. Takes them out of `unused`."""
        # A clock that stands next to another date is that date's.
        others = {other + 1 for other, shape in self.shapes.items() if shape in _DAYS and other != day}
        named = [clock for clock in unused if names_time(self._heading(clock)) and clock not in others]
        beside = [clock for clock in (day + 1, day - 1) if clock in unused and clock not in others]
        hours = [clock for clock in self._free if self._holds_hours(clock) and clock not in others]
        found = beside[:1] or (named if len(named) == 1 else [])
        if found:
            unused.remove(found[0])
        elif len(hours) == 1:
            found = hours
        if found and found[0] in hours:
            found += clocks.finer_columns(self._header.texts(), found[0])
        return found

    def _holds_hours(self, column: int) -> bool:
        return clocks.names_hour(self._header.text(column)) and clocks.are_hours(self._texts(column))

    def _longest(self, column: int) -> int:
        return max(len(row.text(column)) for row in self._rows)

    def _holds_clock(self, column: int) -> bool:
        """A column called Time whose cells have no colons: 0915, 091500, or a workbook's 0.385."""
        return clocks.names_clock(self._header.text(column)) and column not in self.shapes and any(self._texts(column))

    def _is_suffix(self, column: int) -> bool:
        if self.shapes.get(column) not in ("suffix", "clock"):
            return False
        meridiem = {row.text(column).upper() for row in self._rows} <= {"AM", "PM", ""}
        return meridiem or not {"zone", "timezone", "tz", "offset"}.isdisjoint(_words(self._header.text(column)))

    def choose(self, groups: list[TimeColumns]) -> list[TimeColumns]:
        """Of time columns that stand together, the one to use; or two, for the start and the end of an interval."""
        groups = [group for group in groups if group.shape != "date"] or groups
        by_end = {end: [group for group in groups if group.end == end] for end in ("start", "end")}
        if all(by_end.values()):
            return [self._agreed(by_end["start"]), self._agreed(by_end["end"])]
        return [self._agreed(groups)]

    def check_beside(self, first: TimeColumns, other: TimeColumns) -> None:
        """A column such as `Alarm time` in the middle of a table does not begin another table."""
        edge = min(other.columns) - 1
        if _words(first.name) == _words(other.name) or not any(row.text(edge) for row in [self._header, *self._rows]):
            return
        ours, theirs = ([time for time, _ in self._sample(group).values()] for group in (first, other))
        if ours and theirs and (len(set(theirs)) < 0.9 * len(theirs) or abs(ours[0] - theirs[0]) > DAY):
            cause = f"it is not clear whether {quoted(other.name)} is the time of the columns after it"
            to = f"{quoted(first.name)} if it is not; if it is, put an empty column before it"
            raise FileError(cause, line=self._header.line, setting="time_column", to=to)

    def _agreed(self, groups: list[TimeColumns]) -> TimeColumns:
        samples = {group: self._sample(group) for group in groups}
        best = max(groups, key=lambda group: any(zoned for _, zoned in samples[group].values()))
        for other in groups:
            for line in sorted(samples[best].keys() & samples[other].keys()):
                (time, zoned), (other_time, other_zoned) = samples[best][line], samples[other][line]
                apart = abs(time - other_time)
                if zoned != other_zoned and apart < 15 * HOUR:
                    apart = min(apart % (15 * MINUTE), -apart % (15 * MINUTE))
                if apart <= SECOND:
                    continue
                if max(groups[-2].columns) + 1 < min(groups[-1].columns) and groups[-1].name == groups[-2].name:
                    return groups[-1]  # the others belong to a table of no interest
                cause = f"{quoted(best.name)} and {quoted(other.name)} both hold times, and they differ"
                raise FileError(cause, line=line, setting="time_column", to="the one that the readings belong to")
        return best

    def _sample(self, group: TimeColumns) -> dict[int, tuple[int, bool]]:
        """By line, the time and whether its zone is known."""
        order = self._settings.date_order
        stamps = Stamps(self._settings, UTC, lambda: order, group.shape, self._grid.serial_epoch, group.interval_end)
        walls, offsets, faults = stamps.read_all([group.text(row) for row in self._rows])
        in_heading = zone_in_name(group.heading) is not None
        return {
            row.line: (wall, in_heading) if offset == LOCAL else (wall - offset, True)
            for index, (row, wall, offset) in enumerate(zip(self._rows, walls.tolist(), offsets.tolist(), strict=True))
            if index not in faults
        }


def _commonest(counts: Counter[Shape | None]) -> Shape:
    if counts["stamp"] and counts["stamp"] + counts["date"] >= max(counts.values()):
        return "stamp"
    if counts["epoch"] and counts["compact"] < 10 * counts["epoch"]:  # from 2033 some epochs look like dates
        return "epoch"
    return cast(Shape, counts.most_common(1)[0][0])


def column_named(header: Row, name: str) -> int | None:
    """The column that a setting names. `Time#2` is the second of that name."""
    picked = re.fullmatch(r"(.*?) ?#([1-9]\d{0,3})", name)
    for wanted, number in [(name, 1), *([(picked[1], int(picked[2]))] if picked else [])]:
        key = normal(wanted)
        found = [i for i, text in enumerate(header.texts()) if key in (normal(text), normal(split_unit(text)[0]))]
        if len(found) >= number:
            return found[number - 1]
    return None


def no_such_column(header: Row, name: str, setting: str) -> FileError:
    names = ", ".join(quoted(text, 30) for text in header.texts()[:20])
    return FileError(f"there is no column {quoted(name)}", line=header.line, setting=setting, to=f"one of {names}")
