"""What the checks have in common: their view of a period, and ways to give a site its cautious values."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.findings import Review
from firedamp.protocols.livestock.calculation import Reductions
from firedamp.protocols.livestock.days import month_span
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.farm import Group
from firedamp.protocols.livestock.records import HerdChange

FarmReview = Review[LivestockSite, Reductions]
Amend = Callable[[Any], Any]


def time_of(review: FarmReview, first: date, last: date) -> tuple[int, int]:
    """The period's part of some months. Earlier months count through the carry-over, so for them the whole period."""
    period = review.period
    start = max(month_span(review.site, first)[0], period.start)
    end = min(month_span(review.site, last)[1], period.end)
    return (start, end) if start < end else (period.start, period.end)


def setting(table: str, name: str, **values: Any) -> Amend:
    """The site with other values in one entry of `herd`, `systems` or `effluent`."""

    def amend(site: LivestockSite) -> LivestockSite:
        entries: Mapping[str, Any] = getattr(site, table)
        return site.amended(**{table: {**entries, name: entries[name].model_copy(update=values)}})

    return amend


class Entry(NamedTuple):
    """Where values of a group are given: in the document's `herd`, or in a `herd` record."""

    group: str
    given: Group | HerdChange
    values: Group
    """The group with this entry and all earlier ones applied."""

    @property
    def name(self) -> str:
        return f"{self.group} from {self.given.start}" if isinstance(self.given, HerdChange) else self.group

    def amend(self, **values: Any) -> Amend:
        if isinstance(self.given, HerdChange):
            return changing(self.given, **values)
        return setting("herd", self.group, **values)


def herd_entries(review: FarmReview) -> Iterator[Entry]:
    """Those that begin before the period ends. An earlier one still counts through the carry-over."""
    site = review.site
    changes = sorted(site.records_of(HerdChange), key=lambda change: change.start)
    for name, group in site.herd.items():
        yield Entry(name, group, group)
        values = group
        for change in changes:
            if change.group == name and site.instant(change.start) < review.period.end:
                values = values.model_copy(update=change.values)
                yield Entry(name, change, values)
