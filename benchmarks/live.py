"""A mixed fleet that reports every two minutes: how long a reading takes to show in a total."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from statistics import median
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks import fleet, mines
from benchmarks.log import Log
from benchmarks.mines import CADENCE
from benchmarks.results import Results, require
from benchmarks.rig import WORKERS_TABLES, Applied, Bench, Rig, Role, deployment, until
from benchmarks.versions import PRESENT, Version
from firedamp.site.clock import SECOND, floor_day, to_datetime

_AT_ONCE = 1_000
_SPREAD = 5_000
_BURSTS = 3
_LOCAL_HOUR = 6
_DAYS_INTO_PERIOD = 200
_CHECKED_SITES = 300
_LOOK_EVERY_S = 0.1

# The table that `/v1/reductions` serves. Asking the API for the whole fleet ten times a second would be the main load.
_MOVED = "SELECT site FROM rollup_state WHERE site = ANY($1) AND last_reading >= $2"


class Sender(NamedTuple):
    applied: Applied
    log: Log

    async def report(self, rig: Rig, slot: int) -> None:
        await rig.producer.send(self.applied.id, self.log.between(slot, slot + 1).messages(self.applied.id))


class Running(NamedTuple):
    rig: Rig
    senders: list[Sender]
    slots: Sequence[int]
    """Those that are still to be sent."""
    consumer: Role
    worker: Role
    api: Role


@asynccontextmanager
async def _running(bench: Bench, version: Version, count: int, rounds: int) -> AsyncIterator[Running]:
    """Sites that have reported since midnight, and idle roles. Afterwards the totals are checked."""
    # A zone that makes those the same hours whenever this runs.
    zone = ZoneInfo(f"Etc/GMT{(datetime.now(UTC).hour - _LOCAL_HOUR + 12) % 24 - 12:+d}")
    kinds = [fleet.KINDS[number % len(fleet.KINDS)] for number in range(count)]
    commenced = mines.days_ago(_DAYS_INTO_PERIOD)
    end = mines.this_slot()
    slots = range(end - rounds * CADENCE, end, CADENCE)
    async with deployment(bench, version) as rig:
        sites = await rig.apply(kind.document(n, commenced) | {"timezone": zone.key} for n, kind in enumerate(kinds))
        logs = (kind.log(number, floor_day(end, zone), end) for number, kind in enumerate(kinds))
        senders = [Sender(*each) for each in zip(sites, logs, strict=True)]
        await rig.preload(log.between(0, slots[0]).rows(site.channel_ids) for site, log in senders)
        with rig.role("worker") as worker, rig.role("consumer") as consumer, rig.role("api") as api:
            await rig.settle()
            await rig.rest("readings", *WORKERS_TABLES)
            await rig.producer.check()
            yield Running(rig, senders, slots, consumer, worker, api)
            require(await rig.metric(worker, "firedamp_alert_check_failures_total") == 0, "alerts were not checked")
            await _check(rig, senders, slots[-1])


async def _check(rig: Rig, senders: list[Sender], last_slot: int) -> None:
    totals: dict[str, Any] = {total["site"]: total for total in (await rig.get("/v1/reductions")).json()["sites"]}
    for site, _ in senders:
        total = totals[site.id]
        whole = datetime.fromisoformat(total["last_reading"]) == to_datetime(last_slot) and not total["pending"]
        require(whole, f"the total of {site.id} lacks its last reading")
    if rig.version == PRESENT:  # an earlier engine may have had other results
        for site, log in senders[:_CHECKED_SITES]:
            log.check_total(site.site, totals[site.id])


class Burst(NamedTuple):
    seconds: float
    worker_ms: float
    postgres_ms: float


async def _burst(running: Running, slot: int) -> Burst:
    """From sending every site's message until every running total has it."""
    rig = running.rig
    sites = [sender.applied.id for sender in running.senders]

    async def settled() -> bool:
        return len(await rig.sql.fetch(_MOVED, sites, to_datetime(slot))) == len(sites)

    began = time.monotonic()
    worker_s = running.worker.cpu_s
    postgres_s = rig.postgres_cpu_s
    await asyncio.gather(*(sender.report(rig, slot) for sender in running.senders))
    await until(settled, "every total", _LOOK_EVERY_S)
    await rig.settle()
    each_ms = 1000 / len(sites)
    return Burst(
        time.monotonic() - began,
        (running.worker.cpu_s - worker_s) * each_ms,
        (rig.postgres_cpu_s - postgres_s) * each_ms,
    )


async def measure_bursts(bench: Bench, results: Results, scale: float) -> None:
    count = max(len(fleet.KINDS), round(_AT_ONCE * scale))
    results.heading(f"{count:,} sites of all protocols report at once")
    middle: dict[Version, Burst] = {}
    for version in bench.versions:
        async with _running(bench, version, count, _BURSTS) as running:
            bursts = [await _burst(running, slot) for slot in running.slots]
        middle[version] = Burst(*map(median, zip(*bursts, strict=True)))
    seconds, worker_ms, postgres_ms = ({version: burst[n] for version, burst in middle.items()} for n in range(3))
    results.cost("Until all totals have settled", seconds, "s", ("under", 30), gain=3)
    results.cost("  processor time of the worker", worker_ms, "ms/site")
    results.cost("  processor time of PostgreSQL", postgres_ms, "ms/site")


async def _spread(running: Running, apart_s: float) -> list[float]:
    """For each site, the seconds from when its message is due until its running total has it."""
    rig = running.rig
    (slot,) = running.slots
    began = time.monotonic()
    waiting: dict[str, float] = {}
    seconds: list[float] = []

    async def all_moved() -> bool:
        for (site,) in await rig.sql.fetch(_MOVED, list(waiting), to_datetime(slot)):
            seconds.append(time.monotonic() - waiting.pop(site))
        return len(seconds) == len(running.senders)

    async with asyncio.TaskGroup() as group:
        group.create_task(until(all_moved, "every total", _LOOK_EVERY_S))
        for number, sender in enumerate(running.senders):
            due = began + number * apart_s
            await asyncio.sleep(due - time.monotonic())
            waiting[sender.applied.id] = due
            group.create_task(sender.report(rig, slot))
    await rig.settle()
    return seconds


async def measure_spread(bench: Bench, results: Results, scale: float) -> None:
    count = max(len(fleet.KINDS), round(_SPREAD * scale))
    apart_s = CADENCE / SECOND / _SPREAD
    results.heading(f"{count:,} sites of all protocols report {apart_s * 1000:g} ms apart")
    async with _running(bench, PRESENT, count, 1) as running:
        seconds = await _spread(running, apart_s)
        results.add("From a reading to its running total: median", float(np.median(seconds)), "s")
        results.add("  95th percentile", float(np.percentile(seconds, 95)), "s", ("under", 2))
        results.add("  slowest", max(seconds), "s")
        await running.rig.get("/v1/reductions")
        for role in (running.consumer, running.worker, running.api):
            results.memory(f"{role.name}, {count:,} sites", role.peak_mb)
