"""Many mines that report every two minutes: how long a reading takes to show in a total."""

import asyncio
import time
from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks import mines
from benchmarks.mines import CADENCE, Log
from benchmarks.results import Results, require
from benchmarks.rig import WORKERS_TABLES, Rig, Servers, deployment, until
from firedamp.site.clock import SECOND, floor_day
from firedamp.store.sites import StoredSite

_SITES = 1_000
_LOCAL_HOUR = 6


class Mine(NamedTuple):
    stored: StoredSite
    log: Log

    async def report(self, rig: Rig, slot: int) -> None:
        site = self.stored.site.id
        await rig.producer.send(site, self.log.between(slot, slot + 1).messages(site))

    def check(self, total: dict[str, Any], slot: int) -> None:
        mines.check_total(self.stored.site, self.log.between(0, slot + 1).series(), total)


async def _totals(rig: Rig) -> list[dict[str, Any]]:
    totals: list[dict[str, Any]] = (await rig.get("/v1/reductions")).json()["sites"]
    return totals


async def _spread(rig: Rig, fleet: list[Mine], slot: int) -> list[float]:
    """For each mine, the seconds from sending its message until its statement shows more gas."""

    async def watch(mine: Mine, before: dict[str, Any], wait_s: float) -> tuple[float, dict[str, Any]]:
        total: dict[str, Any] = {}

        async def moved() -> bool:
            total.update((await rig.get(f"/v1/sites/{mine.stored.site.id}/reductions")).json())
            return bool(total["baseline_tco2e"] > before["baseline_tco2e"] * (1 + 1e-9))

        await asyncio.sleep(wait_s)
        began = time.monotonic()
        await mine.report(rig, slot)
        await until(moved, f"the total of {mine.stored.site.id}")
        return time.monotonic() - began, total

    apart_s = CADENCE / SECOND / _SITES
    totals = await _totals(rig)
    seen = await asyncio.gather(*(watch(mine, totals[n], n * apart_s) for n, mine in enumerate(fleet)))
    for mine, (_, total) in zip(fleet, seen, strict=True):
        mine.check(total, slot)
    return [seconds for seconds, _ in seen]


async def _burst(rig: Rig, fleet: list[Mine], slot: int) -> float:
    """The seconds from sending every mine's message until every running total has moved."""
    before = await _totals(rig)

    async def settled() -> bool:
        pairs = zip(before, await _totals(rig), strict=True)
        return all(new["last_reading"] != old["last_reading"] and not new["pending"] for old, new in pairs)

    began = time.monotonic()
    await asyncio.gather(*(mine.report(rig, slot) for mine in fleet))
    await until(settled, "every total", every_s=0.5)
    return time.monotonic() - began


async def measure(servers: Servers, results: Results, scale: float) -> None:
    count = max(2, round(_SITES * scale))
    results.heading(f"{count:,} mines of 20 channels at two minutes")
    async with deployment(servers) as rig:
        # The mines have reported since midnight, in a zone that makes that the same hours whenever this runs.
        zone = ZoneInfo(f"Etc/GMT{(datetime.now(UTC).hour - _LOCAL_HOUR + 12) % 24 - 12:+d}")
        sites = await rig.apply(mines.document(n, mines.days_ago(200)) | {"timezone": zone.key} for n in range(count))
        spread_slot = mines.this_slot() - CADENCE
        burst_slot = spread_slot + CADENCE
        midnight = floor_day(spread_slot, zone)
        fleet = [Mine(stored, Log.of(n, midnight, burst_slot + 1)) for n, stored in enumerate(sites)]
        await rig.preload(mine.log.between(0, spread_slot).rows(mine.stored) for mine in fleet)
        with rig.role("worker") as worker, rig.role("consumer") as consumer, rig.role("api") as api:
            await rig.settle()
            await rig.rest("readings", *WORKERS_TABLES)
            await rig.producer.check()
            seconds = await _spread(rig, fleet, spread_slot)
            results.add("Spread evenly, reading to visible total: median", float(np.median(seconds)), "s")
            results.add("  95th percentile", float(np.percentile(seconds, 95)), "s", ("under", 2))
            results.add("  slowest", max(seconds), "s")

            worker_s, postgres_s = worker.cpu_s, rig.postgres_cpu_s
            results.add("Sent at once, all settled", await _burst(rig, fleet, burst_slot), "s", ("under", 30))
            results.add("  processor time of the worker", (worker.cpu_s - worker_s) / count * 1e3, "ms/site")
            results.add("  processor time of PostgreSQL", (rig.postgres_cpu_s - postgres_s) / count * 1e3, "ms/site")
            for mine, total in zip(fleet, await _totals(rig), strict=True):
                mine.check(total, burst_slot)
            require(await rig.metric(worker, "firedamp_alert_check_failures_total") == 0, "alerts were not checked")
            for role in (consumer, worker, api):
                results.memory(f"{role.name}, {count:,} mines", role.peak_mb)
