"""Tells a workbook from text, by its bytes and never by its name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from firedamp.ingest.files.grid import Grid
from firedamp.ingest.files.source import Source
from firedamp.ingest.files.text import Text
from firedamp.ingest.files.workbook import sheets
from firedamp.site.files import FileSettings


@contextmanager
def grids_of(source: Source, settings: FileSettings) -> Iterator[Sequence[Grid]]:
    """The sheets of a workbook, or the ways in which a text may be split, the likeliest first."""
    if source.head.startswith(b"PK\x03\x04"):
        with sheets(source, settings.sheet) as grids:
            yield grids
    else:
        yield Text(source, settings).grids()
