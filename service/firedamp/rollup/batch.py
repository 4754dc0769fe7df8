"""The passes of one transaction: fetch for all of its sites, compute in one thread, and write for all of them."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from prometheus_client import Counter
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.alerts.monitor import Monitor
from firedamp.quantify import engine as engines
from firedamp.quantify.grid import STEPS
from firedamp.rollup.evidence import column_numbers, is_current
from firedamp.rollup.memory import KnownRows, KnownSite, Memory
from firedamp.rollup.pass_evidence import Latest
from firedamp.rollup.site_pass import LIVE_EFFORT, Outcome, SitePass
from firedamp.site import clock
from firedamp.store import readings, rollup_state, rollups, sites
from firedamp.store.alerts import Raised
from firedamp.store.rollup_state import Head

log = logging.getLogger(__name__)

HOURS = Counter("firedamp_worker_hours", "Hourly rollups written")

_MOST_SITES = 32
_MOST_ROWS = 4_000  # of up to 2 kB each


class Batch(NamedTuple):
    done: int
    left: list[str]
    """The sites that have more to recompute, and those that have failed."""


@dataclass
class Passes:
    """Passes over sites that the transaction has claimed.

    The marks are read before anything else and only those are removed, so every change that a pass might miss still
    has its mark. A site that is left out keeps all of them.
    """

    monitor: Monitor = field(default_factory=Monitor)
    memory: Memory = field(default_factory=Memory)
    batch_size: int = 8
    """How many sites to claim for `live`: fewer where the last ones had long periods, which take memory and time."""
    _computing: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Two threads would only take turns, and finish both batches later."""

    async def live(self, conn: AsyncConnection, site_ids: Sequence[str]) -> Batch:
        """Pass over the sites that have little to recompute."""
        passes = await self._open(conn, site_ids, alone=False)
        passes = [each for each in passes if each.is_live()]
        await _fetch_latest(conn, passes, self.memory.lookbacks)
        passes = [each for each in passes if each.effort() <= LIVE_EFFORT]
        if not passes:
            return Batch(0, list(site_ids))
        await _fetch_rows(conn, passes)
        raised = await self.monitor.load(conn, [each.site.id for each in passes], clock.now())
        waiting = deque((each, each.evidence(conn)) for each in passes)

        def compute() -> list[tuple[SitePass, Outcome]]:
            done = []
            rows_held = 0
            while waiting and rows_held < 3 * _MOST_ROWS:  # beyond that, the rest stay for the next batch
                each, evidence = waiting.popleft()  # so that what it holds is freed before the batch ends
                try:
                    done.append((each, each.compute(evidence, self.monitor, raised[each.site.id], HOURS.inc)))
                except Exception:  # it is tried again alone, and reported then
                    log.debug("a site has failed in a batch", exc_info=True, extra={"site": each.site.id})
                rows_held += len(each.rows)
            return done

        async with self._computing:
            done = await asyncio.to_thread(compute)
        rows_a_site = max(1, sum(len(each.rows) for each in passes) // len(passes))
        self.batch_size = max(1, min(_MOST_SITES, _MOST_ROWS // rows_a_site))
        await self._save(conn, done, raised)
        for each, outcome in done:
            if outcome.lookback is not None:
                self.memory.lookbacks[each.site.id] = outcome.lookback
        live = {each.site.id for each, _ in (*done, *waiting)}
        return Batch(len(done), [site for site in site_ids if site not in live])

    async def alone(
        self,
        conn: AsyncConnection,
        site_id: str,
        most_effort: float = math.inf,
        progress: Callable[[], None] = lambda: None,
    ) -> bool:
        """Pass over one site, unless that takes more than `most_effort`; says which. `progress` runs in its thread."""
        passes = await self._open(conn, [site_id], alone=True)
        if not passes:
            return True
        (only,) = passes
        await only.survey(conn)
        if only.effort() > most_effort:
            await rollups.make_room(conn, site_id, only.to_recompute())
            return False
        if only.basis is None:
            await rollups.clear(conn, site_id)
        raised = await self.monitor.load(conn, [site_id], only.now)
        evidence = only.evidence(conn)

        def wrote(hours: int) -> None:
            HOURS.inc(hours)
            evidence.write_if_many()
            progress()

        outcome = await asyncio.to_thread(only.compute, evidence, self.monitor, raised[site_id], wrote)
        await self._save(conn, [(only, outcome)], raised)
        return True

    async def _open(self, conn: AsyncConnection, site_ids: Sequence[str], *, alone: bool) -> list[SitePass]:
        marks = await rollup_state.marks(conn, site_ids, engines.VERSION)
        remembered = {site: known for site in site_ids if (known := self.memory.sites.get(site))}
        heads = await rollup_state.heads(conn, site_ids, but_columns=remembered)
        if gone := [site for site in site_ids if site not in heads]:
            await rollup_state.remove_marks(conn, [mark for site in gone for mark in marks[site]])
        heads = {site: head for site, head in heads.items() if not (head.basis and head.basis.engine > engines.VERSION)}
        known_sites = {
            site: known for site, known in remembered.items() if site in heads and known.token == heads[site].token
        }
        for source in await sites.sources(conn, [site for site in heads if site not in known_sites]):
            try:
                known_sites[source.id] = _known(source, heads[source.id])
            except Exception:
                if alone:
                    raise
        now = clock.now()
        passes = []
        for site, known in known_sites.items():
            kept = self.memory.rows.get(site)
            self.memory.rows.drop(site)  # the pass will change them
            rows = kept.rows if kept and kept.computed == heads[site].computed else None
            self.memory.sites.put(site, known, known.size)
            passes.append(SitePass(known, heads[site], marks[site], rows, now))
        return passes

    async def _save(
        self, conn: AsyncConnection, done: Sequence[tuple[SitePass, Outcome]], raised: Mapping[str, Sequence[Raised]]
    ) -> None:
        if not done:
            return
        await rollups.write(conn, [change for _, outcome in done for change in outcome.changes])
        for each, outcome in done:
            await self.monitor.save(conn, each.site.id, raised[each.site.id], outcome.found, each.now)
        await rollup_state.remove_marks(conn, [mark for each, _ in done for mark in each.marks])
        computed = await rollup_state.save(conn, [outcome.state for _, outcome in done])
        for each, outcome in done:
            self.memory.rows.put(each.site.id, KnownRows(computed[each.site.id], outcome.rows), outcome.rows.trim())


def _known(source: sites.Source, head: Head) -> KnownSite:
    stored = source.validated()
    engine = protocols.build_engine(stored.site)
    basis = head.basis
    current = basis and basis.columns and is_current(basis, stored)
    engine.columns = column_numbers(tuple(basis.columns if basis and current else engine.columns))
    return KnownSite(source.token, stored, engine)


async def _fetch_latest(conn: AsyncConnection, passes: Sequence[SitePass], lookbacks: Mapping[str, int]) -> None:
    wanted = [
        readings.Wanted(each.known.stored.channel_ids, *each.latest_wanted(lookbacks.get(each.site.id, 0)))
        for each in passes
    ]
    for each, asked, series in zip(passes, wanted, await readings.of_sites(conn, wanted), strict=True):
        each.take_latest(Latest(asked.start, series))


async def _fetch_rows(conn: AsyncConnection, passes: Sequence[SitePass]) -> None:
    lacking = [(each, *span) for each in passes for span in each.rows_wanted()]
    for step in STEPS:
        own = [(each, table, start, end) for each, table, start, end in lacking if table[0] == step]
        wanted = [rollups.Wanted(each.site.id, each.engine.columns, table[1], *span) for each, table, *span in own]
        for (each, table, start, end), ledger in zip(own, await rollups.of_sites(conn, step, wanted), strict=True):
            each.rows.add(table, start, end, ledger)
