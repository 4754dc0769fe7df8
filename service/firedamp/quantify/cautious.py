"""A view of the evidence in which all that is in doubt has its cautious value."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from firedamp.quantify import grid
from firedamp.quantify.conflicts import Conflict
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.evidence import Evidence, Unreadable
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, merge
from firedamp.quantify.readings import Series
from firedamp.quantify.slots import Slots
from firedamp.site import Site
from firedamp.site.clock import DAY, ceil_day, floor_day


class CautiousEvidence(Evidence):
    """`source`'s rows, changed by `apply` wherever a forfeit lies. Forfeits begin and end on whole hours.

    It reads no readings of its own, and hours only for the days in which a forfeit begins or ends.
    """

    def __init__(
        self,
        source: Evidence,
        site: Site,
        forfeits: Sequence[Forfeit],
        cautions: frozenset[tuple[str, str]],
        apply: Callable[[Ledger, Forfeit], None],
    ) -> None:
        super().__init__(source.engine, source.extent, source.now)
        self.site = site
        self.forfeits = forfeits
        self.cautions = cautions
        self._source = source
        self._apply = apply

    @property
    def source(self) -> Evidence:
        return self._source

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        return self._source.readings(tags, start, end)

    def slots(self, tag: str, start: int, end: int, scenario: Scenario = AS_METERED) -> Slots:
        return self._source.slots(tag, start, end, scenario)

    def conflicts(self, start: int, end: int) -> Sequence[Conflict]:
        return self._source.conflicts(start, end)

    def unreadable(self) -> Sequence[Unreadable]:
        return self._source.unreadable()

    def _assemble(self, start: int, end: int, step: Step, scenario: Scenario) -> Ledger:
        rows = self._source.ledger(start, end, step, scenario)
        forfeits = [forfeit for forfeit in self.forfeits if forfeit.start < end and forfeit.end > start]
        if not forfeits or not len(rows):
            return rows
        rows = self._forfeited(rows, forfeits)
        if step == "day":
            for first, last in self._divided_days(forfeits, start, end):
                hours = self._forfeited(self._source.ledger(first, last, "hour", scenario), forfeits)
                days = hours.fold(grid.edges(self.site.zone, DAY, first, last))
                rows.between(first, last).values[:] = days.values
        return rows

    def forfeited(self, rows: Ledger) -> Ledger:
        """A copy of some rows of the source, each under the forfeits in which it starts."""
        return self._forfeited(rows, self.forfeits)

    def _forfeited(self, rows: Ledger, forfeits: Sequence[Forfeit]) -> Ledger:
        rows = rows.copy()
        edges = rows.starts.searchsorted(np.array([(forfeit.start, forfeit.end) for forfeit in forfeits]))
        for number in np.flatnonzero(edges[:, 0] < edges[:, 1]).tolist():
            forfeit = forfeits[number]
            self._apply(rows.between(forfeit.start, forfeit.end), forfeit)
        return rows

    def _divided_days(self, forfeits: Sequence[Forfeit], start: int, end: int) -> list[Range]:
        """The days of `[start, end)` of which a forfeit covers only a part."""
        zone = self.site.zone
        edges = {edge for forfeit in forfeits for edge in (forfeit.start, forfeit.end) if start < edge < end}
        days = [(max(floor_day(edge, zone), start), min(ceil_day(edge, zone), end)) for edge in edges]
        return merge((first, last) for first, last in days if first < last)
