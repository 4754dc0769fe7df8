"""The short way for a gateway's post, which spares it the framework's routing and dependencies: most of its cost.

It calls the same functions as the route, which serves every post that has other options.
"""

import re
from typing import get_args

from fastapi import Request, Response
from fastapi.security.utils import get_authorization_scheme_param
from starlette.types import ASGIApp, Receive, Scope, Send

from firedamp.api import posting
from firedamp.api.deps import find_sender
from firedamp.api.posting import PostOptions
from firedamp.api.routes import readings
from firedamp.ingest.line_protocol import Precision

_PATH = re.compile(r"/v1/sites/([^/]+)/readings")
_ROUTE = next(route for route in readings.router.routes if getattr(route, "endpoint", None) is readings.post_readings)
_OPTIONS = {b"": PostOptions()} | {
    f"precision={unit}".encode(): PostOptions(precision=unit) for unit in get_args(Precision)
}


class Shortcut:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = _PATH.fullmatch(scope["path"]) if scope.get("method") == "POST" else None
        if path is None or (options := _OPTIONS.get(scope["query_string"])) is None:
            await self.app(scope, receive, send)
            return
        site = path[1]
        scope["route"] = _ROUTE
        scope["path_params"] = {"site": site}
        request = Request(scope, receive)
        sender = await find_sender(request, site, _secret(request))
        receipt = await posting.take(request, sender, options)
        response = Response(receipt.model_dump_json(by_alias=True), 202, media_type="application/json")
        await response(scope, receive, send)


def _secret(request: Request) -> str | None:
    scheme, secret = get_authorization_scheme_param(request.headers.get("authorization"))
    return secret if secret and scheme.lower() == "bearer" else None
