"""What a logger's files hold. The reader itself reads them, for a site with a channel for every name in them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import BinaryIO
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.ingest.draft.headers import MOST_NAMES, Heading, headings_of
from firedamp.ingest.files import FileError, FileReader, FileReport
from firedamp.ingest.files.errors import NoTable, OtherEnd, SeveralInstruments
from firedamp.ingest.files.formats import grids_of
from firedamp.ingest.files.members import members_of
from firedamp.ingest.files.names import normal
from firedamp.ingest.files.zones import declared_place
from firedamp.quantify.readings import EMPTY, Floats, Instants, Series, merge
from firedamp.site import Site
from firedamp.site.clock import NEVER
from firedamp.site.files import FileSettings, named_zone

Files = Sequence[tuple[Path | BinaryIO, str]]

_KEPT_READINGS = 20_000
_PREAMBLE_ROWS = 50
_FALLBACK_ZONE = "UTC"


@dataclass(frozen=True)
class Column:
    heading: Heading
    times: Instants
    """Of its first readings, with or without a value."""
    values: Floats
    """Its first good values, in the order of time."""
    lowest: float
    highest: float
    """Of all its good values."""


@dataclass(frozen=True)
class Survey:
    columns: list[Column]
    report: FileReport
    settings: FileSettings
    zone: str | None
    zone_origin: str
    stamps: str


def survey(files: Files, settings: FileSettings, users_zone: str | None) -> Survey:
    headings, zone = _headings(files, settings)
    if settings.timezone and isinstance(named_zone(settings.timezone), ZoneInfo):
        zone = settings.timezone.strip()
    origin = "" if zone else "this computer's; the file names no place"
    zone = zone or users_zone
    stamps = "start"
    while True:
        try:
            columns, report = _read(files, headings, settings, zone or _FALLBACK_ZONE, stamps)
            break
        except OtherEnd:
            if stamps == "end":
                raise
            stamps = "end"
        except SeveralInstruments as error:
            if any("@" in heading.name for heading in headings):
                raise
            split = [one._replace(name=f"{one.name}@{label}") for label in error.labels for one in headings]
            headings = split[:MOST_NAMES]
    return Survey(columns, report, settings, zone, origin, stamps)


def _headings(files: Files, settings: FileSettings) -> tuple[list[Heading], str | None]:
    """The names in all the files, and the zone if one of them declares it."""
    found: dict[str, Heading] = {}
    zone = None
    for member in members_of(files):
        with suppress(NoTable), member.open() as source, grids_of(source, settings) as grids:
            for grid in grids:
                headings = headings_of(grid, settings)
                zone = zone or declared_place(grid.head[:_PREAMBLE_ROWS])
                for heading in headings:
                    found.setdefault(normal(heading.name), heading)
                if headings and grid.sheet is None:  # the other grids of a text are other ways to split it
                    break
    if not found:
        error = FileError("found no table with a header, a time and numbers", setting="header_line")
        error.file = files[0][1] if len(files) == 1 else None
        raise error
    return list(found.values())[:MOST_NAMES], zone


def _read(
    files: Files, headings: list[Heading], settings: FileSettings, zone: str, stamps: str
) -> tuple[list[Column], FileReport]:
    tags = {_tag(heading, number): heading for number, heading in enumerate(headings, start=1)}
    channels = {
        tag: {"measures": "status" if one.is_worded else "other", "every": "1m", "columns": [one.name[:128].strip()]}
        for tag, one in tags.items()
    }
    document = {"id": "draft", "timezone": zone, "protocol": "", "commenced": date(2000, 1, 1), "stamps": stamps}
    site = Site.model_validate(document | {"channels": channels})
    reader = FileReader(files, site, settings, None, None, (-NEVER, NEVER))
    kept = dict.fromkeys(tags, EMPTY)
    extremes = dict.fromkeys(tags, (np.inf, -np.inf))
    for batch in reader.batches():
        for tag, series in batch.items():
            if len(kept[tag].time) < _KEPT_READINGS:
                kept[tag] = merge([{tag: kept[tag]}, {tag: series}])[0][tag]
            if len(values := _good(series)):
                extremes[tag] = min(extremes[tag][0], float(values.min())), max(extremes[tag][1], float(values.max()))
    columns = [Column(tags[tag], series.time, _good(series), *extremes[tag]) for tag, series in kept.items()]
    return [column for column in columns if len(column.times)], reader.report


def _tag(heading: Heading, number: int) -> str:
    """What the reader's messages call the column."""
    return f"column {number} ({heading.name[:100]})"


def _good(series: Series) -> Floats:
    return series.value[series.good & ~np.isnan(series.value)]
