"""A plant's stored hours and readings, with what is worked out from them kept for the next point of a series."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar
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
from firedamp.quantify.lasting import Sized, blocks_of
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import EMPTY, Series
from firedamp.quantify.silences import SilentDays, silences_between
from firedamp.site.clock import DAY, HOUR, NEVER
from firedamp.site.records import IntervalRecord

T = TypeVar("T")
K = TypeVar("K", bound=Sized)
R = TypeVar("R", bound=IntervalRecord)

_RECENT_ENDS = 3


class _Block(NamedTuple):
    monitors: dict[Quantity, Series]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for series in self.monitors.values() for array in series)


class Shared:
    """Each hold is priced by a calculation of its own, most of which is the same as in the others."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, Any] = {}

    def get(self, question: Hashable, work: Callable[[], T]) -> T:
        """`question` must name all that the answer takes from the view. Change nothing in the answer."""
        if question not in self._answers:
            self._answers[question] = work()
        answer: T = self._answers[question]
        return answer


class _UntilNow(Evidence):
    """The same readings, with a ledger that goes on through the silence after the last of them.

    `Evidence.every_row` would not do: a day's acid total still belongs to the silent rest of its day.
    """

    def __init__(self, evidence: Evidence, extent: Extent) -> None:
        super().__init__(evidence.engine, Extent(extent.first, max(extent.last, evidence.now)), evidence.now)
        silences = silences_between(self.engine, [extent[:], (evidence.now, evidence.now)])
        self.silent_days = SilentDays(self.engine, silences)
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

    def shared(self, name: str, start: int, end: Hashable) -> Shared:
        """For what the views have in common about a stretch. Only a few ends are kept, as a series has thousands."""
        if self.is_amended:
            return Shared()
        latest: dict[Hashable, Shared] = self.remember_for_all_views((name, start), dict)
        if end not in latest:
            if len(latest) == _RECENT_ENDS:
                del latest[next(iter(latest))]
            latest[end] = Shared()
        return latest[end]

    @property
    def is_amended(self) -> bool:
        """Whether a finding has changed the site's document in this view."""
        return self.site is not self.evidence.source.site

    def lasting(self, name: str, start: int, end: int, work: Callable[[], K]) -> K:
        """Likewise for slots of `[start, end)`, which the evidence may keep from one statement to the next."""
        kept = partial(self.evidence.source.lasting, (name, self.scenario), start, end, work)
        return self.remember_for_all_views((name, start, end), kept)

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
        rows = self.metered_hours(start, end)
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
        return self._hours(self.evidence, start, end)

    def metered_hours(self, start: int, end: int) -> Ledger:
        """The same, where it does not matter that `rollup.forfeit` has not marked them, which would take a copy."""
        return self._hours(self.evidence.source, start, end)

    def _hours(self, evidence: Evidence, start: int, end: int) -> Ledger:
        extent = evidence.extent
        rows = evidence.ledger(start, end, "hour", self.scenario)
        if extent is None or (horizon := self.horizon(end)) == evidence.covered[1]:
            return rows
        silence = self.remember_for_all_views("silence", lambda: _UntilNow(evidence.source, extent))
        later = silence.ledger(max(start, evidence.covered[1]), horizon, "hour", self.scenario)
        return Ledger.chain(rows.columns, [rows, later])

    def days(self, start: int, end: int) -> Ledger:
        """The same rows, added up into local days."""
        ends_in_silence = self.horizon(end) > self.evidence.covered[1]
        rows = self.hours(start, end) if ends_in_silence else self.evidence.ledger(start, end, "day", self.scenario)
        if not len(rows):
            return rows
        days = grid.edges(self.site.zone, DAY, int(rows.starts[0]), int(rows.starts[-1]) + 1).clip(start)
        if ends_in_silence:
            return Ledger(rows.columns, rows.starts, rows.values, [()] * len(rows)).fold(days)
        return Ledger(rows.columns, days[days.searchsorted(rows.starts, "right") - 1], rows.values, [()] * len(rows))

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

    def measured(self, quantity: Quantity, start: int, end: int) -> Series:
        """The start and value of each operating slot of `[start, end)` that has a valid value."""
        covered = self.evidence.covered
        start = max(start, covered[0])
        end = min(end, self.horizon(end), covered[1] + HOUR)
        blocks = [self._block(*span).monitors[quantity].between(start, end) for span in blocks_of(start, end, covered)]
        return Series(*map(np.concatenate, zip(*blocks, strict=True))) if blocks else EMPTY

    def _block(self, start: int, end: int) -> _Block:
        def read() -> _Block:
            site = self.site
            tags = [monitor.channel for monitor in site.monitors.values()]
            tags += filter(None, (site.status, site.cems.temperature, site.cems.pressure, *site.burner_tags))
            plant = self.plant(tags, start, end)
            monitors = {}
            for quantity, values in plant.measured.items():
                valid = plant.slots.within((start, end)) & plant.operating & ~np.isnan(values)
                monitors[quantity] = Series(plant.slots.starts[valid], values[valid], valid[valid])
            return _Block(monitors)

        return self.lasting("measured slots", start, end, read)
