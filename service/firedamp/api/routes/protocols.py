"""The protocols that this server knows."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from firedamp import protocols
from firedamp.api.deps import ReadKey
from firedamp.api.problems import Problem
from firedamp.site.errors import suggest

router = APIRouter(tags=["sites"])


class ProtocolSummary(BaseModel):
    id: str
    title: str
    activities: list[str]


class ProtocolDetail(ProtocolSummary):
    site_schema: dict[str, Any] = Field(description="The JSON Schema of its site documents, with their records.")


def _summary(name: str) -> ProtocolSummary:
    protocol = protocols.get(name)
    return ProtocolSummary(id=name, title=protocol.title, activities=list(protocol.activities))


@router.get("/v1/protocols")
def list_protocols(_: ReadKey) -> list[ProtocolSummary]:
    return [_summary(name) for name in protocols.names()]


@router.get("/v1/protocols/{protocol}")
def get_protocol(_: ReadKey, protocol: str) -> ProtocolDetail:
    if protocol not in protocols.names():
        raise Problem(404, f"there is no protocol {protocol[:60]!r}; {suggest(protocol, protocols.names())}")
    schema = protocols.get(protocol).site_model.model_json_schema()
    return ProtocolDetail(**vars(_summary(protocol)), site_schema=schema)
