"""API keys. Only a digest is stored; a secret is 256 random bits, so a slow hash would add nothing."""

import hashlib
import re
import secrets
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, computed_field
from sqlalchemy import ARRAY, Column, DateTime, LargeBinary, Table, Text, func, insert, or_, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import clock
from firedamp.store import audit, directory, sites
from firedamp.store.database import metadata, stamp, storable

Scope = Literal["ingest", "read", "operate", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)
Status = Literal["active", "expired", "revoked"]

LONGEST_NAME = 100
_USE_NOTED_EVERY = timedelta(minutes=1)  # a gateway may post many times a second
_LONGEST_LIFE = 36_500 * clock.DAY

_GRANTS: dict[Scope, tuple[Scope, ...]] = {
    "ingest": ("ingest",),
    "read": ("read",),
    "operate": ("ingest", "read", "operate"),
    "admin": SCOPES,
}

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False, unique=True),
    Column("scopes", ARRAY(Text), nullable=False),
    Column("sites", ARRAY(Text)),
    stamp("created"),
    Column("revoked", DateTime(timezone=True)),
    Column("expires", DateTime(timezone=True)),
    Column("last_used", DateTime(timezone=True)),
)


class Key(BaseModel):
    """A key without its secret. `sites` is null for a key that covers every site."""

    id: str
    name: str
    scopes: list[Scope]
    sites: list[str] | None
    created: datetime
    revoked: datetime | None
    expires: datetime | None
    last_used: datetime | None = Field(description="To the minute.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def status(self) -> Status:
        if self.revoked:
            return "revoked"
        if self.expires and self.expires <= datetime.now(UTC):
            return "expired"
        return "active"

    @property
    def use_is_noted(self) -> bool:
        """Whether `last_used` is recent enough to stand for a use now."""
        return self.last_used is not None and datetime.now(UTC) - self.last_used < _USE_NOTED_EVERY

    @property
    def actor(self) -> str:
        """How the audit log names this key; a name alone need not be unique."""
        return f"{self.name} ({self.id})"

    def allows(self, scope: Scope) -> bool:
        return any(scope in _GRANTS[held] for held in self.scopes)

    def may_see(self, site: str) -> bool:
        return self.sites is None or site in self.sites


def digest_of(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def parse_expiry(text: str) -> datetime:
    """The end of a key, from a length such as "90d", a date or a time; in UTC unless it says. Raises ValueError."""
    now = datetime.now(UTC)
    try:
        if re.fullmatch(r"\d+\s*[a-z]+", text):
            end = clock.to_instant(now) + clock.parse_duration(text)
        else:
            end = clock.parse_instant(text, ZoneInfo("UTC"))
    except ValueError:
        raise ValueError(f"{text[:60]!r} is not a length (90d, 12h), a date (2027-03-01) or an ISO 8601 time") from None
    if end <= clock.to_instant(now):
        raise ValueError(f"{text[:60]!r} has passed")
    if end > clock.to_instant(now) + _LONGEST_LIFE:
        raise ValueError("is over a hundred years away; leave it out for a key that never expires")
    return clock.to_datetime(end)


async def create(
    conn: AsyncConnection,
    name: str,
    scopes: Iterable[Scope],
    site_ids: Iterable[str] | None,
    actor: str,
    *,
    expires: datetime | None = None,
    reason: str | None = None,
) -> tuple[Key, str]:
    """The new key and its secret, which cannot be had again."""
    key_id = secrets.token_hex(6)
    secret = f"fd_{key_id}_{secrets.token_hex(32)}"
    grant = {
        "id": key_id,
        "name": storable(name),
        "scopes": sorted(set(scopes)),
        "sites": None if site_ids is None else sorted({storable(site) for site in site_ids}),
        "expires": expires,
    }
    row = await conn.execute(insert(api_keys).values(digest=digest_of(secret), **grant).returning(api_keys))
    key = Key(**row.mappings().one())
    await directory.announce_key(conn, digest_of(secret))
    await audit.log(conn, actor, "key.create", None, grant | {"reason": reason})
    return key, secret


async def find(conn: AsyncConnection, secret: str) -> Key | None:
    """The key with this secret, unless it is revoked. It may have expired."""
    query = select(api_keys).where(api_keys.c.digest == digest_of(secret), api_keys.c.revoked.is_(None))
    row = (await conn.execute(query)).mappings().first()
    return None if row is None else Key(**row)


async def note_use(conn: AsyncConnection, key_id: str) -> None:
    """Of requests that come together, one writes and none waits."""
    outdated = or_(api_keys.c.last_used.is_(None), api_keys.c.last_used <= func.now() - _USE_NOTED_EVERY)
    free = select(api_keys.c.id).where(api_keys.c.id == key_id, outdated).with_for_update(skip_locked=True)
    await conn.execute(update(api_keys).where(api_keys.c.id.in_(free)).values(last_used=func.now()))


async def unrevoked(conn: AsyncConnection, key_ids: Iterable[str]) -> set[str]:
    query = select(api_keys.c.id).where(api_keys.c.id.in_(key_ids), api_keys.c.revoked.is_(None))
    return set(await conn.scalars(query))


async def warnings(conn: AsyncConnection, some: Sequence[Key]) -> dict[str, list[str]]:
    """By key's id. A key may be made before its site, so a site that does not exist is no error."""
    known = {site.id for site in await sites.summaries(conn)}
    return {
        key.id: [
            f"There is no site {site!r}; the key will cover one that is added under this id."
            for site in key.sites or ()
            if site not in known and key.status == "active"
        ]
        for key in some
    }


async def list_keys(conn: AsyncConnection) -> list[Key]:
    rows = await conn.execute(select(api_keys).order_by(api_keys.c.created, api_keys.c.id))
    return [Key(**row) for row in rows.mappings()]


async def revoke(conn: AsyncConnection, key_id: str, actor: str, why: Mapping[str, Any] | None = None) -> Key | None:
    """The revoked key, or None if there is no such key. Revoking twice changes nothing."""
    this = api_keys.c.id == storable(key_id)
    revoking = update(api_keys).where(this, api_keys.c.revoked.is_(None)).values(revoked=func.now())
    if digest := await conn.scalar(revoking.returning(api_keys.c.digest)):
        await directory.announce_key(conn, digest)
        await audit.log(conn, actor, "key.revoke", None, {"id": key_id, **(why or {})})
    row = (await conn.execute(select(api_keys).where(this))).mappings().first()
    return None if row is None else Key(**row)
