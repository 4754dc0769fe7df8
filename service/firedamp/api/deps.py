"""What routes ask for: the database, the caller's key, the site and the range of time.

All are coroutines, because FastAPI would hand a plain function to a thread.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from functools import cache
from typing import Annotated, cast

from fastapi import Depends, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from firedamp.api.problems import Problem, invalid
from firedamp.ingest.lag import Lag
from firedamp.ingest.producer import Producer
from firedamp.queries.ranges import TimeRange, time_range
from firedamp.site.errors import suggest
from firedamp.site.renames import present_tags
from firedamp.store import keys, sites
from firedamp.store.database import Database, is_outage
from firedamp.store.keys import Key, Scope
from firedamp.store.sites import StoredSite

log = logging.getLogger(__name__)

PROMPT_S = 4.0
"""A server that has not answered a trivial question by then counts as down."""

_bearer = HTTPBearer(scheme_name="key", description="A key from `firedamp keys create`.", auto_error=False)
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


async def _database(request: Request) -> Database:
    return cast(Database, request.app.state.db)


async def _producer(request: Request) -> Producer:
    return cast(Producer, request.app.state.producer)


async def _lag(request: Request) -> Lag:
    return cast(Lag, request.app.state.lag)


ProducerDep = Annotated[Producer, Depends(_producer)]
LagDep = Annotated[Lag, Depends(_lag)]
Db = Annotated[Database, Depends(_database)]


async def find_key(db: Database, secret: str) -> Key | None:
    """Never cached: a revoked key stops at once, and every request finds out here whether the database is up."""
    async with asyncio.timeout(PROMPT_S), db.transaction() as conn:
        return await keys.find(conn, secret)


async def _note_use(db: Database, key: Key) -> None:
    """A database that takes no writes must not stop a post, which needs only Kafka."""
    try:
        async with asyncio.timeout(PROMPT_S), db.transaction() as conn:
            await keys.note_use(conn, key.id)
    except Exception as error:
        if not is_outage(error):
            raise
        log.warning("cannot note a key's use", extra={"error": repr(error)})


async def _caller(request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Key:
    if bearer is None:
        raise Problem(401, "send a key, as the header `Authorization: Bearer KEY`", headers=_CHALLENGE)
    key = await find_key(request.app.state.db, bearer.credentials)
    if key is None:
        raise Problem(401, "the key is not known, or has been revoked", headers=_CHALLENGE)
    request.state.key_name = key.actor
    if key.status == "expired":
        raise Problem(401, f"the key expired on {key.expires:%Y-%m-%d at %H:%M} UTC", headers=_CHALLENGE)
    request.app.state.rate_limiter.spend(key.id)
    if not key.use_is_noted:
        await _note_use(request.app.state.db, key)
    site = request.path_params.get("site")
    if site is not None and not key.may_see(site):
        raise Problem(403, f"this key does not cover the site {site[:100]!r}")
    return key


AnyKey = Annotated[Key, Depends(_caller)]


@cache
def require(scope: Scope) -> Callable[[Key], Awaitable[Key]]:
    """A dependency that gives the caller's key, if that grants `scope` and covers the `{site}` of the path."""

    async def check(key: AnyKey) -> Key:
        if not key.allows(scope):
            raise Problem(403, f"this needs the scope {scope!r}; the key has {', '.join(map(repr, key.scopes))}")
        return key

    check.scope = scope  # type: ignore[attr-defined]  # read for the OpenAPI document
    return check


IngestKey = Annotated[Key, Depends(require("ingest"))]
ReadKey = Annotated[Key, Depends(require("read"))]
OperateKey = Annotated[Key, Depends(require("operate"))]
AdminKey = Annotated[Key, Depends(require("admin"))]


async def _everywhere(key: AdminKey) -> Key:
    if key.sites is not None:
        raise Problem(403, "this needs an admin key that covers every site")
    return key


AdminOfAllKey = Annotated[Key, Depends(_everywhere)]

SiteId = Annotated[str, Path(description="The site's id.")]
RowId = Annotated[int, Path(ge=1, lt=2**63)]


def no_such_site(site: str) -> Problem:
    return Problem(404, f"there is no site {site[:100]!r}; `firedamp site apply` adds one")


async def _stored_site(site: SiteId, request: Request, _: AnyKey) -> StoredSite:
    async with request.app.state.db.transaction() as conn:
        stored = await sites.load(conn, site)
    if stored is None:
        raise no_such_site(site)
    return stored


StoredSiteDep = Annotated[StoredSite, Depends(_stored_site)]
"""The site of the path. It checks no scope: ask for one of the keys above as well, and first."""


def channels_named(stored: StoredSite, tags: list[str] | None, field: str) -> Mapping[str, int]:
    """The channels with these present or former tags, by their present ones; with no tags, all."""
    present = present_tags(stored.site.channels)
    named = [present.get(tag, tag) for tag in tags or stored.channel_ids]
    for tag in named:
        if tag not in stored.channel_ids:
            raise invalid([(field, f"there is no channel {tag[:60]!r}; {suggest(tag, stored.channel_ids)}")])
    return {tag: stored.channel_ids[tag] for tag in named}


_MOMENT = "A date (midnight at the site), or an ISO 8601 time (the site's, if it has no offset)."
From = Annotated[str | None, Query(alias="from", max_length=60, description=f"Included. {_MOMENT}")]
To = Annotated[str | None, Query(alias="to", max_length=60, description=f"Excluded. {_MOMENT}")]


async def _range(stored: StoredSiteDep, start: From = None, end: To = None) -> TimeRange:
    return time_range(start, end, stored.site.zone)


RangeDep = Annotated[TimeRange, Depends(_range)]
