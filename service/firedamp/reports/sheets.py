"""Writing worksheets from top to bottom, such that text always stays text."""

import textwrap
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from math import isfinite
from typing import Any, NamedTuple

import xlsxwriter

from firedamp.reports.listings import Listing, Value

Look = dict[str, Any]

TITLE: Look = {"bold": True, "font_size": 15}
HEADING: Look = {"bold": True, "font_size": 12}
NOTE: Look = {"font_color": "#5B6670"}
BOLD: Look = {"bold": True}
WRAP: Look = {"text_wrap": True}
HEADER: Look = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#24404F", "text_wrap": True, "valign": "bottom"}
INPUT: Look = {"font_color": "#0000CC", "bg_color": "#FFF9E5"}
RIGHT: Look = {"align": "right", "indent": 0}

_LINE_POINTS = 15
_TALLEST_ROW_POINTS = 409
_NUMBER_FORMATS = [(1e5, "#,##0.0"), (1, "#,##0.000"), (1e-3, "0.000###")]


class Formula(NamedTuple):
    """The only way to a live cell. `value` is what a reader that does not calculate shows."""

    text: str
    value: float | str


class Cell(NamedTuple):
    content: Value | Formula
    look: Look


def digits(size: float) -> Look:
    """A number format for values of about this size."""
    size = abs(size)
    for smallest, pattern in _NUMBER_FORMATS:
        if (size or 1) >= smallest:  # zero is shown as the units are
            return {"num_format": pattern}
    return {"num_format": "0.0000E+00"}


def _lines(text: str, width: float) -> int:
    return sum(len(textwrap.wrap(line, int(width) - 2)) or 1 for line in text[:5_000].split("\n"))


class StyledWorkbook:
    def __init__(self, workbook: xlsxwriter.Workbook) -> None:
        self.native = workbook
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}

    def format(self, look: Look) -> Any:
        if (key := tuple(look.items())) not in self._formats:
            self._formats[key] = self.native.add_format({"valign": "top"} | look)
        return self._formats[key]


class Sheet:
    """`row` is the number, from 0, of the row that is written next."""

    def __init__(self, workbook: StyledWorkbook, name: str, widths: Sequence[float]) -> None:
        self._workbook = workbook
        self._widths = widths
        self.row = 0
        self.native = workbook.native.add_worksheet(name)
        self.native.hide_gridlines(1)
        self.native.set_landscape()
        self.native.fit_to_pages(-(-len(widths) // 14), 0)
        for column, width in enumerate(widths):
            self.native.set_column(column, column, width)

    def add(self, *cells: Value | Formula | Cell, look: Look | None = None) -> None:
        lines = 1
        for column, cell in enumerate(cells):
            content, own = cell if isinstance(cell, Cell) else (cell, {})
            own = (look or {}) | own
            self._write(column, content, own)
            if isinstance(content, str) and own.get("text_wrap"):
                lines = max(lines, _lines(content, self._widths[column]))
        self._end_row(lines)

    def paragraph(self, text: str, label: str | None = None) -> None:
        """Text across the sheet's width."""
        first, last = int(label is not None), len(self._widths) - 1
        self.native.merge_range(self.row, first, self.row, last, None, self._workbook.format(WRAP))
        if label is not None:
            self._write(0, label, BOLD)
        self._write(first, text, WRAP)
        self._end_row(_lines(text, sum(self._widths[first:])))

    def header(self, columns: Sequence[str], numeric: Iterable[int] = (), freeze: bool = False) -> None:
        right = set(numeric)
        self.add(*(Cell(name, RIGHT if n in right else {}) for n, name in enumerate(columns)), look=HEADER)
        if freeze:
            self.native.freeze_panes(self.row, 0)

    def listing(self, listing: Listing) -> None:
        self.add(listing.title, look=HEADING)
        if listing.note:
            self.add(listing.note, look=NOTE)
        numeric = {n for row in listing.rows for n, value in enumerate(row) if isinstance(value, int | float)}
        self.header(listing.columns, numeric)
        for row in listing.rows:
            self.add(*(Cell(value, WRAP) if isinstance(value, str) else value for value in row))
        if not listing.rows:
            self.add("None", look=NOTE)
        self.add()

    def numbers(self, lead: Sequence[Value], values: Sequence[float], formats: Sequence[Any]) -> None:
        """A row of a long sheet, whose formats have been looked up once."""
        for column, content in enumerate(lead):
            self._write(column, content, {"num_format": "0", "align": "left"} if isinstance(content, int) else {})
        for column, (value, style) in enumerate(zip(values, formats, strict=True), start=len(lead)):
            if isfinite(value):
                self.native.write_number(self.row, column, value, style)
        self.row += 1

    def _end_row(self, lines: int) -> None:
        if lines > 1:  # not every reader makes a row grow to hold its text
            self.native.set_row(self.row, min(_LINE_POINTS * lines, _TALLEST_ROW_POINTS))
        self.row += 1

    def _write(self, column: int, content: Value | Formula, look: Look) -> None:
        place = (self.row, column)
        style = self._workbook.format
        match content:
            case Formula(text, value):
                shown = {"align": "left", "indent": 1} if isinstance(value, str) else digits(value)
                self.native.write_formula(*place, f"={text}", style(shown | look), value)
            case str():
                # XlsxWriter takes a string between <r> and </r> for ready-made XML. The prefix keeps the cell text
                # when someone edits it.
                text = f" {content}" if content.startswith("<r>") else content
                indent = {"align": "left", "indent": 1} if column else {}
                self.native.write_string(*place, text, style({"quote_prefix": True} | indent | look))
            case datetime():
                shown = {"num_format": "yyyy-mm-dd hh:mm", "align": "left"}
                self.native.write_datetime(*place, content.replace(tzinfo=None), style(shown | look))
            case date():
                self.native.write_datetime(*place, content, style({"num_format": "yyyy-mm-dd", "align": "left"} | look))
            case int():
                self.native.write_number(*place, content, style({"num_format": "#,##0"} | look))
            case float() if isfinite(content):
                self.native.write_number(*place, content, style(digits(content) | look))
            case _:
                self.native.write_blank(*place, None, style(look))
