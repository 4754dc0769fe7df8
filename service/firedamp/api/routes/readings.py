"""Readings in, and raw readings back."""

import asyncio
import gzip
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from firedamp.api import bodies, limits, openapi, uploads
from firedamp.api.deps import Db, IngestKey, ProducerDep, RangeDep, ReadKey, StoredSiteDep, channels_named
from firedamp.api.middleware import allow_body
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import invalid
from firedamp.api.tables import CSV_REPLY, Rows, WantsCsv, csv_response
from firedamp.api.uploads import PostReceipt
from firedamp.ingest import line_protocol, message, post
from firedamp.ingest.producer import Producer
from firedamp.site.clock import DAY, SECOND, to_datetime
from firedamp.store import readings
from firedamp.store.database import Database
from firedamp.store.sites import StoredSite

router = APIRouter(tags=["readings"])

_CSV_ROWS_AT_ONCE = 5_000
_SNIFFED_BYTES = 64 * 1024  # far longer than the lines above a logger file's table


class PostOptions(bodies.FileOptions):
    dry_run: bool = Field(False, description="Say what would be accepted, and store nothing.")
    growing: bool = Field(
        False, description="If the file begins with the bytes last imported under its name, it extends that import."
    )
    precision: line_protocol.Precision | None = Field(
        None, description="The unit of line protocol's timestamps. Without it their size tells s, ms, us or ns."
    )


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
    key: IngestKey,
    stored: StoredSiteDep,
    db: Db,
    producer: ProducerDep,
    options: Annotated[PostOptions, Query()],
    request: Request,
    response: Response,
) -> PostReceipt:
    """Send messages (one, an array, JSON Lines, Telegraf's JSON or InfluxDB line protocol) or a file, gzipped or not.

    A 202 means that each reading is either in Kafka or kept as a reject. Sending the same again is harmless.
    A file, or messages that come with a `name`, are also kept as an import, which can be withdrawn.
    """
    allow_body(request, limits.MESSAGES_BYTES if bodies.declares_json(request) else limits.FILE_BYTES)
    if options.dry_run:
        response.status_code = 200
    async with bodies.received(request, options.name) as upload, AsyncExitStack() as turn:
        body = None
        if upload.is_json or await asyncio.to_thread(_is_line_protocol, upload):
            body = await upload.read(limits.MESSAGES_BYTES)
        if body is None or len(body) > limits.MIB:
            if not options.dry_run:
                await producer.check()  # a 503 should come before the waiting and the reading, not after
            await turn.enter_async_context(request.app.state.large_posts)
        importing = uploads.Importing(db, producer, stored, upload, key.actor, options.growing)
        if body is not None:
            if upload.name != bodies.UNNAMED and not options.dry_run:
                receipt = await importing.messages(body, options.precision)
            else:
                receipt = await _take_messages(db, producer, stored, body, f"post by {key.actor}", options)
            return await _unless_unparsed(receipt, body)
        if options.dry_run:
            return await uploads.check_file(db, upload, stored, options.settings())
        return await importing.table(options.settings())


def _is_line_protocol(upload: bodies.Upload) -> bool:
    """Told by the content, since Telegraf labels every format as plain text."""
    try:
        source = gzip.GzipFile(fileobj=upload.file, mode="rb") if upload.gzipped else upload.file
        return line_protocol.recognises(source.read(_SNIFFED_BYTES))
    except (EOFError, gzip.BadGzipFile, zlib.error):
        return False  # the reader of files reports the damage
    finally:
        upload.file.seek(0)


async def _take_messages(
    db: Database, producer: Producer, stored: StoredSite, body: bytes, origin: str, options: PostOptions
) -> PostReceipt:
    conflicts = None
    if options.dry_run:
        rows, _, receipt = await asyncio.to_thread(post.judge, stored, body, origin, options.precision)
        conflicts = await uploads.count_conflicting_rows(db, stored.channel_ids, rows)
    else:
        receipt = await post.accept(db, producer, stored, body, origin, options.precision)
    return PostReceipt(**dict(receipt), conflicts=conflicts)


async def _unless_unparsed(receipt: PostReceipt, body: bytes) -> PostReceipt:
    # Any message at all earns a 202, because a gateway would send a refused batch again for ever.
    if not receipt.accepted and receipt.rejected == 1:
        whole, *_ = await asyncio.to_thread(message.split, body)
        if isinstance(whole, message.Unparsed):
            raise invalid([("body", whole.reason)])
    return receipt


@router.get("/v1/sites/{site}/readings", response_model=Page[StoredReading], responses=CSV_REPLY)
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
