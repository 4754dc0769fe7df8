"""One mine with a year of readings, and then with ten: statements, passes, recomputing, storage and memory."""

import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks import mines
from benchmarks.mines import CADENCE, Log
from benchmarks.results import Results, require
from benchmarks.rig import WORKERS_TABLES, Rig, Role, Servers, deployment, until
from firedamp.site import Site, clock
from firedamp.site.clock import DAY
from firedamp.store import readings
from firedamp.store.rows import CHUNK, Rows
from firedamp.store.sites import StoredSite

_EARLY, _LATE = 0, 1  # the mines' numbers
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


class Timed(NamedTuple):
    statement: dict[str, Any]
    median_ms: float
    high_ms: float
    """The 95th percentile."""


async def time_statements(
    rigs: Sequence[Rig], site: str, params: Mapping[str, str], requests: int = _REQUESTS
) -> list[Timed]:
    """Ask the deployments in turn, so that a slow spell of the machine falls on all alike."""
    spent_ms, replies = np.empty((_WARM_UP + requests, len(rigs))), {}
    for turn in spent_ms:
        for number, rig in enumerate(rigs):
            began = time.perf_counter()
            replies[number] = await rig.get(f"/v1/sites/{site}/reductions", params)
            turn[number] = (time.perf_counter() - began) * 1000
    return [Timed(replies[n].json(), *np.percentile(spent_ms[_WARM_UP:, n], (50, 95))) for n in replies]


def _weeks(stored: StoredSite, start: int, end: int) -> Iterator[Rows]:
    cuts = [start, *range(start // CHUNK * CHUNK + CHUNK, end, CHUNK), end]
    return (Log.of(_LATE, first, last).rows(stored) for first, last in pairwise(cuts))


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


async def _statements(rigs: Sequence[Rig], results: Results, site: Site, start: int, end: int) -> None:
    """The same year's statement from the deployment that has only that year, and from the one that has ten."""
    year, decade = await time_statements(rigs, site.id, {"from": clock.format_instant(start, site.zone)})
    # With earlier readings, a gap's window may reach before the year.
    for name, timed, first in ("alone", year, start), ("among ten times as much", decade, start - 4 * DAY):
        statement = timed.statement
        mines.check_total(site, Log.of(_LATE, first, end).series(), statement)
        require(statement["gaps"] and statement["losses"] and not statement["pending"], "the statement is not whole")
        results.add(f"The statement over REST, stored {name}: median", timed.median_ms, "ms")
        results.add("  95th percentile", timed.high_ms, "ms", ("under", 50))
    results.add("  against that alone", decade.high_ms / year.high_ms, "×", ("at most", 1.5))


async def _storage(rig: Rig, results: Results) -> None:
    ((*sizes, count),) = await rig.sql.fetch(_BYTES)
    results.add(f"Stored for each of {count:,} readings", sum(sizes) / count, "bytes")
    for name, size in zip(("the row", "its index", "rollups and their indexes"), sizes, strict=True):
        results.add(f"  {name}", size / count, "bytes")


async def _first_year(rig: Rig, results: Results, document: dict[str, Any], start: int, end: int) -> float:
    """Leaves the readings of `[start, end)` stored and rolled up, and returns the worker's peak memory."""
    held_back, young = end - _HELD_BACK_SLOTS * CADENCE, mines.days_ago(1)
    early, late = await rig.apply([mines.document(_EARLY, young), document])
    logs = {
        early.site.id: Log.of(_EARLY, clock.midnight(young, mines.ZONE), end),
        late.site.id: Log.of(_LATE, start, end),
    }
    await rig.preload(chain([logs[early.site.id].between(0, held_back).rows(early)], _weeks(late, start, held_back)))
    await rig.rest("readings")
    with rig.role("worker") as worker:
        await rig.settle()
        await rig.rest(*WORKERS_TABLES)
        with rig.role("consumer"):
            await _passes(rig, results, worker, {site: log.between(held_back, end) for site, log in logs.items()})
        for stored, total in zip((early, late), (await rig.get("/v1/reductions")).json()["sites"], strict=True):
            mines.check_total(stored.site, logs[stored.site.id].series(), total)
        await _recompute(rig, results, worker, late, logs[late.site.id])
        await rig.rest(*WORKERS_TABLES)
        return worker.peak_mb


async def _long_history(rig: Rig, results: Results, stored: StoredSite, start: int, end: int) -> float:
    """Likewise."""
    count = await rig.preload(_weeks(stored, start, end))
    await rig.rest("readings")
    with rig.role("worker") as worker:
        await rig.settle()
        results.add(f"Recomputing ten times the history, {count:,} readings", (await _worker_s(rig, worker))[0], "s")
        await rig.rest(*WORKERS_TABLES)
        return worker.peak_mb


async def measure(servers: Servers, results: Results, scale: float) -> None:
    days = max(30, round(_DAYS * scale))
    results.heading(f"A mine with {days} days of readings, and the same with ten times as many")
    start, end = clock.midnight(mines.days_ago(days), mines.ZONE), mines.this_slot()
    document = mines.document(_LATE, clock.add_months(mines.days_ago(363), -12 * _TIMES))
    async with deployment(servers) as short, deployment(servers) as long:
        (stored,) = await long.apply([document])
        with short.role("api") as short_api, long.role("api") as long_api:
            short_mb = await _first_year(short, results, document, start, end)
            long_mb = await _long_history(long, results, stored, start - (_TIMES - 1) * days * DAY, end)
            await _statements((short, long), results, stored.site, start, end)
            for role, before_mb, after_mb in (
                ("worker", short_mb, long_mb),
                ("api", short_api.peak_mb, long_api.peak_mb),
            ):
                results.memory(f"{role}, {days} days", before_mb)
                results.memory(f"{role}, ten times the history", after_mb)
                results.growth(f"{role}, ten times the history", before_mb, after_mb)
        await _storage(long, results)
