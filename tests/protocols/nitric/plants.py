"""A plant that runs steadily until a test changes something.

It sends everything each 15 minutes, in UTC: 100,000 m³/h of gas and 30 t/h of acid, with 2,400 mg/m³ of N2O before the
catalyst and 300 after it. That is 0.24 and 0.03 t of N2O an hour. The project starts on 2024-01-01, which is hour 0.
"""

from datetime import UTC, datetime, timedelta

import numpy as np

from firedamp.quantify.readings import Series
from firedamp.site.clock import MINUTE, to_instant
from tests import cases

START = datetime(2024, 1, 1, tzinfo=UTC)
MISSING = np.nan
TEN_WEEKS = 70 * 24
HOURLY = 0.21 * 310
"""What an hour earns, in tCO2e."""
_CHANNELS = {
    "status": ("status", "", 1),
    "nscr": ("status", "", 1),
    "flow": ("flow", "Nm3/h", 100_000),
    "inlet": ("n2o", "mg/m3", 2400),
    "stack": ("n2o", "mg/m3", 300),
    "temperature": ("temperature", "degC", 900),
    "pressure": ("pressure", "bar", 8),
    "ratio": ("ratio", "%", 10),
    "acid": ("production", "t/h", 30),
}


def at(hour):
    return (START + timedelta(hours=hour)).isoformat()


def between(first, last):
    return {"from": at(first), "to": at(last)}


def losses(statement, cause):
    return [loss["tco2e"] for loss in statement["losses"] if loss["cause"] == cause]


def warns(statement, words):
    return any(words in warning for warning in statement["warnings"])


def found(statement, code):
    return [finding for finding in statement["findings"] if finding["code"] == code]


def codes(statement):
    """Those of the findings that are more than notes."""
    return {finding["code"] for finding in statement["findings"] if finding["level"] != "note"}


def healthy(activity, hours, earlier=None, seed=0):
    """A plant with a whole baseline sample, a little noise on every analogue channel, and all its paperwork."""
    plant = Plant(activity, hours, TEN_WEEKS if earlier is None and activity == "secondary" else earlier)
    random = np.random.default_rng(seed)
    for tag, values in plant.values.items():
        if _CHANNELS[tag][0] != "status":
            values *= random.normal(1, 0.002, len(values))
    for name in ("title", "voluntary-implementation", "regulatory-compliance"):
        plant.record("attestation", of=name, **between(0, hours))
    for tag in ("stack", "inlet") if activity == "tertiary" else ("stack",):
        first = at(-plant.earlier + 6)
        plant.record("cems-test", test="daily-calibration", channel=tag, time=first, last_day=at(hours)[:10])
    return plant


class Plant:
    """One whole campaign of `hours`, after `earlier` hours of readings (by default 48 of sampling, if secondary).

    Such steady values, and so thin a sample, are held. Tests of creditable tonnes start from `healthy`.
    """

    def __init__(self, activity, hours, earlier=None):
        self.hours = hours
        self.earlier = earlier = 48 * (activity == "secondary") if earlier is None else earlier
        self.values = {tag: np.full(4 * (earlier + hours), float(usual)) for tag, (_, _, usual) in _CHANNELS.items()}
        self.document = {
            "id": "plant",
            "timezone": "UTC",
            "protocol": "car-nitric-acid-2.1",
            "activity": activity,
            "commenced": "2024-01-01",
            "channels": {tag: {"measures": m, "unit": unit, "every": "15m"} for tag, (m, unit, _) in _CHANNELS.items()},
            "devices": {"plant": {"kind": "nitric-acid-plant", "operating": "status"}},
            "cems": {
                "certified": at(-earlier)[:10],
                "flow": {"channel": "flow", "potential": [60_000, 150_000]},
                "n2o": {"channel": "stack", "potential": [1000, 4000]},
            },
            "burner": {"temperature": "temperature", "pressure": "pressure", "ratio": "ratio"},
            "allowable": {
                "source": "five-campaigns",
                "temperature": [880, 920],
                "pressure": [7.5, 8.5],
                "highest_ratio_pct": 10.5,
            },
            "production": {"acid": "acid", "nameplate_t_per_day": 1000},
            "records": [{"kind": "campaign", **between(0, hours)}],
        }
        if activity == "secondary":
            self.document["baseline"] = {**between(-max(earlier, TEN_WEEKS), 0), "campaign_outputs_t": [60_000] * 5}
            self.set(-earlier, 0, stack=2400)
        else:
            self.document["cems"]["inlet_n2o"] = {"channel": "inlet", "potential": [1000, 4000]}
            self.document["unit"] = {"scr": "none", "hydrocarbons": False, "reheating": False}

    def set(self, first, last, **values):
        """Change channels from one hour up to another; a slot is 0.25."""
        for tag, value in values.items():
            self.values[tag][round(4 * (first + self.earlier)) : round(4 * (last + self.earlier))] = value
        return self

    def scale(self, first, last, **factors):
        for tag, factor in factors.items():
            self.values[tag][round(4 * (first + self.earlier)) : round(4 * (last + self.earlier))] *= factor
        return self

    def record(self, kind, **fields):
        self.document["records"].append({"kind": kind, **fields})
        return self

    def readings(self):
        time = to_instant(START) + np.arange(-4 * self.earlier, 4 * self.hours) * 15 * MINUTE
        sent = {tag: ~np.isnan(values) for tag, values in self.values.items()}
        return {tag: Series(time[keep], self.values[tag][keep], keep[keep]) for tag, keep in sent.items()}

    def state(self, first=0, last=None, records=()):
        end = at(self.hours if last is None else last)
        return cases.state(self.document, self.readings(), at(first), end, records)

    def terms(self, first=0, last=None):
        return cases.terms(self.state(first, last))
