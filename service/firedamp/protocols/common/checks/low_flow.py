"""Hours in which a stream shows far less methane than usual. A protocol holds them where less gas would earn more."""

from collections.abc import Mapping, Sequence

import numpy as np

from firedamp.protocols.common.checks.thresholds import SCREENING
from firedamp.quantify.arrays import medians
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, merge
from firedamp.quantify.readings import Floats, Mask
from firedamp.site import Site
from firedamp.site.clock import HOUR

TIMES_UNDER_LIMIT: int = SCREENING["low_flow"]["times_under_limit"]
TIMES_WITHOUT_LIMIT: int = SCREENING["low_flow"]["times_without_limit"]
_SIGNAL_SHARE: float = SCREENING["low_flow"]["signal_share"]
UNEXPLAINED = (
    f"no other stream makes up for it, and its device's signal stays above {_SIGNAL_SHARE:.0%} of the usual value"
)


def usual(rates: Floats) -> float:
    flowing = rates[rates > 0]
    return float(medians(flowing)) if len(flowing) else 0.0


def low_hours(
    site: Site, hours: Ledger, rates: Mapping[str, Floats], name: str, peers: Sequence[str], times: float
) -> list[Range]:
    """When a stream's methane is so many `times` below the usual, with nothing to explain it.

    `rates` has each stream's methane per credited hour. `peers` are the streams between which gas can be switched.
    """
    own = rates[name]
    together = np.sum([rates[peer] for peer in peers], axis=0)
    made_up = together >= usual(together) - usual(own) / 2
    credited = hours[f"{name}:measured_hours"] + hours[f"{name}:substituted_hours"] > 0
    low = credited & (own < usual(own) / times) & ~made_up
    if low.any():
        low &= _runs_as_usual(site, hours, name, own >= usual(own) / 2)
    return merge((start, start + HOUR) for start in hours.starts[low].tolist())


def _runs_as_usual(site: Site, hours: Ledger, name: str, ordinary: Mask) -> Mask:
    """A flare that falls back to its pilot, or an engine at low load, bears out a low flow. A status cannot."""
    as_usual = np.zeros(len(hours), bool)
    for device in site.streams[name].to:
        if tag := site.devices[device].operating:
            signal = np.where(hours[f"{tag}:valid_hours"] > 0, hours[f"{tag}:highest"], 0.0)
            as_usual |= (signal > 0) & (signal >= _SIGNAL_SHARE * usual(signal[ordinary]))
    return as_usual
