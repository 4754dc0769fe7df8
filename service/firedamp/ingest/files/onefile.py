"""Reads one file of readings, with all its sheets."""

from collections.abc import Callable, Sequence
from itertools import combinations

from firedamp.ingest.files.errors import FileError, NoRows, NoTable, NotReadings, quoted
from firedamp.ingest.files.formats import grids_of
from firedamp.ingest.files.grid import Grid
from firedamp.ingest.files.layout import find_layout
from firedamp.ingest.files.names import Names
from firedamp.ingest.files.output import ScanOutput
from firedamp.ingest.files.report import COUNTS, FileReport
from firedamp.ingest.files.scan import Scan
from firedamp.ingest.files.source import Source
from firedamp.ingest.files.summary import note_near_misses, summarise
from firedamp.ingest.files.tables import Layout
from firedamp.ingest.files.text import TextGrid
from firedamp.site import Site
from firedamp.site.clock import to_datetime
from firedamp.site.files import FileSettings


def read_source(
    source: Source,
    name: str,
    names: Names,
    settings: FileSettings,
    window: tuple[int, int],
    on_progress: Callable[[float], None],
) -> ScanOutput:
    output = ScanOutput(FileReport(name=name, gzipped=source.gzipped))
    scans: list[Scan] = []
    with grids_of(source, settings) as grids:
        tables = _layouts(grids, names, settings, output)
        for grid, layout in tables:
            try:
                scan = Scan(layout, names, settings, output, window)
                scan.run(lambda share: on_progress((len(scans) + share) / len(tables)))
                _report_format(grid, output.report)
                summarise(scan, layout, names.site, output)
            except FileError as error:
                error.sheet = grid.sheet
                raise
            scans.append(scan)
            output.sightings += scan.instruments.sightings()
    _refuse_overlaps([grid for grid, _ in tables], scans)
    _total(scans, names.site, output)
    return output


def _layouts(
    grids: Sequence[Grid], names: Names, settings: FileSettings, output: ScanOutput
) -> list[tuple[Grid, Layout]]:
    """Every sheet that has readings, or the first way of splitting a text that has."""
    found = []
    failures: list[FileError] = []
    for grid in grids:
        try:
            found.append((grid, find_layout(grid, names, settings)))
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
        # A sheet that has channels and cannot be read matters more than a cover sheet that has none.
        serious = [error for error in failures if error.sheet and not isinstance(error, NoRows | NotReadings)]
        raise next((error for error in [*serious, *failures] if error.line), failures[0])
    return found


def _report_format(grid: Grid, report: FileReport) -> None:
    report.format = grid.format
    if isinstance(grid, TextGrid):
        report.encoding = grid.text.encoding
        report.delimiter = grid.delimiter
    if grid.sheet:
        report.sheets.append(grid.sheet)


def _total(scans: list[Scan], site: Site, output: ScanOutput) -> None:
    report = output.report
    for count in COUNTS:
        setattr(report, count, sum(getattr(column, count) for column in report.matched))
    if report.unreadable and not report.readings:
        raise output.refusal("no row can be read")
    if not report.rows:
        raise NoRows("there are no rows under the header")
    if not report.matched:
        found, tags = (", ".join(map(quoted, list(names)[:12])) for names in (report.ignored, site.channels))
        raise NotReadings(
            f"no tag is a channel of this site. The file has {found}; the site has {tags}. "
            "Give a channel's other names in its `columns`"
        )
    present = {column.tag for column in report.matched}
    report.absent = [tag for tag in site.channels if tag not in present]
    note_near_misses(output)
    if times := [time for scan in scans for span in scan.spans.values() for time in span]:
        report.first = to_datetime(min(times), site.zone)
        report.last = to_datetime(max(times), site.zone)


def _refuse_overlaps(grids: list[Grid], scans: list[Scan]) -> None:
    """A sheet for each month is fine, but a sheet of daily averages beside the readings is not more readings."""
    for (grid, scan), (other_grid, other) in combinations(zip(grids, scans, strict=True), 2):
        for tag, (first, last) in scan.spans.items():
            if tag in other.spans and first < other.spans[tag][1] and other.spans[tag][0] < last:
                cause = (
                    f"the sheets {quoted(grid.sheet)} and {quoted(other_grid.sheet)} both have {tag} for the same time"
                )
                raise FileError(cause, setting="sheet", to="the one to read")
