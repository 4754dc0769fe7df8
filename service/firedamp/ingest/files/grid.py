"""Rows of cells: what a text file and a sheet of a workbook have in common."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from firedamp.ingest.files import limits

Format = Literal["csv", "tsv", "toa5", "xlsx", "xls", "ods", "html"]
Cell = str | float
"""Only a workbook has number cells. Its dates and times come as ISO 8601 text."""


class Percent(float):
    """A workbook's number that is shown as a percentage: 0.612 for 61.2 %."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def text(self, column: int) -> str:
        return text_of(self.cells[column]) if column < len(self.cells) else ""

    def texts(self) -> list[str]:
        """The cells as trimmed text, without the empty ones at the end."""
        texts = [text_of(cell) for cell in self.cells]
        while texts and not texts[-1]:
            texts.pop()
        return texts


class Block(NamedTuple):
    """Some thousands of rows."""

    lines: Sequence[int]
    rows: list[list[Cell]]
    progress: float
    texts: list[str] | None = None
    unended: bool = False
    """The last row is the file's last, and has no line end."""

    def raw(self, index: int) -> str:
        if self.texts is not None:
            return self.texts[index]
        line = io.StringIO()
        csv.writer(line).writerow(Row(0, self.rows[index]).texts())
        return line.getvalue().removesuffix("\r\n")

    def numbered(self) -> Iterator[Row]:
        return map(Row, self.lines, self.rows)


class Grid(ABC):
    format: Format = "csv"
    sheet: str | None = None
    delimiter: str | None = None
    serial_epoch = 25569
    """The spreadsheet day number of 1970-01-01."""
    notes: Sequence[str] = ()
    """What a person should know about how the rows came to be."""

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """All rows from the start. May be called again, also while an earlier pass is under way."""

    def may_hold_commas(self) -> bool:
        """Whether any cell can have a comma in it."""
        return True

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        return (row for block in self.blocks() for row in block.numbered() if any(map(text_of, row.cells)))

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that are not empty, from which the layout is worked out."""
        head: list[Row] = []
        cells = 0
        for row in self.rows():
            head.append(row)
            cells += len(row.cells)
            if len(head) == limits.HEAD_ROWS or cells > 500_000:
                break
        return head


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else repr(cell).removesuffix(".0")
