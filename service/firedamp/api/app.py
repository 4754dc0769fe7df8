"""Puts the API together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from firedamp.api import problems
from firedamp.api.limits import RateLimiter
from firedamp.api.middleware import Envelope, EventStreams
from firedamp.api.routes import routers
from firedamp.settings import Settings
from firedamp.store.database import Database


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Connects to nothing, so the API starts while a server is down. A router's own lifespan runs inside this one."""
    app.state.db = Database(app.state.settings)
    try:
        yield
    finally:
        await app.state.db.close()


def create_app(settings: Settings) -> FastAPI:
    app = FastAPI(
        title="Firedamp",
        version=version("firedamp"),
        summary="Telemetry and emission reductions for projects that destroy gas.",
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
    )
    app.state.settings = settings
    app.state.rate_limiter = RateLimiter(settings.rate_limit)
    app.state.streams = EventStreams()
    app.add_middleware(Envelope, streams=app.state.streams)
    problems.install(app)
    for router in routers():
        app.include_router(router)
    return app
