"""Spreadsheets that hold no readings: plain rows, and records with one to a row."""

import re
from collections.abc import Iterator
from datetime import time, timedelta, timezone
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from firedamp.ingest.files import limits
from firedamp.ingest.files.dates import DATE, settle_order
from firedamp.ingest.files.errors import FileError, FileTooLarge, quoted
from firedamp.ingest.files.formats import grids_of
from firedamp.ingest.files.grid import Cell, Grid, Percent, Row, text_of
from firedamp.ingest.files.names import normal
from firedamp.ingest.files.numbers import Numbers
from firedamp.ingest.files.recordforms import RecordForms, folded
from firedamp.ingest.files.rows import TOTAL
from firedamp.ingest.files.source import name_of, opened
from firedamp.ingest.files.stamps import LOCAL, Stamps, shape_of
from firedamp.site import Site
from firedamp.site.clock import to_datetime
from firedamp.site.files import FileSettings

_NAME_KEYS = {"kind", "channel", "device", "stream", "well", "group", "system", "laboratory", "name", "code", "subject"}
"""A well may be called 101, and that is no number."""
_PROSE_KEYS = {"note", "reason", "what", "description"}
"""A sentence may begin with a bracket or a date."""
_TIME_KEYS = {"from", "to", "time", "date"}
_MOST_LEVELS = 5
_LONGEST_HEADING = 500
_PER_CENT = re.compile(r"(.+?)[ _]*(?:in )?[(\[]?(?:%|(?<=[ _(\[])(?:per ?cent|pct))[)\]]?", re.IGNORECASE)
_DOUBTFUL_DRIFT = 0.2
"""No working meter is a fifth off, and 0.2 % is usual, so from here a bare number may well mean per cent."""


def read_rows(
    source: Path | BinaryIO, name: str | None = None, *, settings: FileSettings | None = None
) -> Iterator[list[Cell]]:
    """The rows of a text file or of a workbook's first sheet, but for the empty ones; raises FileError."""
    with opened(source, name_of(source, name)) as file, grids_of(file, settings or FileSettings()) as grids:
        for row in grids[0].rows():
            yield [cell.strip() if isinstance(cell, str) else cell for cell in row.cells]


def read_records(
    source: Path | BinaryIO, name: str | None = None, *, settings: FileSettings | None = None, site: Site | None = None
) -> list[dict[str, Any]]:
    """One record for each row under a header that has `kind`, from every sheet that has one; raises FileError.

    A heading such as `head.dairy cows` nests, an empty cell leaves its key out, and dates come as ISO 8601.
    With a `site`, headings and words may be spelt as people type them.
    The records are not validated.
    """
    settings = settings or FileSettings()
    forms = RecordForms(site) if site else None
    records: list[dict[str, Any]] = []
    with opened(source, name_of(source, name)) as file, grids_of(file, settings) as grids:
        for grid in grids:
            header = next((row for row in grid.head if "kind" in map(folded, row.texts())), None)
            if header is None:
                continue
            try:
                records += _Records(grid, header, settings, forms).read(limits.RECORDS - len(records))
            except FileError as error:
                error.sheet = grid.sheet
                raise
            if grid.sheet is None:
                break
        if not records:
            raise FileError("found no records: they need a header with a column `kind`, and one row each under it")
    return records


class _Records:
    def __init__(self, grid: Grid, header: Row, settings: FileSettings, forms: RecordForms | None) -> None:
        self._grid = grid
        self._header = header
        self._settings = settings
        self._forms = forms
        for text in header.texts():
            if len(text) > _LONGEST_HEADING:
                raise FileError(f"{quoted(text)} is over {_LONGEST_HEADING} characters long", line=header.line)
        self._keys = [_path(text) for text in header.texts()]
        self._rows: list[Row] = []
        self._numbers = Numbers(grid, settings.decimal, self._columns)
        self._stamps = Stamps(
            settings, timezone(timedelta(), "?"), lambda: self._date_order, "stamp", grid.serial_epoch
        )

    def read(self, most: int) -> list[dict[str, Any]]:
        self._check_keys()
        for row in self._grid.rows():
            if row.line > self._header.line and not self._is_aside(row):
                self._rows.append(row)
            if len(self._rows) > most or len(self._rows) * len(self._keys) > limits.RECORD_CELLS:
                raise FileTooLarge(f"over {limits.RECORDS:,} records or {limits.RECORD_CELLS:,} cells; split the file")
        return [self._record(row) for row in self._rows]

    def _is_aside(self, row: Row) -> bool:
        first = normal(next(filter(None, row.texts())))
        return first.startswith("#") or bool(TOTAL.fullmatch(first.rstrip(":"))) or row.cells == self._header.cells

    def _check_keys(self) -> None:
        paths = sorted(filter(None, self._keys))
        for path, following in zip(paths, [*paths[1:], ()], strict=True):
            if len(path) > _MOST_LEVELS or not all(path):
                raise FileError(f"{quoted('.'.join(path))} is not a key", line=self._header.line)
            if following[: len(path)] == path:
                one, other = (quoted(".".join(keys)) for keys in (path, following))
                raise FileError(f"the columns {one} and {other} give the same key", line=self._header.line)

    def _record(self, row: Row) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for column, text in enumerate(row.texts()):
            if not text:
                continue
            if column >= len(self._keys) or not self._keys[column]:
                raise FileError(f"{quoted(text)} stands in column {column + 1}, which has no heading", line=row.line)
            *parents, key = self._keys[column]
            table = record
            for parent in parents:
                table = table.setdefault(parent, {})
            try:
                table[key] = text if _is_text(key) else self._measure(row.cells[column], key, self._header.text(column))
            except ValueError as error:
                raise FileError(f"{quoted(self._header.text(column))}: {error}", line=row.line) from None
        try:
            return self._forms.fitted(record) if self._forms else record
        except ValueError as error:
            raise FileError(str(error), line=row.line) from None

    def _measure(self, cell: Cell, key: str, heading: str) -> Any:
        folded_key, in_per_cent = _meaning(key, heading)
        value = self._value(cell, folded_key)
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if in_per_cent:
            return f"{value:.15g}%"
        if folded_key == "drift" and abs(value) >= _DOUBTFUL_DRIFT:
            raise ValueError(
                f"a drift of {value:g} may mean {value:g}% or {value * 100:g}%. Write it with the per cent sign, "
                "or head the column 'drift (%)'"
            )
        return value

    def _value(self, cell: Cell, key: str) -> Any:
        if isinstance(cell, Percent):
            return f"{cell * 100:.15g}%"
        text = text_of(cell)
        number = cell if isinstance(cell, float) else self._numbers.read(text)
        if isinstance(cell, str) and re.match(r"0\d", text):  # 007 is a name
            number = None
        if key in _TIME_KEYS and shape_of(text) == "serial":  # a date cell that has lost its format
            return self._moment(text)
        if number is not None:
            if not abs(number) < 1e30:
                raise ValueError(f"{quoted(text)} is too large")
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
        if text.startswith("="):
            raise ValueError(f"the formula {quoted(text)} has no stored result; open the file and save it again")
        if text.startswith("["):
            return _list(text)
        if text.endswith("%") and (share := self._numbers.read(text[:-1].strip())) is not None:
            return f"{share:.15g}%"
        if DATE.match(text):
            moment = self._moment(text)
            return moment[:7] if key == "month" and len(moment) == len("2026-03-01") else moment
        return {"true": True, "false": False}.get(text.casefold(), text)

    def _moment(self, text: str) -> str:
        wall, offset = self._stamps.read(text)
        moment = to_datetime(wall).replace(tzinfo=None)
        if offset != LOCAL:
            return moment.replace(tzinfo=timezone(timedelta(microseconds=offset))).isoformat()
        return moment.date().isoformat() if moment.time() == time() else moment.isoformat()

    @cached_property
    def _date_order(self) -> str:
        columns = [column for column, path in enumerate(self._keys) if path and not _is_text(path[-1])]
        cells = ((row.line, row.text(column)) for row in self._rows for column in columns)
        return settle_order(cells, self._settings.date_order)

    def _columns(self) -> Iterator[tuple[list[int], list[Cell], bool]]:
        for column, path in enumerate(self._keys):
            if path and not _is_text(path[-1]):
                rows = [row for row in self._rows if column < len(row.cells)]
                yield [row.line for row in rows], [row.cells[column] for row in rows], True


@lru_cache(limits.COLUMNS)
def _meaning(key: str, heading: str) -> tuple[str, bool]:
    """A column's key, folded, and whether its heading says per cent."""
    return folded(key), bool(_PER_CENT.fullmatch(heading))


def _list(text: str) -> Any:
    try:
        if text.count("[") + text.count("{") <= 100:
            return orjson.loads(text)
    except ValueError:
        pass
    raise ValueError(f'{quoted(text)} is not a list such as [0.21, 0.24] or ["gob-1", "gob-2"]')


@lru_cache(limits.COLUMNS)
def _is_text(key: str) -> bool:
    if key in _NAME_KEYS or key in _PROSE_KEYS:
        return True
    return folded(key).startswith(("remark", "comment", "note", "invoice", "serial"))


def _path(heading: str) -> tuple[str, ...]:
    """A record's own keys are lower case; those nested under them are the user's names and stay as written."""
    if not heading:
        return ()
    if per_cent := _PER_CENT.fullmatch(heading):
        heading = per_cent[1]
    first, *rest = (part.strip() for part in heading.split("."))
    if " " in first or not all(rest):  # "Invoice no." does not nest
        return (heading.lower(),)
    return ("kind" if folded(first) == "kind" else first.lower(), *rest)
