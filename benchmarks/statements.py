"""Late in a reporting period, at a mine, a dairy and a secondary nitric acid plant: statements, series and closing."""

import time
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from math import isclose
from statistics import median
from typing import Any

from benchmarks import fleet, mines
from benchmarks.log import Log
from benchmarks.results import Results, require
from benchmarks.rig import WORKERS_TABLES, Applied, Bench, Rig, deployment
from benchmarks.timing import time_passes, time_statements
from benchmarks.versions import PRESENT, Version
from firedamp.site import clock
from firedamp.site.clock import DAY, HOUR

_DAYS = 363
_REQUESTS = 100
_SERIES_ROUNDS = 3
_PASSES = 20
_NO_WORSE = 1 / 1.1
_MINE, _DAIRY, _PLANT = "A mine", "A dairy", "A secondary nitric acid plant"


async def _load(rig: Rig, sites: Mapping[str, tuple[fleet.Document, Log]]) -> dict[str, Applied]:
    """Store all but the last readings of each site, and roll them up."""
    applied = dict(zip(sites, await rig.apply(document for document, _ in sites.values()), strict=True))
    await rig.preload(
        log.between(start, min(start + 7 * DAY, int(log.time[-_PASSES]))).rows(applied[name].channel_ids)
        for name, (_, log) in sites.items()
        for start in range(log.time[0], log.time[-_PASSES], 7 * DAY)
    )
    await rig.rest("readings")
    return applied


async def _passes_ms(rig: Rig, logs: Mapping[str, Log]) -> dict[str, float]:
    with rig.role("worker") as worker, rig.role("consumer"):
        await rig.settle()
        await rig.rest(*WORKERS_TABLES)
        fresh = {site: list(log.between(log.time[-_PASSES], clock.NEVER).messages(site)) for site, log in logs.items()}
        return await time_passes(rig, worker, fresh)


async def _series_s(rig: Rig, site: str, span: Mapping[str, str], hours: int) -> float:
    """Every page of the hourly running total, whose last point must be the statement."""
    points: list[Any] = []
    params = {**span, "step": "hour", "limit": "10000"}
    began = time.perf_counter()
    while True:
        page = (await rig.get(f"/v1/sites/{site}/reductions/series", params)).json()
        points += page["items"]
        if not page["next"]:
            break
        params["cursor"] = page["next"]
    seconds = time.perf_counter() - began
    statement = (await rig.get(f"/v1/sites/{site}/reductions", span)).json()
    require(len(points) == hours, f"the series has {len(points)} points for {hours} hours")
    require(isclose(points[-1]["reductions_tco2e"], statement["reductions_tco2e"]), "the series ends elsewhere")
    return seconds


async def _close(rig: Rig, results: Results, site: str, span: Mapping[str, str]) -> None:
    with rig.role("api") as api:
        cpu_s = api.cpu_s
        reply = await rig.http.post(f"/v1/sites/{site}/periods", json=span)
        require(reply.status_code == 201, f"closing answered {reply.status_code}: {reply.text[:500]}")
        results.add("Closing the mine's period: processor time of the API", api.cpu_s - cpu_s, "s")
        results.memory("API, closing", api.peak_mb)


def _of(versions: Sequence[Version], figures: Sequence[float]) -> dict[Version, float]:
    return dict(zip(versions, figures, strict=True))


async def measure(bench: Bench, results: Results, scale: float) -> None:
    days = max(30, round(_DAYS * scale))
    results.heading(f"A reporting period of {days} days")
    first_day = mines.days_ago(days)
    start = clock.midnight(first_day, mines.ZONE)
    end = mines.this_slot()
    sites = {
        _MINE: (fleet.CARB_MINE.document(1, first_day), fleet.CARB_MINE.log(1, start, end)),
        _DAIRY: (fleet.CARB_DAIRY.document(1, first_day), fleet.CARB_DAIRY.log(1, start, end)),
        _PLANT: fleet.secondary_plant(first_day, end),
    }
    logs = {document["id"]: log for document, log in sites.values()}
    span = {"from": first_day.isoformat(), "to": mines.days_ago(0).isoformat()}
    hours = (clock.midnight(mines.days_ago(0), mines.ZONE) - start) // HOUR
    versions = bench.versions

    async with AsyncExitStack() as deployments:
        rigs = [await deployments.enter_async_context(deployment(bench, version)) for version in versions]
        applied = [await _load(rig, sites) for rig in rigs][-1]
        passes_ms = [await _passes_ms(rig, logs) for rig in rigs]
        pass_ms = {name: _of(versions, [each[site.id] for each in passes_ms]) for name, site in applied.items()}
        statement_ms = {}
        async with AsyncExitStack() as apis:
            for rig in rigs:
                apis.enter_context(rig.role("api"))
            for name, site in applied.items():
                timed = await time_statements(rigs, site.id, span, max(5, round(_REQUESTS * scale)))
                logs[site.id].check_total(site.site, timed[-1].statement)
                statement_ms[name] = _of(versions, [each.median_ms for each in timed])
            mine = applied[_MINE].id
            rounds = [[await _series_s(rig, mine, span, hours) for rig in rigs] for _ in range(_SERIES_ROUNDS)]

        for what, spent_ms in ("statement", statement_ms), ("pass for one message", pass_ms):
            results.cost(f"{_MINE}'s {what}", spent_ms[_MINE], "ms", gain=_NO_WORSE if what == "statement" else None)
            results.cost(f"{_DAIRY}'s {what}", spent_ms[_DAIRY], "ms")
            results.cost(f"{_PLANT}'s {what}", spent_ms[_PLANT], "ms")
            ratio = spent_ms[_PLANT][PRESENT] / spent_ms[_MINE][PRESENT]
            results.add(f"  against the mine's {what}", ratio, "×", ("at most", 2))
        series_s = _of(versions, [median(each) for each in zip(*rounds, strict=True)])
        results.cost(f"The mine's hourly running total, {hours:,} points", series_s, "s", gain=5)
        await _close(rigs[-1], results, mine, span)
