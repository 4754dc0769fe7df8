"""Timing statements and the worker's passes."""

import time
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.rig import Rig, Role, until

_WARM_UP = 5
_PASS = "firedamp_worker_pass_seconds"


class Timed(NamedTuple):
    statement: dict[str, Any]
    median_ms: float
    high_ms: float
    """The 95th percentile."""


async def time_statements(rigs: Sequence[Rig], site: str, params: Mapping[str, str], requests: int) -> list[Timed]:
    """Ask the deployments in turn, so that a slow spell of the machine falls on all alike."""
    spent_ms = np.empty((_WARM_UP + requests, len(rigs)))
    replies = {}
    for turn in spent_ms:
        for number, rig in enumerate(rigs):
            began = time.perf_counter()
            replies[number] = await rig.get(f"/v1/sites/{site}/reductions", params)
            turn[number] = (time.perf_counter() - began) * 1000
    return [Timed(replies[n].json(), *np.percentile(spent_ms[_WARM_UP:, n], (50, 95))) for n in replies]


class Passes(NamedTuple):
    """What a worker has done so far, by its own timing."""

    seconds: float
    number: float

    @classmethod
    async def of(cls, rig: Rig, worker: Role) -> "Passes":
        return cls(await rig.metric(worker, f"{_PASS}_sum"), await rig.metric(worker, f"{_PASS}_count"))


async def next_pass_s(rig: Rig, worker: Role, before: Passes) -> float:
    async def passed() -> bool:
        return await rig.metric(worker, f"{_PASS}_count") > before.number

    await until(passed, "a pass", every_s=0.1)
    await rig.settle()
    return (await Passes.of(rig, worker)).seconds - before.seconds


async def time_passes(rig: Rig, worker: Role, fresh: Mapping[str, Sequence[bytes]]) -> dict[str, float]:
    """Send the messages one by one, to each site in turn. Gives each site's median pass, in ms."""
    spent_s: dict[str, list[float]] = {site: [] for site in fresh}
    for turn in zip_longest(*fresh.values()):
        for site, message in zip(fresh, turn, strict=True):
            if message:
                before = await Passes.of(rig, worker)
                await rig.producer.send(site, [message])
                spent_s[site].append(await next_pass_s(rig, worker, before))
    return {site: median(seconds) * 1000 for site, seconds in spent_s.items()}
