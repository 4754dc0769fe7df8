"""The names in a file, found without a site document to say what to look for."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from firedamp.ingest.files import clocks
from firedamp.ingest.files.grid import Grid, Row
from firedamp.ingest.files.headings import split_unit
from firedamp.ingest.files.longtables import TAG_HEADING, VALUE_HEADING, named
from firedamp.ingest.files.names import letters_of, normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.stamps import has_time, shape_of
from firedamp.ingest.files.timecolumns import column_named, names_time
from firedamp.ingest.files.unitcolumns import UNIT_HEADING
from firedamp.ingest.files.values import status_words
from firedamp.ingest.words import NO_VALUE
from firedamp.site.files import FileSettings

MOST_NAMES = 300
_LONGEST_NAME = 120
_NO_READING = re.compile(
    r"record|rec|index|ndx|row|table|no|nr|.*id|year|month|day|min|minute|sec|(?:nano|milli)?seconds?|ms|chk|checksum|"
    r"|.*(?:quality|validity|valid|questionable|substituted)|good|qc|device|sensor"
)


class Heading(NamedTuple):
    name: str
    """As a channel's `columns` would have it."""
    units: tuple[str, ...]
    """Texts near it that may be its unit."""
    is_worded: bool
    """Its cells say ON and OFF, or the like."""


def headings_of(grid: Grid, settings: FileSettings) -> list[Heading]:
    """The columns of readings of a wide table, or the tags of a long one."""
    timed = [row for row in grid.head if len(row.texts()) > 1 and _is_timed(row)]
    if not timed:
        return []
    width = Counter(len(row.cells) for row in timed).most_common(1)[0][0]
    data = [row for row in timed if len(row.cells) * 2 > width]
    header = _header(grid, data, settings)
    data = [row for row in data if row.line > header.line]
    if not data:
        return []
    tag = _tag_column(header, data, settings)
    if tag is not None:
        return _tags(grid, header, tag, settings)
    under = [row for row in grid.head if header.line < row.line < data[0].line]
    return _columns(header, under, data, settings)


def _is_timed(row: Row) -> bool:
    return has_time(row) or any(shape_of(text) in ("clock", "serial") for text in row.texts()[:2])


def _header(grid: Grid, data: list[Row], settings: FileSettings) -> Row:
    """Of the rows of words above the last of the data, the first that is as wide as they and names a time."""
    if settings.header_line:
        return next((row for row in grid.head if row.line == settings.header_line), Row(0, []))
    width = max(len(row.texts()) for row in data[len(data) // 2 :])
    worded = [
        row
        for row in grid.head
        if row.line < data[len(data) // 2].line and not _is_timed(row) and not any(map(is_number, row.texts()))
    ]

    def likeness(row: Row) -> tuple[bool, ...]:
        texts = row.texts()
        return len(texts) * 2 > width, any(map(names_time, texts)), not texts[0].startswith("#"), len(texts) >= width

    return max(worded, key=likeness, default=Row(0, []))


def _tag_column(header: Row, data: Sequence[Row], settings: FileSettings) -> int | None:
    if settings.tag_column:
        return column_named(header, settings.tag_column)
    words = status_words(settings)
    labels = {}
    numbers = 0
    for column in range(max(len(row.cells) for row in data)):
        texts = {row.text(column) for row in data} - {""}
        if _holds_readings(header, column, data, settings):
            numbers += 1
        elif texts and all(_is_name(text) and normal(text) not in words for text in texts):
            labels[column] = len(texts)
    tags = named(header, TAG_HEADING)
    if tags and (named(header, VALUE_HEADING) or settings.value_column or numbers <= 1):
        return max(tags, key=lambda column: (column in labels, len({row.text(column) for row in data})))
    several = [column for column, count in labels.items() if 1 < count <= len(data) // 2]
    times = [" ".join(text for text in row.texts() if shape_of(text) not in (None, "suffix")) for row in data]
    return several[0] if several and numbers == 1 and len(set(times)) < len(times) else None


def _can_be_named(name: str) -> bool:
    """In a site document."""
    return 0 < len(name) <= _LONGEST_NAME and name.isprintable()


def _is_name(text: str) -> bool:
    return any(map(str.isalpha, text)) and shape_of(text) in (None, "suffix")


def _tags(grid: Grid, header: Row, tag: int, settings: FileSettings) -> list[Heading]:
    words = status_words(settings)
    unit = named(header, UNIT_HEADING)
    values = named(header, VALUE_HEADING)
    found: dict[str, Heading] = {}
    for row in grid.rows():
        name = " ".join(row.text(tag).split())
        if row.line > header.line and name not in found and _can_be_named(name) and _is_timed(row):
            cells = [row.text(column) for column in values] or row.texts()
            is_worded = any(normal(text) in words for text in cells)
            found[name] = Heading(name, tuple(row.text(column) for column in unit), is_worded)
            if len(found) == MOST_NAMES:
                break
    return list(found.values())


def _holds_readings(header: Row, column: int, data: Sequence[Row], settings: FileSettings) -> bool:
    heading = header.text(column)
    texts = [text for row in data if (text := row.text(column))]
    if (header.line and _NO_READING.fullmatch(letters_of(heading))) or clocks.names_hour(heading):
        return False
    shapes = Counter(map(shape_of, texts))
    timelike = shapes["epoch"] + shapes["compact"] + shapes["serial"]
    if clocks.names_clock(heading) or (names_time(heading) and len(heading) > 3 and timelike * 2 > len(texts)):
        return False
    if shapes["date"] + shapes["stamp"] > len(texts) / 2 or (column == 0 and timelike * 2 > len(texts)):
        return False
    words = status_words(settings)
    readable = sum(is_number(text.rstrip(" %")) or normal(text) in words for text in texts)
    return bool(texts) and (readable + sum(bool(NO_VALUE.fullmatch(normal(text))) for text in texts)) * 2 > len(texts)


def _columns(header: Row, under: Sequence[Row], data: Sequence[Row], settings: FileSettings) -> list[Heading]:
    words = status_words(settings)
    names = header.texts()
    repeated = Counter(map(normal, names))
    seen: Counter[str] = Counter()
    found = []
    for column, name in enumerate(names):
        seen[normal(name)] += 1
        name = " ".join(name.split())
        if not _can_be_named(name) or not _holds_readings(header, column, data[:200], settings):
            continue
        units = [split_unit(f"_{row.text(column)}")[1] or row.text(column) for row in under]
        if UNIT_HEADING.fullmatch(letters_of(header.text(column + 1)).removeprefix(letters_of(name))):
            units.append(data[0].text(column + 1))
        is_worded = any(normal(row.text(column)) in words for row in data)
        numbered = f"{name}#{seen[normal(name)]}" if repeated[normal(name)] > 1 else name
        found.append(Heading(numbered, tuple(filter(None, units)), is_worded))
    return found[:MOST_NAMES]
