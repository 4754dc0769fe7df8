"""The totals of all sites."""

import asyncio
from operator import attrgetter
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from starlette.requests import ClientDisconnect

from firedamp.api.deps import Db, From, ReadKey, To, TurnsDep
from firedamp.api.paging import OptionalPagingDep, Paging, cursor_after
from firedamp.api.replies import json_response
from firedamp.queries import fleet
from firedamp.queries.fleet import AllReductions
from firedamp.queries.ranges import time_range
from firedamp.store.rollup_state import SiteTotal

router = APIRouter(tags=["reductions"])


@router.get("/v1/reductions", response_model=AllReductions)
async def get_all_reductions(
    key: ReadKey,
    db: Db,
    turns: TurnsDep,
    request: Request,
    paging: OptionalPagingDep,
    start: From = None,
    end: To = None,
) -> Response:
    """Every site that the key may see, and their sum. With `limit`, a page of the sites and the sum of that page.

    With no dates, each site's own reporting period so far, as the worker last computed it. Dates are read in each
    site's zone.
    """
    time_range(start, end, ZoneInfo("UTC"))  # a bad date is an error even for a key that sees no site
    async with turns.query():
        rows, following = _page(await fleet.running_totals(db, key.sites), paging)
    if start or end:
        # A turn and a connection for each site, so that other questions are answered in between.
        for number, row in enumerate(rows):
            async with turns.rest_of_query():
                if await request.is_disconnected():
                    raise ClientDisconnect
                rows[number] = await fleet.calculated(db, row, start, end)
    return await json_response(await asyncio.to_thread(fleet.summed, rows, following))


def _page(rows: list[SiteTotal], paging: Paging | None) -> tuple[list[SiteTotal], str | None]:
    if paging is None:
        return rows, None
    rest = sorted((row for row in rows if row.site > (paging.after_text or "")), key=attrgetter("site"))
    shown = rest[: paging.limit]
    return shown, cursor_after(shown[-1].site) if len(rest) > len(shown) else None
