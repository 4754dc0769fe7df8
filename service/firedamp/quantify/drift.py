"""Corrections for instruments that failed a check.

Whether a correction applies depends on a whole period's result, so the worker cannot know. It keeps rollups for each
*scenario*, a set of corrections applied together, over the time that they reach, and a statement chooses among them.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from firedamp.site import Site
from firedamp.site.clock import NEVER
from firedamp.site.records import FieldCheck


class DriftCorrection(NamedTuple):
    """Valid readings of `tag`, in the slots that start in `[start, end)`, are divided by 1 + `drift`."""

    tag: str
    start: int
    end: int
    drift: float


Scenario = frozenset[DriftCorrection]
AS_METERED: Scenario = frozenset()


def scenario_key(scenario: Scenario) -> str:
    """A scenario's name in the database; empty for the readings as metered."""
    return "|".join(f"{c.tag}@{c.start}..{c.end}:{c.drift!r}" for c in sorted(scenario))


def failed_checks(site: Site, tolerance: float, passes: Iterable[tuple[str, int]] = ()) -> list[DriftCorrection]:
    """One correction for each field check that is off by more than `tolerance`, from the pass before to the pass after.

    `passes` adds other moments, as (tag, instant), at which an instrument was shown to be right.
    """
    passed: dict[str, list[int]] = defaultdict(list)
    for tag, time in passes:
        passed[tag].append(time)
    failed = []
    for check in site.records_of(FieldCheck):
        if abs(check.drift) > tolerance:
            failed.append(check)
        else:
            passed[check.channel].append(site.instant(check.time))
    corrections = set()
    for check in failed:
        # A pass at the same moment is the as-left result, so it ends the span.
        time, others = site.instant(check.time), passed[check.channel]
        start = max((other for other in others if other < time), default=-NEVER)
        end = min((other for other in others if other >= time), default=NEVER)
        corrections.add(DriftCorrection(check.channel, start, end, check.drift))
    return sorted(corrections)
