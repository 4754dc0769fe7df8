"""The worker: claims a stale site, refreshes its rollups, total and alerts in one transaction, and takes the next."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from prometheus_client import Counter, Gauge, Histogram
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import health, protocols
from firedamp.alerts import mail, smtp, sweep, webhook
from firedamp.alerts.monitor import Found, Monitor, Pass
from firedamp.quantify import engine
from firedamp.quantify.frame import Extent
from firedamp.quantify.ranges import Range
from firedamp.rollup import running, weekly
from firedamp.rollup.evidence import StoredEvidence, is_current
from firedamp.rollup.refresh import Refresh
from firedamp.settings import Settings
from firedamp.site import clock
from firedamp.store import readings, rollup_state, rollups, sites, stale
from firedamp.store.database import Database, is_outage
from firedamp.store.rollup_state import Basis, RunningTotal

log = logging.getLogger(__name__)

PASSES = Histogram("firedamp_worker_pass_seconds", "Time to bring one site up to date")
HOURS = Counter("firedamp_worker_hours", "Hourly rollups written")
FAILURES = Counter("firedamp_worker_failures", "Passes that failed for a reason other than an outage")
STALE_SITES = Gauge("firedamp_stale_sites", "Sites that await a worker")
STALE_AGE = Gauge("firedamp_stale_oldest_seconds", "How long the oldest stale mark has waited")

_LANES = 2  # so that one site's long recompute does not hold up the others' live totals
_POLL_S = 1.0  # a notification can be lost, and a mark can outlive the claim that hid it
_CLOCK_TICK_S = 5.0
_WAKE_AT_ONCE = 200
_SET_ASIDE_S = 30.0
_GRACE_S = 10.0


async def refresh_site(
    conn: AsyncConnection, site_id: str, progress: Callable[[], None] = lambda: None, monitor: Monitor | None = None
) -> None:
    """One pass over a site that this transaction has claimed.

    The marks are taken before anything is read, so every change that the pass might miss still has its mark.
    """
    marks = await rollup_state.take_marks(conn, site_id)
    stored = await sites.load(conn, site_id)
    if stored is None:
        return
    basis, _ = await rollup_state.basis(conn, site_id)
    changes = [mark for mark in marks if mark]
    now = clock.now()
    if basis is not None and not is_current(basis, stored):
        basis = None
    if basis is None:
        await rollups.clear(conn, site_id)
    extent = await _extent(conn, stored, basis and basis.extent, marks, now + clock.CLOCK_TOLERANCE)
    if basis and extent and extent != basis.extent:
        # A reading that was dated ahead has no mark left when its time comes.
        changes.append((basis.extent.last + 1 if basis.extent else extent.first, extent.last + 1))
    evidence = StoredEvidence(conn, stored, extent, now)
    if basis:
        evidence.adopt(basis)
    before, monitor = basis and basis.extent, monitor or Monitor()
    raised = await monitor.load(conn, site_id, evidence.now)

    def wrote(hours: int) -> None:
        HOURS.inc(hours)
        progress()

    def compute() -> tuple[RunningTotal, Found | None]:
        if extent and (changes or not basis):
            Refresh(evidence, extent, wrote).after(changes, before)
        period = running.reporting_period(evidence)
        result = protocols.calculate(evidence, *running.so_far(evidence, period))
        if stored.archived:
            return running.total(result), Found([], {each.condition.key for each in raised})
        return running.total(result), monitor.assess(Pass(evidence, period, result, before, marks), raised)

    total, found = await asyncio.to_thread(compute)
    await monitor.save(conn, site_id, raised, found, evidence.now)
    basis = Basis(stored.fingerprint, engine.VERSION, list(evidence.engine.columns), extent)
    await rollup_state.save(conn, site_id, stored.revision, basis, total)


async def _extent(
    conn: AsyncConnection, stored: sites.StoredSite, before: Extent | None, marks: Sequence[Range | None], horizon: int
) -> Extent | None:
    """The first and last reading before `horizon`. Only the time that can have moved them is searched."""
    if before is None:
        found = await readings.extent(conn, stored.channel_ids, end=horizon)
        return found and Extent(*found)
    if all(mark and before.first <= mark[0] and mark[1] <= before.last + 1 for mark in marks):
        return before
    start = min([before.last + 1, *(mark[0] for mark in marks if mark)])
    found = await readings.extent(conn, stored.channel_ids, start, horizon)
    return Extent(min(before.first, found[0]), max(before.last, found[1])) if found else before


class Worker:
    def __init__(self, settings: Settings, db: Database, pulse: health.Pulse, stop: asyncio.Event) -> None:
        self._settings = settings
        self._db = db
        self._pulse = pulse
        self._stop = stop
        self._marked = asyncio.Event()
        self._set_aside: dict[str, float] = {}
        self.monitor = Monitor(announce=bool(settings.webhook_url))

    async def lane(self) -> None:
        while not self._stop.is_set():
            self._marked.clear()
            try:
                worked = await self._next_site()
            except Exception as error:
                self._pulse.fail("the database is unavailable")
                log.warning("cannot reach the database; retrying", extra={"error": repr(error)})
                await asyncio.sleep(_POLL_S)
                continue
            self._pulse.beat()
            if not worked and not self._stop.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await self._marked.wait()

    async def _next_site(self) -> bool:
        started, site_id = time.monotonic(), None
        self._set_aside = {site: until for site, until in self._set_aside.items() if until > started}
        try:
            async with self._db.transaction() as conn:
                if (site_id := await rollup_state.claim(conn, self._set_aside)) is None:
                    return False
                await refresh_site(conn, site_id, self._pulse.beat, self.monitor)
        except Exception as error:
            if site_id is None or is_outage(error):
                raise
            # The rollback restored its marks, so the site stays pending while the others go on.
            self._set_aside[site_id] = time.monotonic() + _SET_ASIDE_S
            FAILURES.inc()
            log.exception("cannot roll up a site; it will be tried again", extra={"site": site_id})
        else:
            PASSES.observe(time.monotonic() - started)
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
                STALE_SITES.set(count)
                STALE_AGE.set(waited_s)
            except Exception as error:
                log.warning("cannot check the worker's clock", extra={"error": repr(error)})
            await asyncio.sleep(min(_CLOCK_TICK_S, self._settings.worker_clock_s))

    def wake(self) -> None:
        self._marked.set()


async def run(settings: Settings, stop: asyncio.Event) -> None:
    """Work until `stop` is set. A pass that does not then finish soon is rolled back, and its marks stay."""
    webhook.check(settings)
    smtp.check(settings)
    db = Database(settings)
    try:
        async with health.serve(settings, "worker") as pulse, asyncio.TaskGroup() as group:
            worker = Worker(settings, db, pulse, stop)
            lanes = [group.create_task(worker.lane()) for _ in range(_LANES)]
            jobs = [worker.listen(), worker.keep_time(), sweep.run(db, worker.monitor)]
            jobs += [webhook.run(settings, db), mail.run(settings, db), weekly.run(settings, db)]
            chores = [group.create_task(job) for job in jobs]
            await stop.wait()
            worker.wake()
            await asyncio.wait(lanes, timeout=_GRACE_S)
            for task in (*lanes, *chores):
                task.cancel()
    finally:
        await db.close()
