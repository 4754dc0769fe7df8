"""Sites with readings under every protocol: the worked cases, and a flare under the made-up protocol."""

import json
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from firedamp import protocols
from firedamp.ingest.files import read_file, read_records
from firedamp.protocols import registry
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Series, merge
from firedamp.site import parse_document
from firedamp.site.clock import DAY, MINUTE, now, parse_instant
from tests import cases
from tests.protocols import made_up

MADE_UP = made_up.FLARING.id
PROTOCOLS = [*protocols.names(), MADE_UP]
NAMES = [*cases.NAMES, MADE_UP]


@contextmanager
def made_up_registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "firedamp.protocols.made_up", made_up)
        patch.setitem(registry._PROTOCOLS, MADE_UP, "made_up:FLARING")
        yield
    registry.get.cache_clear()


class Sample(NamedTuple):
    document: dict
    readings: dict
    start: str
    end: str

    @property
    def site(self):
        return protocols.load_site(self.document)

    @property
    def period(self):
        zone = self.site.zone
        return parse_instant(self.start, zone), parse_instant(self.end, zone)

    def evidence(self):
        return MemoryEvidence(protocols.build_engine(self.site), self.readings, now())

    def result(self):
        return protocols.calculate(self.evidence(), *self.period)

    def state(self):
        return cases.state(self.document, self.readings, self.start, self.end)

    def with_records(self, *records):
        return self._replace(document=self.document | {"records": [*self.document.get("records", []), *records]})

    def changed(self, tag, start, end, change):
        """With `change(values)` in place of a channel's readings between two instants. NaN takes a reading out."""
        time, value, good = self.readings[tag]
        value = value.copy()
        inside = (time >= start) & (time < end)
        value[inside] = change(value[inside]) if callable(change) else change
        kept = ~np.isnan(value)
        return self._replace(readings=self.readings | {tag: Series(time[kept], value[kept], good[kept])})


@cache
def sample(name):
    if name != MADE_UP:
        wanted = cases.expected(name)
        return Sample(cases.document(name), cases.readings(name), wanted["from"], wanted["to"])
    healthy = flare()
    start = healthy.period[0]
    return healthy.changed("AT-1", start + 3 * DAY, start + 3 * DAY + 90 * MINUTE, np.nan)


def flare(days=14, seed=1):
    """A healthy flare of about 1,000 scfm at 60 %, from 2 June 2025, with all its paperwork."""
    document = parse_document(made_up.FLARING.starter(None, MADE_UP))
    start, end = np.datetime64("2025-06-02"), np.datetime64("2025-06-02") + days
    document["records"] = [
        {"kind": "electricity", "from": str(start), "to": str(end), "used_mwh": 5, "t_per_mwh": 0.7},
        *({"kind": "calibration", "channel": tag, "time": "2024-12-01"} for tag in ("FT-1", "AT-1")),
        *({"kind": "field-check", "channel": tag, "time": str(end - 1), "drift": 0.01} for tag in ("FT-1", "AT-1")),
    ]
    first = parse_instant(str(start), protocols.load_site(document).zone)
    time = np.arange(first, first + days * DAY, 15 * MINUTE)
    random = np.random.default_rng(seed)
    readings = {
        tag: Series(time, random.normal(mean, mean / 50, len(time)).round(2), np.ones(len(time), bool))
        for tag, mean in {"FT-1": 1000, "AT-1": 60, "TE-1": 1500}.items()
    }
    return Sample(document, readings, str(start), str(end))


TWINS = Path(__file__).parents[1] / "overstatements" / "inputs"
HEALTHY = [
    "mine-stuck-flow-meter",
    "mine-abandoned-deleting-pays",
    "mine-acr-allowance-falls",
    "mine-exhaust-dead-at-zero",
    "mine-generation-entered-twice",
    "mine-supplement-from-unmined-well",
    "mine-totalizer-flag-forgotten",
    "mine-vmr-power-without-gas",
    "livestock-energy-records-missing",
    "livestock-total-meter-counted-twice",
    "livestock-carb-digester-dark",
    "nitric-acid-as-60-percent-solution",
    "nitric-non-compliance",
    MADE_UP,
]
"""Small sites of every protocol and activity with nothing in doubt: the clean twins of these overstatements."""


@cache
def healthy(name):
    if name == MADE_UP:
        return flare()

    def file(stem):
        clean = TWINS / name / f"clean-{stem}"
        return clean if clean.exists() else TWINS / name / stem

    document = parse_document(file("site.toml").read_bytes())
    if file("records.csv").exists():
        document["records"] = [*document.get("records", []), *read_records(file("records.csv"))]
    readings, _ = merge(read_file(file("readings.csv.gz"), protocols.load_site(document)).batches())
    _, start, _, end = json.loads((TWINS / name / "expected.json").read_text())["args"]
    return Sample(document, readings, start, end)
