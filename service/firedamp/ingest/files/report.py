"""How a file was understood: what `firedamp import --dry-run` shows and an upload's reply carries."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from firedamp.ingest.files.errors import quoted

MAX_LISTED = 100


class Unreadable(BaseModel):
    """A row, or one cell of it, that gave no reading."""

    line: int
    sheet: str | None = None
    tag: str | None = Field(None, description="The channel whose cell is at fault; absent if the whole row is.")
    time: datetime | None = Field(None, description="The time of the row, where only a cell is at fault.")
    reason: str
    text: str = Field(description="The row as the file has it.")


class ColumnReport(BaseModel):
    """A column, or in a long file a tag, that belongs to a channel."""

    column: str
    tag: str
    unit: str | None = Field(None, description="The unit that the file gives, if it gives one.")
    readings: int = Field(0, description="Including those with no value or of bad quality.")
    no_value: int = Field(0, description="Markers such as NAN or -9999, which become null readings.")
    bad_quality: int = 0
    empty: int = Field(0, description="Empty cells, which give no reading.")


class FileReport(BaseModel):
    """How a file was understood."""

    name: str
    format: Literal["csv", "tsv", "toa5", "xlsx"] = "csv"
    gzipped: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] = "point"
    sheets: list[str] = []
    shape: Literal["wide", "long"] = "wide"
    header_line: int | None = None
    time_columns: list[str] = []
    time_format: str = ""
    timezone: str = Field("", description="The zone in which the times were read, and where it came from.")
    newest_first: bool = False
    matched: list[ColumnReport] = []
    ignored: list[str] = Field([], description="Columns, or in a long file tags, that are no channel.")
    absent: list[str] = Field([], description="Channels that the file does not have.")
    rows: int = Field(0, description="Rows with a readable time.")
    readings: int = 0
    no_value: int = 0
    bad_quality: int = 0
    empty: int = 0
    first: datetime | None = None
    last: datetime | None = None
    skipped_rows: int = Field(0, description="Comments, totals and repeated headers among the data.")
    skipped_lines: list[int] = Field([], description=f"The first {MAX_LISTED} of them.")
    unreadable_rows: int = 0
    unreadable_cells: int = 0
    unreadable: list[Unreadable] = Field([], description=f"The first {MAX_LISTED} rows and cells, shortened.")
    notes: list[str] = Field([], description="What a person should look at.")


def describe(report: FileReport) -> list[str]:
    """The report as plain lines for a terminal. They hold the file's text, so print them without markup."""
    kind = [report.format + (", gzipped" if report.gzipped else ""), report.shape, report.encoding]
    if report.delimiter:
        kind.append(f"separated by {report.delimiter!r}")
    kind.append(f"decimal {report.decimal}")
    span = f", {report.first.isoformat()} to {report.last.isoformat()}" if report.first and report.last else ""
    facts = [
        ("format", ", ".join(part for part in kind if part)),
        ("sheets", _listed(report.sheets)),
        ("header", f"line {report.header_line}" if report.header_line else "none"),
        ("time", f"{_listed(report.time_columns)}, written {report.time_format}"),
        ("zone", report.timezone),
        ("rows", f"{report.rows:,}{span}{', newest first' if report.newest_first else ''}"),
        ("readings", _counts(report)),
        *(("matched", _matched(column)) for column in report.matched),
        ("ignored", _listed(report.ignored)),
        ("not in file", _listed(report.absent)),
    ]
    if report.skipped_rows:
        lines = ", ".join(map(str, report.skipped_lines[:20])) + (", …" if report.skipped_rows > 20 else "")
        facts.append(("skipped", f"{report.skipped_rows:,} (comments, totals, headers), at line {lines}"))
    facts += [("note", note) for note in report.notes]
    if faults := report.unreadable_rows + report.unreadable_cells:
        facts.append(("unreadable", f"rows: {report.unreadable_rows:,}, cells: {report.unreadable_cells:,}"))
        for item in report.unreadable:
            sheet = f"sheet {quoted(item.sheet)}, " if item.sheet else ""
            facts.append(("", f"{sheet}line {item.line}: {item.reason}"))
        if faults > len(report.unreadable):
            facts.append(("", f"and {faults - len(report.unreadable):,} more"))
    return [_printable(line) for line in [report.name, *(f"  {label:<12}{text}" for label, text in facts if text)]]


def _matched(column: ColumnReport) -> str:
    unit = f" in {column.unit}" if column.unit else ""
    return f"{quoted(column.column)}{unit} -> {column.tag}: {_counts(column)}"


def _counts(of: FileReport | ColumnReport) -> str:
    parts = [(of.no_value, "with no value"), (of.bad_quality, "of bad quality")]
    among = ", ".join(f"{count:,} {label}" for count, label in parts if count)
    return f"{of.readings:,}" + (f" ({among})" if among else "") + (f"; empty cells: {of.empty:,}" if of.empty else "")


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names))


def _printable(line: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in line)
