"""The sheets of an xlsx workbook, as grids."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import repeat
from typing import IO, Any
from zipfile import ZipFile

from firedamp.ingest.files import limits
from firedamp.ingest.files.disklist import DiskList
from firedamp.ingest.files.errors import FileError, FileTooLarge, quoted
from firedamp.ingest.files.grid import Block, Cell, Grid, Percent
from firedamp.ingest.files.source import Source

_BLOCK_CELLS = 50_000
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')

warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and extensions, which are not read here


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # openpyxl and zipfile raise nearly anything on a damaged file
        raise FileError(f"the workbook is damaged or cut short ({quoted(error, 100)})") from error


@contextmanager
def sheets(source: Source, wanted: str | None) -> Iterator[list["SheetGrid"]]:
    """The sheet named `wanted`, or else all that are not hidden."""
    from openpyxl import load_workbook  # a quarter of a second, which a CSV file should not cost

    with source.unpacked(limits.WORKBOOK_BYTES) as file:
        with _refusing_damage():
            has_formulas, never_calculated = _inspect(file)
            values = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            formulas = load_workbook(file, read_only=True, keep_links=False) if has_formulas else None
            chosen = [
                SheetGrid(sheet, formulas[sheet.title] if formulas else None, never_calculated)
                for sheet in values.worksheets
                if (
                    sheet.title.strip().casefold() == wanted.strip().casefold()
                    if wanted
                    else sheet.sheet_state == "visible"
                )
            ]
        if not chosen:
            names = ", ".join(map(quoted, values.sheetnames[:20]))
            cause = f"there is no sheet {quoted(wanted)}" if wanted else "no sheet is visible"
            raise FileError(cause, setting="sheet", to=f"one of {names}")
        yield chosen


def _inspect(file: IO[bytes]) -> tuple[bool, bool]:
    """Checks the limits. Returns whether there are formulas, and whether their results are only placeholders."""
    archive = ZipFile(file)
    if "xl/workbook.xml" not in archive.namelist():
        raise FileError("the file is a zip archive but no xlsx workbook; unpack it, or save it as .xlsx or CSV")
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    pages = [part for part in parts if re.fullmatch(r"xl/worksheets/[^/]+", part.filename)]
    total, streamed = sum(part.file_size for part in parts), sum(part.file_size for part in pages)
    for size, limit, what in [
        (total, limits.WORKBOOK_BYTES, "the workbook unpacks"),
        (total - streamed, limits.WORKBOOK_TABLES_BYTES, "the workbook's texts and styles unpack"),
    ]:
        if size > limit:
            raise FileTooLarge(f"{what} to over {limit // limits.MB} MB; save the readings as CSV")
    if len(pages) > limits.SHEETS:
        raise FileTooLarge(f"the workbook has over {limits.SHEETS} sheets")
    has_formulas = False
    for page in pages:
        with archive.open(page) as xml:
            overlap = b""
            while chunk := xml.read(4 * limits.MB):
                if len(chunk) == 4 * limits.MB and b"row" not in chunk:
                    raise FileTooLarge("a row of the workbook unpacks to over 4 MB")
                has_formulas = has_formulas or bool(_FORMULA.search(overlap + chunk))
                overlap = chunk[-20:]
    return has_formulas, bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', archive.read("xl/workbook.xml")))


class SheetGrid(Grid):
    sheet: str

    def __init__(self, values: Any, formulas: Any, never_calculated: bool) -> None:
        self._values, self._formulas, self._never_calculated = values, formulas, never_calculated
        self.sheet = values.title
        self._length = values.max_row or limits.SHEET_ROWS
        if values.parent.epoch.year == 1904:
            self.serial_epoch = 24107
        for sheet in filter(None, (values, formulas)):
            sheet.reset_dimensions()  # some programs state too small a size, which would hide rows
        self._read: DiskList[Block] = DiskList()

    def blocks(self) -> Iterator[Block]:
        """The XML is slow to parse, so it is parsed once however many passes there are."""
        index = 0
        while True:
            if index == len(self._read):
                with _refusing_damage():
                    block = next(self._unread, None)
                if block is None:
                    return
                self._read.append(block)
            yield self._read[index]
            index += 1

    @cached_property
    def _unread(self) -> Iterator[Block]:
        formula_rows = self._formulas.iter_rows() if self._formulas else repeat(())
        lines: list[int] = []
        rows: list[list[Cell]] = []
        size = 0
        for line, (cells, formulas) in enumerate(zip(self._values.iter_rows(), formula_rows, strict=False), start=1):
            if line > limits.SHEET_ROWS:
                raise FileTooLarge(f"the sheet has over {limits.SHEET_ROWS:,} rows")
            if row := self._row(cells, formulas, line):
                lines.append(line)
                rows.append(row)
                size += len(row)
            if size > _BLOCK_CELLS:
                yield Block(lines, rows, min(line / self._length, 1.0))
                lines, rows, size = [], [], 0
        if rows:
            yield Block(lines, rows, 1.0)

    def _row(self, cells: Any, formulas: Any, line: int) -> list[Cell]:
        if len(cells) > limits.COLUMNS:
            raise FileTooLarge(f"the row has over {limits.COLUMNS:,} columns", line=line)
        row = [_cell(cell) for cell in cells]
        for index, formula in enumerate(formulas):
            if formula.data_type == "f" and self._lacks_result(cells[index]):
                row[index] = formula.value if isinstance(formula.value, str) else "="
        while row and row[-1] == "":
            row.pop()
        return row

    def _lacks_result(self, cell: Any) -> bool:
        """Libraries that write formulas store no result, or a zero and a request to calculate on opening."""
        if cell.value is None:
            return bool(cell.data_type == "n")
        return self._never_calculated and cell.value in (0, time())


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        style = cell.number_format
        return Percent(value) if "%" in style and "%" in _LITERALS.sub("", style) else float(value)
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
