"""How a file was understood: what `firedamp import --dry-run` shows and an upload's reply carries."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.grid import Format

MAX_LISTED = 100
COUNTS = ("readings", "no_value", "bad_quality", "empty")


class Unreadable(BaseModel):
    """A row, or one cell of it, that gave no reading."""

    file: str | None = Field(None, description="Where several files were read, as from a zip archive.")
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
    files: int = Field(1, description="How many were read. Of several, the form reported is that of the first.")
    passed_over: list[str] = Field([], description="Files among several that hold no readings, each with the reason.")
    format: Format = "csv"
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


def passed_over(error: FileError) -> str:
    return f"{error.file}: {error.cause.partition('. ')[0]}"


def combined(name: str, reports: Sequence[FileReport], empty: Sequence[str]) -> FileReport:
    """One report on several files. `empty` says which others held no readings."""
    whole = reports[0].model_copy(deep=True)
    for count in (*COUNTS, "files", "rows", "skipped_rows", "unreadable_rows", "unreadable_cells"):
        setattr(whole, count, sum(getattr(report, count) for report in reports))
    whole.name = name or f"{whole.files:,} files"
    whole.passed_over = [*empty, *(text for report in reports for text in report.passed_over)]
    whole.sheets = _distinct(sheet for report in reports for sheet in report.sheets)
    whole.time_columns = _distinct(column for report in reports for column in report.time_columns)
    whole.time_format = " and ".join(_distinct(report.time_format for report in reports))
    whole.timezone = " and ".join(_distinct(report.timezone for report in reports))
    whole.ignored = _distinct(column for report in reports for column in report.ignored)
    whole.absent = [tag for tag in whole.absent if all(tag in report.absent for report in reports)]
    whole.first = min((report.first for report in reports if report.first), default=None)
    whole.last = max((report.last for report in reports if report.last), default=None)
    whole.skipped_lines = []
    whole.matched = _combined_columns(reports)
    whole.unreadable = [
        item.model_copy(update={"file": item.file or report.name}) for report in reports for item in report.unreadable
    ][:MAX_LISTED]
    noted: dict[str, list[str]] = defaultdict(list)
    for report in reports:
        for note in report.notes:
            noted[note].append(report.name)
    whole.notes = [f"{_first_of(names)}: {note}" for note, names in noted.items()][:MAX_LISTED]
    return whole


def _combined_columns(reports: Sequence[FileReport]) -> list[ColumnReport]:
    columns: dict[tuple[str, str], ColumnReport] = {}
    for column in (column for report in reports for column in report.matched):
        total = columns.setdefault((column.column, column.tag), ColumnReport(column=column.column, tag=column.tag))
        total.unit = total.unit or column.unit
        for count in COUNTS:
            setattr(total, count, getattr(total, count) + getattr(column, count))
    return list(columns.values())


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))[: 10 * MAX_LISTED]


def _first_of(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"


def describe(report: FileReport) -> list[str]:
    """The report as plain lines for a terminal. They hold the file's text, so print them without markup."""
    kind = [report.format + (", gzipped" if report.gzipped else ""), report.shape, report.encoding]
    if report.delimiter:
        kind.append(f"separated by {report.delimiter!r}")
    kind.append(f"decimal {report.decimal}")
    span = f", {report.first.isoformat()} to {report.last.isoformat()}" if report.first and report.last else ""
    facts = [
        ("files", f"{report.files:,}" if report.files > 1 and not report.name.endswith(" files") else ""),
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
        where = f", at line {lines}" if report.skipped_lines else ""
        facts.append(("skipped", f"{report.skipped_rows:,} (comments, totals, headers){where}"))
    facts += [("passed over", text) for text in report.passed_over[:MAX_LISTED]]
    if len(report.passed_over) > MAX_LISTED:
        facts.append(("", f"and {len(report.passed_over) - MAX_LISTED:,} more"))
    facts += [("note", note) for note in report.notes]
    if faults := report.unreadable_rows + report.unreadable_cells:
        facts.append(("unreadable", f"rows: {report.unreadable_rows:,}, cells: {report.unreadable_cells:,}"))
        for item in report.unreadable:
            sheet = f"sheet {quoted(item.sheet)}, " if item.sheet else ""
            file = f"{item.file}, " if item.file else ""
            facts.append(("", f"{file}{sheet}line {item.line}: {item.reason}"))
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
