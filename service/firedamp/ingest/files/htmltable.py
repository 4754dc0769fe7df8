"""The tables of a web page, which many reporting tools export under the name .xls."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileError, FileTooLarge, NotReadings
from firedamp.ingest.files.grid import Cell, Row
from firedamp.ingest.files.sheets import SheetGrid, check_place
from firedamp.ingest.files.source import Source
from firedamp.ingest.files.text import Text

_START = re.compile(
    r"\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|!--|html|head|meta|body|table|div|style|title|link|h[1-6]|center)\b",
    re.IGNORECASE,
)
_UNSHOWN = ("script", "style", "title", "xml")
_BREAKS = ("p", "div", "br", "caption", "li", "h1", "h2", "h3", "h4", "h5", "h6", "table")


def grid_of(text: Text, source: Source) -> SheetGrid | None:
    """One grid with all the tables of the page and the text between them; None if the text is no web page."""
    start = next(text.decoded(), ("", 0.0))[0][:4000]
    if start.lstrip().startswith("<") and "<Workbook" in start and "office:spreadsheet" in start:
        raise FileError("the file is an Excel 2003 XML spreadsheet; save it as .xlsx or CSV")
    if start.startswith("MIME-Version:"):
        raise FileError("the file is a web archive (.mht); save it as .xlsx or CSV")
    if not (_START.match(start) or start.lstrip().startswith("<!--")):
        return None
    return SheetGrid("html", None, _rows(text, source), limits.SHEET_ROWS)


def _rows(text: Text, source: Source) -> Iterator[Row]:
    page = _Page(source)
    size = 0
    for piece, _ in text.decoded():
        size += len(piece)
        if size > limits.WORKBOOK_BYTES:
            raise FileTooLarge(f"the page holds over {limits.WORKBOOK_BYTES // limits.MB} MB; export it as CSV")
        page.feed(piece)
        if len(page.rawdata) > limits.LINE_CHARACTERS:
            raise FileTooLarge(f"a tag or a comment is longer than {limits.LINE_CHARACTERS:,} characters")
        yield from page.rows
        page.rows = []
    if page.in_row:
        raise FileError("the page is cut short in the middle of a row", line=page.line + 1)
    if not page.saw_table:
        raise NotReadings("the file is a web page without a table; export the readings as CSV or xlsx")


class _Page(HTMLParser):
    """A row's line is its number in the page, as a spreadsheet would show it."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self.rows: list[Row] = []
        self.line = 0
        self.in_row = False
        self.saw_table = False
        self._cells: list[Cell] = []
        self._text = ""
        self._span: tuple[int, int] | None = None
        """The columns and rows that the open cell covers."""
        self._from_above: dict[int, tuple[str, int]] = {}
        """By column, the text of a cell that reaches down, and the last line that it covers."""
        self._unshown = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in _UNSHOWN:
            self._unshown = True
        elif tag in ("tr", "table"):
            self._end_row()
            self.in_row = tag == "tr"
            self.saw_table = True
        elif tag in ("td", "th"):
            self._end_cell()
            self.in_row = True
            self._span = _count(dict(attrs).get("colspan")), _count(dict(attrs).get("rowspan"))
        elif tag in _BREAKS:
            self._break()

    def handle_endtag(self, tag: str) -> None:
        if tag in _UNSHOWN:
            self._unshown = False
        elif tag in ("td", "th"):
            self._end_cell()
        elif tag in ("tr", "table", "body", "html"):
            self._end_row()
            if tag == "table":
                self._from_above.clear()
        elif tag in _BREAKS:
            self._break()

    def handle_data(self, data: str) -> None:
        if not self._unshown:
            self._text += data
        if len(self._text) > limits.LINE_CHARACTERS:
            raise FileTooLarge(f"a cell is longer than {limits.LINE_CHARACTERS:,} characters", line=self.line + 1)

    def _break(self) -> None:
        if self.in_row:
            self._text += " "
        else:
            self._end_row()

    def _taken_text(self) -> str:
        text = " ".join(self._text.split())
        self._text = ""
        return text

    def _fill_from_above(self) -> None:
        """A date that spans its day's rows belongs to each of them."""
        while (above := self._from_above.get(len(self._cells))) and above[1] > self.line:
            self._cells.append(above[0])
            self._source.count_unpacked(len(above[0]) + 1)

    def _end_cell(self) -> None:
        text = self._taken_text()
        if self._span is None:
            return
        columns, rows = self._span
        self._span = None
        self._fill_from_above()
        check_place(self.line + 1, len(self._cells) + columns)
        self._source.count_unpacked(columns - 1)
        for covered in [text] + [""] * (columns - 1):
            if rows > 1:
                self._from_above[len(self._cells)] = covered, self.line + rows
            self._cells.append(covered)

    def _end_row(self) -> None:
        if self.in_row:
            self._end_cell()
            self._fill_from_above()
        elif text := self._taken_text():
            self._cells = [text]
        else:
            return
        self.line += 1
        check_place(self.line, len(self._cells))
        self.rows.append(Row(self.line, self._cells))
        self._cells = []
        self.in_row = False


def _count(attribute: str | None) -> int:
    digits = re.match(r"\s*(\d{1,7})", attribute or "", re.ASCII)
    return max(int(digits[1]), 1) if digits else 1
