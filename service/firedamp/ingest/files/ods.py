"""The sheets of an OpenDocument spreadsheet. Its XML is taken row by row, as the whole tree would fill the memory."""

from collections.abc import Iterator
from datetime import datetime
from typing import IO, Any
from zipfile import ZipFile

from lxml import etree
from odfdo import Cell as OdsCell
from odfdo import Element

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileError, FileTooLarge
from firedamp.ingest.files.grid import Cell, Percent, Row
from firedamp.ingest.files.sheets import SheetGrid, check_place, check_sheet_count, time_cell
from firedamp.ingest.files.source import Source

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_BLOCK_BYTES = limits.MB // 4
_LONGEST_ROW_BYTES = 4 * limits.MB
_CELL_BYTES = 8


def sheets_of(archive: ZipFile, source: Source) -> list[SheetGrid]:
    if "META-INF/manifest.xml" in archive.namelist():
        with archive.open("META-INF/manifest.xml") as manifest:
            if b"encryption-data" in manifest.read(limits.MB):
                raise FileError("the file is a password-protected OpenDocument file; save it without the password")
    if archive.getinfo("content.xml").file_size > limits.WORKBOOK_BYTES:
        raise FileTooLarge(f"the workbook unpacks to over {limits.WORKBOOK_BYTES // limits.MB} MB; save it as CSV")
    grids: list[SheetGrid] = []
    hidden_styles = set()
    with archive.open("content.xml") as xml:
        events = _events(xml)
        for event, element in events:
            if element.tag == f"{_STYLE}table-properties" and element.get(f"{_TABLE}display") == "false":
                hidden_styles.add(element.getparent().get(f"{_STYLE}name"))
            if event == "start" and element.tag == f"{_TABLE}table":
                check_sheet_count(len(grids) + 1)
                name = element.get(f"{_TABLE}name") or f"Sheet{len(grids) + 1}"
                hidden = element.get(f"{_TABLE}style-name") in hidden_styles
                grid = SheetGrid("ods", name, _rows(events, element, source), limits.SHEET_ROWS, hidden)
                for _ in grid.blocks():  # the sheets follow each other in one stream
                    pass
                grids.append(grid)
    return grids


def _events(xml: IO[bytes]) -> Iterator[tuple[str, Any]]:
    tags = [f"{_TABLE}table", f"{_TABLE}table-row", f"{_STYLE}table-properties"]
    parser: Any = etree.XMLPullParser(("start", "end"), tag=tags, resolve_entities=False, no_network=True)
    unused = 0
    while chunk := xml.read(_BLOCK_BYTES):
        parser.feed(chunk)
        unused += len(chunk)
        for event, element in parser.read_events():
            if element.tag == f"{_TABLE}table" and element.getroottree().docinfo.doctype:
                raise FileError("the workbook's XML declares a document type, as no spreadsheet's does")
            if event == "end" and element.tag == f"{_TABLE}table-row":
                unused = 0
            yield event, element
        if unused > _LONGEST_ROW_BYTES:
            raise FileTooLarge("a row of the workbook, or its styles, unpack to over 4 MB")
    parser.close()


def _rows(events: Iterator[tuple[str, Any]], table: Any, source: Source) -> Iterator[Row]:
    line = 0
    for event, element in events:
        if event == "end" and element is table:
            table.clear()
            return
        if event != "end" or element.tag != f"{_TABLE}table-row" or _is_embedded(element, table):
            continue
        cells = _cells(element, line + 1)
        repeats = max(int(element.get(f"{_TABLE}number-rows-repeated", 1)), 1)
        if cells:
            check_place(line + repeats, len(cells))
            source.count_unpacked(repeats * sum(_CELL_BYTES + len(str(cell)) for cell in cells))
            yield from (Row(line + number, list(cells)) for number in range(1, repeats + 1))
        line += repeats
        element.clear()
        while (earlier := element.getprevious()) is not None:
            element.getparent().remove(earlier)


def _is_embedded(row: Any, table: Any) -> bool:
    """A drawing in a cell may hold a table of its own."""
    return next(row.iterancestors(f"{_TABLE}table")) is not table


def _cells(row: Any, line: int) -> list[Cell]:
    cells: list[Cell] = []
    width = 0
    for element in row.iterchildren(f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
        repeats = max(int(element.get(f"{_TABLE}number-columns-repeated", 1)), 1)
        if (value := _cell(element)) != "":  # empty cells are repeated out to the edge of the sheet
            check_place(line, width + repeats)
            cells += [""] * (width - len(cells)) + [value] * repeats
        width += repeats
    return cells


def _cell(element: Any) -> Cell:
    if element.get(_CALC_TYPE) == "error":  # its stored value is 0
        return "#N/A"
    cell = Element.from_tag(element)
    if not isinstance(cell, OdsCell):
        return ""
    if cell.type in ("float", "currency", "percentage"):
        number = float(cell.get_attribute_string("office:value") or "nan")
        return Percent(number) if cell.type == "percentage" else number
    if cell.type == "date":
        moment = cell.datetime
        if moment.year < 1901:  # a time of day, counted from the spreadsheet's first day
            return time_cell(moment.replace(tzinfo=None) - datetime(1899, 12, 30))  # noqa: DTZ001
        return time_cell(moment)
    if cell.type == "time":
        return time_cell(cell.duration)
    if cell.type == "boolean":
        return "true" if cell.bool else "false"
    for space in element.iter(f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        space.text = " "
    text = "\n".join("".join(paragraph.itertext()) for paragraph in element.iterchildren(f"{_TEXT}p"))
    if not text and cell.formula and cell.type is None and not len(element):
        return "=" + cell.formula.partition("=")[2]
    return text or cell.get_attribute_string("office:string-value") or ""
