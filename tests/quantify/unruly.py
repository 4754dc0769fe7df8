"""A random site whose loggers do all that real ones do, across the night on which the clocks go back."""

import numpy as np

from firedamp.quantify.readings import Series
from firedamp.site.clock import DAY, HOUR, MINUTE, SECOND, parse_instant

START = parse_instant("2025-10-20T00:00Z", None)
END = START + 26 * DAY
CHANGE = "2025-10-30T09:20Z"
FAULT_HOURS = [0.25, 0.5, 1, 5, 30, 100, 170, 191, 200]


def document(random, name):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    count = {"totalizer": True, "every": "15m"}
    slower = {"changes": [{"from": CHANGE, "every": "1h"}]}
    return {
        "id": name,
        "timezone": "America/New_York",
        "protocol": "carb-mmc-2014",
        "activity": "drainage",
        "commenced": "2025-01-01",
        "gwp": 25,
        "stamps": pick("start", "start", "end"),
        "channels": {
            "COUNT": {"measures": "flow", "unit": "scf", **count, **pick({}, {"rollover": 5e7}, slower)},
            "AMOUNT": {"measures": "flow", "unit": "scf", "every": "15m"},
            "CHANGE": {"measures": "flow", "unit": "scfm", "every": "15m", **pick({}, {"hold": "15m"})},
            "AT": {"measures": "methane", "unit": "%", "every": "15m", "range": [0, 100], **pick({}, {}, slower)},
            "TE": {"measures": "temperature", "unit": "degF", "every": pick("15m", "15m", "2h"), "range": [0, 2500]},
            "KWH": {"measures": "power", "unit": "kWh", **count},
        },
        "devices": {
            "flare": {"kind": "enclosed-flare", "operating": "TE"},
            "engine": {"kind": "lean-burn-engine", "operating": "KWH"},
        },
        "streams": {
            flow.lower(): {"source": "post-mining-gob-well", "flow": flow, "methane": "AT", "to": device}
            for flow, device in [("COUNT", "flare"), ("AMOUNT", "engine"), ("CHANGE", "flare")]
        },
    }


def readings(random, site):
    made = {}
    for tag, level in {"COUNT": 6000, "AMOUNT": 2000, "CHANGE": 400, "AT": 55, "TE": 1400, "KWH": 200}.items():
        channel = site.channels[tag]
        time = np.arange(START, END, 5 * MINUTE if tag == "AMOUNT" else 15 * MINUTE)
        if channel.changes:
            time = time[(time < parse_instant(CHANGE, None)) | (time % HOUR == 0)]
        if tag == "CHANGE":
            time = np.unique(random.integers(START // SECOND, END // SECOND, 3 * len(time))) * SECOND
        else:
            time = time + (random.integers(-5, 6, len(time)) - random.choice([0, 0, 45])) * SECOND
        value = level * random.normal(1, 0.05, len(time))
        value = _counts(random, time, value, channel) if channel.totalizer else _spoilt(random, time, value)
        keep = ~_stretches(random, time, 3) & (random.random(len(time)) > 0.002)
        made[tag] = Series(time[keep], value[keep], random.random(keep.sum()) > 0.002)
    return made


def _stretches(random, time, number):
    inside = np.zeros(len(time), bool)
    for hours in random.choice(FAULT_HOURS[: random.choice([5, 9])], number):
        start = random.integers(START - DAY, END)
        inside |= (time >= start) & (time < start + hours * HOUR)
    return inside


def _spoilt(random, time, value):
    for wrong in (value * -0.001, value * 1e5, np.full(len(time), 65535)):
        value = np.where(_stretches(random, time, 1) & (time % DAY < 6 * HOUR), wrong, value)
    return value


def _counts(random, time, volumes, channel):
    volumes[_stretches(random, time, 2)] = 0
    volumes[random.integers(len(time), size=2)] *= random.choice([2.9, 3.3, 500], 2)
    counts = 4e7 + np.cumsum(volumes).round()
    moving = np.where(_stretches(random, time, 2), 0, np.arange(len(time)))
    counts = counts[np.maximum.accumulate(moving)]
    thawed = np.flatnonzero((moving[:-1] == 0) & (moving[1:] > 0))[1::2]
    counts[thawed + 1] = (counts[thawed] + counts[thawed + 1]) // 2  # every other one catches up in two steps
    counts %= channel.rollover or np.inf
    strayed = _stretches(random, time, 2)
    counts[strayed] = random.choice([0, 4e9])
    for back in np.flatnonzero(strayed[:-7] & ~strayed[1:-6])[:1] + 1:  # the first comes back by a ramp
        counts[back : back + 5] *= np.arange(1, 6) / 6
    return counts
