"""A small dairy with round numbers, whose figures can be worked out by hand.

1000 cows leave 5 kg of volatile solids a day each, all of it for a lagoon or the digester. One meter takes 100 scfm of
60 % methane to an open flare. The clocks never change.
"""

from math import exp, sqrt
from statistics import fmean, stdev
from zoneinfo import ZoneInfo

import numpy as np
from scipy.stats import t as student

from firedamp.quantify.readings import Series
from firedamp.site.clock import MINUTE, parse_instant
from tests import cases

CAR, CARB = "car-livestock-4.0", "carb-livestock-2014"
ZONE = ZoneInfo("America/Phoenix")
T_PER_SCF = 0.0423 * 0.000454
SCF_A_DAY = 100 * 1440
CH4_A_DAY = SCF_A_DAY * 0.6 * T_PER_SCF
VS_A_DAY = 5000
T_PER_KG_VS = 0.24 * 0.68 * 0.001
FLOW = {"measures": "flow", "unit": "scfm", "every": "15m"}
STATUS = {"measures": "status", "every": "15m"}
SAMPLES = {"measures": "methane", "unit": "%", "every": "sample"}


def f(celsius):
    kelvin = celsius + 273
    return exp(15175 * (kelvin - 303.16) / (1.987 * 303.16 * kelvin))


def limits(values, confidence):
    values = list(values)
    spread = student.ppf(1 - (1 - confidence) / 2, len(values) - 1) * stdev(values) / sqrt(len(values))
    return fmean(values) - spread, fmean(values) + spread


def at(text):
    return parse_instant(text, ZONE)


def monthly(month, temperature_c=20, cows=1000):
    return {"kind": "monthly", "month": month, "temperature_c": temperature_c, "head": {"dairy cows": cows}}


def event(kind, start, end=None, **more):
    return {"kind": kind, "from": start, **({"to": end} if end else {}), **more}


def document(protocol, **changes):
    """The dairy's site document, with a record for each month of 2023. Tables in `changes` are merged in."""
    base = {
        "id": "dairy",
        "timezone": ZONE.key,
        "protocol": protocol,
        "commenced": "2023-01-01",
        "gwp": 21,
        "state": "California",
        "annual_temperature_c": 20,
        "channels": {"FT": FLOW, "AT": {"measures": "methane", "unit": "%", "every": "15m"}, "XS": STATUS},
        "devices": {"flare": {"kind": "open-flare", "operating": "XS"}},
        "streams": {"gas": {"flow": "FT", "methane": "AT", "to": ["flare"]}},
        "digester": {"kind": "plug-flow", "storage_scf": 50_000},
        "systems": {"lagoon": {"kind": "anaerobic-lagoon", "retention_days": 120}},
        "herd": {"dairy cows": {"vs": 10, "mass_kg": 500, "baseline": {"lagoon": 1}, "project": {"digester": 1}}},
        "effluent": {"pond": {"kind": "slurry"}},
        "records": [monthly(f"2023-{month:02}") for month in range(1, 13)],
    }
    for key, value in changes.items():
        base[key] = {**base.get(key, {}), **value} if isinstance(value, dict) else value
    return base


class Readings(dict):
    """Steady readings every 15 minutes in `[start, end)`, to be spoilt by `put`."""

    def __init__(self, start, end, **levels):
        time = np.arange(at(start), at(end), 15 * MINUTE)
        for tag, level in {"FT": 100, "AT": 60, "XS": 1, **levels}.items():
            self[tag] = Series(time, np.resize(np.array(level, float), len(time)), np.ones(len(time), bool))

    def put(self, tag, start, end, value=np.nan):
        self[tag].between(at(start), at(end)).value[:] = value
        return self

    def only(self, tag, values):
        """Replace a channel with readings at the given times."""
        time = np.array([at(moment) for moment in values], np.int64)
        self[tag] = Series(time, np.array(list(values.values()), float), np.ones(len(time), bool))
        return self

    def valid(self, tag, start, end):
        values = self[tag].between(at(start), at(end)).value
        return values[~np.isnan(values)].tolist()


def state(document, readings, start, end, *records):
    """The statement, with its terms and details beside its other keys."""
    statement = cases.state(document, readings, start, end, records)
    return {**statement["details"], **cases.terms(statement), **statement}


def rules(statement):
    return [(gap["tag"], gap["rule"]) for gap in statement["gaps"]]


def lost(statement, cause):
    return [loss for loss in statement["losses"] if loss["cause"] == cause]


def due(statement, code):
    return [finding["message"] for finding in statement["findings"] if finding["code"] == code]


def warns(statement, text):
    return any(text in warning for warning in statement["warnings"])
