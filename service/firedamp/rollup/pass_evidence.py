"""The evidence of a worker's pass, most of which was fetched before the calculation began."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.drift import Scenario, scenario_key
from firedamp.quantify.evidence import K
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Series
from firedamp.rollup.evidence import StoredEvidence
from firedamp.rollup.memory import KnownSite
from firedamp.rollup.rows import SiteRows
from firedamp.site.clock import NEVER
from firedamp.store import rollups
from firedamp.store.rollup_state import Head

_MOST_ROWS_HELD = 2_000


class Latest(NamedTuple):
    """All of a site's readings from `start` on."""

    start: int
    series: Mapping[str, Series]


class PassEvidence(StoredEvidence):
    """It sees the rows that the pass has recomputed, written or not. What was not fetched costs a query."""

    def __init__(
        self,
        conn: AsyncConnection,
        known: KnownSite,
        head: Head,
        extent: Extent | None,
        now: int,
        rows: SiteRows,
        latest: Latest | None,
    ) -> None:
        super().__init__(conn, known.stored, extent, now, engine=known.engine)
        self.rows = rows
        self.has_conflicts = head.has_conflicts
        self.has_unreadable = head.has_unreadable
        self._head = head
        self._latest = latest
        if latest:
            self._window = latest.start, NEVER, latest.series
        self.asked_from: list[int] = []
        """The start of each stretch of readings that was asked for."""

    def closed_until(self) -> int | None:
        return self._head.closed_until

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        self.asked_from.append(start)
        if self._latest and start >= self._latest.start:
            return {tag: self._latest.series[tag].between(start, end) for tag in tags}
        return super().readings(tags, start, end)

    def _stored_rows(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        return self.kept(step, start, end, scenario)

    def lasting(self, key: Hashable, start: int, end: int, work: Callable[[], K]) -> K:
        return self.rows.lasting(key, start, end, work)

    def kept(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """The rows that the table has, or will have, in `[start, end)`."""
        table = step, scenario_key(scenario)
        start, end = max(start, self.covered[0]), min(end, self.covered[1])
        if start < end:
            for first, last in self.rows.lacking(table, start, end):
                fetch = rollups.read(self.conn, self.site.id, self.engine.columns, *table, first, last)
                self.rows.add(table, first, last, self.wait(fetch))
        return self.rows.read(table, start, end)

    def take_changes(self) -> list[rollups.Written]:
        return [rollups.Written(self.site.id, *table, ledger) for table, ledger in self.rows.take_changes()]

    def write_if_many(self) -> None:
        """So that memory does not grow with the history that is recomputed."""
        if len(self.rows) > _MOST_ROWS_HELD:
            self.wait(rollups.write(self.conn, self.take_changes()))
            self.rows = SiteRows(self.engine.columns)
