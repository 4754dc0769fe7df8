"""Evidence from the database.

The calculation is plain synchronous code, so it runs in a thread and hands each query back to the event loop.
"""

import asyncio
from collections.abc import Callable, Coroutine, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.quantify import engine as engines
from firedamp.quantify.conflicts import Conflict, find_conflicts
from firedamp.quantify.drift import Scenario, scenario_key
from firedamp.quantify.evidence import Evidence, K, Unreadable
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import Step
from firedamp.quantify.lasting import BLOCK, blocks_of, older_and_latest
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Series
from firedamp.quantify.silences import SilentDays, longest_short_silence
from firedamp.rollup.kept import KEPT, KeptRows
from firedamp.site import clock
from firedamp.store import conflicts, periods, readings, rollup_state, rollups, row_versions, sites, unsettled
from firedamp.store.chunks import snapshot_of
from firedamp.store.database import Database
from firedamp.store.rollup_state import Basis
from firedamp.store.sites import StoredSite

T = TypeVar("T")

_VERSIONS = 20 * BLOCK
"""For how long a stretch one query reads the versions of the rows."""


@lru_cache(maxsize=256)
def column_numbers(columns: tuple[str, ...]) -> Mapping[str, int]:
    """Sites with the same columns share one mapping."""
    return {name: number for number, name in enumerate(columns)}


class StoredEvidence(Evidence):
    """Make it on the event loop and use it in a thread. With `raw`, rollups are ignored and readings rolled up anew."""

    has_conflicts = True
    has_unreadable = True
    """False saves the query."""
    keeps_rows = False
    """Whether days and short stretches of hours are kept too, for a question that is likely to come again."""

    def __init__(
        self,
        conn: AsyncConnection,
        stored: StoredSite,
        extent: Extent | None,
        now: int,
        *,
        raw: bool = False,
        engine: engines.Engine | None = None,
    ) -> None:
        super().__init__(engine or protocols.build_engine(stored.site), extent, now)
        self.conn = conn
        self.stored_site = stored
        self._raw = raw
        self._snapshot = snapshot_of(conn)
        self._loop = asyncio.get_running_loop()
        self._window: tuple[int, int, Mapping[str, Series]] = 0, 0, {}
        self._versions: dict[int, row_versions.RowVersions] = {}

    def wait(self, query: Coroutine[Any, Any, T]) -> T:
        """From the thread: run a coroutine on the event loop and return its result."""
        return asyncio.run_coroutine_threadsafe(query, self._loop).result()

    def adopt(self, basis: Basis) -> None:
        """Take the ledger's columns and the long silences from current rollups, which saves working them out."""
        self.engine.columns = column_numbers(tuple(basis.columns))
        self.silent_days = SilentDays(self.engine, basis.silences)

    def closed_until(self) -> int | None:
        """The end of the site's latest closed period."""
        return self.wait(periods.closed_until(self.conn, self.site.id))

    def stored(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger | None:
        if self._raw or scenario not in self.engine.scenarios:
            return None
        return self._stored_rows(step, start, end, scenario)

    def _stored_rows(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        def read(first: int, last: int) -> Ledger:
            key = scenario_key(scenario)
            return self.wait(rollups.read(self.conn, self.site.id, self.engine.columns, step, key, first, last))

        def block(first: int, last: int) -> Ledger:
            return self.lasting(("block", scenario), first, last, lambda: KeptRows.by_column(read(first, last))).ledger

        def stretch(first: int, last: int) -> Ledger:
            return self.lasting((step, scenario), first, last, lambda: KeptRows.of(read(first, last))).ledger

        if step == "hour" and end - start >= BLOCK:
            pieces = [block(*span).between(start, end) for span in blocks_of(start, end, self.covered)]
        elif self.keeps_rows:
            pieces = [stretch(*span) for span in older_and_latest(start, end, self.covered)]
        else:
            return read(start, end)
        return Ledger.chain(self.engine.columns, pieces)

    def lasting(self, key: Hashable, start: int, end: int, work: Callable[[], K]) -> K:
        if self._raw:
            return work()
        first = start - 2 * clock.DAY  # the row of the day in which it starts
        origin = self.covered[1] + BLOCK  # so that the latest year takes one query
        starts = range(first - (first - origin) % _VERSIONS, end + 1, _VERSIONS)
        stretches = [self._row_versions(each) for each in starts]
        versions = b"".join(stretch.between(first, end) for stretch in stretches)
        settled = not stretches[0].is_stale(start - self.engine.reach, end + self.engine.reach)
        key = self.site.id, self.stored_site.fingerprint, key, start, end
        return KEPT.get(key, versions, work, self._snapshot, may_keep=settled)

    def _row_versions(self, start: int) -> row_versions.RowVersions:
        if start not in self._versions:
            self._versions[start] = self.wait(row_versions.read(self.conn, self.site.id, start, start + _VERSIONS))
        return self._versions[start]

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        """Remembers the last stretch read, as the next request is mostly the same one, a wider one or its neighbour."""
        tags = list(tags)
        first, last, known = self._window
        if end <= first or start >= last or any(tag not in known for tag in tags):
            self._window = start, end, self._load(tags, start, end)
            return self._window[2]
        pieces: list[Mapping[str, Series]] = [{tag: known[tag].between(start, end) for tag in tags}]
        if first <= start and end <= last:
            return pieces[0]
        if start < first:
            pieces.insert(0, self._load(tags, start, first))
        if end > last:
            pieces.append(self._load(tags, last, end))
        joined = {tag: Series(*map(np.concatenate, zip(*(p[tag] for p in pieces), strict=True))) for tag in tags}
        self._window = start, end, joined
        return joined

    def conflicts(self, start: int, end: int) -> Sequence[Conflict]:
        if not self.has_conflicts:
            return ()
        disputed = self.wait(conflicts.disputed(self.conn, self.stored_site.channel_ids, start, end))
        return [conflict for tag in sorted(disputed) for conflict in find_conflicts(tag, *disputed[tag])]

    def unreadable(self) -> Sequence[Unreadable]:
        return self.wait(unsettled.unreadable(self.conn, self.site.id)) if self.has_unreadable else ()

    def has_future_readings(self, start: int, end: int) -> bool:
        start = max(start, self.now + clock.CLOCK_TOLERANCE)
        return start < end and bool(self.wait(readings.extent(self.conn, self.stored_site.channel_ids, start, end)))

    def _load(self, tags: list[str], start: int, end: int) -> Mapping[str, Series]:
        ids = {tag: self.stored_site.channel_ids[tag] for tag in tags}
        end = min(end, self.extent.last + 1) if self.extent else start
        return self.wait(readings.series(self.conn, ids, start, end))


class UnknownSite(LookupError):
    pass


class Answer(NamedTuple, Generic[T]):
    value: T
    pending: bool
    """Whether stored changes still await the worker."""


def is_current(basis: Basis, stored: StoredSite) -> bool:
    """Whether rollups were computed under the site's present rules by this software."""
    return (basis.fingerprint, basis.engine) == (stored.fingerprint, engines.VERSION)


async def open_evidence(conn: AsyncConnection, stored: StoredSite, *, raw: bool = False) -> Answer[StoredEvidence]:
    """A site's evidence on a snapshot. Rollups that a new document has outdated are passed over, never shown."""
    basis, pending, has_conflicts, has_unreadable = await rollup_state.basis(conn, stored.site.id)
    current = basis is not None and is_current(basis, stored)
    if basis is not None and current and not raw:
        evidence = StoredEvidence(conn, stored, basis.extent, clock.now())
        evidence.adopt(basis)
    else:
        now = clock.now()
        extent = await readings.extent(conn, stored.channel_ids, end=now + clock.CLOCK_TOLERANCE)
        evidence = StoredEvidence(conn, stored, extent and Extent(*extent), now, raw=True)
        if extent:
            silences = await readings.silences(
                conn, stored.channel_ids, *extent, longest_short_silence(evidence.engine)
            )
            evidence.silent_days = SilentDays(evidence.engine, silences)
    evidence.has_conflicts = has_conflicts
    evidence.has_unreadable = has_unreadable
    return Answer(evidence, pending or not current)


async def ask(
    db: Database, site_id: str, question: Callable[[StoredEvidence], T], *, raw: bool = False, keep_rows: bool = False
) -> Answer[T]:
    """Put a question to one snapshot of a site. Raises UnknownSite."""
    async with db.snapshot() as conn:
        stored = await sites.load(conn, site_id)
        if stored is None:
            raise UnknownSite(f"there is no site {site_id!r}")
        evidence, pending = await open_evidence(conn, stored, raw=raw)
        evidence.keeps_rows = keep_rows
        return Answer(await asyncio.to_thread(question, evidence), pending)
