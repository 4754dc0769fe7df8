"""A plant's stored hours and readings, with what is worked out from them kept for the next point of a series."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar
from weakref import proxy

import numpy as np

from firedamp.protocols.common.records import uncovered
from firedamp.protocols.memory import remembered
from firedamp.protocols.nitric.document import NitricSite, Quantity
from firedamp.protocols.nitric.plant import Plant
from firedamp.protocols.nitric.rollup import column
from firedamp.quantify import grid
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Extent, Frame
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Series
from firedamp.site.clock import DAY, HOUR, NEVER
from firedamp.site.records import IntervalRecord

T = TypeVar("T")
R = TypeVar("R", bound=IntervalRecord)

_BLOCK = 32 * DAY


class _UntilNow(Evidence):
    """The same readings, with a ledger that goes on through the silence after the last of them.

    `Evidence.every_row` would not do: a day's acid total still belongs to the silent rest of its day.
    """

    def __init__(self, evidence: Evidence, extent: Extent) -> None:
        super().__init__(evidence.engine, Extent(extent.first, max(extent.last, evidence.now)), evidence.now)
        self._evidence: Evidence = proxy(evidence)  # or what is remembered of it would keep it alive

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        return self._evidence.readings(tags, start, end)


class History:
    """One view of the evidence, under one choice of drift corrections."""

    def __init__(self, site: NitricSite, evidence: Evidence, scenario: Scenario = AS_METERED) -> None:
        self.site = site
        self.evidence = evidence
        self.scenario = scenario

    def remember(self, key: Hashable, work: Callable[[], T]) -> T:
        return remembered(self.evidence, (key, self.scenario), work)

    def remember_for_all_views(self, key: Hashable, work: Callable[[], T]) -> T:
        """For what no finding changes, so that a hold costs no further pass over the readings."""
        return remembered(self.evidence.source, (key, self.scenario), work)

    def cautious(self, code: str, subject: str) -> bool:
        """Whether this view takes that finding at its cautious value."""
        return (code, subject) in self.evidence.cautions

    def dated_forfeits(self) -> list[Forfeit]:
        """One without a beginning speaks of the project's credit, and casts no doubt on earlier readings."""
        return [forfeit for forfeit in self.evidence.forfeits if forfeit.start > -NEVER]

    def doubts(self, tag: str) -> bool:
        """Whether some finding of this view is about that channel."""
        return any(subject == tag for _, subject in self.evidence.cautions)

    def spans(self, kind: type[R]) -> list[tuple[R, int, int]]:
        """The records of one class, each with its start and end."""
        site = self.site
        return self.remember(kind, lambda: [(record, *record.span(site.zone)) for record in site.records_of(kind)])

    def uncovered(self, records: Iterable[IntervalRecord], start: int, end: int) -> list[Range]:
        """The stretches of `[start, end)` that none of the records covers, and that hold an operating hour."""
        rows = self.hours(start, end)
        operating = rows.starts[rows[column("operating_slots")] > 0]
        found = []
        for first, last in uncovered(Period(self.site.zone, start, end), records):
            hours = operating[slice(*operating.searchsorted((first, last if last == end else last - HOUR + 1)))]
            if len(hours):
                found.append((int(hours[0]), last))
        return found

    def horizon(self, end: int) -> int:
        """Where the slots end for a period that ends at `end`.

        A secondary project operates unless its status says otherwise, so its slots go on after the last reading, as far
        as the present or the end of that reading's campaign.
        """
        site = self.site
        last = self.evidence.covered[1]
        if site.activity == "tertiary" or self.evidence.extent is None:
            return last
        campaign_end = next(run.end for run in site.campaigns if run.end >= last)
        end = min(end, campaign_end, grid.floor_slot(site.zone, site.cadence, self.evidence.now))
        return end if end > grid.ceil_slot(site.zone, site.cadence, last) else last

    def hours(self, start: int, end: int) -> Ledger:
        """The hourly rows of `[start, end)`. The hour of the last reading may come as two."""
        evidence = self.evidence
        extent = evidence.extent
        rows = evidence.ledger(start, end, "hour", self.scenario)
        if extent is None or (horizon := self.horizon(end)) == evidence.covered[1]:
            return rows
        silence = self.remember_for_all_views("silence", lambda: _UntilNow(evidence.source, extent))
        later = silence.ledger(max(start, evidence.covered[1]), horizon, "hour", self.scenario)
        return Ledger.chain(rows.columns, [rows, later])

    def days(self, start: int, end: int) -> Ledger:
        """The same rows, added up into local days."""
        rows = self.hours(start, end)
        if not len(rows):
            return rows
        days = grid.edges(self.site.zone, DAY, int(rows.starts[0]), int(rows.starts[-1]) + 1).clip(start)
        return Ledger(rows.columns, rows.starts, rows.values, [()] * len(rows)).fold(days)

    def frame(self, tags: Iterable[str], start: int, end: int) -> Frame:
        """Raw readings of `tags`, enough for the slots of `[start, end)`."""
        margin = self.evidence.engine.margin + self.evidence.engine.count_reach
        loaded = start - margin, end + margin
        readings = self.evidence.readings(list(dict.fromkeys(tags)), *loaded)
        extent = self.evidence.extent or Extent(start, end)
        return Frame(self.evidence.engine.site, readings, loaded, extent, np.array([start, end]), self.scenario)

    def plant(self, tags: Iterable[str], start: int, end: int) -> Plant:
        """The slots of `[start, end)` as the roll-up saw them, whatever a finding has amended in the document."""
        site = self.evidence.engine.site
        assert isinstance(site, NitricSite)
        return Plant(site, self.frame(tags, start, end))

    def measured(self, quantity: Quantity, start: int, end: int) -> list[Series]:
        """The start and value of each operating slot of `[start, end)` that has a valid value, in blocks."""
        covered = self.evidence.covered
        start = max(start, covered[0])
        end = min(end, self.horizon(end))
        numbers = range(start // _BLOCK, min(end - 1, covered[1] + HOUR) // _BLOCK + 1)
        return [self._block(number)[quantity].between(start, end) for number in numbers]

    def _block(self, number: int) -> dict[Quantity, Series]:
        def read() -> dict[Quantity, Series]:
            site = self.site
            span = number * _BLOCK, (number + 1) * _BLOCK
            tags = [monitor.channel for monitor in site.monitors.values()]
            tags += filter(None, (site.status, site.cems.temperature, site.cems.pressure, *site.burner_tags))
            plant = self.plant(tags, *span)
            block = {}
            for quantity, values in plant.measured.items():
                valid = plant.slots.within(span) & plant.operating & ~np.isnan(values)
                block[quantity] = Series(plant.slots.starts[valid], values[valid], valid[valid])
            return block

        return self.remember_for_all_views(("block", number), read)
