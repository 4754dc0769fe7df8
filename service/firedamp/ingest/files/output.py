"""What a pass over a file yields: its readings and its unreadable rows, set aside, and the report on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firedamp.ingest.files import limits
from firedamp.ingest.files.disklist import DiskList
from firedamp.ingest.files.errors import FileError, FileTooLarge
from firedamp.ingest.files.instruments import Sighting
from firedamp.ingest.files.report import MAX_LISTED, ColumnReport, FileReport, Unreadable
from firedamp.quantify.readings import Instants, Mask, Series

_MAX_IGNORED = 1000


class Part(NamedTuple):
    """One channel's readings from one block of rows."""

    tag: str
    series: Series
    timeline: int
    doubtful: Mask | None
    """Those in an hour that the clocks repeat, which only the whole file can place."""
    doubtful_lines: Instants


class ScanOutput:
    def __init__(self, report: FileReport) -> None:
        self.report = report
        self.blocks: DiskList[list[Part]] = DiskList()
        self.unreadable: DiskList[Unreadable] = DiskList()
        self.second_pass: list[dict[int, int]] = []
        """For each timeline, by line, the shift of the rows that turned out to be in a repeated hour's second pass."""
        self.sightings: list[Sighting] = []
        self._columns: dict[tuple[str, str], ColumnReport] = {}
        self._ignored: set[str] = set()

    def column(self, name: str, tag: str) -> ColumnReport:
        if (name, tag) not in self._columns:
            self._columns[name, tag] = ColumnReport(column=name[:200], tag=tag)
            self.report.matched.append(self._columns[name, tag])
        return self._columns[name, tag]

    def ignore(self, name: str) -> None:
        if name and name not in self._ignored and len(self._ignored) < _MAX_IGNORED:
            self._ignored.add(name)
            self.report.ignored.append(name[:200])

    def note(self, text: str) -> None:
        if text not in self.report.notes and len(self.report.notes) < MAX_LISTED:
            self.report.notes.append(text)

    def skip(self, line: int) -> None:
        self.report.skipped_rows += 1
        if self.report.skipped_rows > limits.IDLE_ROWS:
            raise FileTooLarge(f"the file has over {limits.IDLE_ROWS:,} rows of comments")
        if len(self.report.skipped_lines) < MAX_LISTED:
            self.report.skipped_lines.append(line)

    def reject(self, item: Unreadable) -> None:
        report = self.report
        report.unreadable_cells += item.tag is not None
        report.unreadable_rows += item.tag is None
        self.unreadable.append(item)
        if len(report.unreadable) < MAX_LISTED:
            report.unreadable.append(item.model_copy(update={"text": item.text[:500]}))
        if len(self.unreadable) > limits.UNREADABLE:
            raise self.refusal(f"over {limits.UNREADABLE:,} rows and cells cannot be read")

    def refusal(self, cause: str) -> FileError:
        """Refuses the file, with its first fault as the example."""
        if not self.report.unreadable:
            return FileError(cause)
        first = self.report.unreadable[0]
        return FileError(f"{cause}. The first: {first.reason}", line=first.line)

    def batches(self) -> Iterator[dict[str, Series]]:
        for parts in self.blocks:
            batch: dict[str, Series] = {}
            for tag, series, timeline, doubtful, lines in parts:
                if doubtful is not None:
                    time = series.time.copy()  # the columns of a block share theirs
                    time[doubtful] += [self.second_pass[timeline].get(line, 0) for line in lines.tolist()]
                    series = series._replace(time=time)
                if tag in batch:
                    series = Series._make(map(np.concatenate, zip(batch[tag], series, strict=True)))
                batch[tag] = series
            yield batch
