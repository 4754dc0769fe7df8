"""Probes and metrics. They need no key, so they tell nothing of any site."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from firedamp.api.deps import Db, ProducerDep, find_key

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/healthz")
async def health() -> Health:
    """The process answers. It asks no other server, since a restart would not mend one."""
    return Health(status="ok")


@router.get("/readyz")
async def readiness(db: Db, producer: ProducerDep) -> Health:
    """The database is migrated, and it and Kafka both answer. Otherwise a 503 names the one that does not."""
    for outcome in await asyncio.gather(find_key(db, ""), producer.check(), return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
    return Health(status="ok")


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics() -> Response:
    """This process's metrics, for Prometheus."""
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
