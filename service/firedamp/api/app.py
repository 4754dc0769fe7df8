"""Puts the API together."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from firedamp.api import limits, openapi, problems
from firedamp.api.deps import QUERY
from firedamp.api.directory import Directory
from firedamp.api.middleware import Envelope, EventStreams
from firedamp.api.routes import (
    access,
    alerts,
    attachments,
    corrections,
    docs,
    drafts,
    fleet,
    imports,
    live,
    mail,
    operations,
    periods,
    protocols,
    readings,
    records,
    reductions,
    rejected,
    rollups,
    sites,
)
from firedamp.api.shares import Shares
from firedamp.api.shortcut import Shortcut
from firedamp.ingest.lag import Lag
from firedamp.ingest.producer import Producer
from firedamp.settings import Settings
from firedamp.store.database import Database
from firedamp.store.prompt import PromptWrites
from firedamp.web import routes as dashboard

# In the order in which /docs lists them.
_ROUTERS = [
    reductions.router,
    fleet.router,
    rollups.router,
    live.router,
    alerts.router,
    mail.router,
    periods.router,
    protocols.router,
    sites.router,
    drafts.router,
    records.router,
    attachments.router,
    readings.router,
    imports.router,
    rejected.router,
    corrections.router,
    access.router,
    operations.router,
    docs.router,
    dashboard.router,
]
_QUERY_ROUTERS = [reductions.router, rollups.router, rejected.router]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Waits for no server, so the API starts while one is down. A router's own lifespan runs inside this one."""
    state = app.state
    async with AsyncExitStack() as closing:
        state.db = Database(state.settings)
        state.producer = Producer(state.settings)
        state.lag = Lag(state.settings, state.db)
        state.directory = Directory(state.settings)
        state.prompt_writes = PromptWrites(state.settings)
        for client in (state.db, state.producer, state.lag, state.directory, state.prompt_writes):
            closing.push_async_callback(client.close)
        yield


def create_app(settings: Settings) -> FastAPI:
    app = FastAPI(
        title="Firedamp",
        version=version("firedamp"),
        summary="Telemetry and emission reductions for projects that destroy gas.",
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # behind a proxy the redirect would be to plain HTTP, key and all
        generate_unique_id_function=openapi.operation_id,
    )
    app.state.settings = settings
    app.state.rate_limiter = limits.RateLimiter(settings.rate_limit)
    app.state.shares = Shares(settings.busy_wait_s)
    app.state.streams = EventStreams()
    app.add_middleware(Shortcut)
    app.add_middleware(Envelope, streams=app.state.streams)
    problems.install(app)
    for router in _ROUTERS:
        app.include_router(router, dependencies=[QUERY] if router in _QUERY_ROUTERS else [])
    openapi.install(app)
    return app
