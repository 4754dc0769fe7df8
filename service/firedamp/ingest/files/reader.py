"""Reads a file of readings for a site."""

import csv
import gzip
import io
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from firedamp.ingest.files.errors import FileError
from firedamp.ingest.files.report import FileReport, Unreadable
from firedamp.quantify.readings import Series
from firedamp.site import Site
from firedamp.site.clock import parse_instant
from firedamp.site.files import FileSettings


class FileReader:
    def __init__(self, source: Path | BinaryIO, site: Site, name: str) -> None:
        self._source, self._site = source, site
        self.report = FileReport(name=name)
        self.progress = 0.0

    def batches(self) -> Iterator[dict[str, Series]]:
        data = self._source.read_bytes() if isinstance(self._source, Path) else self._source.read()
        rows = csv.reader(io.StringIO((gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()))
        header = next(rows)
        while block := list(islice(rows, 20_000)):
            try:
                time = np.array([parse_instant(row[0], self._site.zone) for row in block], dtype=np.int64)
                batch = {}
                for tag, cells in zip(header, zip(*block, strict=True), strict=True):
                    if tag in self._site.channels:
                        value = np.array([float(cell) for cell in cells if cell])
                        batch[tag] = Series(time[[bool(cell) for cell in cells]], value, np.ones(len(value), bool))
                        self.report.readings += len(value)
            except ValueError as error:
                raise FileError(str(error)) from error
            self.report.rows += len(block)
            yield batch
        self.progress = 1.0


def read_file(
    source: Path | BinaryIO,
    site: Site,
    *,
    name: str | None = None,
    settings: FileSettings | None = None,
    on_unreadable: Callable[[Unreadable], None] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> FileReader:
    return FileReader(source, site, name or (source.name if isinstance(source, Path) else "file"))
