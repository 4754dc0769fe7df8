"""Invented sites under every protocol, dated so that their reporting period runs now."""

import tomllib
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import mines
from benchmarks.log import Log
from firedamp.site.clock import HOUR, MINUTE, add_months, midnight

Document = dict[str, Any]

BASELINE_DAYS = 93
"""A secondary plant's readings start this long before its catalyst."""

_NOISE = 0.005
_GAPS_A_CHANNEL = 5
_GAP_READINGS = 3

_VENTING = {"FT-201": 600, "ZS-202": 1, "AT-203": 70}
_DAIRY = {"FT-401": 126, "XS-401": 1, "TE-402": 1200, "AT-401": 64}
_TERTIARY: dict[str, float] = {"XS-200": 1, "FT-201": 125_000, "AT-202": 1_100, "AT-203": 90}
_TERTIARY |= {"TT-210": 890, "PT-211": 4.55, "FFY-212": 10.2, "FT-230": 37}
_SECONDARY = {"XS-100": 1, "FT-101": 95_000, "AT-102": 2_650, "TT-110": 903, "PT-111": 8.25}
_SECONDARY |= {"FT-112": 11_000, "FT-113": 97_000, "FT-130": 27}
_LEFT_BY_CATALYST = 0.2


def _document(name: str, number: int, commenced: date) -> Document:
    own = {"id": f"{name}-{number:04}", "timezone": mines.ZONE.key, "commenced": commenced.isoformat()}
    return tomllib.loads((Path(__file__).parent / "documents" / f"{name}.toml").read_text()) | own


def _steady(levels: Mapping[str, float], number: int, start: int, end: int, every: int = mines.CADENCE) -> Log:
    time = np.arange(start, end, every)
    level = np.array(list(levels.values()), float)
    noise = np.where(level == 1, 0, _NOISE * level)  # a status has none
    values = np.random.default_rng(number).normal(level, noise, (len(time), len(level)))
    return Log(list(levels), time, values.round(3))


def _acr_mine(number: int, commenced: date) -> Document:
    return mines.document(number, commenced) | {"protocol": "acr-mmc-1.0", "gwp": 28}


def _venting_mine(number: int, commenced: date) -> Document:
    document = _document("vmr0002", number, commenced)
    document["mine"]["closed"] = add_months(commenced, -36).isoformat()
    return document


def _dairy(protocol: str, number: int, commenced: date) -> Document:
    months = [add_months(commenced.replace(day=1), n) for n in range(13)]
    records = [
        {"kind": "monthly", "month": f"{month:%Y-%m}", "temperature_c": 5 + n, "head": {"dairy cows": 4400 + 10 * n}}
        for n, month in enumerate(months)
        if month <= mines.days_ago(0)
    ]
    return _document("dairy", number, commenced) | {"protocol": protocol, "records": records}


def _tertiary_plant(number: int, commenced: date) -> Document:
    document = _document("tertiary", number, commenced)
    document["cems"]["certified"] = commenced.isoformat()
    return document | {"records": [{"kind": "campaign", "from": commenced.isoformat()}]}


class Kind(NamedTuple):
    document: Callable[[int, date], Document]
    """Of a site's number and its first day."""
    log: Callable[[int, int, int], Log]
    """Of its number, and the start and end of its readings."""


CARB_MINE = Kind(mines.document, mines.log)
CARB_DAIRY = Kind(lambda *site: _dairy("carb-livestock-2014", *site), lambda *site: _steady(_DAIRY, *site))
KINDS = (
    CARB_MINE,
    Kind(_acr_mine, mines.log),
    Kind(_venting_mine, lambda *site: _steady(_VENTING, *site)),
    CARB_DAIRY,
    Kind(lambda *site: _dairy("car-livestock-4.0", *site), lambda *site: _steady(_DAIRY, *site)),
    Kind(_tertiary_plant, lambda *site: _steady(_TERTIARY, *site)),
)
"""One for each protocol, all at two minutes."""


def secondary_plant(commenced: date, end: int) -> tuple[Document, Log]:
    """A plant that changes its gauze every quarter, and its readings from the baseline campaign to `end`."""
    document = _document("secondary", 0, commenced)
    sampled_from = commenced - timedelta(days=BASELINE_DAYS)
    document["cems"]["certified"] = sampled_from.isoformat()
    document["baseline"] |= {"from": sampled_from.isoformat(), "to": (commenced - timedelta(days=3)).isoformat()}
    changes = [day.isoformat() for n in range(0, 12, 3) if (day := add_months(commenced, n)) <= mines.days_ago(0)]
    document["records"] = [{"kind": "campaign", "from": start, "to": stop} for start, stop in pairwise(changes)]
    document["records"].append({"kind": "campaign", "from": changes[-1]})

    log = _steady(_SECONDARY, 0, midnight(sampled_from, mines.ZONE), end, every=15 * MINUTE)
    log.values[log.time >= midnight(commenced, mines.ZONE), log.tags.index("AT-102")] *= _LEFT_BY_CATALYST
    random = np.random.default_rng(0)
    for tag, column in zip(log.tags, log.values.T, strict=True):
        if document["channels"][tag]["every"] == "1h":
            column[log.time % HOUR > 0] = np.nan
        sent = np.flatnonzero(~np.isnan(column))
        gap_starts = random.integers(len(sent) * 9 // 10, size=(_GAPS_A_CHANNEL, 1))
        column[sent[gap_starts + np.arange(_GAP_READINGS)]] = np.nan
    return document, log
