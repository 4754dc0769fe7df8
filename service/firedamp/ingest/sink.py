"""The consumer's database side: Kafka records in, committed rows out. It never gives up and never skips a record."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import TypeVar
from uuid import UUID

import numpy as np
from aiokafka import ConsumerRecord, TopicPartition

from firedamp.health import Pulse
from firedamp.ingest import forwarded, metrics, topics
from firedamp.ingest.aside import Aside
from firedamp.ingest.batch import Batch, Load, Refused, Source, joined
from firedamp.ingest.intake import Intake, Targets, rejects, site_of
from firedamp.ingest.message import Decoded, decode
from firedamp.ingest.producer import IMPORT_HEADER
from firedamp.ingest.writer import TooSlow, Writer
from firedamp.settings import Settings
from firedamp.site import clock
from firedamp.store import imports, offsets
from firedamp.store.database import Database
from firedamp.store.offsets import Partition

log = logging.getLogger(__name__)

T = TypeVar("T")
OnStored = Callable[[Mapping[Partition, int]], None]

# The previous batch is being written meanwhile, and each of its round trips waits for the event loop.
_YIELD_EVERY_BYTES = 16_000
_TOKEN_BYTES = 16
# Every site in a batch waits this long at most before a slow one is looked for. A row usually takes 2 µs.
_LIMIT_S = 1.0
_LIMIT_S_PER_ROW = 15e-6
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
        self._advancing = asyncio.Lock()
        self._on_stored: OnStored = lambda _: None

    async def prepare(self, records: Sequence[ConsumerRecord], ends: dict[Partition, int]) -> Batch:
        """Validate records against the site documents as they are now, which is after the records were sent.

        Each partition's records must come together, and in order.
        """
        try:
            batch = await self._prepare(records, ends)
        except Exception as error:
            await self._writer.failures.note(_PREPARING, error)
            raise
        await self._writer.failures.end(_PREPARING)
        return batch

    async def _prepare(self, records: Sequence[ConsumerRecord], ends: dict[Partition, int]) -> Batch:
        owners = {topic: topics.owner(self._settings, topic) for topic, _ in ends}
        step = max(1, len(records) * _YIELD_EVERY_BYTES // size_bytes(records))
        decoded: list[tuple[ConsumerRecord, Sequence[Decoded], str | None]] = []
        sources: dict[Partition, Source] = {}
        for partition, group in groupby(records, attrgetter("topic", "partition")):
            own = list(group)
            owner = owners[own[0].topic]
            async for part in _in_slices(own, step):
                decoded += [(r, decode(r.value or b""), owner or _key(r)) for r in part]
            sites = {site_of(message, site) for _, messages, site in decoded[-len(own) :] for message in messages}
            sources[TopicPartition(*partition)] = Source(own[0].offset, sites | {owner})
        named = {site for source in sources.values() for site in source.sites}
        cached = await self.insist(partial(self._targets.current, named=named)) if records else {}
        targets = {site: cached[site] for site in named if site is not None and site in cached}
        intake = Intake(targets)
        tokens = {token for record in records if record.headers and (token := _token(record))}
        # One that the database does not know, as after a restore, is stored like a gateway's.
        known = await self.insist(partial(imports.of_tokens, tokens=tokens)) if tokens else {}
        refused: list[Refused] = []
        async for some in _in_slices(decoded, step):
            for record, messages, site in some:
                if record.headers and owners[record.topic] is None and (carried := forwarded.read(record)):
                    refused.append(Refused(carried))
                    continue
                import_id = known.get((site, _token(record))) if known else None
                confined = import_id is not None or owners[record.topic] is not None
                if import_id is None:
                    faults = intake.add(messages, site, confined=confined)
                else:
                    faults = intake.add_imported(messages, site, import_id)
                if faults:
                    kept = rejects(record.value or b"", messages, faults, _origin(record), site, confined=confined)
                    refused += [Refused(reject, import_id) for reject in kept]
        return Batch(Load(intake.rows(), refused), len(records), ends, sources, targets)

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
        try:
            await self._writer.write(load, _LIMIT_S + _LIMIT_S_PER_ROW * load.size, ends)
        except Exception as error:
            cause = "it timed out" if isinstance(error, TooSlow) else repr(error)
            log.warning("splitting a batch", extra={"rows": len(load.rows), "cause": cause})
        else:
            return True
        cheap, costly = _halves(batch.by_site(load))
        if len(costly) == 1:  # the likely cause, which is not worth another wait
            site, own = costly.popitem()
            self._aside.add(site, own, batch.starts(site))
        for half in filter(None, (cheap, costly)):
            await self._write(batch, joined(half.values()))
        return False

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


def size_bytes(records: Sequence[ConsumerRecord]) -> int:
    """Never 0, so that it can divide."""
    return max(1, sum([record.serialized_value_size for record in records]))


def _key(record: ConsumerRecord) -> str | None:
    return record.key.decode(errors="replace") if record.key else None


def _origin(record: ConsumerRecord) -> str:
    return f"kafka:{record.topic}/{record.partition}/{record.offset}"


def _token(record: ConsumerRecord) -> UUID | None:
    for name, value in record.headers:
        if name == IMPORT_HEADER and value and len(value) == _TOKEN_BYTES:
            return UUID(bytes=bytes(value))
    return None


async def _in_slices(items: Sequence[T], step: int) -> AsyncIterator[Sequence[T]]:
    for start in range(0, len(items), step):
        yield items[start : start + step]
        await asyncio.sleep(0)
