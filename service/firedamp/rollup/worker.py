"""The worker: it claims stale sites, and refreshes their rollups, totals and alerts in one transaction.

It has lanes, so that no number of long recomputes can hold up a live total. Every site comes to a live lane first. One
with more to recompute is handed to the short lane, and from there to the long lane if it has much more.
"""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from prometheus_client import Counter, Gauge, Histogram
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import health
from firedamp.alerts import mail, smtp, sweep, webhook
from firedamp.alerts.monitor import Monitor
from firedamp.quantify import engine
from firedamp.rollup import weekly
from firedamp.rollup.batch import Batch, Passes
from firedamp.settings import Settings
from firedamp.store import compression, disk, rollup_state, schema, stale
from firedamp.store.database import Database, is_outage

log = logging.getLogger(__name__)

PASSES = Histogram("firedamp_worker_pass_seconds", "Time to bring one site up to date")
FAILURES = Counter("firedamp_worker_failures", "Passes that failed for a reason other than an outage")
STALE_SITES = Gauge("firedamp_stale_sites", "Sites that await a worker")
STALE_AGE = Gauge("firedamp_stale_oldest_seconds", "How long the oldest stale mark has waited")

_LIVE_LANES = 2  # one computes while the other waits for the database
_GATHER_S = 0.1  # after a batch that was not full, so that the next shares its queries among more sites
_SHORT_EFFORT = 1.0
_GIVE_WAY_S = 1.0  # at most, after each stretch, so that live work cannot stop a recompute altogether
_POLL_S = 1.0  # a notification can be lost, and a mark can outlive the claim that hid it
_CLOCK_TICK_S = 5.0
_WAKE_AT_ONCE = 200
_SET_ASIDE_S = 30.0
_UNATTENDED_S = 60.0
_GRACE_S = 10.0


async def refresh_site(
    conn: AsyncConnection, site_id: str, monitor: Monitor | None = None, passes: Passes | None = None
) -> None:
    """One pass over one site, in whichever way the lanes would make it."""
    passes = passes or Passes(monitor or Monitor())
    if (await passes.live(conn, [site_id])).left:
        await passes.alone(conn, site_id)


class _Queue:
    """The sites that were handed to a lane. Their marks stay, so any other worker may take them meanwhile."""

    def __init__(self, most_effort: float) -> None:
        self.most_effort = most_effort
        self.not_before: dict[str, float] = {}
        self.filled = asyncio.Event()

    def add(self, sites: Iterable[str], wait_s: float = 0.0) -> None:
        for site in sites:
            self.not_before[site] = time.monotonic() + wait_s
            self.filled.set()

    def due(self) -> list[str]:
        now = time.monotonic()
        return [site for site, moment in self.not_before.items() if moment <= now]

    def remove(self, sites: Iterable[str]) -> None:
        for site in sites:
            self.not_before.pop(site, None)


class Worker:
    def __init__(self, settings: Settings, db: Database, pulse: health.Pulse, stop: asyncio.Event) -> None:
        self._settings = settings
        self._db = db
        self._pulse = pulse
        self._stop = stop
        self._marked = asyncio.Event()
        self._short = _Queue(_SHORT_EFFORT)
        self._long = _Queue(math.inf)
        self._live_batches = 0
        self._no_live_work = threading.Event()
        self._no_live_work.set()
        self.monitor = Monitor(announce=bool(settings.webhook_url))
        self._passes = Passes(self.monitor)

    def lanes(self) -> list[Coroutine[None, None, None]]:
        live = [self._lane(self._next_batch, self._marked) for _ in range(_LIVE_LANES)]
        slow = [self._lane(partial(self._next_alone, queue), queue.filled) for queue in (self._short, self._long)]
        return live + slow

    async def _lane(self, work: Callable[[], Awaitable[bool]], woken: asyncio.Event) -> None:
        while not self._stop.is_set():
            woken.clear()
            try:
                worked = await work()
            except Exception as error:
                self._pulse.fail(disk.FULL if disk.note_if_full(error) else "the database is unavailable")
                log.warning("cannot reach the database; retrying", extra={"error": repr(error)})
                await asyncio.sleep(_POLL_S)
                continue
            if not worked and not self._stop.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await woken.wait()

    async def _next_batch(self) -> bool:
        started = time.monotonic()
        most = self._passes.batch_size
        claimed: list[str] = []
        try:
            with self._live_work():
                async with self._db.transaction() as conn:
                    handed_on = [*self._short.not_before, *self._long.not_before]
                    claimed = await rollup_state.claim(conn, engine.VERSION, most, handed_on)
                    done, left = await self._passes.live(conn, claimed) if claimed else Batch(0, [])
        except Exception as error:
            done, left = Batch(0, claimed)  # one of them may be the cause
            if not claimed or is_outage(error):
                self._short.add(left)
                raise
            log.warning("a batch has failed; its sites will be tried one by one", extra={"error": repr(error)})
        self._short.add(left)
        self._pulse.beat()
        for _ in range(done):
            PASSES.observe((time.monotonic() - started) / done)
        if len(claimed) < most:
            await asyncio.sleep(_GATHER_S)
        return bool(claimed)

    @contextmanager
    def _live_work(self) -> Iterator[None]:
        self._live_batches += 1
        self._no_live_work.clear()
        try:
            yield
        finally:
            self._live_batches -= 1
            if not self._live_batches:
                self._no_live_work.set()

    def _give_way(self) -> None:
        """In the thread of a recompute, which shares one processor with the live lanes."""
        self._pulse.beat()
        self._no_live_work.wait(_GIVE_WAY_S)

    async def _next_alone(self, queue: _Queue) -> bool:
        if not (due := queue.due()):
            return False
        started = time.monotonic()
        claimed: list[str] = []
        try:
            async with self._db.transaction() as conn:
                claimed = await rollup_state.claim(conn, engine.VERSION, 1, due, among=True)
                done = bool(claimed) and await self._passes.alone(conn, claimed[0], queue.most_effort, self._give_way)
        except Exception as error:
            if not claimed or is_outage(error):
                queue.add(claimed, 2 * _POLL_S)  # behind the others, in case its own queries are what times out
                raise
            # The rollback kept its marks, so the site stays pending while the others go on.
            queue.add(claimed, _SET_ASIDE_S)
            FAILURES.inc()
            log.exception("cannot roll up a site; it will be tried again", extra={"site": claimed[0]})
            return True
        self._pulse.beat()
        queue.remove(claimed or due)  # with none to claim, other workers have them all
        if done:
            PASSES.observe(time.monotonic() - started)
            self._marked.set()  # it may have been marked again meanwhile
        else:
            self._long.add(claimed)
        return True

    async def listen(self) -> None:
        async for _ in self._db.listen(stale.CHANNEL):
            self._marked.set()

    async def keep_time(self) -> None:
        """Gaps grow, periods turn and alerts fall due while nothing arrives."""
        while True:
            try:
                async with self._db.transaction() as conn:
                    count, waited_s = await rollup_state.backlog(conn)
                    await rollup_state.wake(conn, self._settings.worker_clock_s, engine.VERSION, _WAKE_AT_ONCE)
                    if waited_s > _UNATTENDED_S:
                        await _report_newer_rollups(conn)
                STALE_SITES.set(count)
                STALE_AGE.set(waited_s)
            except Exception as error:
                log.warning("cannot check the worker's clock", extra={"error": repr(error)})
            await asyncio.sleep(min(_CLOCK_TICK_S, self._settings.worker_clock_s))

    def wake(self) -> None:
        for event in (self._marked, self._short.filled, self._long.filled):
            event.set()


async def _report_newer_rollups(conn: AsyncConnection) -> None:
    if count := await rollup_state.left_to_newer(conn, engine.VERSION, _UNATTENDED_S):
        remedy = "start a worker of that release, or stop them all and run UPDATE rollup_state SET engine = 0"
        log.error(
            "sites await a worker of the newer release that rolled them up", extra={"sites": count, "remedy": remedy}
        )


async def run(settings: Settings, stop: asyncio.Event) -> None:
    """Work until `stop` is set. A pass that does not then finish soon is rolled back, and its marks stay."""
    webhook.check(settings)
    smtp.check(settings)
    db = Database(settings)
    try:
        async with health.serve(settings, "worker") as pulse, asyncio.TaskGroup() as group:
            await schema.await_migration(db, pulse, stop)
            if stop.is_set():
                return
            worker = Worker(settings, db, pulse, stop)
            lanes = [group.create_task(lane) for lane in worker.lanes()]
            jobs = [worker.listen(), worker.keep_time(), sweep.run(db, worker.monitor), compression.run(settings, db)]
            jobs += [webhook.run(settings, db), mail.run(settings, db), weekly.run(settings, db)]
            chores = [group.create_task(job) for job in jobs]
            await stop.wait()
            worker.wake()
            await asyncio.wait(lanes, timeout=_GRACE_S)
            for task in (*lanes, *chores):
                task.cancel()
    finally:
        await db.close()
