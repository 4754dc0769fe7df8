"""Sites that are slow or failing to store. Each is written in the background, so that it holds up no other.

A site's loads are written in the order they came. Until one is committed, the offsets of the partitions that brought
it stay behind it, so a crash only means reading it again. The same goes for what is too much to hold in memory.
"""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field

from prometheus_client import Gauge

from firedamp.ingest.batch import Load
from firedamp.ingest.writer import TooSlow, Writer, pauses
from firedamp.store.offsets import Partition

log = logging.getLogger(__name__)

SITES = Gauge("firedamp_consumer_sites_aside", "Sites that are written in the background, being slow or failing")

_MOST_BYTES = 32 * 1024 * 1024  # a million readings
_WRITING_AT_ONCE = 2
_FIRST_PIECE_ROWS = 1_000
_LARGEST_PIECE_ROWS = 64_000
_FIRST_LIMIT_S = 4.0


@dataclass
class _Queue:
    loads: deque[tuple[Load, Mapping[Partition, int]]] = field(default_factory=deque)
    """Each with the offsets from which it could be read again."""
    left: set[Partition] = field(default_factory=set)
    """Where loads were left in Kafka for want of memory. Once one is, so must be all later ones."""
    piece_rows: int = _FIRST_PIECE_ROWS
    limit_s: float = _FIRST_LIMIT_S


class Aside:
    """`released` is awaited with the partitions whose offsets may have become free to move."""

    def __init__(self, writer: Writer, released: Callable[[Collection[Partition]], Awaitable[None]]) -> None:
        self._writer = writer
        self._released = released
        self._queues: dict[str | None, _Queue] = {}
        self._unwritten: dict[Partition, Counter[int]] = {}  # loads by their first offset, in rising order
        self._bytes = 0
        self._turn = asyncio.Semaphore(_WRITING_AT_ONCE)
        self._tasks: set[asyncio.Task[None]] = set()
        self.must_reread = False
        """A site has caught up with what was in memory, and the rest of it is in Kafka."""

    @property
    def sites(self) -> Collection[str | None]:
        return self._queues.keys()

    def first_unwritten(self, partition: Partition) -> int | None:
        return next(iter(self._unwritten.get(partition, ())), None)

    def add(self, site: str | None, load: Load, starts: Mapping[Partition, int]) -> None:
        if (queue := self._queues.get(site)) is None:
            log.warning("writing a site in the background", extra={"site": site})
            queue = self._queues[site] = _Queue()
            SITES.set(len(self._queues))
            task = asyncio.create_task(self._work_off(site, queue))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        if queue.left or (queue.loads and self._bytes + load.memory_bytes > _MOST_BYTES):
            starts = {partition: start for partition, start in starts.items() if partition not in queue.left}
            queue.left.update(starts)
        else:
            queue.loads.append((load, starts))
            self._bytes += load.memory_bytes
        for partition, start in starts.items():
            self._unwritten.setdefault(partition, Counter())[start] += 1

    async def close(self) -> None:
        """Give up what is not yet written."""
        for task in self._tasks:
            task.cancel()
        for site in self._queues:
            self._writer.failures.drop(site)
        SITES.set(0)
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _work_off(self, site: str | None, queue: _Queue) -> None:
        while queue.loads:
            load, starts = queue.loads[0]
            rest = load
            while rest.size:
                rest = await self._write_some(site, queue, rest)
            queue.loads.popleft()
            self._bytes -= load.memory_bytes
            for partition, start in starts.items():
                self._unwritten[partition][start] -= 1
                if not self._unwritten[partition][start]:
                    del self._unwritten[partition][start]
            async with self._turn:
                await self._released(starts)
        if queue.left:
            self.must_reread = True
        else:
            del self._queues[site]
            SITES.set(len(self._queues))

    async def _write_some(self, site: str | None, queue: _Queue, load: Load) -> Load:
        """Commit the start of the load, and return the rest."""
        waits = pauses()
        while True:
            piece, rest = load.cut(queue.piece_rows)
            try:
                async with self._turn:
                    took_s = await self._writer.write(piece, queue.limit_s)
            except TooSlow:
                # Fewer rows, and more time too: the cost may be that of opening a chunk, whatever the rows.
                queue.piece_rows = max(1, piece.size // 4)
                queue.limit_s = min(2 * queue.limit_s, self._writer.longest_s)
                log.warning("a write timed out; trying fewer rows", extra={"site": site, "rows": queue.piece_rows})
            except Exception as error:
                await self._writer.failures.note(site, error, site)
            else:
                if rest.size and took_s < min(queue.limit_s, self._writer.longest_s) / 2:
                    queue.piece_rows = min(2 * queue.piece_rows, _LARGEST_PIECE_ROWS)
                await self._writer.failures.end(site)
                return rest
            await asyncio.sleep(next(waits))
