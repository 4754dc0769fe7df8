"""Missing flow and N2O data, after 40 CFR 75.33(d) (section 6.3)."""

from typing import NamedTuple

import numpy as np

from firedamp.quantify.frame import runs
from firedamp.quantify.readings import Floats, Instants, Mask

AVAILABILITY_HOURS = 8760
LOOK_BACK_HOURS = 2160

RULES = (
    "mean of the look-back",
    "10th or 90th percentile of the look-back",
    "5th or 95th percentile of the look-back",
    "lowest or highest value of the look-back",
    "lowest or highest potential value",
)
_MEAN, _P90, _P95, _EXTREME, _POTENTIAL = range(len(RULES))


class Outage(NamedTuple):
    """Those hours of a run of missing hours that take the same rule, and so the same values."""

    start: int
    end: int
    hours: int
    run_hours: int
    is_open: bool
    rule: str
    availability: tuple[float, float]
    """In its first hour and in its last."""
    low: float
    high: float
    usual: float | None
    """The mean of the look-back."""


class Substitutes(NamedTuple):
    """For each clock hour, what its missing slots take: the hourly value if it is good, else the table's."""

    good: Mask
    low: Floats
    high: Floats
    outages: list[Outage]


def substitute(
    edges: Instants, operating: Mask, counts: Floats, sums: Floats, potential: tuple[float, float], certified: int
) -> Substitutes:
    """Fill one channel's hours, given the count and sum of the valid values in each hour's operating slots."""
    good = counts > 0
    low = sums / np.maximum(counts, 1)
    high = low.copy()
    outages = []
    if len(early := np.flatnonzero(operating & (edges[:-1] < certified))):
        low[early], high[early] = potential
        span = int(edges[early[0]]), int(edges[early[-1] + 1])
        outages.append(Outage(*span, len(early), len(early), False, RULES[_POTENTIAL], (0, 0), *potential, None))
    hours = np.flatnonzero(operating & (edges[:-1] >= certified))
    values = low[good]
    good_before = np.concatenate([[0], np.cumsum(good[hours])])
    for first, last in runs(~good[hours]):
        look_back = values[max(0, good_before[first] - LOOK_BACK_HOURS) : good_before[first]]
        usual = float(look_back.mean()) if len(look_back) else None
        so_far = np.arange(first, last) + 1
        window = np.minimum(so_far, AVAILABILITY_HOURS)
        available = good_before[so_far] - good_before[so_far - window]
        rules = _rules(100 * available, window, last - first)
        for positions in np.split(np.arange(last - first), np.flatnonzero(np.diff(rules)) + 1):
            rule, taken = int(rules[positions[0]]), hours[first + positions]
            low[taken], high[taken] = both = potential if rule == _POTENTIAL else _from_look_back(rule, look_back)
            span, shares = (int(edges[taken[0]]), int(edges[taken[-1] + 1])), available[positions] / window[positions]
            availability = float(shares[0]), float(shares[-1])
            outages.append(
                Outage(*span, len(taken), last - first, last == len(hours), RULES[rule], availability, *both, usual)
            )
    return Substitutes(good, low, high, outages)


def _rules(percent_hours: Instants, window: Instants, run_hours: int) -> Instants:
    """Each hour's row of the table. Availability is compared in whole numbers; with no look-back it is zero."""
    rows = np.array([_POTENTIAL, _EXTREME, _MEAN if run_hours <= 8 else _P95, _MEAN if run_hours <= 24 else _P90])
    chosen: Instants = rows[sum((percent_hours >= least * window).astype(int) for least in (80, 90, 95))]
    return chosen


def _from_look_back(rule: int, look_back: Floats) -> tuple[float, float]:
    if rule == _MEAN:
        return float(look_back.mean()), float(look_back.mean())
    rank = -(-{_P90: 90, _P95: 95, _EXTREME: 100}[rule] * len(look_back) // 100)
    ordered = np.sort(look_back)
    return float(ordered[-rank]), float(ordered[rank - 1])
