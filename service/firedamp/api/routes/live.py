"""The event stream of a site."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from functools import partial

from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from firedamp.alerts.live import DeviceState, LatestReading, device_states, latest_readings
from firedamp.api.deps import ReadKey, StoredSiteDep, no_such_site
from firedamp.api.feeds import Feeds
from firedamp.queries.fleet import SiteReductions
from firedamp.site import clock
from firedamp.store import alerts, readings, rollup_state, sites
from firedamp.store.alerts import Alert
from firedamp.store.database import Database


class LiveState(BaseModel):
    """The data of a `state` event."""

    site: str
    time: datetime = Field(description="When this state was read.")
    readings: list[LatestReading]
    devices: list[DeviceState]
    total: SiteReductions
    alerts: list[Alert] = Field(description="The open ones, newest first.")


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


async def _read(db: Database, site_id: str) -> bytes:
    async with db.snapshot() as conn:
        stored = await sites.load(conn, site_id)
        if stored is None:
            raise no_such_site(site_id)
        latest = await readings.latest(conn, stored.channel_ids)
        (total,) = await rollup_state.totals(conn, [site_id], archived_too=True)
        raised = await alerts.page(conn, [site_id])
    site = stored.site
    now = clock.now()
    shown = latest_readings(site, latest, now)
    state = LiveState(
        site=site_id,
        time=clock.to_datetime(now, site.zone),
        readings=list(shown.values()),
        devices=device_states(site, shown, now),
        total=SiteReductions.of(total),
        alerts=raised,
    )
    return state.model_dump_json().encode()


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.feeds = Feeds(app.state.db, partial(_read, app.state.db))
    try:
        yield
    finally:
        await app.state.feeds.close()


router = APIRouter(tags=["alerts"], lifespan=_lifespan)


@router.get("/v1/sites/{site}/live", response_class=EventStream, responses={200: {"model": LiveState}})
async def follow_site(key: ReadKey, stored: StoredSiteDep, request: Request) -> EventStream:
    """Server-sent events. Each `state` event holds the whole state: one comes at once, and one after each change."""
    events = request.app.state.feeds.events(stored.site.id, key)
    return EventStream(events, headers={"X-Accel-Buffering": "no"})  # nginx would hold the events back
