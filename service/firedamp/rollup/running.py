"""The running total and its period."""

from firedamp import protocols
from firedamp.quantify.grid import Period
from firedamp.rollup.evidence import StoredEvidence
from firedamp.site import Site
from firedamp.site.clock import DAY, MINUTE
from firedamp.store.rollup_state import RunningTotal

CHECKED_HISTORY = 31 * DAY
"""About how far before a period its checks look. It decides only what is fetched in advance."""


def reporting_period(evidence: StoredEvidence, at: int | None = None) -> Period:
    """The whole of the site's current reporting period, or of the one that holds `at`."""
    closed_until = evidence.closed_until()
    if at is not None and closed_until is not None and at < closed_until:
        closed_until = None
    return period_at(evidence.site, evidence.now if at is None else at, closed_until)


def period_at(site: Site, at: int, closed_until: int | None) -> Period:
    return protocols.get(site.protocol).reporting_period(site, at, closed_until)


def present(evidence: StoredEvidence) -> int:
    """The end of this minute, or of the latest reading's if a gateway's clock runs ahead."""
    return -(-evidence.present // MINUTE) * MINUTE


def so_far(evidence: StoredEvidence, period: Period) -> tuple[int, int]:
    """The part of `period` that has passed."""
    return period.start, max(period.start, min(period.end, present(evidence)))


def total(result: protocols.Result) -> RunningTotal:
    return RunningTotal(
        start=result.period.start,
        end=result.period.end,
        baseline_tco2e=result.baseline.value,
        project_tco2e=result.project.value,
        reductions_tco2e=result.reductions.value,
        provisional=result.provisional,
        held_tco2e=result.held_tco2e,
    )
