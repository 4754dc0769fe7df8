"""One mine with a year of readings, and then with ten: statements, passes, recomputing, storage and memory."""

import time
from collections.abc import Iterator, Mapping
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from benchmarks import mines
from benchmarks.mines import CADENCE, Log
from benchmarks.results import Results, require
from benchmarks.rig import Rig, Role, Servers, deployment, until
from firedamp.site import clock
from firedamp.site.clock import DAY
from firedamp.store import readings
from firedamp.store.rows import CHUNK, Rows
from firedamp.store.sites import StoredSite

_DAYS = 365
_TIMES = 10
_REQUESTS = 300
_WARM_UP = 5
_HELD_BACK_SLOTS = 4
_ROUNDS = 3
_PASS = "firedamp_worker_pass_seconds"

_BYTES = """
SELECT r.table_bytes + r.toast_bytes, r.index_bytes,
       hypertable_size('rollups_hourly') + hypertable_size('rollups_daily'), (SELECT count(*) FROM readings)
FROM hypertable_detailed_size('readings') AS r
"""


async def time_statement(
    rig: Rig, site: str, params: Mapping[str, str], requests: int = _REQUESTS
) -> tuple[dict[str, Any], float, float]:
    """The statement, and the median and 95th percentile of the milliseconds that it takes to get it."""
    spent_ms = []
    for _ in range(_WARM_UP + requests):
        began = time.perf_counter()
        reply = await rig.get(f"/v1/sites/{site}/reductions", params)
        spent_ms.append((time.perf_counter() - began) * 1000)
    middle, high = np.percentile(spent_ms[_WARM_UP:], (50, 95))
    return reply.json(), middle, high


def _weeks(number: int, stored: StoredSite, start: int, end: int) -> Iterator[Rows]:
    cuts = [start, *range(start // CHUNK * CHUNK + CHUNK, end, CHUNK), end]
    return (Log.of(number, first, last).rows(stored) for first, last in pairwise(cuts))


async def _worker_s(rig: Rig, worker: Role) -> tuple[float, float]:
    """The seconds that the worker has spent in passes, and their number."""
    return await rig.metric(worker, f"{_PASS}_sum"), await rig.metric(worker, f"{_PASS}_count")


async def _next_pass_s(rig: Rig, worker: Role, before: tuple[float, float]) -> float:
    async def passed() -> bool:
        return await rig.metric(worker, f"{_PASS}_count") > before[1]

    await until(passed, "a pass", every_s=0.1)
    await rig.settle()
    return (await _worker_s(rig, worker))[0] - before[0]


async def _outdate(rig: Rig, stored: StoredSite, edition: int) -> None:
    """Apply a document that makes all of the site's rollups stale, though they will come out the same."""
    channels = stored.document["channels"]
    tag = mines.TAGS[0]
    await rig.apply([stored.document | {"channels": channels | {tag: channels[tag] | {"range": [0, 3001 + edition]}}}])


async def _read_s(rig: Rig, stored: StoredSite, start: int, end: int, count: int) -> float:
    """Into NumPy arrays, in binary, four weeks at a time."""
    began, found = time.perf_counter(), 0
    async with rig.db.snapshot() as conn:
        for first in range(start, end, 28 * DAY):
            series = await readings.series(conn, stored.channel_ids, first, min(first + 28 * DAY, end))
            found += sum(len(one.time) for one in series.values())
    require(found == count, f"read {found:,} of {count:,} readings")
    return time.perf_counter() - began


async def _recompute(rig: Rig, results: Results, worker: Role, stored: StoredSite, log: Log) -> None:
    count, reads_s, passes_s = int((~np.isnan(log.values)).sum()), [], []
    hours = await rig.metric(worker, "firedamp_worker_hours_total")
    for edition in range(_ROUNDS):
        reads_s.append(await _read_s(rig, stored, int(log.time[0]), int(log.time[-1]) + 1, count))
        before = await _worker_s(rig, worker)
        await _outdate(rig, stored, edition)
        passes_s.append(await _next_pass_s(rig, worker, before))
    hours = await rig.metric(worker, "firedamp_worker_hours_total") - hours
    require(hours >= _ROUNDS * (len(log.time) // 30), f"only {hours:,.0f} hours were recomputed")
    results.add(f"Reading {count:,} readings from the database", median(reads_s), "s")
    results.add("Recomputing them", median(passes_s), "s")
    results.add("  against reading them", median(passes_s) / median(reads_s), "×", ("under", 2))


async def _passes(rig: Rig, results: Results, worker: Role, fresh: Mapping[str, Log]) -> None:
    """Send the readings one by one, to the early and the late site in turn."""
    spent_s: dict[str, list[float]] = {site: [] for site in fresh}
    queues = {site: list(log.messages(site, 1)) for site, log in fresh.items()}
    while any(queues.values()):
        for site, queue in queues.items():
            if queue:
                before = await _worker_s(rig, worker)
                await rig.producer.send(site, [queue.pop(0)])
                spent_s[site].append(await _next_pass_s(rig, worker, before))
    early_s, late_s = (median(seconds) for seconds in spent_s.values())
    results.add("The worker's pass for one new reading, on day 2 of the period", early_s * 1000, "ms")
    results.add("  on day 364", late_s * 1000, "ms")
    results.add("  late against early", late_s / early_s, "×", ("at most", 2))


async def _statement(rig: Rig, stored: StoredSite, log: Log, start: int) -> tuple[float, float]:
    since = clock.format_instant(start, mines.ZONE)
    statement, middle_ms, high_ms = await time_statement(rig, stored.site.id, {"from": since})
    mines.check_total(stored.site, log.series(), statement)
    require(statement["gaps"] and statement["losses"] and not statement["pending"], "the statement is not whole")
    return middle_ms, high_ms


async def _storage(rig: Rig, results: Results) -> None:
    ((*sizes, count),) = await rig.sql.fetch(_BYTES)
    results.add(f"Stored for each of {count:,} readings", sum(sizes) / count, "bytes")
    for name, size in zip(("the row", "its index", "rollups and their indexes"), sizes, strict=True):
        results.add(f"  {name}", size / count, "bytes")


async def measure(servers: Servers, results: Results, scale: float) -> None:
    days = max(30, round(_DAYS * scale))
    results.heading(f"A mine with {days} days of readings")
    start, end = clock.midnight(mines.days_ago(days), mines.ZONE), mines.this_slot()
    held_back, young = end - _HELD_BACK_SLOTS * CADENCE, mines.days_ago(1)
    async with deployment(servers) as rig:
        early, late = await rig.apply(
            [mines.document(0, young), mines.document(1, clock.add_months(mines.days_ago(363), -12 * _TIMES))]
        )
        early_log, log = Log.of(0, clock.midnight(young, mines.ZONE), end), Log.of(1, start, end)
        await rig.preload([early_log.between(0, held_back).rows(early)])
        await rig.preload(_weeks(1, late, start, held_back))
        await rig.rest(vacuum=True)
        with rig.role("worker") as worker, rig.role("api") as api:
            await rig.settle()
            await rig.rest(vacuum=True)
            with rig.role("consumer"):
                fresh = {early.site.id: early_log, late.site.id: log}
                await _passes(rig, results, worker, {site: own.between(held_back, end) for site, own in fresh.items()})
            totals = (await rig.get("/v1/reductions")).json()["sites"]
            for stored, total in zip((early, late), totals, strict=True):
                mines.check_total(stored.site, fresh[stored.site.id].series(), total)
            await _recompute(rig, results, worker, late, log)
            await rig.rest(vacuum=True)
            middle_ms, year_ms = await _statement(rig, late, log, start)
            results.add("Their statement over REST: median", middle_ms, "ms")
            results.add("  95th percentile", year_ms, "ms", ("under", 50))
            year_mb = {role.name: role.peak_mb for role in (worker, api)}

        results.heading(f"The same mine with {_TIMES} times the history")
        oldest = start - (_TIMES - 1) * days * DAY
        await rig.preload(_weeks(1, late, oldest, start))
        await rig.sql.execute("TRUNCATE rollups_hourly, rollups_daily, rollup_state")  # so that no dead row is weighed
        for stored in (early, late):
            await _outdate(rig, stored, _ROUNDS)
        await rig.rest(vacuum=True)
        with rig.role("worker") as worker, rig.role("api") as api:
            await rig.settle()
            results.add("Recomputing all of it", (await _worker_s(rig, worker))[0], "s")
            await rig.rest(vacuum=True)
            lead_in = Log.of(1, start - 4 * DAY, end)  # a gap's window may reach before the year
            middle_ms, decade_ms = await _statement(rig, late, lead_in, start)
            results.add("The same statement over REST: median", middle_ms, "ms")
            results.add("  95th percentile", decade_ms, "ms", ("under", 50))
            results.add("  against that with a tenth of the history", decade_ms / year_ms, "×", ("at most", 1.5))
            for role in (worker, api):
                results.memory(f"{role.name}, a tenth of the history", year_mb[role.name])
                results.memory(f"{role.name}, all of it", role.peak_mb)
                results.growth(f"{role.name}, ten times the history", year_mb[role.name], role.peak_mb)
        await _storage(rig, results)
