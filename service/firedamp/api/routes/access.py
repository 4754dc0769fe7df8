"""Keys, and which key changed what."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from firedamp.api import bodies
from firedamp.api.deps import AdminOfAllKey, AnyKey, Db, ReadKey, StoredSiteDep
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import Problem, invalid
from firedamp.site import SITE_ID_PATTERN, clock
from firedamp.store import audit, keys
from firedamp.store.audit import AuditEntry
from firedamp.store.keys import SCOPES, Key, Scope

router = APIRouter(tags=["access"])


class Me(BaseModel):
    id: str
    name: str
    scopes: list[Scope] = Field(description="All that the key grants: `operate` brings `ingest` and `read` with it.")
    sites: list[str] | None = Field(description="Null for every site.")
    expires: datetime | None


class KeyRequest(bodies.Body):
    name: str = Field(min_length=1, max_length=keys.LONGEST_NAME, pattern=r"\S", description="Who or what holds it.")
    scopes: list[Scope] = Field(min_length=1, max_length=len(SCOPES))
    sites: list[Annotated[str, Field(pattern=SITE_ID_PATTERN)]] | None = Field(
        None, min_length=1, max_length=1000, description="Leave it out for every site, later ones too."
    )
    expires: str | None = Field(
        None, max_length=60, description="A length such as `90d`, a date, or a time; in UTC unless it has an offset."
    )
    reason: bodies.Reason | None = None


class ListedKey(Key):
    warnings: list[str] = Field(description="One for each of its sites that does not exist.")


class NewKey(ListedKey):
    key: str = Field(description="The secret. It cannot be shown again.")


class Revocation(bodies.Body):
    name: str | None = Field(None, max_length=200, description="Who revokes it.")
    reason: bodies.Reason | None = None


@router.get("/v1/me")
async def get_me(key: AnyKey) -> Me:
    """The caller's own key. Any key may ask."""
    scopes = [scope for scope in SCOPES if key.allows(scope)]
    return Me(id=key.id, name=key.name, scopes=scopes, sites=key.sites, expires=key.expires)


@router.post("/v1/keys", status_code=201)
async def create_key(admin: AdminOfAllKey, db: Db, body: KeyRequest) -> NewKey:
    """Make a key. For a verifier: `{"name": "…", "scopes": ["read"], "sites": ["…"], "expires": "90d"}`."""
    try:
        expires = None if body.expires is None else keys.parse_expiry(body.expires)
    except ValueError as error:
        raise invalid([("expires", str(error))]) from None
    async with db.transaction() as conn:
        key, secret = await keys.create(
            conn, body.name, body.scopes, body.sites, admin.actor, expires=expires, reason=body.reason
        )
        warnings = await keys.warnings(conn, [key])
    return NewKey(**dict(key), warnings=warnings[key.id], key=secret)


@router.get("/v1/keys")
async def list_keys(_: AdminOfAllKey, db: Db, paging: PagingDep) -> Page[ListedKey]:
    """Every key without its secret, oldest first; expired and revoked ones too."""
    after = paging.after_all(2)
    async with db.transaction() as conn:
        found = [key for key in await keys.list_keys(conn) if after is None or _position(key) > after]
        warnings = await keys.warnings(conn, found)
    return paging.page([ListedKey(**dict(key), warnings=warnings[key.id]) for key in found], _position)


def _position(key: Key) -> tuple[int, int]:
    return clock.to_instant(key.created), int(key.id, 16)


@router.post("/v1/keys/{id}/revoke")
async def revoke_key(
    admin: AdminOfAllKey, db: Db, key_id: Annotated[str, Path(alias="id")], body: Revocation | None = None
) -> Key:
    """Refuse a key from the next request on. Revoking it again changes nothing."""
    async with db.transaction() as conn:
        key = await keys.revoke(conn, key_id, admin.actor, body.model_dump(exclude_none=True) if body else None)
    if key is None:
        raise Problem(404, f"there is no key with the id {key_id[:100]!r}")
    return key


@router.get("/v1/sites/{site}/audit")
async def list_changes(_: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep) -> Page[AuditEntry]:
    """Which key changed what at this site, oldest first."""
    async with db.transaction() as conn:
        return paging.page(await audit.page(conn, stored.site.id, after=paging.after, limit=paging.fetch))


@router.get("/v1/audit")
async def list_all_changes(_: AdminOfAllKey, db: Db, paging: PagingDep) -> Page[AuditEntry]:
    """The whole log, with the making and revoking of keys."""
    async with db.transaction() as conn:
        return paging.page(await audit.page(conn, after=paging.after, limit=paging.fetch))
