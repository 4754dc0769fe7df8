"""Hourly and daily rollups."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Response

from firedamp.api import steps
from firedamp.api.deps import Db, RangeDep, ReadKey, StoredSiteDep
from firedamp.api.tables import CSV_REPLY, Rows, WantsCsv, csv_response
from firedamp.quantify.grid import Step
from firedamp.queries.rollups import By, RollupQuery, Rollups, read_rollups

router = APIRouter(tags=["reductions"])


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
    query = RollupQuery(span, step, by, only or [], drift, limit, cursor)

    async def batches(rollups: Rollups, header: list[str]) -> AsyncIterator[Rows]:
        while True:
            yield [[row.get(key) for key in header] for row in rollups.items]
            if rollups.next is None:
                return
            rollups = await read_rollups(db, stored.site.id, replace(query, cursor=rollups.next))

    rollups = await read_rollups(db, stored.site.id, query)
    if not csv:
        return Response(rollups.model_dump_json(), media_type="application/json")
    header = ["time", "date", by, *dict.fromkeys(column.key for column in rollups.columns)]
    return csv_response(f"{stored.site.id}-rollups.csv", header, batches(rollups, header))
