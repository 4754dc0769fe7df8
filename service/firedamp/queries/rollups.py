"""Hourly and daily rollups, by stream or by channel."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, Field

from firedamp import protocols
from firedamp.protocols.figures import Figure, Role, channel_figures, figure_rows
from firedamp.protocols.statement import Cell
from firedamp.quantify.drift import AS_METERED
from firedamp.quantify.grid import STEPS, Step, ceil_slot
from firedamp.queries import steps
from firedamp.queries.errors import InvalidQuery
from firedamp.queries.ranges import TimeRange, check_range
from firedamp.queries.replies import Pending, Reply
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site import Site
from firedamp.site.clock import format_instant, to_datetime
from firedamp.site.errors import suggest
from firedamp.store.database import Database

By = Literal["stream", "channel"]


class Column(BaseModel):
    """What one key of the rows means for one stream or channel."""

    owner: str = Field(description="The stream or the channel.")
    key: str
    label: str
    unit: str
    role: Role


class Rollups(Reply):
    site: str
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    step: Step
    columns: list[Column]
    corrected: list[str] = Field(description="The channels to which a drift correction is applied.")
    items: list[dict[str, Cell]] = Field(
        description="One per step and stream (or channel): `time`, `date`, `stream` (or `channel`), and the keys of "
        "`columns`. An average of nothing is null. Time before the first reading and after the last has no rows."
    )
    next: str | None = Field(description="Send it as `cursor` for the following page. Null on the last page.")
    pending: Pending


@dataclass(frozen=True)
class RollupQuery:
    span: TimeRange
    step: Step
    by: By
    only: list[str]
    drift: bool
    limit: int
    cursor: str | None

    def answer(self, evidence: StoredEvidence) -> Rollups:
        site = evidence.site
        figures = self._figures(evidence.site)
        start, end = self._range(evidence)
        edges = steps.boundaries(site.zone, self.step, steps.resume(self.cursor, start, end), end, self.limit)
        scenario = AS_METERED
        if self.drift and evidence.engine.corrections and start < end:
            scenario = protocols.calculate(evidence, start, end).scenario
        ledger = evidence.ledger(edges[0], edges[-1], self.step, scenario)
        times = [to_datetime(instant, site.zone).isoformat() for instant in ledger.starts.tolist()]
        labels: dict[str, Any] = {"time": times, "date": [time[: len("2026-03-01")] for time in times]}
        return Rollups.model_construct(
            site=site.id,
            start=format_instant(start, site.zone),
            end=format_instant(end, site.zone),
            step=self.step,
            columns=[Column(owner=f.stream, key=f.key, label=f.label, unit=f.unit, role=f.role) for f in figures],
            corrected=sorted({correction.tag for correction in scenario}),
            items=figure_rows(figures, ledger, labels, self.by),
            next=steps.cursor_at(edges[-1], end),
            pending=False,
        )

    def _range(self, evidence: StoredEvidence) -> tuple[int, int]:
        """An end that the caller left open is that of the readings."""
        first = last = evidence.now
        if evidence.extent:
            first = evidence.covered[0]
            last = ceil_slot(evidence.site.zone, STEPS[self.step], evidence.covered[1])
        start, end = self.span
        if start is None:
            start = first if end is None else min(first, end)
        if end is None:
            end = max(start, last)
        if start < end:
            check_range(start, end)
        return start, end

    def _figures(self, site: Site) -> list[Figure]:
        figures = channel_figures(site) if self.by == "channel" else protocols.get(site.protocol).figures(site)
        owners = dict.fromkeys(figure.stream for figure in figures)
        for name in self.only:
            if name not in owners:
                raise InvalidQuery("only", f"there is no {self.by} {name[:60]!r}; {suggest(name, owners)}")
        return [figure for figure in figures if not self.only or figure.stream in self.only]


async def read_rollups(db: Database, site_id: str, query: RollupQuery) -> Rollups:
    """One page."""
    rollups, pending = await ask(db, site_id, query.answer)
    rollups.pending = pending
    return rollups
