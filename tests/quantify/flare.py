"""An invented flare that burns 400 scfm at 50 % methane, which is worth 122 t a day."""

import numpy as np

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Series
from firedamp.site.clock import DAY, MINUTE, format_instant, now, parse_instant
from tests import cases

START = parse_instant("2025-06-02T00:00Z", None)
SLOT = 15 * MINUTE
SLOT_SCF = 6000
DAY_T = 400 * 1440 * 0.5 * 0.0423 * 0.000454 * (25 - 25 * 0.005 - 2.744 * 0.995)
SLOT_T = DAY_T / 96


def series(time, value):
    time = np.asarray(time, np.int64)
    return Series(time, np.broadcast_to(value, len(time)).astype(float), np.ones(len(time), bool))


class Flare:
    def __init__(self, days=1):
        self.end = START + days * DAY
        self.document = {
            "id": "flare",
            "timezone": "UTC",
            "protocol": "carb-mmc-2014",
            "activity": "drainage",
            "commenced": "2025-01-01",
            "gwp": 25,
            "channels": {
                "FT": {"measures": "flow", "unit": "scfm", "every": "15m"},
                "AT": {"measures": "methane", "unit": "%", "every": "15m"},
                "TE": {"measures": "temperature", "unit": "degF", "every": "15m"},
            },
            "devices": {"burner": {"kind": "enclosed-flare", "operating": "TE"}},
            "streams": {"gob": {"source": "post-mining-gob-well", "flow": "FT", "methane": "AT", "to": "burner"}},
        }
        self.readings = {tag: series(self.times(), value) for tag, value in {"FT": 400, "AT": 50, "TE": 1400}.items()}

    def times(self, every=SLOT):
        return np.arange(START, self.end, every)

    def send(self, tag, time, value, **channel):
        """Replace a channel's readings, and return their values for the test to spoil."""
        self.document["channels"][tag] |= channel
        self.readings[tag] = series(time, value)
        return self.readings[tag].value

    def count(self, volumes=SLOT_SCF, start=48_200_000, **channel):
        """Send the flow as a running count."""
        time = np.append(self.times(), self.end)
        counts = start + np.append(0, np.cumsum(np.broadcast_to(volumes, len(time) - 1)))
        return self.send("FT", time, counts, unit="scf", totalizer=True, **channel)

    def wobble(self):
        """Make the readings vary a little, so that no sensor seems stuck."""
        for sent in self.readings.values():
            sent.value[:] *= 1 + 0.001 * np.cos(np.arange(len(sent.time)) * np.pi)
        return self

    def evidence(self):
        return MemoryEvidence(protocols.build_engine(protocols.load_site(self.document)), self.readings, now())

    def tonnes(self):
        return protocols.calculate(self.evidence(), START, self.end).reductions.value

    def slots(self, tag="FT"):
        return self.evidence().slots(tag, START, self.end).values

    def spans(self, kind):
        """Each span as its channel, its label, and its start and end in quarters of an hour."""
        spans = self.evidence().ledger(START, self.end).spans(kind)
        return [(span.owner, span.label, (span.start - START) / SLOT, (span.end - START) / SLOT) for span in spans]

    def statement(self):
        zone = protocols.load_site(self.document).zone
        return cases.state(self.document, self.readings, format_instant(START, zone), format_instant(self.end, zone))
