"""A summary of the worked cases' ledgers, as of the engine's version. `python -m tests.protocols.ledgers` renews it."""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from firedamp.quantify import engine
from firedamp.site.clock import HOUR
from tests import cases
from tests.protocols.samples import sample

FILE = Path(__file__).with_name("ledgers.json")


def summary(name):
    """Each column's sum, and each kind of span's hours and amounts. Later rows weigh more, so that a shift shows."""
    evidence = sample(name).evidence()
    ledger = evidence.ledger(*evidence.covered, "hour")
    weights = np.linspace(1, 2, len(ledger))
    spans = defaultdict(float)
    for weight, parts in zip(weights, ledger.parts, strict=True):
        for span in parts:
            fill = [value or 0 for value in span.fill[3:]] if span.fill else []
            key = " ".join((span.kind, span.owner, span.label, span.tag))
            spans[key] += weight * ((span.end - span.start) / HOUR + sum(span.amounts) + sum(fill))
    sums = [float(f"{value:.12g}") for value in weights @ ledger.values]
    return {"columns": list(ledger.columns), "sums": sums, "spans": {k: float(f"{v:.12g}") for k, v in spans.items()}}


def has_changed(name, recorded):
    try:
        cases.assert_close(summary(name), recorded[name])
    except AssertionError:
        return True
    return False


def recorded():
    return json.loads(FILE.read_text())


if __name__ == "__main__":
    before = recorded()
    known = [name for name in cases.NAMES if name in before]
    if before["version"] == engine.VERSION and any(has_changed(name, before) for name in known):
        sys.exit("The ledgers have changed: raise quantify.engine.VERSION first, so that workers recompute each site.")
    lines = [f"{json.dumps(name)}: {json.dumps(summary(name))}" for name in cases.NAMES]
    FILE.write_text("{" + ",\n".join([f'"version": {engine.VERSION}', *lines]) + "}\n")
