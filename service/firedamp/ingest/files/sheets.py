"""What the kinds of workbook have in common: choosing sheets, parsing them once, and cells as the reader wants them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from firedamp.ingest.files import limits
from firedamp.ingest.files.disklist import DiskList
from firedamp.ingest.files.errors import FileError, FileTooLarge, quoted
from firedamp.ingest.files.grid import Block, Cell, Format, Grid, Percent, Row

SERIAL_EPOCH_1904 = 24107
_BLOCK_CELLS = 50_000
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')


@contextmanager
def refusing_damage(what: str = "workbook") -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # the libraries raise nearly anything on a damaged file
        raise FileError(f"the {what} is damaged or cut short ({quoted(error, 100)})") from error


class SheetGrid(Grid):
    """Rows that are slow to parse, and so are parsed once however many passes there are."""

    def __init__(self, kind: Format, name: str | None, rows: Iterator[Row], length: int, hidden: bool = False) -> None:
        """`length` is the number of rows, as far as it is known, for showing progress."""
        self.format = kind
        self.sheet = name
        self.hidden = hidden
        self._unread = self._in_blocks(rows, max(length, 1))
        self._read: DiskList[Block] = DiskList()

    def blocks(self) -> Iterator[Block]:
        index = 0
        while True:
            if index == len(self._read):
                with refusing_damage():
                    block = next(self._unread, None)
                if block is None:
                    return
                self._read.append(block)
            yield self._read[index]
            index += 1

    @staticmethod
    def _in_blocks(source: Iterator[Row], length: int) -> Iterator[Block]:
        lines: list[int] = []
        rows: list[list[Cell]] = []
        size = 0
        for line, cells in source:
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                check_place(line, len(cells))
                lines.append(line)
                rows.append(cells)
                size += len(cells)
            if size > _BLOCK_CELLS:
                yield Block(lines, rows, min(line / length, 1.0))
                lines = []
                rows = []
                size = 0
        if rows:
            yield Block(lines, rows, 1.0)


def check_place(line: int, columns: int) -> None:
    if line > limits.SHEET_ROWS:
        raise FileTooLarge(f"the sheet has over {limits.SHEET_ROWS:,} rows")
    if columns > limits.COLUMNS:
        raise FileTooLarge(f"the row has over {limits.COLUMNS:,} columns", line=line)


def check_sheet_count(count: int) -> None:
    if count > limits.SHEETS:
        raise FileTooLarge(f"the workbook has over {limits.SHEETS} sheets")


def chosen(sheets: Sequence[SheetGrid], wanted: str | None) -> list[SheetGrid]:
    """The sheet named `wanted`, or else all that are not hidden."""
    if wanted:
        found = [one for one in sheets if str(one.sheet).strip().casefold() == wanted.strip().casefold()]
    else:
        found = [one for one in sheets if not one.hidden]
    if not found:
        names = ", ".join(quoted(one.sheet) for one in sheets[:20])
        cause = f"there is no sheet {quoted(wanted)}" if wanted else "no sheet is visible"
        raise FileError(cause, setting="sheet", to=f"one of {names}")
    return found


def number_cell(value: float, style: str) -> Cell:
    """`style` is the cell's number format, such as 0.0%."""
    return Percent(value) if "%" in style and "%" in _LITERALS.sub("", style) else float(value)


def time_cell(value: date | time | timedelta) -> str:
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min  # noqa: DTZ901
    elif isinstance(value, datetime) and value.date() == date(1900, 1, 1):
        value = value - datetime(1899, 12, 31)  # noqa: DTZ001 - 24:00 in a column of clock times
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 2), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}".removesuffix(".00")
    if isinstance(value, datetime):
        # Times made by adding 1/96 down a column drift by milliseconds, and 00:14:59.998 is in the wrong slot.
        whole = (value + timedelta(milliseconds=10)).replace(microsecond=0)
        value = whole if abs(whole - value) <= timedelta(milliseconds=10) else value
    return str(value)
