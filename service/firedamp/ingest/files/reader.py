"""Reads files of readings for a site: one, several, or those in a folder or a zip archive.

Every file is read whole, and its readings set aside in a temporary file, before the first batch is given out. The last
line can change the meaning of the first (a 13 in the month's place, an hour that spring omits), and readings, once
stored, cannot be taken back.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from firedamp.ingest.files import limits
from firedamp.ingest.files.dateorder import shared_orders
from firedamp.ingest.files.disklist import DiskList
from firedamp.ingest.files.errors import FileError, FileTooLarge, NoRows, NotReadings, OpenDateOrder
from firedamp.ingest.files.instruments import Sighting, refuse_side_by_side
from firedamp.ingest.files.members import Member, members_of
from firedamp.ingest.files.names import Names
from firedamp.ingest.files.onefile import read_source
from firedamp.ingest.files.output import ScanOutput
from firedamp.ingest.files.report import FileReport, Unreadable, combined, passed_over
from firedamp.ingest.files.source import name_of
from firedamp.limits import EARLIEST, FUTURE
from firedamp.quantify.readings import Series
from firedamp.site import Site
from firedamp.site.clock import NEVER, to_instant
from firedamp.site.files import FileSettings

_READING_SHARE = 0.8  # of the progress; the rest is handing out the batches


class FileReader:
    """Blocks while it reads; in a server, use it from a thread."""

    def __init__(
        self,
        origins: Sequence[tuple[Path | BinaryIO, str]],
        site: Site,
        settings: FileSettings | None,
        on_unreadable: Callable[[Unreadable], None] | None,
        on_progress: Callable[[float], None] | None,
        window: tuple[int, int],
    ) -> None:
        self._origins = origins
        self._settings = site.files.overridden_by(settings)
        self._names = Names(site, self._settings.not_units or ())
        self._on_unreadable = on_unreadable
        self._on_progress = on_progress
        self._window = window
        self._batches: DiskList[dict[str, Series]] = DiskList()
        self._unreadable: DiskList[Unreadable] = DiskList()
        self._only: ScanOutput | None = None
        """The output of the one file so far, which need not be copied unless another follows."""
        self._is_read = False
        self.report = FileReport(name=origins[0][1] if len(origins) == 1 else "")
        self.reports: list[FileReport] = []
        """One for each file that was read."""
        self.progress = 0.0

    def check(self) -> FileReport:
        """Reads everything without giving out anything, and completes the report; raises FileError."""
        if not self._is_read:
            self._read()
            self._is_read = True
        return self.report

    def batches(self) -> Iterator[dict[str, Series]]:
        """The readings in file order. Any FileError comes before the first batch and the first `on_unreadable`."""
        self.check()
        if self._on_unreadable:
            for item in self._only.unreadable if self._only else self._unreadable:
                self._on_unreadable(item)
        total = len(self._only.blocks if self._only else self._batches)
        for count, batch in enumerate(self._only.batches() if self._only else self._batches):
            self._advance(_READING_SHARE + (1 - _READING_SHARE) * count / total)
            yield batch
        self._advance(1.0)

    def _advance(self, progress: float) -> None:
        self.progress = max(progress, self.progress)
        if self._on_progress:
            self._on_progress(self.progress)

    def _read(self) -> None:
        self.reports = []
        self._batches = DiskList()
        self._unreadable = DiskList()
        empty: list[FileError] = []
        sightings: list[Sighting] = []
        for index, origin in enumerate(self._origins):
            for member in members_of([origin]):
                try:
                    output = self._read_member(member, index)
                except (NoRows, NotReadings) as error:
                    if member.named and isinstance(error, NotReadings):
                        raise
                    empty.append(error)
                    continue
                self.reports.append(output.report)
                if member.named and len(self._origins) == 1:
                    self._only = output
                    self.report = output.report
                    return
                self._set_aside(output, member.name)
                sightings += output.sightings
        refuse_side_by_side(sightings)
        if not self.reports:
            raise next((error for error in empty if isinstance(error, NotReadings) and error.line), empty[0])
        self.report = combined(self.report.name, self.reports, [passed_over(error) for error in empty])

    def _read_member(self, member: Member, index: int) -> ScanOutput:
        def on_progress(share: float) -> None:
            if not member.named:  # how many more files the folder holds is not known
                share = 1 - 100 / (100 + len(self.reports) + share)
            self._advance(_READING_SHARE * (index + share) / len(self._origins))

        def read(settings: FileSettings) -> ScanOutput:
            with member.open() as source:
                return read_source(source, member.name, self._names, settings, self._window, on_progress)

        try:
            return read(self._settings)
        except OpenDateOrder:
            if (member.named and len(self._origins) == 1) or member.name not in self._shared_orders:
                raise
        return read(self._settings.model_copy(update={"date_order": self._shared_orders[member.name]}))

    @cached_property
    def _shared_orders(self) -> dict[str, str]:
        return shared_orders(self._origins, self._settings)

    def _set_aside(self, output: ScanOutput, name: str) -> None:
        for batch in output.batches():
            self._batches.append(batch)
        for item in output.unreadable:
            self._unreadable.append(item.model_copy(update={"file": name}))
        if len(self._unreadable) > limits.UNREADABLE:
            raise FileTooLarge(f"over {limits.UNREADABLE:,} rows and cells of these files cannot be read")


def read_file(
    source: Path | BinaryIO,
    site: Site,
    *,
    name: str | None = None,
    settings: FileSettings | None = None,
    on_unreadable: Callable[[Unreadable], None] | None = None,
    on_progress: Callable[[float], None] | None = None,
    for_storing: bool = False,
) -> FileReader:
    """A reader for a file, a folder or a seekable stream; nothing is read yet.

    `settings` override the site's `[files]` key by key. `batches()` passes every unreadable row and cell, with its
    full text, to `on_unreadable`; the report lists only the first. `for_storing` makes rows unreadable whose time
    the service would not accept.
    """
    window = (to_instant(EARLIEST), to_instant(datetime.now(UTC) + FUTURE)) if for_storing else (-NEVER, NEVER)
    return FileReader([(source, name_of(source, name))], site, settings, on_unreadable, on_progress, window)


def read_files(
    paths: Sequence[Path],
    site: Site,
    *,
    settings: FileSettings | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> FileReader:
    """One reader, with one report, for several files and folders."""
    return FileReader(named_paths(paths), site, settings, None, on_progress, (-NEVER, NEVER))


def named_paths(paths: Sequence[Path]) -> list[tuple[Path | BinaryIO, str]]:
    """Each path with its last part as its name, or with all of it if two would have one name."""
    alike = len({path.name for path in paths}) < len(paths)
    return [(path, str(path) if alike else name_of(path, None)) for path in paths]
