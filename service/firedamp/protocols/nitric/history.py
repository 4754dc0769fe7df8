"""A plant's stored hours and readings, with what is worked out from them kept for the next point of a series."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar
from weakref import proxy

import numpy as np

from firedamp.protocols.memory import remembered
from firedamp.protocols.nitric.plant import Plant
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.site import NitricSite, Quantity
from firedamp.protocols.nitric.substitution import AVAILABILITY_HOURS, Substitutes, substitute
from firedamp.quantify import grid
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Extent, Frame
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Instants, Series
from firedamp.site.clock import DAY, HOUR
from firedamp.site.records import IntervalRecord

T = TypeVar("T")
R = TypeVar("R", bound=IntervalRecord)

_BLOCK = 32 * DAY


class Timeline(NamedTuple):
    """The substitutes of the clock hours that `edges` bound. They are right from `start` to `end`."""

    start: int
    end: int
    horizon: int
    edges: Instants
    channels: Mapping[Quantity, Substitutes]

    def hour_of(self, instants: Instants) -> Instants:
        return self.edges.searchsorted(instants, "right") - 1


class _UntilNow(Evidence):
    """The same readings, with a ledger that goes on through the silence after the last of them."""

    def __init__(self, evidence: Evidence, extent: Extent) -> None:
        super().__init__(evidence.engine, Extent(extent.first, max(extent.last, evidence.now)), evidence.now)
        self._evidence: Evidence = proxy(evidence)  # or what is remembered of it would keep it alive

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        return self._evidence.readings(tags, start, end)


class History:
    """The evidence under one choice of drift corrections."""

    def __init__(self, site: NitricSite, evidence: Evidence, scenario: Scenario) -> None:
        self.site, self.evidence, self.scenario = site, evidence, scenario

    def remember(self, key: Hashable, work: Callable[[], T]) -> T:
        return remembered(self.evidence, (key, self.scenario), work)

    def spans(self, kind: type[R]) -> list[tuple[R, int, int]]:
        """The records of one class, each with its start and end."""
        site = self.site
        return self.remember(kind, lambda: [(record, *record.span(site.zone)) for record in site.records_of(kind)])

    def uncovered(self, kind: type[R], start: int, end: int, where: Callable[[R], bool] | None = None) -> int | None:
        """The first moment of operation in `[start, end)`, to the hour, that no record of one class covers."""
        rows = self.hours(start, end)
        starts = rows.starts[rows[column("operating_slots")] > 0]
        spans = np.array([(a, b) for record, a, b in self.spans(kind) if where is None or where(record)], np.int64)
        opened, closed = np.sort(spans.reshape(-1, 2), axis=0).T
        bare = starts[opened.searchsorted(starts + HOUR) == closed.searchsorted(starts, "right")]
        return int(bare[0]) if len(bare) else None

    def horizon(self, end: int) -> int:
        """Where the slots end for a period that ends at `end`.

        A secondary project operates unless its status says otherwise, so its slots go on after the last reading, as far
        as the present or the end of that reading's campaign.
        """
        site, last = self.site, self.evidence.covered[1]
        if site.activity == "tertiary" or self.evidence.extent is None:
            return last
        campaign_end = next(run.end for run in site.campaigns if run.end >= last)
        end = min(end, campaign_end, grid.floor_slot(site.zone, site.cadence, self.evidence.now))
        return end if end > grid.ceil_slot(site.zone, site.cadence, last) else last

    def hours(self, start: int, end: int) -> Ledger:
        """The hourly rows of `[start, end)`. The hour of the last reading may come as two."""
        evidence, extent = self.evidence, self.evidence.extent
        rows = evidence.ledger(start, end, "hour", self.scenario)
        if extent is None or (horizon := self.horizon(end)) == evidence.covered[1]:
            return rows
        silence = self.remember("silence", lambda: _UntilNow(evidence, extent))
        later = silence.ledger(max(start, evidence.covered[1]), horizon, "hour", self.scenario)
        return Ledger.chain(rows.columns, [rows, later])

    def timeline(self, start: int, end: int) -> Timeline:
        """Substitutes that are right for `[start, end)`."""
        horizon = self.horizon(end)
        end = min(end, horizon)
        start = min(start, end)
        known: list[Timeline] = self.remember("timelines", list)
        known[:] = [timeline for timeline in known if timeline.horizon in (horizon, self.evidence.covered[1])]
        for timeline in reversed(known):
            if timeline.horizon == horizon and timeline.start <= start <= timeline.end:
                if end > timeline.end:  # a series: doubling keeps the work in proportion to its length
                    timeline = self._timeline(timeline.start, min(2 * end - timeline.start, horizon), horizon)
                    known.append(timeline)
                return timeline
        known.append(self._timeline(start, end, horizon))
        return known[-1]

    def _timeline(self, start: int, end: int, horizon: int) -> Timeline:
        """Read on until every open run of missing hours has ended, and back until availability has all its hours."""
        site, certified = self.site, self.site.instant(self.site.cems.certified)
        earliest = max(certified, self.evidence.covered[0])
        first, last = start, end
        while True:
            edges = grid.edges(site.zone, HOUR, first, last)
            rows = self.hours(int(edges[0]), min(int(edges[-1]), horizon))
            index = edges.searchsorted(rows.starts, "right") - 1
            names = ["operating_slots", *(f"{q}_{part}" for q in site.monitors for part in ("slots", "sum"))]
            sums = {name: np.bincount(index, rows[column(name)], len(edges) - 1).astype(np.float64) for name in names}
            operating, before, wanted = sums["operating_slots"] > 0, edges[1:] <= start, edges[:-1] < end
            missing = [operating & (sums[f"{quantity}_slots"] == 0) for quantity in site.monitors]
            lacking = AVAILABILITY_HOURS - int((operating & before).sum())
            final = int((operating & wanted).sum()) - 1
            if last < horizon and final >= 0 and any(hours[operating][final:].all() for hours in missing):
                last = min(last + max(last - end, 2 * DAY), horizon)
            elif first > earliest and lacking > 0 and any((hours & wanted).any() for hours in missing):
                first = max(first - lacking * HOUR - 30 * DAY, earliest)
            else:
                break
        channels = {}
        for quantity, monitor in site.monitors.items():
            lowest, highest = (value * site.size(monitor.channel) for value in monitor.potential)
            counts, totals = sums[f"{quantity}_slots"], sums[f"{quantity}_sum"]
            channels[quantity] = substitute(edges, operating, counts, totals, (lowest, highest), certified)
        return Timeline(start, end, horizon, edges, channels)

    def frame(self, tags: Iterable[str], start: int, end: int) -> Frame:
        """Raw readings of `tags`, enough for the slots of `[start, end)`."""
        margin = self.evidence.engine.margin
        loaded = start - margin, end + margin
        readings = self.evidence.readings(list(dict.fromkeys(tags)), *loaded)
        extent = self.evidence.extent or Extent(start, end)
        return Frame(self.site, readings, loaded, extent, np.array([start, end]), self.scenario)

    def measured(self, quantity: Quantity, start: int, end: int) -> list[Series]:
        """The start and value of each operating slot of `[start, end)` that has a valid value, in blocks."""
        covered = self.evidence.covered
        start, end = max(start, covered[0]), min(end, self.horizon(end))
        numbers = range(start // _BLOCK, min(end - 1, covered[1] + HOUR) // _BLOCK + 1)
        return [self._block(number)[quantity].between(start, end) for number in numbers]

    def _block(self, number: int) -> dict[Quantity, Series]:
        def read() -> dict[Quantity, Series]:
            site, span = self.site, (number * _BLOCK, (number + 1) * _BLOCK)
            tags = [monitor.channel for monitor in site.monitors.values()] + [site.devices[site.plant].operating]
            plant = Plant(site, self.frame([*tags, *filter(None, (site.cems.temperature, site.cems.pressure))], *span))
            block = {}
            for quantity, values in plant.measured.items():
                valid = plant.slots.within(span) & plant.operating & ~np.isnan(values)
                block[quantity] = Series(plant.slots.starts[valid], values[valid], valid[valid])
            return block

        return self.remember(("block", number), read)
