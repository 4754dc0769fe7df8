"""Day or month first, settled across a logger's files. That for 3 April cannot tell, but that for the 13th can."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from firedamp.ingest.files.carried import dates_above
from firedamp.ingest.files.clocks import are_dotted_clocks
from firedamp.ingest.files.dates import DATE, settle_order
from firedamp.ingest.files.errors import FileError
from firedamp.ingest.files.formats import grids_of
from firedamp.ingest.files.grid import Grid, Row
from firedamp.ingest.files.members import Member, members_of
from firedamp.ingest.files.names import normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.stamps import has_time
from firedamp.site.files import FileSettings


def shared_orders(origins: Iterable[tuple[Path | BinaryIO, str]], settings: FileSettings) -> dict[str, str]:
    """By name, the order of the dates in each file whose kind settles it.

    Files of one kind have the same header, but for columns that were added at its end.
    """
    dates: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    names: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for member in _readable(origins):
        with suppress(FileError), member.open() as source, grids_of(source, settings) as grids:
            for grid in [grid for grid in grids if grid.sheet] or grids[:1]:
                header = _header(grid)
                kind = tuple(map(normal, header.texts()))
                dates[kind] |= _dates(grid, header)
                names[kind].append(member.name)
    orders: dict[str, str] = {}
    for kind, own in dates.items():
        related = {text: line for other in dates if _extends(kind, other) for text, line in dates[other].items()}
        for found in filter(None, [related, own]):
            with suppress(FileError):
                order = settle_order(((line, text) for text, line in found.items()), None)
                orders |= dict.fromkeys(names[kind], order)
    return orders


def _extends(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    shorter = min(len(one), len(other))
    return shorter > 1 and one[:shorter] == other[:shorter]


def _readable(origins: Iterable[tuple[Path | BinaryIO, str]]) -> Iterator[Member]:
    for origin in origins:
        with suppress(FileError):
            yield from members_of([origin])


def _header(grid: Grid) -> Row:
    """Near enough, and without the site: the first of the widest rows that hold only words."""
    worded = [row for row in grid.head[:100] if not has_time(row) and not any(map(is_number, row.texts()))]
    return max(worded, key=lambda row: len(row.texts()), default=Row(0, []))


def _dates(grid: Grid, header: Row) -> dict[str, int]:
    """The first date of each row, if it is all digits, with a line that has it."""
    found: dict[str, int] = {}
    for row in grid.rows():
        if row.line > header.line:
            texts = (text for text in row.texts() if not are_dotted_clocks([text], expected=False))
            match = next(filter(None, map(DATE.match, texts)), None)
            if match and match["numeric"] and len(row.texts()) * 2 > len(header.texts()):
                found.setdefault(match["numeric"], row.line)
    above = dates_above([row for row in grid.head if row.line < header.line])
    return found or {dated.text: dated.line for dated in above[:1] if dated.text[:1].isdigit()}
