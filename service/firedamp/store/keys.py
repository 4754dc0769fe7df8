"""API keys. Only a digest is stored; a secret is 256 random bits, so a slow hash would add nothing."""

import hashlib
import secrets
from collections.abc import Iterable
from datetime import datetime
from typing import Literal, get_args

from pydantic import BaseModel
from sqlalchemy import ARRAY, Column, DateTime, LargeBinary, Table, Text, func, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store import audit
from firedamp.store.database import metadata, stamp, storable

Scope = Literal["ingest", "read", "operate", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)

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
)


class Key(BaseModel):
    """A key without its secret. `sites` is null for a key that covers every site."""

    id: str
    name: str
    scopes: list[Scope]
    sites: list[str] | None
    created: datetime
    revoked: datetime | None

    @property
    def actor(self) -> str:
        """How the audit log names this key; a name alone need not be unique."""
        return f"{self.name} ({self.id})"

    def allows(self, scope: Scope) -> bool:
        return any(scope in _GRANTS[held] for held in self.scopes)

    def may_see(self, site: str) -> bool:
        return self.sites is None or site in self.sites


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


async def create(
    conn: AsyncConnection, name: str, scopes: Iterable[Scope], sites: Iterable[str] | None, actor: str
) -> tuple[Key, str]:
    """The new key and its secret, which cannot be had again."""
    key_id = secrets.token_hex(6)
    secret = f"fd_{key_id}_{secrets.token_hex(32)}"
    grant = {
        "id": key_id,
        "name": storable(name),
        "scopes": sorted(set(scopes)),
        "sites": None if sites is None else sorted({storable(site) for site in sites}),
    }
    row = await conn.execute(insert(api_keys).values(digest=_digest(secret), **grant).returning(api_keys))
    key = Key(**row.mappings().one())
    await audit.log(conn, actor, "key.create", None, grant)
    return key, secret


async def find(conn: AsyncConnection, secret: str) -> Key | None:
    """The key with this secret, unless it is revoked."""
    query = select(api_keys).where(api_keys.c.digest == _digest(secret), api_keys.c.revoked.is_(None))
    row = (await conn.execute(query)).mappings().first()
    return None if row is None else Key(**row)


async def in_force(conn: AsyncConnection, key_ids: Iterable[str]) -> set[str]:
    """Those of `key_ids` that are not revoked."""
    query = select(api_keys.c.id).where(api_keys.c.id.in_(key_ids), api_keys.c.revoked.is_(None))
    return set(await conn.scalars(query))


async def list_keys(conn: AsyncConnection) -> list[Key]:
    rows = await conn.execute(select(api_keys).order_by(api_keys.c.created, api_keys.c.id))
    return [Key(**row) for row in rows.mappings()]


async def revoke(conn: AsyncConnection, key_id: str, actor: str) -> Key | None:
    """The revoked key, or None if there is no such key. Revoking twice changes nothing."""
    this = api_keys.c.id == storable(key_id)
    changed = await conn.execute(update(api_keys).where(this, api_keys.c.revoked.is_(None)).values(revoked=func.now()))
    if changed.rowcount:
        await audit.log(conn, actor, "key.revoke", None, {"id": key_id})
    row = (await conn.execute(select(api_keys).where(this))).mappings().first()
    return None if row is None else Key(**row)
