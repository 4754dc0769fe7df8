"""The consumer's database side: Kafka records in, committed rows out. It never gives up and never skips a record."""

import asyncio
import logging
from collections.abc import Callable, Collection, Mapping
from functools import partial
from uuid import UUID

import numpy as np

from firedamp.health import Pulse
from firedamp.ingest import forwarded, metrics, topics
from firedamp.ingest.aside import Aside
from firedamp.ingest.batch import Batch, Load, Refused, Source, joined
from firedamp.ingest.fetched import Fetched, Record, Slice, slices
from firedamp.ingest.intake import Intake, Targets, rejects
from firedamp.ingest.producer import IMPORT_HEADER
from firedamp.ingest.writer import TooSlow, Writer
from firedamp.settings import Settings
from firedamp.site import clock
from firedamp.store import imports, offsets
from firedamp.store.database import Database
from firedamp.store.offsets import Partition

log = logging.getLogger(__name__)

OnStored = Callable[[Mapping[Partition, int]], None]

_TOKEN_BYTES = 16
# Every site in a batch waits this long at most before a slow one is looked for. A row usually takes 2 µs.
_LIMIT_S = 1.0
_LIMIT_S_PER_ROW = 15e-6
# The time of the last write foretells that of the next, if it had enough rows and until it fades.
_OVERHEAD_S = 0.1
_FEWEST_ROWS_TIMED = 2_000
_FADING = 0.9
# A late row may fall in a compressed chunk, where it costs up to a hundred times as much.
_LATE = clock.DAY
_LATE_ROW_COST = 100
_PREPARING = object()


class Sink:
    def __init__(self, settings: Settings, database: Database, pulse: Pulse) -> None:
        self._settings = settings
        self._writer = Writer(settings, database, pulse)
        self.attempt = self._writer.attempt
        self.insist = self._writer.insist
        self._targets = Targets()
        self._aside = Aside(self._writer, self._advance)
        self._ends: dict[Partition, int] = {}  # all before is stored or set aside
        self._s_per_row = 0.0
        self._advancing = asyncio.Lock()
        self._on_stored: OnStored = lambda _: None

    async def prepare(self, fetched: Fetched, ends: dict[Partition, int]) -> Batch:
        """Validate records against the site documents as they are now, which is after the records were sent."""
        try:
            batch = await self._prepare(fetched, ends)
        except Exception as error:
            await self._writer.failures.note(_PREPARING, error)
            raise
        await self._writer.failures.end(_PREPARING)
        return batch

    async def _prepare(self, fetched: Fetched, ends: dict[Partition, int]) -> Batch:
        parts: list[Slice] = []
        sources: dict[Partition, Source] = {}
        for partition, records in fetched.items():
            owner = topics.owner(self._settings, partition.topic)
            sites = {owner}
            for part in slices(partition, owner, records):
                parts.append(part)
                sites.update(part.sites)
                await asyncio.sleep(0)
            sources[partition] = Source(records[0].offset, sites)
        named = {site for source in sources.values() for site in source.sites}
        cached = await self.insist(partial(self._targets.current, named=named)) if parts else {}
        targets = {site: cached[site] for site in named if site is not None and site in cached}
        tokens = {token for part in parts if not part.plain for token in map(_token, part.records) if token}
        # One that the database does not know, as after a restore, is stored like a gateway's.
        known = await self.insist(partial(imports.of_tokens, tokens=tokens)) if tokens else {}
        intake = Intake(targets)
        refused: list[Refused] = []
        for part in parts:
            if not (part.plain and intake.add_plain(part.plain, part.sites, part.owner)):
                refused += _add_one_by_one(intake, part, known)
            await asyncio.sleep(0)
        return Batch(Load(intake.rows(), refused), sum(map(len, fetched.values())), ends, sources, targets)

    async def store(self, batch: Batch, on_stored: OnStored) -> None:
        """Commit the batch, but for sites that are slow or failing: those are set aside, to be committed later.

        `on_stored` is told, now and later, the offsets before which everything is committed. One call at a time.
        """
        self._on_stored = on_stored
        *earlier, last = batch.load.by_chunks()
        with metrics.WRITE_SECONDS.time():
            for load in earlier:
                await self._write(batch, load)
            # As a rule the offsets go with the last rows, which saves a commit.
            together = not self._aside.sites
            whole = await self._write(batch, last, batch.offsets if together else None)
            self._ends.update(batch.offsets)
            if together and whole:
                on_stored(batch.offsets)
            else:
                await self._advance(batch.offsets)
        metrics.MESSAGES.inc(batch.records)

    @property
    def must_reread(self) -> bool:
        """Whether the caller should `forget`, and then resume from the stored offsets."""
        return self._aside.must_reread

    def holds(self, partition: Partition) -> bool:
        """Whether some of the partition's records are set aside."""
        return self._aside.first_unwritten(partition) is not None

    async def forget(self) -> None:
        """Give up what is set aside. The caller must then resume from the stored offsets, which lie before it."""
        aside = self._aside
        self._aside = Aside(self._writer, self._advance)
        self._ends = {}
        await aside.close()

    async def _write(self, batch: Batch, load: Load, ends: Mapping[Partition, int] | None = None) -> bool:
        """Commit the load or set it aside, in parts if need be. Returns whether it went in one commit, with `ends`."""
        if self._aside.sites:
            loads = batch.by_site(load)
            for site in loads.keys() & self._aside.sites:
                self._aside.add(site, loads.pop(site), batch.starts(site))
            load = joined(loads.values())
            if not load.size:
                return False
        if await self._try_whole(load, ends):
            return True
        cheap, costly = _halves(batch.by_site(load))
        if len(costly) == 1:  # the likely cause, which is not worth another wait
            site, own = costly.popitem()
            self._aside.add(site, own, batch.starts(site))
        for half in filter(None, (cheap, costly)):
            await self._write(batch, joined(half.values()))
        return False

    async def _try_whole(self, load: Load, ends: Mapping[Partition, int] | None) -> bool:
        limit_s = _LIMIT_S + _LIMIT_S_PER_ROW * load.size
        if self._s_per_row * load.size > limit_s:  # where all rows are slow, do not time out on every batch
            self._s_per_row *= _FADING
            return False
        try:
            took_s = await self._writer.write(load, limit_s, ends)
        except Exception as error:
            cause = "it timed out" if isinstance(error, TooSlow) else repr(error)
            log.warning("splitting a batch", extra={"rows": len(load.rows), "cause": cause})
            return False
        self._s_per_row = max(0, took_s - _OVERHEAD_S) / max(load.size, _FEWEST_ROWS_TIMED)
        return True

    async def _advance(self, partitions: Collection[Partition]) -> None:
        """Move the offsets up to the first record that is not committed."""
        async with self._advancing:  # or the caller could be told a lower offset after a higher
            reached = {}
            for partition in self._ends.keys() & partitions:
                unwritten = self._aside.first_unwritten(partition)
                reached[partition] = self._ends[partition] if unwritten is None else unwritten
            await self.insist(partial(offsets.advance, group=self._settings.kafka_group, offsets=reached))
            self._on_stored(reached)


def _halves(loads: Mapping[str | None, Load]) -> tuple[dict[str | None, Load], dict[str | None, Load]]:
    """The sites that are likely to be cheap to write, and those that are likely to take half of the time or more."""
    late_before = clock.now() - _LATE
    costs = {
        site: load.size + _LATE_ROW_COST * np.count_nonzero(load.rows["time"] < late_before)
        for site, load in loads.items()
    }
    cheap: dict[str | None, Load] = {}
    costly: dict[str | None, Load] = {}
    room = sum(costs.values()) / 2
    for site in sorted(costs, key=costs.__getitem__):
        room -= costs[site]
        (cheap if room >= 0 else costly)[site] = loads[site]
    return cheap, costly


def _add_one_by_one(intake: Intake, part: Slice, known: Mapping[tuple[str | None, UUID | None], int]) -> list[Refused]:
    """`known` has the imports, by site and token."""
    refused: list[Refused] = []
    for record, messages, site in part.one_by_one():
        if record.headers and part.owner is None and (carried := forwarded.read(record)):
            refused.append(Refused(carried))
            continue
        import_id = known.get((site, _token(record))) if known else None
        confined = import_id is not None or part.owner is not None
        if import_id is None:
            faults = intake.add(messages, site, confined=confined)
        else:
            faults = intake.add_imported(messages, site, import_id)
        if faults:
            origin = f"kafka:{part.partition.topic}/{part.partition.partition}/{record.offset}"
            kept = rejects(record.value or b"", messages, faults, origin, site, confined=confined)
            refused += [Refused(reject, import_id) for reject in kept]
    return refused


def _token(record: Record) -> UUID | None:
    for name, value in record.headers:
        if name == IMPORT_HEADER and value and len(value) == _TOKEN_BYTES:
            return UUID(bytes=bytes(value))
    return None
