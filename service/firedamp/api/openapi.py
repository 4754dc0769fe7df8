"""What FastAPI cannot see for the OpenAPI document: scopes, problems, and bodies that routes read themselves."""

from collections.abc import Iterator
from typing import Any

from fastapi import FastAPI
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute, iter_route_contexts
from pydantic.json_schema import models_json_schema

from firedamp.api.problems import MEDIA_TYPE, ProblemDocument
from firedamp.ingest.message import Message

_COMPONENT = "#/components/schemas/{model}"
_BYTES = {"type": "string", "format": "binary"}

MESSAGE = {"$ref": _COMPONENT.format(model=Message.__name__)}
FILE_BODIES = {
    "text/csv": {"type": "string"},
    "application/octet-stream": _BYTES,
    "multipart/form-data": {"type": "object", "properties": {"file": _BYTES}, "required": ["file"]},
}


def request_body(schemas: dict[str, Any]) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads its own body, from a schema for each media type."""
    return {"requestBody": {"required": True, "content": {kind: {"schema": one} for kind, one in schemas.items()}}}


def operation_id(route: APIRoute) -> str:
    return f"{route.endpoint.__module__.rpartition('.')[2]}_{route.name}"


def install(app: FastAPI) -> None:
    generate = app.openapi

    def completed() -> dict[str, Any]:
        document = generate()
        if ProblemDocument.__name__ not in document["components"]["schemas"]:  # FastAPI keeps what it generated
            _complete(app, document)
        return document

    app.openapi = completed  # type: ignore[method-assign]


def _complete(app: FastAPI, document: dict[str, Any]) -> None:
    schemas = document["components"]["schemas"]
    _, own = models_json_schema([(ProblemDocument, "validation"), (Message, "validation")], ref_template=_COMPONENT)
    schemas |= own["$defs"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    problem = {MEDIA_TYPE: {"schema": {"$ref": _COMPONENT.format(model=ProblemDocument.__name__)}}}
    document["components"]["responses"] = {
        "Refused": {"description": "Refused; `detail` says why. A 429 carries `Retry-After`.", "content": problem},
        "Unavailable": {"description": "A server is down; send it again after `Retry-After`.", "content": problem},
    }
    for route in iter_route_contexts(app.routes):
        for method in route.methods or ():
            if operation := document["paths"].get(route.path_format, {}).get(method.lower()):
                operation["responses"].pop("422", None)
                operation["responses"]["4XX"] = {"$ref": "#/components/responses/Refused"}
                operation["responses"]["503"] = {"$ref": "#/components/responses/Unavailable"}
                if scope := next(_scopes(route.dependant), None):
                    operation["x-scope"] = scope
                    operation["description"] = f"{operation.get('description', '')}\n\nScope: `{scope}`.".strip()


def _scopes(dependant: Dependant) -> Iterator[str]:
    for dependency in dependant.dependencies:
        if scope := getattr(dependency.call, "scope", None):
            yield scope
        yield from _scopes(dependency)
