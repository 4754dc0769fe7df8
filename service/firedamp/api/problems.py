"""Errors as RFC 9457 problem documents."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from firedamp.ingest.files import FileError, FileTooLarge
from firedamp.ingest.producer import KafkaUnavailable
from firedamp.queries.errors import InvalidQuery, NotFound
from firedamp.site import SiteError
from firedamp.store import disk
from firedamp.store.database import UNDEFINED_TABLE, is_outage

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_S = 5
MOST_ERRORS = 100

log = logging.getLogger(__name__)


class FieldError(BaseModel):
    """One fault in a request."""

    field: str = Field(description="The parameter, or the dotted path inside the body.")
    message: str


class ProblemDocument(BaseModel):
    """Why a request failed (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = Field(default=[], description="Each fault, where the request has fields to name.")


class Problem(HTTPException):
    """Raise it anywhere in a request to answer with a problem document."""

    def __init__(
        self, status: int, detail: str, *, errors: Sequence[FieldError] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(status, detail, headers)
        self.errors = errors

    def response(self) -> Response:
        document = ProblemDocument(
            title=HTTPStatus(self.status_code).phrase,
            status=self.status_code,
            detail=_encodable(self.detail),
            errors=list(self.errors),
        )
        body = document.model_dump_json(exclude=None if self.errors else {"errors"})
        return Response(body, self.status_code, self.headers, MEDIA_TYPE)


class AwaitsMigration(Exception):
    """The database lacks some of this release's tables or columns."""


def invalid(faults: Iterable[tuple[str, str]]) -> Problem:
    """A 422 that names each (field, message)."""
    errors = [FieldError(field=_encodable(field), message=_encodable(text)) for field, text in faults][:MOST_ERRORS]
    detail = "; ".join(f"{error.field}: {error.message}" if error.field else error.message for error in errors)
    return Problem(422, detail, errors=errors)


def unavailable(what: str) -> Problem:
    """A 503 that tells the client to send the same request again."""
    return Problem(
        503, f"{what} is unavailable; send the request again shortly", headers={"Retry-After": str(RETRY_AFTER_S)}
    )


def as_problem(exc: Exception) -> Problem:
    """What the client is told of an exception. One that no request should cause is logged and becomes a 500."""
    match exc:
        case Problem():
            return exc
        case HTTPException(status_code=404 | 405):
            return Problem(exc.status_code, "there is no such route; /docs lists them", headers=exc.headers)
        case HTTPException():
            return Problem(exc.status_code, str(exc.detail), headers=exc.headers)
        case RequestValidationError():
            return invalid(_fault(error) for error in exc.errors())
        case InvalidQuery():
            return invalid([(exc.field, str(exc))])
        case NotFound():
            return Problem(404, str(exc))
        case SiteError():
            return invalid(exc.problems)
        case FileError():
            errors = [FieldError(field=exc.setting, message=_encodable(str(exc)))] if exc.setting else []
            return Problem(413 if isinstance(exc, FileTooLarge) else 422, str(exc), errors=errors)
        case KafkaUnavailable():
            log.warning("Kafka is unavailable", extra={"error": str(exc)})
            return unavailable("Kafka")
        case ClientDisconnect():
            return Problem(400, "the connection closed before the whole body had arrived")
    if disk.note_if_full(exc):
        return Problem(503, f"{disk.FULL}; send the request again later", headers={"Retry-After": str(RETRY_AFTER_S)})
    if is_outage(exc):
        log.warning("the database is unavailable", extra={"error": repr(exc)})
        return unavailable("the database")
    if isinstance(exc, AwaitsMigration) or getattr(getattr(exc, "orig", exc), "sqlstate", None) == UNDEFINED_TABLE:
        return unavailable("the database, which awaits `firedamp migrate`,")
    log.error("request failed", exc_info=exc)
    return Problem(500, "an unexpected error; the server's log has the cause under this reply's X-Request-Id")


def install(app: FastAPI) -> None:
    """Replace the framework's own error bodies. Other exceptions reach `as_problem` by the middleware."""

    async def answer(request: Request, exc: Exception) -> Response:
        return as_problem(exc).response()

    for kind in (HTTPException, RequestValidationError, InvalidQuery, NotFound):
        app.add_exception_handler(kind, answer)


def _fault(error: Mapping[str, Any]) -> tuple[str, str]:
    where, *path = error["loc"]
    if error["type"] == "json_invalid":
        return where, f"not valid JSON: {error.get('ctx', {}).get('error', error['msg'])}"
    if not path and isinstance(error.get("input"), bytes):
        return where, "send JSON, with the header `Content-Type: application/json`"
    if error["type"] == "extra_forbidden":
        return ".".join(map(str, path)), "is not known here; /docs lists what is"
    return ".".join(map(str, path)) or where, error["msg"].removeprefix("Value error, ")


def _encodable(text: str) -> str:
    # A message may quote the request, and JSON lets a request hold half a surrogate pair.
    return text.encode(errors="backslashreplace").decode()
