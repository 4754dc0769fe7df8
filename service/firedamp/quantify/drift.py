"""Corrections for instruments that failed a check.

Whether a correction applies depends on a whole period's result, so the worker cannot know. It keeps rollups for each
*scenario*, a set of corrections applied together, over the time that they reach, and a statement chooses among them.
"""

from typing import NamedTuple


class DriftCorrection(NamedTuple):
    """Valid readings of `tag`, in the slots that start in `[start, end)`, are divided by 1 + `drift`.

    With `restores` it is no matter of drift: the readings that records exclude in that time count again. The worker
    keeps those rollups in the same way, so that a statement can tell what an exclusion gains.
    """

    tag: str
    start: int
    end: int
    drift: float
    restores: bool = False


Scenario = frozenset[DriftCorrection]
AS_METERED: Scenario = frozenset()


def scenario_key(scenario: Scenario) -> str:
    """A scenario's name in the database; empty for the readings as metered."""
    return "|".join(f"{c.tag}@{c.start}..{c.end}:{'restored' if c.restores else c.drift}" for c in sorted(scenario))
