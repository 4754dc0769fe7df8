"""Readings in, and raw readings back."""

from collections.abc import AsyncIterator, Mapping
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from firedamp.api import openapi, posting
from firedamp.api.deps import QUERY, Db, RangeDep, ReadKey, SenderDep, StoredSiteDep, channels_named
from firedamp.api.paging import Page, PagingDep
from firedamp.api.posting import PostOptions
from firedamp.api.tables import CSV_REPLY, Rows, WantsCsv, csv_response
from firedamp.api.uploads import PostReceipt
from firedamp.site.clock import DAY, SECOND, to_datetime
from firedamp.store import readings
from firedamp.store.database import Database

router = APIRouter(tags=["readings"])

_CSV_ROWS_AT_ONCE = 5_000


class StoredReading(BaseModel):
    time: datetime
    tag: str
    value: float | None = Field(description="As it was first sent, in the channel's unit.")
    quality: readings.Quality
    received: datetime
    corrected: bool = Field(description="Whether `corrected_value` counts in place of `value`.")
    corrected_value: float | None


@router.post(
    "/v1/sites/{site}/readings",
    status_code=202,
    responses={200: {"model": PostReceipt, "description": "A dry run."}},
    openapi_extra=openapi.request_body(
        {
            "application/json": {"anyOf": [openapi.MESSAGE, {"type": "array", "items": openapi.MESSAGE}]},
            "application/x-ndjson": {"type": "string"},
            "text/plain": {"type": "string", "description": "InfluxDB line protocol, with timestamps."},
            **openapi.FILE_BODIES,
        }
    ),
)
async def post_readings(
    sender: SenderDep, options: Annotated[PostOptions, Query()], request: Request, response: Response
) -> PostReceipt:
    """Send messages (one, an array, JSON Lines, Telegraf's JSON or InfluxDB line protocol) or a file, gzipped or not.

    A 202 means that each reading is either in Kafka or kept as a reject. Sending the same again is harmless.
    A file, or messages that come with a `name`, are also kept as an import, which can be withdrawn.
    """
    if options.dry_run:
        response.status_code = 200
    return await posting.take(request, sender, options)


@router.get("/v1/sites/{site}/readings", response_model=Page[StoredReading], responses=CSV_REPLY, dependencies=[QUERY])
async def list_readings(
    _: ReadKey,
    stored: StoredSiteDep,
    db: Db,
    span: RangeDep,
    paging: PagingDep,
    csv: WantsCsv,
    tag: Annotated[list[str] | None, Query(description="Only this channel. May be repeated.")] = None,
) -> Page[StoredReading] | Response:
    """Readings as they were sent, oldest first, each with its correction if it has one."""
    channel_ids = channels_named(stored, tag, "tag")
    if csv:
        rows = _all_rows(db, channel_ids, *span.bounds())
        return csv_response(f"{stored.site.id}-readings.csv", list(StoredReading.model_fields), rows)
    async with db.transaction() as conn:
        found = await readings.page(conn, channel_ids, *span.bounds(), after=paging.after_all(2), limit=paging.fetch)
    page = paging.page(found, lambda reading: (reading.time, reading.channel))
    return Page(items=[StoredReading(**_fields(reading)) for reading in page.items], next=page.next)


def _fields(reading: readings.Reading) -> dict[str, Any]:
    return {name: getattr(reading, name) for name in StoredReading.model_fields} | {"time": to_datetime(reading.time)}


async def _all_rows(db: Database, channel_ids: Mapping[str, int], start: int, end: int) -> AsyncIterator[Rows]:
    """A short transaction for each batch, so that a slow client holds no connection."""
    async with db.transaction() as conn:
        extent = await readings.extent(conn, channel_ids)
    if extent is None:
        return
    start = max(start, extent[0])
    end = min(end, extent[1] + 1)
    # A page reads up to its limit from every channel; a window of time about one page wide spares most of that.
    width = DAY
    after = None
    while start < end:
        stop = min(end, start + width)
        async with db.transaction() as conn:
            found = await readings.page(conn, channel_ids, start, stop, after=after, limit=_CSV_ROWS_AT_ONCE)
        yield (list(_fields(reading).values()) for reading in found)
        if len(found) < _CSV_ROWS_AT_ONCE:
            start = stop
            width *= 2
        else:
            start = found[-1].time
            width = max(SECOND, found[-1].time - found[0].time)
            after = (found[-1].time, found[-1].channel)
