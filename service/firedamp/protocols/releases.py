"""Which parts of a hold people have released."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from firedamp.protocols.faults import Raised
from firedamp.protocols.findings import Review
from firedamp.site.clock import NEVER
from firedamp.site.records import Release


def releases_of(review: Review[Any, Any], hold: Raised) -> list[Release]:
    """The releases that name a hold and cover some of its time."""
    found = []
    for release in review.site.records_of(Release):
        start, end = release.span(review.site.zone)
        if (release.code, release.subject) == (hold.code, hold.fault.subject) and start < hold.end and end > hold.start:
            found.append(release)
    return found


def divide(review: Review[Any, Any], hold: Raised) -> Iterator[Raised]:
    """A hold, cut where a release begins or ends. Of two releases for the same time, the first stands."""
    releases = [(*release.span(review.site.zone), release) for release in releases_of(review, hold)]
    if not releases:
        yield hold
        return
    inner = {edge for start, end, _ in releases for edge in (start, end) if hold.start < edge < hold.end}
    parts = list(pairwise(sorted({hold.start, *inner, hold.end})))
    for (start, end), share in zip(parts, _shares(review, parts), strict=True):
        # What a hold forfeits before or after its own time goes with its first or its last part.
        first = -NEVER if start == hold.start else start
        last = NEVER if end == hold.end else end
        forfeits = [f._replace(start=max(f.start, first), end=min(f.end, last)) for f in hold.forfeits]
        forfeits = [forfeit for forfeit in forfeits if forfeit.start < forfeit.end]
        release = next((release for a, b, release in releases if a <= start < b), None)
        if release or forfeits or not hold.forfeits:
            yield replace(hold, start=start, end=end, forfeits=forfeits, share=share, release=release)


def _shares(review: Review[Any, Any], parts: list[tuple[int, int]]) -> list[float]:
    """Each part's share of the credited gas, or of the time if there is none."""
    if len(parts) == 1:
        return [1.0]
    columns = [column for stream in review.streams if (column := review.gas_column(stream))]
    ledgers = [review.evidence.ledger(start, end) for start, end in parts]
    weights = [sum(ledger.total(column) for column in columns) for ledger in ledgers]
    if sum(weights) <= 0:
        weights = [float(end - start) for start, end in parts]
    return [weight / sum(weights) for weight in weights]
