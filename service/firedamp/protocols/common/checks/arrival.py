"""Readings that came twice with different values, too early, or not in a form that could be read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from firedamp.protocols.common.checks.history import doubted, episodes
from firedamp.protocols.common.checks.thresholds import SCREENING
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.conflicts import Conflict
from firedamp.quantify.slots import stamp_shift
from firedamp.site.clock import CLOCK_TOLERANCE, MINUTE

_ROUNDING = SCREENING["conflicts"]["rounding"]


def _conflicts(review: Review[Any, Any], *, serious: bool) -> dict[str, list[Conflict]]:
    def load() -> Sequence[Conflict]:
        return [conflict for start, end in review.stretches for conflict in review.evidence.conflicts(start, end)]

    by_tag = defaultdict(list)
    for conflict in review.remembered("conflicts", load):
        if serious == (conflict.tag in review.uses and conflict.difference > _ROUNDING):
            by_tag[conflict.tag].append(conflict)
    return by_tag


def _times(conflicts: Sequence[Conflict]) -> str:
    count = sum(conflict.instants for conflict in conflicts)
    return "once" if count == 1 else f"{count:,} times"


@check(
    "readings-conflict",
    "held",
    "monitoring",
    rule=f"A channel in use has two good values for one instant that differ by over {_ROUNDING:.1%}, and nobody has "
    "settled which is right.",
    remedy="Settle each conflict by choosing the value that stands.",
)
def readings_conflict(review: Review[Any, Any]) -> Iterator[Fault]:
    for tag, conflicts in _conflicts(review, serious=True).items():
        channel = review.site.channels[tag]
        shift = stamp_shift(review.site, channel)
        # A count also closes the slot before it, and a held value lasts beyond its own.
        before = channel.slowest if channel.totalizer else 0
        disputed = [(c.first + shift - before, c.last + shift + channel.hold_length + 1) for c in conflicts]
        for during in episodes(review, disputed):
            own = [c for c in conflicts if during[0][0] <= c.first + shift < during[-1][1]]
            message = (
                f"{tag} has different values for the same instant {_times(own)}, "
                f"up to {max(c.difference for c in own):.1%} apart. The first to arrive is in the reductions."
            )
            whole_minutes = [(start - start % MINUTE, end + -end % MINUTE) for start, end in during]
            yield doubted(review, tag, message, whole_minutes)


@check(
    "readings-differ",
    "note",
    "monitoring",
    rule="Any other conflict that is not settled: one of rounding, or in a channel that enters no figure.",
    remedy="Settle the conflicts, so that a verifier need not ask.",
)
def readings_differ(review: Review[Any, Any]) -> Iterator[Fault]:
    for tag, conflicts in _conflicts(review, serious=False).items():
        message = f"{tag} has different values for the same instant {_times(conflicts)}, which hardly moves any figure."
        yield Fault(tag, message, conflicts[0].first, conflicts[-1].last + 1)


@check(
    "readings-in-future",
    "excluded",
    "monitoring",
    rule=f"The period holds readings dated more than {CLOCK_TOLERANCE // MINUTE} minutes after the present.",
    remedy="Set the logger's clock and the site's time zone. Withdraw the file that brought the readings, or post an "
    "`exclusion` record for them before their time comes.",
)
def readings_in_future(review: Review[Any, Any]) -> Iterator[Fault]:
    if review.evidence.has_future_readings(review.period.start, review.period.end):
        yield Fault("clock", "Some readings are dated in the future, and count for nothing until their time.", tco2e=0)


@check(
    "rows-unreadable",
    "note",
    "monitoring",
    rule="Rows of a file could not be read.",
    remedy="Mend them and send them again, or dismiss them if they held no readings.",
)
def rows_unreadable(review: Review[Any, Any]) -> Iterator[Fault]:
    counts: dict[str, int] = defaultdict(int)
    for unreadable in review.evidence.unreadable():
        counts[unreadable.source] += unreadable.rows
    for source, count in counts.items():
        rows = "one row" if count == 1 else f"{count:,} rows"
        yield Fault(source, f"{source} has {rows} that could not be read, and may hold readings.")


@check(
    "site-simulated",
    "note",
    "monitoring",
    rule="The document says `simulated = true`.",
    remedy="Claim no credit for this site.",
)
def site_simulated(review: Review[Any, Any]) -> Iterator[Fault]:
    if review.site.simulated:
        yield Fault("simulated", "This site is simulated: its readings are not real.")
