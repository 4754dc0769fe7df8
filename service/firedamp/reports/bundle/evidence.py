"""The evidence on both sides of a bundle: noting what a statement reads, and answering from the bundle alone."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from firedamp.ingest.spool import ReadingSpool, SpooledEvidence
from firedamp.protocols import build_engine
from firedamp.quantify.conflicts import Conflict, find_conflicts
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.evidence import Evidence, Unreadable
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import STEPS, Step
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import merge
from firedamp.quantify.readings import EMPTY, Floats, Instants, Series
from firedamp.quantify.slots import Slots
from firedamp.reports.bundle import rows
from firedamp.reports.bundle.archive import Archive
from firedamp.reports.bundle.manifest import (
    CONFLICT_COLUMNS,
    CONFLICTS,
    CORRECTION_COLUMNS,
    CORRECTIONS,
    BundleError,
    Manifest,
    inert,
)
from firedamp.site import Site
from firedamp.site.clock import DAY, parse_instant, to_instant

# A few bytes of manifest could ask for centuries of empty slots. So the work allowed grows with the readings supplied.
_FREE_SLOTS = 200_000_000
_SLOTS_PER_READING = 100
_SLOTS_PER_SILENT_ROW = 30  # for each channel: about the same work
_SLOTS_AT_ONCE = 30_000_000


class Recording(Evidence):
    """Computes from `source`'s readings, never from stored rollups, and notes which of them were asked for."""

    def __init__(self, source: Evidence) -> None:
        super().__init__(source.engine, source.extent, source.now)
        self._source = source
        self._asked: set[tuple[int, int]] = set()
        self.silent_days = source.silent_days

    def silent_rows(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """They rest on the whole silence, and on the readings that bound it."""
        silences = self.silent_days.silences
        self._asked.update((before, after + 1) for before, after in silences if before < end and after > start)
        return super().silent_rows(step, start, end, scenario)

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        self._asked.add((start, end))
        return self._source.readings(tags, start, end)

    def conflicts(self, start: int, end: int) -> Sequence[Conflict]:
        self._asked.add((start, end))
        return self._source.conflicts(start, end)

    def unreadable(self) -> Sequence[Unreadable]:
        return self._source.unreadable()

    def has_future_readings(self, start: int, end: int) -> bool:
        return self._source.has_future_readings(start, end)

    def ranges(self, start: int, end: int) -> list[tuple[int, int]]:
        """`[start, end)` and all that was asked for, in whole UTC days, as far as the site has readings."""
        if self.extent is None:
            return []
        clipped = [(max(a, self.extent.first), min(b, self.extent.last + 1)) for a, b in {(start, end), *self._asked}]
        return merge((first - first % DAY, last + -last % DAY) for first, last in clipped if first < last)


class BundleEvidence(SpooledEvidence):
    """A bundle's readings, with its corrections applied."""

    def __init__(
        self, site: Site, manifest: Manifest, archive: Archive, spool: ReadingSpool, unreadable: Sequence[Unreadable]
    ) -> None:
        extent = Extent(*map(to_instant, manifest.extent)) if manifest.extent else None
        super().__init__(build_engine(site), spool, to_instant(manifest.now), extent, unreadable)
        self._disputed = _open_conflicts(site, archive)
        self.totals: dict[str, rows.Totals] = {tag: {} for tag in site.channels}
        corrections = _corrections(site, archive)
        self.corrected = sum(len(time) for time, _ in corrections.values())
        for tag, name in manifest.readings.items():
            self._load(tag, name, archive, *corrections.get(tag, EMPTY[:2]))
        self.find_silences()
        self.count = sum(total.readings for days in self.totals.values() for total in days.values())
        self._allowance = _FREE_SLOTS + _SLOTS_PER_READING * self.count
        start, end = to_instant(manifest.start), to_instant(manifest.end)
        self._afford(self._slots_in(site.channels, max(start, self.covered[0]), min(end, self.covered[1])))

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        tags = list(tags)
        slots = self._slots_in(tags, max(start, self.covered[0]), min(end, self.covered[1]))
        self._afford(slots)
        self._allowance -= slots
        return super().readings(tags, start, end)

    def silent_rows(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        slots = _SLOTS_PER_SILENT_ROW * len(self.site.channels) * ((end - start) // STEPS[step])
        self._afford(slots)
        self._allowance -= slots
        return super().silent_rows(step, start, end, scenario)

    def conflicts(self, start: int, end: int) -> Sequence[Conflict]:
        found: list[Conflict] = []
        for tag, (time, value) in sorted(self._disputed.items()):
            wanted = (time >= start) & (time < end)
            found += find_conflicts(tag, time[wanted], value[wanted])
        return found

    def slots(self, tag: str, start: int, end: int, scenario: Scenario = AS_METERED) -> Slots:
        if self._slots_in([tag], start, end) > _SLOTS_AT_ONCE:
            raise BundleError(f"the records ask for {(end - start) // DAY:,} days of {tag} at once, which is too many")
        return super().slots(tag, start, end, scenario)

    def _slots_in(self, tags: Iterable[str], start: int, end: int) -> int:
        return sum(max(0, end - start) // (self.site.channels[tag].cadence or DAY) for tag in tags)

    def _afford(self, slots: int) -> None:
        if slots > self._allowance:
            raise BundleError(f"the bundle spans far more time than its {self.count:,} readings could fill")

    def _load(self, tag: str, name: str, archive: Archive, fix_times: Instants, fixes: Floats) -> None:
        applied = 0
        for series in rows.decode(name, archive.chunks(name)):
            first, last = int(series.time[0]), int(series.time[-1])
            if self.extent is None or first < self.extent.first or last > self.extent.last:
                raise BundleError(f"{name} has readings outside the manifest's extent")
            rows.tally(self.totals[tag], series.time, series.value)
            near = slice(*fix_times.searchsorted((first, last + 1)))
            at = series.time.searchsorted(fix_times[near])
            applied += int((series.time[at] == fix_times[near]).sum())
            series.value[at] = fixes[near]
            series.good[at] = ~np.isnan(fixes[near])
            self._spool.add({tag: series})
        if applied != len(fix_times):
            raise BundleError(f"{CORRECTIONS} corrects a reading that {name} does not have")


def _open_conflicts(site: Site, archive: Archive) -> dict[str, tuple[Instants, Floats]]:
    """Per tag, the time and value of both sides of each conflict that no correction has settled."""
    tags = {inert(tag): tag for tag in site.channels}
    found: dict[str, tuple[array[int], array[float]]] = defaultdict(lambda: (array("q"), array("d")))
    for line, row in archive.table(CONFLICTS, CONFLICT_COLUMNS):
        if row["correction"]:
            continue
        try:
            times, values = found[tags[row["tag"]]]
            sides = [float(row["value"])]
            if row["standing"]:
                sides.append(float(row["standing"]))
            times.extend([parse_instant(row["time"], site.zone)] * len(sides))
            values.extend(sides)
            sound = all(map(math.isfinite, sides))
        except (KeyError, ValueError):
            sound = False
        if not sound:
            raise BundleError(f"{CONFLICTS}, line {line}: needs one of the site's tags, a time and numbers")
    return {tag: (np.array(times, np.int64), np.array(values, np.float64)) for tag, (times, values) in found.items()}


def _corrections(site: Site, archive: Archive) -> dict[str, tuple[Instants, Floats]]:
    """Per tag, the sorted times that were corrected and the value that stands for each."""
    tags = {inert(tag): tag for tag in site.channels}
    found: dict[str, tuple[array[int], array[float]]] = defaultdict(lambda: (array("q"), array("d")))
    for line, row in archive.table(CORRECTIONS, CORRECTION_COLUMNS):
        try:
            times, values = found[tags[row["tag"]]]
            times.append(parse_instant(row["time"], site.zone))
            values.append(float(row["value"] or "nan"))
            sound = not math.isinf(values[-1])
        except (KeyError, ValueError):
            sound = False
        if not sound:
            raise BundleError(f"{CORRECTIONS}, line {line}: needs one of the site's tags, a time and a number")
    standing = {}
    for tag, (times, values) in found.items():
        unique, latest = np.unique(np.array(times, np.int64)[::-1], return_index=True)
        standing[tag] = unique, np.array(values, np.float64)[::-1][latest]
    return standing
