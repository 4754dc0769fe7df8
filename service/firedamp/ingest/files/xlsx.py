"""The sheets of an xlsx workbook."""

import re
import warnings
from collections.abc import Iterator
from datetime import time
from itertools import repeat
from typing import IO, Any
from zipfile import ZipFile

from openpyxl import load_workbook

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileTooLarge
from firedamp.ingest.files.grid import Cell, Row
from firedamp.ingest.files.sheets import (
    SERIAL_EPOCH_1904,
    SheetGrid,
    check_place,
    check_sheet_count,
    number_cell,
    time_cell,
)

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")

warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and extensions, which are not read here


def sheets_of(file: IO[bytes], archive: ZipFile) -> list[SheetGrid]:
    has_formulas, never_calculated = _inspect(archive)
    values = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(file, read_only=True, keep_links=False) if has_formulas else None
    grids = []
    for sheet in values.worksheets:
        rows = _rows(sheet, formulas[sheet.title] if formulas else None, never_calculated)
        grid = SheetGrid("xlsx", sheet.title, rows, sheet.max_row or limits.SHEET_ROWS, sheet.sheet_state != "visible")
        if values.epoch.year == 1904:
            grid.serial_epoch = SERIAL_EPOCH_1904
        grids.append(grid)
    return grids


def _inspect(archive: ZipFile) -> tuple[bool, bool]:
    """Checks the limits. Returns whether there are formulas, and whether their results are only placeholders."""
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    pages = [part for part in parts if re.fullmatch(r"xl/worksheets/[^/]+", part.filename)]
    total = sum(part.file_size for part in parts)
    streamed = sum(part.file_size for part in pages)
    for size, limit, what in [
        (total, limits.WORKBOOK_BYTES, "the workbook unpacks"),
        (total - streamed, limits.WORKBOOK_TABLES_BYTES, "the workbook's texts and styles unpack"),
    ]:
        if size > limit:
            raise FileTooLarge(f"{what} to over {limit // limits.MB} MB; save the readings as CSV")
    check_sheet_count(len(pages))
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


def _rows(values: Any, formulas: Any, never_calculated: bool) -> Iterator[Row]:
    for sheet in filter(None, (values, formulas)):
        sheet.reset_dimensions()  # some programs state too small a size, which would hide rows
    formula_rows = formulas.iter_rows() if formulas else repeat(())
    for line, (cells, written) in enumerate(zip(values.iter_rows(), formula_rows, strict=False), start=1):
        check_place(line, len(cells))
        row = [_cell(cell) for cell in cells]
        for index, formula in enumerate(written):
            if formula.data_type == "f" and _lacks_result(cells[index], never_calculated):
                row[index] = formula.value if isinstance(formula.value, str) else "="
        yield Row(line, row)


def _lacks_result(cell: Any, never_calculated: bool) -> bool:
    """Libraries that write formulas store no result, or a zero and a request to calculate on opening."""
    if cell.value is None:
        return bool(cell.data_type == "n")
    return never_calculated and cell.value in (0, time())


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return number_cell(value, cell.number_format)
    return time_cell(value)
