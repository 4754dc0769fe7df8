"""The one reader of files, shared by `calc`, `import` and the upload route. docs/files.md says what it accepts."""

from firedamp.ingest.files.errors import FileError, FileTooLarge
from firedamp.ingest.files.reader import FileReader, read_file, read_files
from firedamp.ingest.files.records import read_records, read_rows
from firedamp.ingest.files.report import FileReport, Unreadable, describe

__all__ = [
    "FileError",
    "FileReader",
    "FileReport",
    "FileTooLarge",
    "Unreadable",
    "describe",
    "read_file",
    "read_files",
    "read_records",
    "read_rows",
]
