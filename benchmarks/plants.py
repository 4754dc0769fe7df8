"""A year's statement for a dairy and for a nitric acid plant with a secondary catalyst. These have no target."""

from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from benchmarks import mines
from benchmarks.results import Results
from benchmarks.rig import ROOT, WORKERS_TABLES, Servers, deployment
from benchmarks.year import time_statements
from firedamp.quantify.readings import Series
from firedamp.site import Site, parse_document
from firedamp.site.clock import add_months, midnight
from firedamp.store import rows as bulk
from firedamp.store.rows import GOOD

_REQUESTS = 60
_GAPS_A_CHANNEL = 5

_DAIRY_FROM = date(2023, 3, 1)
_DAIRY = {"FT-401": 126, "XS-401": 1, "TE-402": 1200, "AT-401": 64}
_BASELINE_FROM, _CATALYST_FROM = date(2018, 7, 9), date(2018, 10, 10)
_PLANT = {"XS-100": 1, "FT-101": 95_000, "AT-102": 2_650, "TT-110": 903, "PT-111": 8.25}
_PLANT |= {"FT-112": 11_000, "FT-113": 97_000, "FT-130": 27}


def _example(name: str) -> dict[str, Any]:
    return parse_document((ROOT / "examples" / f"{name}.toml").read_bytes())


def _dairy() -> dict[str, Any]:
    document = _example("carb-livestock-metered")
    march = next(record for record in document["records"] if record["kind"] == "monthly")
    document["records"] += [march | {"month": f"{add_months(_DAIRY_FROM, n):%Y-%m}"} for n in range(4, 12)]
    return document


def _plant() -> dict[str, Any]:
    changes = [add_months(_CATALYST_FROM, n).isoformat() for n in range(0, 13, 3)]
    campaigns = [{"kind": "campaign", "from": start, "to": end} for start, end in pairwise(changes)]
    return _example("car-nitric-secondary") | {"records": campaigns}


def _steady(site: Site, levels: dict[str, float], first: date, last: date) -> dict[str, Series]:
    random, readings = np.random.default_rng(0), {}
    for tag, level in levels.items():
        time = np.arange(midnight(first, site.zone), midnight(last, site.zone), site.channels[tag].cadence)
        time = np.delete(time, random.integers(len(time) - 3, size=(_GAPS_A_CHANNEL, 1)) + np.arange(3))
        noise = 0 if site.channels[tag].measures == "status" else 0.005
        readings[tag] = Series(time, random.normal(level, level * noise, len(time)), np.ones(len(time), bool))
    return readings


async def measure(servers: Servers, results: Results, scale: float) -> None:
    results.heading("A year's statement under other protocols")
    async with deployment(servers) as rig:
        dairy, plant = await rig.apply([_dairy(), _plant()])
        biogas = _steady(dairy.site, dict(_DAIRY), _DAIRY_FROM, add_months(_DAIRY_FROM, 12))
        stack = _steady(plant.site, _PLANT, _BASELINE_FROM, add_months(_CATALYST_FROM, 12))
        stack["AT-102"].value[stack["AT-102"].time >= midnight(_CATALYST_FROM, plant.site.zone)] *= 0.2
        cases = ("Dairy", dairy, biogas, _DAIRY_FROM), ("Secondary nitric acid", plant, stack, _CATALYST_FROM)
        await rig.preload(
            bulk.make(stored.channel_ids[tag], series.time, series.value, GOOD)
            for _, stored, readings, _ in cases
            for tag, series in readings.items()
        )
        with rig.role("worker"), rig.role("api"):
            await rig.settle()
            await rig.rest("readings", *WORKERS_TABLES)
            for name, stored, readings, start in cases:
                year = {"from": start.isoformat(), "to": add_months(start, 12).isoformat()}
                requests = max(5, round(_REQUESTS * scale))
                ((statement, middle_ms, high_ms),) = await time_statements([rig], stored.site.id, year, requests)
                mines.check_total(stored.site, readings, statement)
                results.add(f"{name}: median", middle_ms, "ms")
                results.add("  95th percentile", high_ms, "ms")
