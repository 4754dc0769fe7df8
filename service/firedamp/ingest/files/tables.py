"""What the layout of a file comes to: its tables, and the columns that give each channel's readings."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from firedamp.ingest.files.grid import Grid, Row
from firedamp.ingest.files.timecolumns import TimeColumns


class QualityColumn(NamedTuple):
    column: int
    name: str
    says: Literal["quality", "valid", "invalid", "mode"]
    """`valid` and `invalid` are yes-or-no columns. In a `mode`, only a word that is known to be bad counts."""
    shared: bool = False
    """It stands for several columns, and an analyser is among them, so `Calibration` is said of that one alone."""


@dataclass(frozen=True)
class Feed:
    """A column, or a tag of a long table, that gives a channel's readings."""

    tag: str
    name: str
    column: int
    qualities: tuple[QualityColumn, ...] = ()
    units: tuple[tuple[int, str], ...] = ()
    """What may be its unit, with the line that says so."""
    unit_column: int | None = None
    instruments: tuple[str, ...] = ()
    """Only the rows of these belong to the channel."""


@dataclass(frozen=True)
class LongColumns:
    tag: int
    value: int
    qualities: tuple[QualityColumn, ...] = ()
    unit: int | None = None
    state: int | None = None
    """In an event log, the column that holds the value of a status channel."""


@dataclass(frozen=True)
class Table:
    time: TimeColumns
    feeds: list[Feed] = field(default_factory=list)
    long: LongColumns | None = None
    end: str | None = None
    """Where the file has both ends of each interval: this table serves the channels stamped at this one."""

    @property
    def value_columns(self) -> list[int]:
        return [self.long.value] if self.long else [feed.column for feed in self.feeds]

    @property
    def columns(self) -> set[int]:
        others = [feed.unit_column for feed in self.feeds]
        qualities = [quality for feed in self.feeds for quality in feed.qualities]
        if self.long:
            others += [self.long.tag, self.long.unit, self.long.state]
            qualities += self.long.qualities
        others += [quality.column for quality in qualities]
        return {*self.time.columns, *self.value_columns, *(column for column in others if column is not None)}


@dataclass(frozen=True)
class Layout:
    grid: Grid
    """The grid that was examined or, if its rows lack their dates, that grid with the dates filled in."""
    header: Row
    """Line 0, with no cells, in a long file that has none."""
    preamble: list[Row]
    under_header: list[Row]
    """Rows of units and the like."""
    tables: list[Table]
    width: int
    lengths: frozenset[int]
    """The numbers of cells that a whole row has."""
    ragged: bool
    """Rows leave out their empty cells at the end."""

    @property
    def last_heading_line(self) -> int:
        return max(row.line for row in [self.header, *self.under_header])

    @property
    def unused_columns(self) -> list[int]:
        used = {column for table in self.tables for column in table.columns}
        return [column for column in range(self.width) if column not in used]
