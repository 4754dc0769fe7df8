"""The records that a diligent operator would have entered by a given day. Later days only add to them."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import count, takewhile
from math import cos, pi
from typing import Any
from zlib import crc32

from firedamp.local.demo.plants import HISTORY_DAYS
from firedamp.site import Site
from firedamp.site.clock import add_months

Record = dict[str, Any]

_MWH_A_DAY = {"demo-vam": (9.4, 0.0), "demo-drainage": (1.9, 34.0), "demo-abandoned": (0.7, 0.0)}
"""Used and generated at each mine."""
_CALIBRATION_MONTHS = 60
_FALLS_DUE = "FT-701"


def records(site: Site, today: date) -> list[Record]:
    own = _mine(site, today) if site.id in _MWH_A_DAY else _dairy(site, today)
    return [*own, *_calibrations(site, today), *_field_checks(site, today)]


def _months(site: Site, today: date) -> Iterator[tuple[date, date]]:
    """The site's part of each calendar month, as far as tomorrow's, so that midnight finds its records there."""
    first = site.commenced.replace(day=1)
    for start in takewhile(lambda day: day <= today + timedelta(days=1), (add_months(first, n) for n in count())):
        yield max(start, site.commenced), add_months(start, 1)


def _interval(kind: str, start: date, end: date, **amounts_a_day: float) -> Record:
    amounts = {name: round(amount * (end - start).days, 1) for name, amount in amounts_a_day.items()}
    return {"kind": kind, "from": start.isoformat(), "to": end.isoformat(), **amounts}


def _mine(site: Site, today: date) -> Iterator[Record]:
    used, generated = _MWH_A_DAY[site.id]
    for start, end in _months(site, today):
        yield _interval("electricity", start, end, used_mwh=used, generated_mwh=generated)
        yield _interval("fuel", start, end, amount=12) | {"fuel": "propane", "unit": "gal"}


def _dairy(site: Site, today: date) -> Iterator[Record]:
    yield {"kind": "carry-over", "date": site.commenced.isoformat(), "vs_kg": {"lagoon": {"dairy cows": 3_400_000}}}
    yield _interval("release", site.commenced, add_months(site.commenced, 12)) | {
        "code": "carry-over-before-start",
        "subject": "carry-over",
        "name": "Demo",
        "reason": "The simulated farm's lagoon was in use before its digester.",
    }
    for start, end in _months(site, today):
        temperature_c = round(18 + 9.5 * cos(2 * pi * (start.month - 7) / 12), 1)
        herd = {"dairy cows": 5_150 + start.month * 37 % 90}
        yield {"kind": "monthly", "month": f"{start:%Y-%m}", "temperature_c": temperature_c, "head": herd}
        yield _interval("electricity", start, end, baseline_mwh=0.7, project_mwh=2.6)
        yield _interval("fuel", start, end, baseline=42, project=40) | {"fuel": "diesel", "unit": "gal"}


def _calibrations(site: Site, today: date) -> Iterator[Record]:
    """Each instrument has a certificate. One falls due ten days after the first start, and is renewed in time."""
    due = site.commenced + timedelta(days=HISTORY_DAYS + 10)
    for tag, channel in site.channels.items():
        if channel.measures == "status":
            continue
        days = [site.commenced - timedelta(days=7)]
        if tag == _FALLS_DUE:
            days = [add_months(due, -_CALIBRATION_MONTHS), due - timedelta(days=2)]
        for day in days:
            if day < today:
                certificate = {"range": list(channel.range)} if channel.range else {}
                yield {"kind": "calibration", "channel": tag, "time": f"{day}T10:00", "drift": 0.004, **certificate}


def _field_checks(site: Site, today: date) -> Iterator[Record]:
    """Every two months, and each within tolerance."""
    first = site.commenced + timedelta(days=2)
    for day in takewhile(lambda day: day < today, (add_months(first, 2 * n) for n in count())):
        for tag, channel in site.channels.items():
            if channel.measures != "status":
                drift = (crc32(f"{site.id} {tag} {day}".encode()) % 41 - 20) / 1000
                yield {"kind": "field-check", "channel": tag, "time": f"{day}T10:00", "drift": drift}
