"""Tells the formats apart, by their bytes and never by their names.

Each workbook's library takes a quarter of a second to load, which a CSV file should not cost.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Literal
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from firedamp.ingest.files import htmltable, limits
from firedamp.ingest.files.errors import FileError, FileTooLarge, NotReadings, quoted
from firedamp.ingest.files.grid import Grid
from firedamp.ingest.files.sheets import SheetGrid, chosen, refusing_damage
from firedamp.ingest.files.source import Source
from firedamp.ingest.files.text import Text
from firedamp.site.files import FileSettings

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_XLS = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08\x10\x00")
_OPENDOCUMENT = b"application/vnd.oasis.opendocument."


@contextmanager
def grids_of(source: Source, settings: FileSettings) -> Iterator[Sequence[Grid]]:
    """The sheets of a workbook, or the ways in which a text may be split, the likeliest first."""
    if is_zipped(source):
        with source.unpacked(limits.WORKBOOK_BYTES) as file:
            with refusing_damage():
                sheets = _zipped_sheets(file, source)
            yield chosen(sheets, settings.sheet)
    elif source.head.startswith(_XLS):
        yield chosen(_xls_sheets(source), settings.sheet)
    else:
        text = Text(source, settings)
        page = htmltable.grid_of(text, source)
        yield [page] if page else text.grids()


def is_zipped(source: Source) -> bool:
    return source.head.startswith(_ZIP)


def kind_of(archive: ZipFile) -> Literal["xlsx", "ods", "document", "files"]:
    """What a zip archive is. Raises unless each of its parts can be unpacked a piece at a time."""
    for part in archive.infolist():
        if part.flag_bits & 1:
            raise FileError(f"{quoted(part.filename)} in the zip archive is password-protected; unpack it")
        if part.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise FileError(f"{quoted(part.filename)} is zipped by an unusual method; unpack it, or use Deflate")
    names = set(archive.namelist())
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "mimetype" in names:
        with archive.open("mimetype") as file:
            media_type = file.read(100)
        if media_type.startswith(_OPENDOCUMENT):
            return "ods" if media_type.startswith(_OPENDOCUMENT + b"spreadsheet") else "document"
    if "xl/workbook.bin" in names:
        raise FileError("the file is a binary workbook (.xlsb); save it as .xlsx or CSV")
    return "document" if "[Content_Types].xml" in names else "files"


def _zipped_sheets(file: IO[bytes], source: Source) -> list[SheetGrid]:
    archive = ZipFile(file)
    kind = kind_of(archive)
    if kind == "document":
        raise NotReadings("the file is an Office or OpenDocument file but no spreadsheet; export it as CSV or xlsx")
    if kind == "files":
        raise FileError("the file is a zip archive of other files; unpack it")
    source.packed_parts = sum(part.file_size for part in archive.infolist())
    if kind == "ods":
        from firedamp.ingest.files import ods

        return ods.sheets_of(archive, source)
    from firedamp.ingest.files import xlsx

    return xlsx.sheets_of(file, archive)


def _xls_sheets(source: Source) -> list[SheetGrid]:
    from firedamp.ingest.files import xls

    with source.unpacked(limits.XLS_BYTES) as file:
        file.seek(0)
        data = file.read(limits.XLS_BYTES + 1)
    if len(data) > limits.XLS_BYTES:
        raise FileTooLarge(f"the .xls workbook holds over {limits.XLS_BYTES // limits.MB} MB; save it as .xlsx or CSV")
    with refusing_damage():
        return xls.sheets_of(data)
