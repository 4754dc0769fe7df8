"""What routes ask for: the database, the caller's key, the site and the range of time.

All are coroutines, because FastAPI would hand a plain function to a thread.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import cache
from typing import Annotated, NamedTuple, cast

from fastapi import Depends, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from firedamp.api.directory import Directory
from firedamp.api.problems import Problem, invalid
from firedamp.api.shares import Caller, Turns, querying
from firedamp.ingest.lag import Lag
from firedamp.ingest.post import Destination
from firedamp.ingest.producer import Producer
from firedamp.queries.ranges import TimeRange, time_range
from firedamp.site.errors import suggest
from firedamp.site.renames import present_tags
from firedamp.store import keys, sites
from firedamp.store.database import Database
from firedamp.store.keys import Key, Scope
from firedamp.store.sites import StoredSite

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


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def _digest(secret: str | None) -> bytes:
    if secret is None:
        raise Problem(401, "send a key, as the header `Authorization: Bearer KEY`", headers=_CHALLENGE)
    return keys.digest_of(secret)


async def _admit(request: Request, key: Key | None, *, confirmed: bool) -> Key:
    if key is None:
        raise Problem(401, "the key is not known, or has been revoked", headers=_CHALLENGE)
    request.state.key_name = key.actor
    if key.status == "expired":
        raise Problem(401, f"the key expired on {key.expires:%Y-%m-%d at %H:%M} UTC", headers=_CHALLENGE)
    state = request.app.state
    state.rate_limiter.spend(key.id)
    if confirmed and not key.use_is_noted:
        await state.prompt_writes.note_use(key.id)
    site = request.path_params.get("site")
    if site is not None and not key.may_see(site):
        raise Problem(403, f"this key does not cover the site {site[:100]!r}")
    return key


def _check_scope(key: Key, scope: Scope) -> None:
    if not key.allows(scope):
        raise Problem(403, f"this needs the scope {scope!r}; the key has {', '.join(map(repr, key.scopes))}")


async def _caller(request: Request, bearer: Bearer) -> Key:
    """The database's word on the key, by which a request also finds out promptly whether the database is up."""
    digest = _digest(bearer.credentials if bearer else None)
    directory: Directory = request.app.state.directory
    async with asyncio.timeout(PROMPT_S):
        await directory.confirm([digest])
    return await _admit(request, directory.key(digest), confirmed=True)


AnyKey = Annotated[Key, Depends(_caller)]


@cache
def require(scope: Scope) -> Callable[[Key], Awaitable[Key]]:
    """A dependency that gives the caller's key, if that grants `scope` and covers the `{site}` of the path."""

    async def check(key: AnyKey) -> Key:
        _check_scope(key, scope)
        return key

    check.scope = scope  # type: ignore[attr-defined]  # read for the OpenAPI document
    return check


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


class Sender(NamedTuple):
    """Who posts readings, and to where."""

    key: Key
    to: Destination
    confirmed: bool
    """Whether the database has just said so. If not, it is away or slow."""


async def find_sender(request: Request, site: str, secret: str | None) -> Sender:
    """As the key of any other request, but the process's copy decides if the database does not."""
    digest = _digest(secret)
    directory: Directory = request.app.state.directory
    confirmed = directory.may_decide(digest, site) and await directory.confirm_promptly([digest], [site])
    if not confirmed and not directory.may_decide(digest, site):  # a revocation may have been heard meanwhile
        async with asyncio.timeout(PROMPT_S):
            await directory.confirm([digest], [site])
        confirmed = True
    key = await _admit(request, directory.key(digest), confirmed=confirmed)
    _check_scope(key, "ingest")
    if (to := directory.site(site)) is None:
        raise no_such_site(site)
    return Sender(key, to, confirmed)


async def _sender(request: Request, site: SiteId, bearer: Bearer) -> Sender:
    return await find_sender(request, site, bearer.credentials if bearer else None)


_sender.scope = "ingest"  # type: ignore[attr-defined]
SenderDep = Annotated[Sender, Depends(_sender)]


def turns_of(request: Request, key: Key) -> Turns:
    return Turns(request.app.state.shares, Caller(key.id, request.path_params.get("site")))


async def _turns(request: Request, key: AnyKey) -> Turns:
    return turns_of(request, key)


TurnsDep = Annotated[Turns, Depends(_turns)]


async def _query_turn(turns: TurnsDep) -> AsyncIterator[None]:
    querying.set(turns)
    async with turns.query():
        yield


QUERY = Depends(_query_turn, scope="function")
"""For the `dependencies` of a route that calculates or reads much. It holds a query's turn until its reply begins."""


async def load_site(db: Database, site: str) -> StoredSite:
    async with db.transaction() as conn:
        stored = await sites.load(conn, site)
    if stored is None:
        raise no_such_site(site)
    return stored


async def _stored_site(site: SiteId, db: Db, _: AnyKey) -> StoredSite:
    return await load_site(db, site)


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
