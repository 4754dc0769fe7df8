"""Probes and metrics. They need no key, so they tell nothing of any site."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field

from firedamp.api.deps import PROMPT_S, ProducerDep
from firedamp.api.directory import Directory
from firedamp.store import disk

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    warning: str | None = Field(None, description="What is wrong with the database, though posts are taken.")


@router.get("/healthz")
async def health() -> Health:
    """The process answers. It asks no other server, since a restart would not mend one."""
    return Health(status="ok")


@router.get("/readyz", response_model_exclude_none=True)
async def readiness(request: Request, producer: ProducerDep) -> Readiness:
    """The process can take posts. Otherwise a 503 names the server that it lacks.

    It needs Kafka, and a migrated database that answers or did so within `FIREDAMP_OUTAGE_GRACE_S`.
    """
    database = _database_trouble(request.app.state.directory)
    trouble, kafka = await asyncio.gather(database, producer.check(), return_exceptions=True)
    if isinstance(trouble, BaseException):
        raise trouble
    if kafka is not None:
        raise kafka
    return Readiness(status="ok", warning=trouble)


async def _database_trouble(directory: Directory) -> str | None:
    if not directory.grace_left_s():
        async with asyncio.timeout(PROMPT_S):
            await directory.confirm()
    elif not await directory.confirm_promptly():
        cause = disk.FULL if disk.lately_full() else "the database is unavailable"
        return f"{cause}; posts are taken for another {directory.grace_left_s():.0f} s"
    return disk.FULL if disk.lately_full() else None


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics() -> Response:
    """This process's metrics, for Prometheus."""
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
