"""The sheets of a workbook in the binary format of Excel 2003 and before."""

import io
from collections.abc import Iterator
from datetime import timedelta

import xlrd
from xlrd.biffh import XLRDError
from xlrd.compdoc import SIGNATURE, CompDoc
from xlrd.sheet import Cell as XlsCell

from firedamp.ingest.files.errors import FileError, NotReadings
from firedamp.ingest.files.grid import Cell, Row
from firedamp.ingest.files.sheets import SERIAL_EPOCH_1904, SheetGrid, check_sheet_count, number_cell, time_cell

_PROTECTED = "the file is a password-protected workbook; save it without the password"
_SHORT_STREAM_BYTES = 4096
_LAST_DAY = 2_958_465  # 31 December 9999


def sheets_of(data: bytes) -> list[SheetGrid]:
    log = io.StringIO()  # xlrd would print its remarks among the command's output
    if data.startswith(SIGNATURE):
        if int.from_bytes(data[56:60], "little") > _SHORT_STREAM_BYTES:  # the format fixes this field
            raise ValueError("its header is not that of a workbook")
        _inspect(CompDoc(data, logfile=log))
    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=log, formatting_info=True, on_demand=True, ragged_rows=True
        )
    except XLRDError as error:
        if "encrypted" in str(error):
            raise FileError(_PROTECTED) from None
        raise
    check_sheet_count(book.nsheets)
    grids = []
    for sheet in book.sheets():
        grid = SheetGrid("xls", sheet.name, _rows(book, sheet), sheet.nrows, bool(sheet.visibility))
        if book.datemode:
            grid.serial_epoch = SERIAL_EPOCH_1904
        grids.append(grid)
    return grids


def _inspect(container: CompDoc) -> None:
    names = {entry.name.lower() for entry in container.dirlist}
    if "encryptedpackage" in names:
        raise FileError(_PROTECTED)
    if names.isdisjoint({"workbook", "book"}):
        raise NotReadings("the file is an Office document but no workbook; export the readings as CSV or xlsx")
    for entry in container.dirlist:  # xlrd would follow a loop among the short sectors for ever
        if entry.name.lower() in ("workbook", "book") and entry.tot_size < _SHORT_STREAM_BYTES:
            sector = entry.first_SID
            for _ in range(len(container.SSAT) + 1):
                sector = container.SSAT[sector] if sector >= 0 else sector
            if sector >= 0:
                raise ValueError("its sectors form a loop")


def _rows(book: xlrd.Book, sheet: xlrd.sheet.Sheet) -> Iterator[Row]:
    for index in range(sheet.nrows):
        yield Row(index + 1, [_cell(book, cell) for cell in sheet.row(index)])


def _cell(book: xlrd.Book, cell: XlsCell) -> Cell:
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return "true" if cell.value else "false"
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(int(cell.value), "#N/A")
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return str(cell.value)
    number = float(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= number <= 1:
        return time_cell(timedelta(days=number))
    if cell.ctype == xlrd.XL_CELL_DATE and 1 < number < _LAST_DAY:
        return time_cell(xlrd.xldate_as_datetime(number, book.datemode))
    style = book.format_map.get(book.xf_list[cell.xf_index or 0].format_key) if book.xf_list else None
    return number_cell(number, (style and style.format_str) or "")
