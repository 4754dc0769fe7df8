"""Small mines with steady readings, whose reductions can be worked out by hand."""

from datetime import UTC, datetime
from zlib import crc32

import numpy as np

from firedamp.quantify.readings import Series
from firedamp.site.clock import HOUR, parse_duration, to_instant
from tests import cases

K = 0.0423 * 0.000454
START, END = "2025-01-01", "2025-01-03"
HOT = 1500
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


def steady(document, days=2, start=START, noise=0.0, **values):
    """Readings at each channel's cadence. A value is a number, or (number, (from hour, to hour, other), ...).

    None leaves the readings out, and a status is on unless it is given. `noise` is the readings' relative scatter,
    without which they count as stuck. It is the same whatever the values are.
    """
    origin, readings = to_instant(datetime.fromisoformat(start).replace(tzinfo=UTC)), {}
    for tag, channel in document["channels"].items():
        given = values.get(tag, 1) if channel["measures"] == "status" else values[tag]
        usual, *stretches = given if isinstance(given, tuple) else (given,)
        offsets = np.arange(0, days * 24 * HOUR, parse_duration(channel["every"]))
        value = np.full(len(offsets), usual, float)
        for first, last, other in stretches:
            value[(offsets >= first * HOUR) & (offsets < last * HOUR)] = other
        if channel["measures"] != "status":
            value *= 1 + noise * np.random.default_rng(crc32(tag.encode())).uniform(-1, 1, len(value))
        kept = ~np.isnan(value)
        readings[tag] = Series(origin + offsets[kept], value[kept], np.ones(kept.sum(), bool))
    return readings


def state(document, start=START, end=END, days=2, records=(), **values):
    return cases.state(document, steady(document, days, **values), start, end, records)


def live(document, start=START, end=END, days=2, records=(), noise=0.02, **values):
    """A statement in which only a fault holds tonnes: flares have thermocouples, and readings move."""
    for device in document["devices"].values():
        if device["kind"].endswith("flare"):
            document["channels"][device["operating"]] = {"measures": "temperature", "unit": "degF", "every": "15m"}
            values.setdefault(device["operating"], HOT)
    return state(document, start, end, days, records, noise=noise, **values)


def found(statement, *levels):
    """The code and subject of its findings at those levels; by default of those that cost tonnes."""
    levels = levels or ("excluded", "held")
    return [(finding["code"], finding["subject"]) for finding in statement["findings"] if finding["level"] in levels]


def sound(statement):
    """The creditable tonnes before they are rounded."""
    return statement["reductions_tco2e"] - statement["held_tco2e"]


def abandoned(protocol="carb-mmc-2014", **facts):
    facts = {"closed": "2015-01-01", "ventilation_mscf_per_day": 100, "state": "venting", **facts}
    return mine("abandoned", protocol, mines={"main": facts})


def terms(document, *args, **kwargs):
    return cases.terms(state(document, *args, **kwargs))


def net(ch4_scf, efficiency=0.995, gwp=25):
    """What destroying that methane earns."""
    return ch4_scf * K * efficiency * (gwp - 2.744)


def warned(statement, *words):
    return any(all(word in warning for word in words) for warning in statement["warnings"])


def lost(statement):
    return [(loss["cause"], loss["hours"], loss["estimated"]) for loss in statement["losses"]]
