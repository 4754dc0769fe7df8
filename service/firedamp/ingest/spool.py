"""Readings set aside on disk, so that a calculation from files needs no more memory for ten years than for one."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from firedamp.quantify.conflicts import Conflict, find_conflicts
from firedamp.quantify.engine import Engine
from firedamp.quantify.evidence import Evidence, Unreadable
from firedamp.quantify.frame import Extent
from firedamp.quantify.ranges import Range, intersect
from firedamp.quantify.readings import EMPTY, Series, merge
from firedamp.quantify.silences import SilentDays, silences_between
from firedamp.site.clock import CLOCK_TOLERANCE, DAY

_WEEK = 7 * DAY
_READING = np.dtype([("time", "i8"), ("value", "f8"), ("good", "?")])
_BUFFERED_READINGS = 1_000_000


class ReadingSpool:
    """Takes batches in any order, and gives them back sorted, with repeats and conflicts settled as the store would."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "readings"
        self._path.touch()
        self._places: dict[str, dict[int, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        """Per tag and week, the offset and count of each block in the file, in order of arrival."""
        self._buffer: dict[str, list[Series]] = defaultdict(list)
        self._buffered = 0
        self.extent: Extent | None = None

    def add(self, batch: Mapping[str, Series]) -> None:
        for tag, series in batch.items():
            if len(series.time):
                self._buffer[tag].append(series)
                self._buffered += len(series.time)
                ends = int(series.time.min()), int(series.time.max()), *(self.extent or ())
                self.extent = Extent(min(ends), max(ends))
        if self._buffered > _BUFFERED_READINGS:
            self._flush()

    def read(self, tag: str, start: int, end: int) -> Series:
        self._flush()
        weeks = [week for week in self._places[tag] if start // _WEEK <= week <= (end - 1) // _WEEK]
        return merge(self._blocks(tag, weeks))[0].get(tag, EMPTY).between(start, end)

    def weeks(self) -> list[Range]:
        """Those that hold a reading."""
        self._flush()
        return [(week * _WEEK, (week + 1) * _WEEK) for weeks in self._places.values() for week in weeks]

    def extent_before(self, end: int) -> Extent | None:
        """The first and last of the readings before `end`."""
        if self.extent is None or self.extent.last < end:
            return self.extent
        self._flush()
        latest = []
        for tag, weeks in self._places.items():
            # The week that holds `end` may have no reading before it.
            for week in sorted(week for week in weeks if week * _WEEK < end)[-2:]:
                latest += self.read(tag, week * _WEEK, min(end, (week + 1) * _WEEK)).time[-1:].tolist()
        return Extent(self.extent.first, max(latest)) if latest else None

    def disputed(self, tag: str, start: int, end: int) -> Iterator[Conflict]:
        """The hours in which a tag has two good values for one instant of `[start, end)`."""
        self._flush()
        for week in sorted(week for week in self._places[tag] if start // _WEEK <= week <= (end - 1) // _WEEK):
            blocks = (block[tag] for block in self._blocks(tag, [week]))
            time, value, good = map(np.concatenate, zip(*blocks, strict=True))
            wanted = good & ~np.isnan(value) & (time >= start) & (time < end)
            yield from find_conflicts(tag, time[wanted], value[wanted])

    def conflicts(self) -> Counter[str]:
        """Per tag, how many good values differ from an earlier one for the same instant."""
        self._flush()
        counts: Counter[str] = Counter()
        for tag, weeks in self._places.items():
            for week in weeks:
                counts.update(merge(self._blocks(tag, [week]))[1])
        return counts

    def _flush(self) -> None:
        if not self._buffered:
            return
        with self._path.open("ab") as file:
            for tag, parts in self._buffer.items():
                rows = np.empty(sum(len(part.time) for part in parts), _READING)
                rows["time"], rows["value"], rows["good"] = map(np.concatenate, zip(*parts, strict=True))
                rows = rows[(rows["time"] // _WEEK).argsort(kind="stable")]
                for block in np.split(rows, np.flatnonzero(np.diff(rows["time"] // _WEEK)) + 1):
                    self._places[tag][int(block["time"][0]) // _WEEK].append((file.tell(), len(block)))
                    file.write(block.tobytes())
        self._buffer.clear()
        self._buffered = 0

    def _blocks(self, tag: str, weeks: Iterable[int]) -> Iterator[dict[str, Series]]:
        with self._path.open("rb") as file:
            for week in weeks:
                for offset, count in self._places[tag][week]:
                    file.seek(offset)
                    rows = np.frombuffer(file.read(count * _READING.itemsize), _READING)
                    yield {tag: Series(rows["time"], rows["value"], rows["good"])}


@contextmanager
def temporary_spool() -> Iterator[ReadingSpool]:
    with TemporaryDirectory(prefix="firedamp-") as folder:
        yield ReadingSpool(Path(folder))


class SpooledEvidence(Evidence):
    def __init__(
        self,
        engine: Engine,
        spool: ReadingSpool,
        now: int,
        extent: Extent | None = None,
        unreadable: Sequence[Unreadable] = (),
    ) -> None:
        super().__init__(engine, extent or spool.extent_before(now + CLOCK_TOLERANCE), now)
        self._spool = spool
        self._unreadable = unreadable
        self.find_silences()

    def find_silences(self) -> None:
        """Call it again after adding to the spool."""
        heard = intersect(self._spool.weeks(), [self.covered])
        self.silent_days = SilentDays(self.engine, silences_between(self.engine, heard))

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        end = min(end, self.extent.last + 1) if self.extent else start
        return {tag: self._spool.read(tag, start, end) for tag in tags}

    def conflicts(self, start: int, end: int) -> Sequence[Conflict]:
        return [conflict for tag in sorted(self.site.channels) for conflict in self._spool.disputed(tag, start, end)]

    def unreadable(self) -> Sequence[Unreadable]:
        return self._unreadable

    def has_future_readings(self, start: int, end: int) -> bool:
        start = max(start, self.now + CLOCK_TOLERANCE)
        return any(len(self._spool.read(tag, start, end).time) for tag in self.site.channels)
