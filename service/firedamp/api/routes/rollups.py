"""Hourly and daily rollups."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from firedamp import protocols
from firedamp.api import steps
from firedamp.api.deps import Db, RangeDep, ReadKey, StoredSiteDep, TimeRange, check_range
from firedamp.api.problems import invalid
from firedamp.api.routes.reductions import Pending, Reply
from firedamp.api.tables import CSV_REPLY, Rows, WantsCsv, csv_response
from firedamp.protocols.base import Figure, Role
from firedamp.protocols.figures import channel_figures, figure_rows
from firedamp.protocols.statement import Cell
from firedamp.quantify.drift import AS_METERED
from firedamp.quantify.grid import STEPS, Step, ceil_slot
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site import Site
from firedamp.site.clock import format_instant, to_datetime
from firedamp.site.errors import suggest

router = APIRouter(tags=["reductions"])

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


@router.get("/v1/sites/{site}/rollups", response_model=Rollups, responses=CSV_REPLY)
async def get_rollups(
    _: ReadKey,
    db: Db,
    stored: StoredSiteDep,
    span: RangeDep,
    csv: WantsCsv,
    step: Annotated[Step, Query(description="The site's own hours or days.")] = "day",
    by: Annotated[By, Query(description="`channel` gives each channel's mean and data availability.")] = "stream",
    only: Annotated[list[str] | None, Query(max_length=200, description="Only these streams or channels.")] = None,
    drift: Annotated[bool, Query(description="Apply the drift corrections that the range's statement keeps.")] = True,
    limit: steps.Limit = steps.STEPS_PER_PAGE,
    cursor: steps.Cursor = None,
) -> Response:
    """Volumes, weighted averages, operating time and data availability. With no dates, all that there is."""
    query = _Query(span, step, by, only or [], drift, limit, cursor)

    async def page(query: _Query) -> Rollups:
        rollups, pending = await ask(db, stored.site.id, query.answer)
        rollups.pending = pending
        return rollups

    async def batches(rollups: Rollups, header: list[str]) -> AsyncIterator[Rows]:
        while True:
            yield [[row.get(key) for key in header] for row in rollups.items]
            if rollups.next is None:
                return
            rollups = await page(replace(query, cursor=rollups.next))

    rollups = await page(query)
    if not csv:
        return Response(rollups.model_dump_json(), media_type="application/json")
    header = ["time", "date", by, *dict.fromkeys(column.key for column in rollups.columns)]
    return csv_response(f"{stored.site.id}-rollups.csv", header, batches(rollups, header))


@dataclass(frozen=True)
class _Query:
    span: TimeRange
    step: Step
    by: By
    only: list[str]
    drift: bool
    limit: int
    cursor: str | None

    def answer(self, evidence: StoredEvidence) -> Rollups:
        site, figures = evidence.site, self._figures(evidence.site)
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
        start, end = self.span
        first, last = evidence.covered if evidence.extent else (evidence.now, evidence.now)
        last = ceil_slot(evidence.site.zone, STEPS[self.step], last) if evidence.extent else last
        start = min(first, first if end is None else end) if start is None else start
        end = max(start, last) if end is None else end
        if start < end:
            check_range(start, end)
        return start, end

    def _figures(self, site: Site) -> list[Figure]:
        figures = channel_figures(site) if self.by == "channel" else protocols.get(site.protocol).figures(site)
        owners = dict.fromkeys(figure.stream for figure in figures)
        for name in self.only:
            if name not in owners:
                raise invalid([("only", f"there is no {self.by} {name[:60]!r}; {suggest(name, owners)}")])
        return [figure for figure in figures if not self.only or figure.stream in self.only]
