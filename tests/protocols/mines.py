"""Small mines with steady readings, whose reductions can be worked out by hand."""

from datetime import UTC, datetime

import numpy as np

from firedamp.quantify.readings import Series
from firedamp.site.clock import HOUR, parse_duration, to_instant
from tests import cases

K = 0.0423 * 0.000454
START, END = "2025-01-01", "2025-01-03"
MINUTES = 2 * 24 * 60


def flow(unit="scfm", **more):
    return {"measures": "flow", "unit": unit, "every": "15m", **more}


def methane(unit="%", **more):
    return {"measures": "methane", "unit": unit, "every": "15m", **more}


def status(**more):
    return {"measures": "status", "every": "15m", **more}


def mine(activity="drainage", protocol="carb-mmc-2014", source="post-mining-gob-well", **more):
    """One stream `gob` (F, C) to an enclosed flare (ON), unless it is ventilation air alone."""
    document = {"id": "test", "timezone": "UTC", "protocol": protocol, "activity": activity, "commenced": START}
    document |= {"gwp": 25, "grid": "RFCW", "channels": {}, "devices": {}, "streams": {}, "records": [], **more}
    if activity != "ventilation-air":
        add_stream(document, "gob", "", "flare", source=source)
    return document


def add_stream(document, name, suffix, device, kind="enclosed-flare", source="post-mining-gob-well", **device_keys):
    """A stream with the tags F, C and, if its device is new, ON, each followed by `suffix`."""
    document["channels"] |= {f"F{suffix}": flow(), f"C{suffix}": methane()}
    if device not in document["devices"]:
        document["channels"][f"ON{suffix}"] = status()
        document["devices"][device] = {"kind": kind, "operating": f"ON{suffix}", **device_keys}
    document["streams"][name] = {"source": source, "flow": f"F{suffix}", "methane": f"C{suffix}", "to": [device]}
    return document["streams"][name]


def add_air(document, name, suffix, device, **device_keys):
    """Ventilation air, with its exhaust analyser X."""
    stream = add_stream(document, name, suffix, device, "oxidiser", "ventilation-air", **device_keys)
    document["channels"][f"X{suffix}"] = methane("ppm")
    stream["exhaust"] = f"X{suffix}"
    return stream


def steady(document, days=2, start=START, **values):
    """Readings at each channel's cadence. A value is a number, or (number, (from hour, to hour, other), ...).

    None leaves the readings out, and a status is on unless it is given.
    """
    origin, readings = to_instant(datetime.fromisoformat(start).replace(tzinfo=UTC)), {}
    for tag, channel in document["channels"].items():
        given = values.get(tag, 1) if channel["measures"] == "status" else values[tag]
        usual, *stretches = given if isinstance(given, tuple) else (given,)
        offsets = np.arange(0, days * 24 * HOUR, parse_duration(channel["every"]))
        value = np.full(len(offsets), usual, float)
        for first, last, other in stretches:
            value[(offsets >= first * HOUR) & (offsets < last * HOUR)] = other
        kept = ~np.isnan(value)
        readings[tag] = Series(origin + offsets[kept], value[kept], np.ones(kept.sum(), bool))
    return readings


def state(document, start=START, end=END, days=2, records=(), **values):
    return cases.state(document, steady(document, days, **values), start, end, records)


def terms(document, *args, **kwargs):
    return cases.terms(state(document, *args, **kwargs))


def net(ch4_scf, efficiency=0.995, gwp=25):
    """What destroying that methane earns."""
    return ch4_scf * K * efficiency * (gwp - 2.744)


def warned(statement, *words):
    return any(all(word in warning for word in words) for warning in statement["warnings"])


def lost(statement):
    return [(loss["cause"], loss["hours"], loss["estimated"]) for loss in statement["losses"]]
