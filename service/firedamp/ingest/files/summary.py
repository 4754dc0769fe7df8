"""Completes the report after a grid has been read, and refuses what only the whole of it shows to be wrong."""

import re

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.names import check_unit, letters_of
from firedamp.ingest.files.output import ScanOutput
from firedamp.ingest.files.scan import Scan, Track
from firedamp.ingest.files.tables import Layout
from firedamp.site import Site
from firedamp.site.clock import DAY

_STANDING_ROWS = 5
_PROCESSING = {"avg", "smp", "tot", "min", "max", "std", "wvc", "-", "value", "average", "sample"}


def summarise(scan: Scan, layout: Layout, site: Site, output: ScanOutput) -> None:
    report = output.report
    report.header_line = report.header_line or layout.header.line or None
    if layout.preamble and layout.preamble[0].text(0) == "TOA5" and report.format in ("csv", "tsv"):
        report.format = "toa5"
    if scan.numbers.saw_comma:
        report.decimal = "comma"
    for column in layout.unused_columns:
        output.ignore(layout.header.text(column))
    for note in [*layout.grid.notes, *scan.instruments.notes()]:
        output.note(note)
    for track in scan.tracks:
        _times(track, output)
    _units(scan, site, output)
    for note in scan.quality.notes(long=report.shape == "long"):
        output.note(note)
    if scan.markers and any(column.no_value for column in report.matched):
        output.note(f"the file declares {', '.join(map(quoted, scan.markers))} to mean no value")


def _times(track: Track, output: ScanOutput) -> None:
    report = output.report
    table = track.table
    timeline = track.timeline
    if table.long:
        report.shape = "long"
    if table.time.name[:200] not in report.time_columns:
        report.time_columns.append(table.time.name[:200])
    report.time_format = report.time_format or " and ".join(track.stamps.forms)
    zone = f"{timeline.zone.zone} ({timeline.zone.origin})" if timeline.used_zone else "given by each time"
    report.timezone = report.timezone or zone
    courses = [course for tag, course in timeline.courses.items() if (tag is not None) == track.by_tag]
    forward = sum(course.forward for course in courses)
    backward = sum(course.backward for course in courses)
    repeated = sum(course.repeated for course in courses)
    report.newest_first |= backward > forward
    if _lacks_time_of_day(track) and repeated > forward + backward and not table.time.chosen:
        cause = f"{quoted(table.time.name)} holds the same dates many times over, but no time of day was found"
        raise FileError(cause, setting="time_column", to="the columns that make up the time, as in Date+Hour")
    stands_still = max((course.repeated for course in courses), default=0) >= _STANDING_ROWS and not forward + backward
    if stands_still and not table.time.chosen:
        cause = f"{quoted(table.time.name)} holds the same time in every row, so it is not the time of the readings"
        raise FileError(cause, setting="time_column", to="the column that is")
    if moved := len(output.second_pass[track.number]):
        output.note(f"rows put in the second pass of the hour that the clocks repeat: {moved:,}")
    elif repeated:
        output.note(f"rows with the time of the row before: {repeated:,}; where values differ, the first stands")


def _lacks_time_of_day(track: Track) -> bool:
    whole = track.timeline.courses[None]
    if track.table.time.shape in ("stamp", "epoch") or (track.stamps.saw_clock and whole.earliest == whole.latest):
        return False
    return whole.earliest % DAY == whole.latest % DAY == 0 and whole.step >= DAY


def _units(scan: Scan, site: Site, output: ScanOutput) -> None:
    known = set()
    for (tag, name, unit), line in scan.units.items():
        if check_unit(site, tag, unit, line, scan.spans.get(tag)):
            output.column(name, tag).unit = unit
            known.add((tag, name))
    for tag, name, unit in scan.units:
        channel = site.channels[tag]
        if channel.measures == "status" or not channel.unit:  # there is nothing to compare the file's unit with
            continue
        if (tag, name) not in known and unit.casefold() not in _PROCESSING:
            output.note(f"{tag} is read in {channel.unit}; the file's {quoted(unit)} is no known unit")


def note_near_misses(output: ScanOutput) -> None:
    """`FT_101_Avg` is not taken for FT-101, but whoever misses that channel should be pointed to it."""

    def letters(name: str) -> str:
        return re.sub(r"(?:avg|tot|smp|pv|value)$", "", letters_of(name))

    ignored = {letters(name): name for name in output.report.ignored}
    for tag in output.report.absent:
        if name := ignored.get(letters(tag)):
            output.note(f"{quoted(name)} was ignored; if it is {tag}, add it to that channel's `columns`")
