"""One mine with a year of readings, and then with ten: statements, passes, recomputing, storage and memory."""

import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from statistics import median
from typing import Any

import numpy as np

from benchmarks import mines
from benchmarks.log import Log
from benchmarks.mines import CADENCE
from benchmarks.results import Results, require
from benchmarks.rig import WORKERS_TABLES, Applied, Bench, Rig, Role, deployment
from benchmarks.timing import Passes, next_pass_s, time_passes, time_statements
from firedamp.site import Site, clock
from firedamp.site.clock import DAY
from firedamp.store import readings
from firedamp.store.rows import CHUNK, Rows

_EARLY, _LATE = 0, 1  # the mines' numbers
_DAYS = 365
_TIMES = 10
_REQUESTS = 300
_HELD_BACK_SLOTS = 4
_ROUNDS = 3

_BYTES = """
SELECT r.table_bytes + r.toast_bytes, r.index_bytes,
       hypertable_size('rollups_hourly') + hypertable_size('rollups_daily'), (SELECT count(*) FROM readings)
FROM hypertable_detailed_size('readings') AS r
"""


def _weeks(stored: Applied, start: int, end: int) -> Iterator[Rows]:
    cuts = [start, *range(start // CHUNK * CHUNK + CHUNK, end, CHUNK), end]
    return (mines.log(_LATE, first, last).rows(stored.channel_ids) for first, last in pairwise(cuts))


async def _outdate(rig: Rig, stored: Applied, edition: int) -> None:
    """Apply a document that makes all of the site's rollups stale, though they will come out the same."""
    channels = stored.document["channels"]
    tag = mines.TAGS[0]
    await rig.apply(
        [{**stored.document} | {"channels": channels | {tag: channels[tag] | {"range": [0, 3001 + edition]}}}]
    )


async def _read_s(rig: Rig, stored: Applied, start: int, end: int, count: int) -> float:
    """Into NumPy arrays, in binary, four weeks at a time."""
    began, found = time.perf_counter(), 0
    async with rig.db.snapshot() as conn:
        for first in range(start, end, 28 * DAY):
            series = await readings.series(conn, stored.channel_ids, first, min(first + 28 * DAY, end))
            found += sum(len(one.time) for one in series.values())
    require(found == count, f"read {found:,} of {count:,} readings")
    return time.perf_counter() - began


async def _recompute(rig: Rig, results: Results, worker: Role, stored: Applied, log: Log) -> None:
    count, reads_s, passes_s = int((~np.isnan(log.values)).sum()), [], []
    hours = await rig.metric(worker, "firedamp_worker_hours_total")
    for edition in range(_ROUNDS):
        reads_s.append(await _read_s(rig, stored, int(log.time[0]), int(log.time[-1]) + 1, count))
        before = await Passes.of(rig, worker)
        await _outdate(rig, stored, edition)
        passes_s.append(await next_pass_s(rig, worker, before))
    hours = await rig.metric(worker, "firedamp_worker_hours_total") - hours
    require(hours >= _ROUNDS * (len(log.time) // 30), f"only {hours:,.0f} hours were recomputed")
    results.add(f"Reading {count:,} readings from the database", median(reads_s), "s")
    results.add("Recomputing them", median(passes_s), "s")
    results.add("  against reading them", median(passes_s) / median(reads_s), "×", ("under", 2))


async def _passes(rig: Rig, results: Results, worker: Role, fresh: Mapping[str, Log]) -> None:
    """Send the readings one by one, to the early and the late site in turn."""
    messages = {site: list(log.messages(site, 1)) for site, log in fresh.items()}
    early_ms, late_ms = (await time_passes(rig, worker, messages)).values()
    results.add("The worker's pass for one new reading, on day 2 of the period", early_ms, "ms")
    results.add("  on day 364", late_ms, "ms")
    results.add("  late against early", late_ms / early_ms, "×", ("at most", 2))


async def _statements(rigs: Sequence[Rig], results: Results, site: Site, start: int, end: int) -> None:
    """The same year's statement from the deployment that has only that year, and from the one that has ten."""
    year, decade = await time_statements(rigs, site.id, {"from": clock.format_instant(start, site.zone)}, _REQUESTS)
    # With earlier readings, a gap's window may reach before the year.
    for name, timed, first in ("alone", year, start), ("among ten times as much", decade, start - 4 * DAY):
        statement = timed.statement
        mines.log(_LATE, first, end).check_total(site, statement)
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
        early.id: mines.log(_EARLY, clock.midnight(young, mines.ZONE), end),
        late.id: mines.log(_LATE, start, end),
    }
    await rig.preload(
        chain([logs[early.id].between(0, held_back).rows(early.channel_ids)], _weeks(late, start, held_back))
    )
    await rig.rest("readings")
    with rig.role("worker") as worker:
        await rig.settle()
        await rig.rest(*WORKERS_TABLES)
        with rig.role("consumer"):
            await _passes(rig, results, worker, {site: log.between(held_back, end) for site, log in logs.items()})
        for stored, total in zip((early, late), (await rig.get("/v1/reductions")).json()["sites"], strict=True):
            logs[stored.id].check_total(stored.site, total)
        await _recompute(rig, results, worker, late, logs[late.id])
        await rig.rest(*WORKERS_TABLES)
        return worker.peak_mb


async def _long_history(rig: Rig, results: Results, stored: Applied, start: int, end: int) -> float:
    """Likewise."""
    count = await rig.preload(_weeks(stored, start, end))
    await rig.rest("readings")
    with rig.role("worker") as worker:
        await rig.settle()
        results.add(
            f"Recomputing ten times the history, {count:,} readings", (await Passes.of(rig, worker)).seconds, "s"
        )
        await rig.rest(*WORKERS_TABLES)
        return worker.peak_mb


async def measure(bench: Bench, results: Results, scale: float) -> None:
    days = max(30, round(_DAYS * scale))
    results.heading(f"A mine with {days} days of readings, and the same with ten times as many")
    start, end = clock.midnight(mines.days_ago(days), mines.ZONE), mines.this_slot()
    document = mines.document(_LATE, clock.add_months(mines.days_ago(363), -12 * _TIMES))
    async with deployment(bench) as short, deployment(bench) as long:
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
