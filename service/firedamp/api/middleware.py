"""What every request passes through: security headers, body limits, the last-resort error, the log and the metrics."""

import asyncio
import logging
import secrets
import time
from functools import cache
from http import HTTPMethod, HTTPStatus

from fastapi import Request
from prometheus_client import Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from firedamp.api import limits
from firedamp.api.problems import Problem, as_problem

log = logging.getLogger("firedamp.api.requests")

REQUESTS = Counter("firedamp_http_requests", "HTTP requests answered.", ["method", "route", "status"])
SECONDS = Histogram("firedamp_http_request_seconds", "Time until the reply began.", ["method", "route"])

DEFAULT_HEADERS = {
    b"content-security-policy": (
        b"default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
        b"object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    b"x-content-type-options": b"nosniff",
    b"x-frame-options": b"DENY",
    b"referrer-policy": b"no-referrer",
    b"cache-control": b"no-store",
}
"""A route that sets one of these itself keeps its own."""

PROBES = {"/healthz", "/readyz", "/metrics"}
_METHODS = frozenset(HTTPMethod.__members__)


@cache
def _series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    return REQUESTS.labels(method, route, status), SECONDS.labels(method, route)


def allow_body(request: Request, most_bytes: int) -> None:
    """Let this request's body be larger than a document. Call it before reading, and after the key was checked."""
    request.state.body_limit = most_bytes


class EventStreams:
    """The event streams that are open. They have no end of their own, so a server that is stopping ends them."""

    def __init__(self) -> None:
        self.open: set[asyncio.Timeout] = set()
        self._ending = False

    def add(self, stream: asyncio.Timeout) -> None:
        self.open.add(stream)
        if self._ending:
            self.end()

    def end(self) -> None:
        self._ending = True
        while self.open:
            self.open.pop().reschedule(0)


class Envelope:
    """Plain ASGI, so that streams stay streams and a request costs no extra task."""

    def __init__(self, app: ASGIApp, streams: EventStreams) -> None:
        self.app = app
        self.streams = streams

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        exchange = _Exchange(scope, receive, send, self.streams)
        try:
            if "\0" in scope["path"] or b"%00" in scope["query_string"]:
                raise Problem(400, "the address holds a NUL character")
            async with exchange.deadline:
                await self.app(scope, exchange.receive, exchange.send)
        except Exception as exc:
            if exchange.deadline.expired():
                await send({"type": "http.response.body"})
            elif exchange.status:
                # Too late for a problem document. The broken connection tells the client that the reply is not whole.
                raise
            else:
                await as_problem(exc).response()(scope, receive, exchange.send)
        finally:
            self.streams.open.discard(exchange.deadline)
            exchange.record()


class _Exchange:
    def __init__(self, scope: Scope, receive: Receive, send: Send, streams: EventStreams) -> None:
        self._scope = scope
        self._receive = receive
        self._send = send
        self._streams = streams
        self.deadline = asyncio.timeout(None)
        self._state = scope.setdefault("state", {})
        self._id = secrets.token_hex(8)
        self._began = time.perf_counter()
        self._seconds = 0.0
        self._body_bytes = 0
        self.status = 0

    async def receive(self) -> Message:
        if self.status or self._state.get("body_read"):
            return await self._receive()  # a stream, listening for the client to leave
        if not self._body_bytes and (declared := dict(self._scope["headers"]).get(b"content-length", b"")).isdigit():
            self._check_size(int(declared))
        try:
            async with asyncio.timeout(limits.BODY_IDLE_S):
                message = await self._receive()
        except TimeoutError:
            raise Problem(408, f"no part of the body arrived for {limits.BODY_IDLE_S:g} s") from None
        self._body_bytes += len(message.get("body", b""))
        self._check_size(self._body_bytes)
        self._state["body_read"] = not message.get("more_body")
        return message

    def _check_size(self, size: int) -> None:
        most = self._state.get("body_limit", limits.DOCUMENT_BYTES)
        if size > most:
            raise Problem(413, f"the body is larger than {most // limits.MIB} MiB; send it in parts")

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            self._seconds = time.perf_counter() - self._began
            own = list(message.get("headers", ()))
            named = dict(own)
            if named.get(b"content-type", b"").startswith(b"text/event-stream"):
                self._streams.add(self.deadline)
            defaults = [header for header in DEFAULT_HEADERS.items() if header[0] not in named]
            message = {**message, "headers": [*own, *defaults, (b"x-request-id", self._id.encode())]}
        await self._send(message)

    def record(self) -> None:
        # Labels are route templates, never paths: the metrics need no key, so they must not name a site.
        route = getattr(self._scope.get("route"), "path", "other")
        method = self._scope["method"] if self._scope["method"] in _METHODS else "other"
        requests, seconds = _series(method, route, self.status)
        requests.inc()
        seconds.observe(self._seconds)
        level = logging.DEBUG if route in PROBES and self.status == HTTPStatus.OK else logging.INFO
        if not log.isEnabledFor(level):
            return
        client = self._scope.get("client")
        # Not `log.log`, which searches the stack for its caller and checks each field's name.
        line = logging.LogRecord(log.name, level, "", 0, "request", None, None)
        vars(line).update(
            request_id=self._id,
            method=method,
            path=self._scope["path"],
            status=self.status,
            duration_ms=round((time.perf_counter() - self._began) * 1000, 1),
            key=self._state.get("key_name"),
            client=client[0] if client else None,
        )
        log.handle(line)
