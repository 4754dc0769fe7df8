"""Reads a file of readings for a site.

The whole file is read, and its readings set aside in a temporary file, before the first batch is given out. The last
line can change the meaning of the first (a 13 in the month's place, an hour that spring omits), and readings, once
stored, cannot be taken back.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import combinations
from pathlib import Path
from typing import BinaryIO

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.formats import grids_of
from firedamp.ingest.files.grid import Grid
from firedamp.ingest.files.layout import Layout, NoTable, find_layout
from firedamp.ingest.files.names import Names
from firedamp.ingest.files.output import ScanOutput
from firedamp.ingest.files.report import FileReport, Unreadable
from firedamp.ingest.files.scan import Scan
from firedamp.ingest.files.source import name_of, opened
from firedamp.ingest.files.summary import note_near_misses, summarise
from firedamp.ingest.files.text import TextGrid
from firedamp.limits import EARLIEST, FUTURE
from firedamp.quantify.readings import Series
from firedamp.site import Site
from firedamp.site.clock import NEVER, to_datetime, to_instant
from firedamp.site.files import FileSettings

_READING_SHARE = 0.8  # of the progress; the rest is handing out the batches


class FileReader:
    """Blocks while it reads; in a server, use it from a thread."""

    def __init__(
        self,
        origin: Path | BinaryIO,
        name: str,
        site: Site,
        settings: FileSettings,
        on_unreadable: Callable[[Unreadable], None] | None,
        on_progress: Callable[[float], None] | None,
        window: tuple[int, int],
    ) -> None:
        self._window = window
        self._origin, self._site, self._settings = origin, site, settings
        self._on_unreadable, self._on_progress = on_unreadable, on_progress
        self._names = Names(site)
        self._output: ScanOutput | None = None
        self.report = FileReport(name=name)
        self.progress = 0.0

    def check(self) -> FileReport:
        """Reads the whole file without giving out anything, and completes the report; raises FileError."""
        self._read()
        return self.report

    def batches(self) -> Iterator[dict[str, Series]]:
        """The readings in file order. Any FileError comes before the first batch and the first `on_unreadable`."""
        output = self._read()
        if self._on_unreadable:
            for item in output.unreadable:
                self._on_unreadable(item)
        for count, batch in enumerate(output.batches()):
            self._advance(_READING_SHARE + (1 - _READING_SHARE) * count / len(output.blocks))
            yield batch
        self._advance(1.0)

    def _advance(self, progress: float) -> None:
        self.progress = progress
        if self._on_progress:
            self._on_progress(progress)

    def _read(self) -> ScanOutput:
        if self._output is None:
            output = ScanOutput(FileReport(name=self.report.name))
            with opened(self._origin, self.report.name) as source, grids_of(source, self._settings) as grids:
                output.report.gzipped = source.gzipped
                tables = self._layouts(grids, output)
                scans = [self._scan(tables, index, output) for index in range(len(tables))]
                _refuse_overlaps([grid for grid, _ in tables], scans)
                self._total(scans, output)
            self._output, self.report = output, output.report
        return self._output

    def _layouts(self, grids: Sequence[Grid], output: ScanOutput) -> list[tuple[Grid, Layout]]:
        """Every sheet that has readings, or the first way of splitting a text that has."""
        found = []
        failures: list[FileError] = []
        for grid in grids:
            try:
                found.append((grid, find_layout(grid, self._names, self._settings)))
            except FileError as error:
                error.sheet = grid.sheet
                if not isinstance(error, NoTable) and (grid.sheet or not failures):
                    raise
                failures.append(error)
                if grid.sheet and grid.head:
                    output.note(f"the sheet {quoted(grid.sheet)} was not read: {error.cause.partition('. ')[0]}")
            if found and grid.sheet is None:
                break
        if not found:
            raise next((error for error in failures if error.line), failures[0])
        return found

    def _scan(self, tables: list[tuple[Grid, Layout]], index: int, output: ScanOutput) -> Scan:
        grid, layout = tables[index]
        report = output.report
        try:
            scan = Scan(grid, layout, self._names, self._settings, output, self._window)
            scan.run(lambda share: self._advance(_READING_SHARE * (index + share) / len(tables)))
            if isinstance(grid, TextGrid):
                report.format = "tsv" if grid.delimiter == "\t" else "csv"
                report.encoding, report.delimiter = grid.text.encoding, grid.delimiter
            else:
                report.format = "xlsx"
                report.sheets.append(str(grid.sheet))
            summarise(scan, layout, self._site, output)
        except FileError as error:
            error.sheet = grid.sheet
            raise
        return scan

    def _total(self, scans: list[Scan], output: ScanOutput) -> None:
        report = output.report
        for count in ("readings", "no_value", "bad_quality", "empty"):
            setattr(report, count, sum(getattr(column, count) for column in report.matched))
        if not report.rows or (not report.readings and report.unreadable):
            raise output.refusal("no row can be read" if report.unreadable else "there are no rows under the header")
        if not report.matched:
            found, tags = (", ".join(map(quoted, list(names)[:12])) for names in (report.ignored, self._site.channels))
            raise FileError(
                f"no tag is a channel of this site. The file has {found}; the site has {tags}. "
                "Give a channel's other names in its `columns`"
            )
        present = {column.tag for column in report.matched}
        report.absent = [tag for tag in self._site.channels if tag not in present]
        note_near_misses(output)
        if times := [time for scan in scans for span in scan.spans.values() for time in span]:
            report.first, report.last = (to_datetime(end(times), self._site.zone) for end in (min, max))


def _refuse_overlaps(grids: list[Grid], scans: list[Scan]) -> None:
    """A sheet for each month is fine, but a sheet of daily averages beside the readings is not more readings."""
    for (grid, scan), (other_grid, other) in combinations(zip(grids, scans, strict=True), 2):
        for tag, (first, last) in scan.spans.items():
            if tag in other.spans and first < other.spans[tag][1] and other.spans[tag][0] < last:
                cause = (
                    f"the sheets {quoted(grid.sheet)} and {quoted(other_grid.sheet)} both have {tag} for the same time"
                )
                raise FileError(cause, setting="sheet", to="the one to read")


def read_file(
    source: Path | BinaryIO,
    site: Site,
    *,
    name: str | None = None,
    settings: FileSettings | None = None,
    on_unreadable: Callable[[Unreadable], None] | None = None,
    on_progress: Callable[[float], None] | None = None,
    for_storing: bool = False,
) -> FileReader:
    """A reader for a path or a seekable stream; nothing is read yet.

    `settings` override the site's `[files]` key by key. `batches()` passes every unreadable row and cell, with its
    full text, to `on_unreadable`; the report lists only the first. `for_storing` makes rows unreadable whose time
    the service would not accept.
    """
    merged = site.files.overridden_by(settings)
    window = (to_instant(EARLIEST), to_instant(datetime.now(UTC) + FUTURE)) if for_storing else (-NEVER, NEVER)
    return FileReader(source, name_of(source, name), site, merged, on_unreadable, on_progress, window)
