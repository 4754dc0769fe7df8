"""Tables whose rows have a time of day but no date: it stands above the header, or in each day's first row.

A date that is not in every row may stand above the header, in a row of its own, or in each day's first row. It holds
for the rows under it. If the clock then passes midnight, the rows go on to the next day, with a note. A date labelled
`Printed`, `Exported` or the like is not used, and two different dates above the header are an error, unless they are a
report's start and end on one line.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

from firedamp.ingest.files import clocks
from firedamp.ingest.files.dates import DATE, read_date, settle_order
from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.grid import Block, Grid, Row
from firedamp.ingest.files.names import letters_of
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.stamps import shape_of
from firedamp.ingest.files.timecolumns import names_time
from firedamp.site.files import FileSettings

_DATE_LABEL = re.compile(
    r"(?:report|log|production|gas|start|measurement)?(?:date|day|datum|data|fecha|tag)(?:from|start)?|start|from|"
)
_OTHER_LABEL = re.compile(
    r"print|export|creat|generat|issu|saved|download|calib|install|commission|version|firmware|revis|due|erstellt|druck"
)
_DAY_HEADINGS = ("date", "day", "datum", "data", "fecha", "doy", "dayofyear")
_DITTO = ("", '"', "''", "〃", "„", "”")
_UP_TO = ("", "to", "until", "end", "bis")
_CLOCKS_GO_BACK = 60  # minutes, in autumn
_HALF_A_DAY = 12 * 60


@dataclass(frozen=True)
class _Dated:
    """A date in a row of text, and the words before it."""

    line: int
    label: str
    text: str


def dates_in(row: Row) -> list[_Dated]:
    text = " ".join(row.texts())[:500]
    found = []
    start = 0
    for word in re.finditer(r"(?<![\w./-])\w", text):
        if word.start() >= start and (match := DATE.match(text, word.start())) and _is_date(match):
            found.append(_Dated(row.line, letters_of(re.sub(r"\d", "", text[start : match.start()])), match[0]))
            start = match.end()
    return found


def _is_date(match: re.Match[str]) -> bool:
    for order in ("dmy", "mdy", "ymd"):
        try:
            read_date(match, order)
        except ValueError:
            continue
        return True
    return False


def with_dates(grid: Grid, header: Row, taken: Collection[int], tag: int | None, settings: FileSettings) -> Grid:
    """The grid with a date in every row, if its rows lack one. `tag` is the column of tags of a long table."""
    if settings.time_format:
        return grid
    below = [row for row in grid.head if row.line > header.line]
    free = [column for column in range(len(header.texts())) if column not in taken]
    clock = next((column for column in free if _holds_clocks(header, below[:100], column)), None)
    if clock is None:
        return grid
    timed = [row for row in below if row.text(clock)[:1].isdigit() and len(row.texts()) > 1]
    dates: dict[int, int] = {}
    for column in free:
        shapes = ["date", "stamp", "epoch", "compact"]
        if names_time(header.text(column)) or column == clock - 1:
            shapes.append("serial")
        if column != clock and (count := sum(shape_of(row.text(column)) in shapes for row in timed[:100])):
            dates[column] = count
    if max(dates.values(), default=0) * 3 > len(timed[:100]) * 2 or "year" in map(letters_of, header.texts()):
        return grid
    day_columns = [column for column in free if column < clock and _holds_days(below, column)]
    if day_columns:
        return DatedGrid(grid, header, clock, day_columns[-1], tag, None, settings)
    for column in free:
        if (
            column != clock
            and letters_of(header.text(column)) in _DAY_HEADINGS
            and any(row.text(column) for row in timed)
        ):
            return grid  # the rows say their day in a form that is not understood, and no other date will do
    above = _date_above([row for row in grid.head if row.line < header.line])
    if above is None and not any(_date_row(row, "") or _stamp_in(row, clock) for row in below[:3]):
        return grid
    return DatedGrid(grid, header, clock, None, tag, above, settings)


def _holds_clocks(header: Row, rows: Sequence[Row], column: int) -> bool:
    texts = [row.text(column) for row in rows if len(row.texts()) > 1]
    if clocks.names_hour(header.text(column)) and clocks.are_hours(texts):
        return True
    if clocks.are_dotted_clocks(texts, expected=False):
        return True
    return sum(shape_of(text) == "clock" for text in texts) * 2 >= max(len(texts), 1)


def _holds_days(rows: Sequence[Row], column: int) -> bool:
    return any(shape_of(row.text(column)) == "date" for row in rows[:3])


def dates_above(preamble: Sequence[Row]) -> list[_Dated]:
    """What may be the day of the readings. When the report was printed, or the meter calibrated, is another matter."""
    found = [dated for row in preamble for dated in dates_in(row) if not _OTHER_LABEL.search(dated.label)]
    return [dated for dated in found if dated.label and _DATE_LABEL.fullmatch(dated.label)] or found


def _date_above(preamble: Sequence[Row]) -> _Dated | None:
    found = dates_above(preamble)
    if len(found) == 2 and found[0].line == found[1].line and found[1].label in _UP_TO:
        return found[0]  # the report's start and end
    if other := next((dated for dated in found if dated.text != found[0].text), None):
        raise FileError(
            f"the rows have no date, and both {quoted(found[0].text)} and {quoted(other.text)} stand above the header; "
            "remove the one that is not the day of the first row",
            line=other.line,
        )
    return found[0] if found else None


def _stamp_in(row: Row, clock: int) -> _Dated | None:
    """The date of a day's first row, where it shares the cell of the time."""
    text = row.text(clock)
    match = DATE.match(text)
    return _Dated(row.line, "", match[0]) if match and _is_date(match) and text[match.end() :] else None


def _date_row(row: Row, label: str) -> _Dated | None:
    """The date of a row that begins a new day: a date alone, or one labelled as the first day's was."""
    found = dates_in(row)
    if not found or sum(map(is_number, row.texts())) > 1:
        return None
    return found[0] if found[0].label == label or _DATE_LABEL.fullmatch(found[0].label) else None


class DatedGrid(Grid):
    """Another grid, with the date written into each row that has only a time of day."""

    def __init__(
        self,
        grid: Grid,
        header: Row,
        clock: int,
        day: int | None,
        tag: int | None,
        above: _Dated | None,
        settings: FileSettings,
    ) -> None:
        self._grid = grid
        self._header = header
        self._clock = clock
        self._day = day
        self._tag = tag
        self._above = above
        self._settings = settings
        self._finer = clocks.finer_columns(header.texts(), clock)
        self.sheet = grid.sheet
        self.delimiter = grid.delimiter
        self.serial_epoch = grid.serial_epoch
        if above:
            self._note(f"the rows have no date, and were given that on line {above.line}")

    def may_hold_commas(self) -> bool:
        return self._grid.may_hold_commas()

    def blocks(self) -> Iterator[Block]:
        days = _Days(self._read(self._above) if self._above else None, self._newest_first, self._note)
        for block in self._grid.blocks():
            rows = list(block.rows)
            for index, row in enumerate(block.numbered()):
                if row.line <= self._header.line:
                    continue
                clock = self._clock_of(row)
                if dated := self._own_date(row, clock):
                    days.begin(self._read(dated))
                    if clock is None and self._is_bare(row):
                        rows[index] = []
                elif clock is not None and self._day is not None and row.text(self._day) not in _DITTO:
                    days.begin(None)  # a damaged date: the rows under it must not pass for the day before
                    continue
                if clock is None:
                    continue
                if day := days.of(row, clock, None if self._tag is None else row.text(self._tag)):
                    rows[index] = cells = list(row.cells)
                    if self._day is None:
                        cells[self._clock] = f"{day} {clock}"
                    else:
                        cells[self._day] = str(day)
            yield block._replace(rows=rows)

    def _is_bare(self, row: Row) -> bool:
        return not any(map(is_number, row.texts())) and not (row.cells[1:] and _stamp_in(row, self._clock))

    def _note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < 5:
            self.notes = [*self.notes, text]

    def _clock_of(self, row: Row) -> str | None:
        text = row.text(self._clock)
        if self._hour_form:
            text = clocks.clock_of(self._hour_form, text, *map(row.text, self._finer))
        whole_date = shape_of(text) in ("date", "stamp") and not clocks.are_dotted_clocks([text], expected=self._dotted)
        return None if whole_date or text.isdecimal() or clocks.minutes_of(text) is None else text

    def _own_date(self, row: Row, clock: str | None) -> _Dated | None:
        if clock is None:
            return _stamp_in(row, self._clock) or _date_row(row, self._above.label if self._above else "")
        if self._day is not None and (match := DATE.match(row.text(self._day))) and _is_date(match):
            return _Dated(row.line, "", match[0])
        return None

    def _read(self, dated: _Dated) -> date | None:
        match = DATE.match(dated.text)
        try:
            return read_date(match, self._order if match["numeric"] else self._settings.date_order) if match else None
        except ValueError:
            return None

    def _body(self) -> Iterator[Row]:
        return (row for row in self._grid.rows() if row.line > self._header.line)

    @cached_property
    def _sample(self) -> list[str]:
        return [row.text(self._clock) for row in self._grid.head if row.line > self._header.line and row.cells[1:]]

    @cached_property
    def _dotted(self) -> bool:
        return clocks.are_dotted_clocks(self._sample[:100], expected=False)

    @cached_property
    def _hour_form(self) -> clocks.HourForm | None:
        heading = self._header.text(self._clock)
        if not (clocks.names_hour(heading) and clocks.are_hours(self._sample)):
            return None
        cells = ([*map(row.text, [self._clock, *self._finer])] for row in self._body())
        return clocks.hour_form(heading, cells, chosen=bool(self._settings.time_column))

    @cached_property
    def _order(self) -> str:
        found = [self._above, *(self._own_date(row, self._clock_of(row)) for row in self._body())]
        return settle_order(((dated.line, dated.text) for dated in found if dated), self._settings.date_order)

    @cached_property
    def _newest_first(self) -> bool:
        texts = [self._clock_of(row) for row in self._grid.head if row.line > self._header.line]
        minutes = [clocks.minutes_of(text) or 0 for text in texts if text]
        steps = [later - earlier for earlier, later in pairwise(minutes) if abs(later - earlier) < _HALF_A_DAY]
        return sum(step < 0 for step in steps) > sum(step > 0 for step in steps)


class _Days:
    """Follows the clock down the rows, to see where it passes midnight."""

    def __init__(self, day: date | None, newest_first: bool, note: Callable[[str], None]) -> None:
        self._newest_first = newest_first
        self._note = note
        self.begin(day)

    def begin(self, day: date | None) -> None:
        self._day = day
        self._latest: dict[str | None, int] = {}

    def of(self, row: Row, clock: str, tag: str | None) -> date | None:
        minute = clocks.minutes_of(clock) or 0
        back = self._latest.get(tag, minute) - minute
        self._latest[tag] = minute
        if self._newest_first:
            back = -back
        if self._day is None or back <= _CLOCKS_GO_BACK:
            return self._day
        if back < _HALF_A_DAY or self._newest_first or tag is not None or self._day == date.max:
            cause = f"the row has no date, and its time, {quoted(clock)}, does not follow that of the row before"
            raise FileError(f"{cause}; give each day's first row its date", line=row.line)
        self._day += timedelta(days=1)
        self._note(f"the clock passes midnight on line {row.line}, and the rows from there were put on {self._day}")
        return self._day
