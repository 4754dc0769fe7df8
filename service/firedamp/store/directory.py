"""The questions by which an API process keeps its copy of the keys and sites true."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import asyncpg
from sqlalchemy import func, select
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.settings import Settings
from firedamp.store.connecting import connect
from firedamp.store.database import driver

_KEYS_CHANNEL = "firedamp_keys"
_SITES_CHANNEL = "firedamp_sites"

# The lookup is made for every few requests, so it is planned once.
# The server must give up too, or sessions would pile up on a lock.
_SESSION = "SET plan_cache_mode = auto; SET statement_timeout = '2s'"
_LOOK_UP = """
SELECT digest, NULL AS site,
       json_build_object('id', id, 'name', name, 'scopes', scopes, 'sites', sites, 'created', created,
                         'revoked', revoked, 'expires', expires, 'last_used', last_used)::text
FROM api_keys WHERE digest = ANY($1::bytea[]) AND revoked IS NULL
UNION ALL
SELECT NULL, id, token::text FROM sites WHERE id = ANY($2::text[])
"""
_SUMMARY = """
SELECT count(*), count(revoked), max(created), (SELECT sum(uuid_hash(token)) FROM sites) FROM api_keys
"""


class Found(NamedTuple):
    keys: dict[bytes, str]
    """Each unrevoked key as JSON, by its digest."""
    tokens: dict[str, str]
    """By site. A token changes whenever the site does."""


class Lookups:
    """One connection outside every pool, for one question at a time. It also hears of changes."""

    def __init__(self, settings: Settings, on_key: Callable[[bytes], None], on_site: Callable[[str], None]) -> None:
        self._settings = settings
        self._on_key = on_key
        self._on_site = on_site
        self._raw: asyncpg.Connection[Any] | None = None

    @property
    def connected(self) -> bool:
        return self._raw is not None and not self._raw.is_closed()

    async def find(self, digests: Collection[bytes], sites: Collection[str]) -> Found:
        try:
            if self._raw is None or self._raw.is_closed():
                self._raw = await connect(self._settings)
                await self._raw.execute(_SESSION)
                await self._raw.add_listener(_KEYS_CHANNEL, lambda *event: self._on_key(bytes.fromhex(event[-1])))
                await self._raw.add_listener(_SITES_CHANNEL, lambda *event: self._on_site(event[-1]))
            rows = await self._raw.fetch(_LOOK_UP, list(digests), list(sites))
        except BaseException:
            self.close()
            raise
        return Found(
            keys={digest: text for digest, site, text in rows if site is None},
            tokens={site: text for _, site, text in rows if site is not None},
        )

    def close(self) -> None:
        if self._raw is not None:
            self._raw.terminate()
            self._raw = None


async def announce_key(conn: AsyncConnection, digest: bytes) -> None:
    """Tell every API process, on commit, that this key was made or revoked."""
    await conn.execute(select(func.pg_notify(_KEYS_CHANNEL, digest.hex())))


async def announce_site(conn: AsyncConnection, site_id: str) -> None:
    await conn.execute(select(func.pg_notify(_SITES_CHANNEL, site_id)))


async def summary(conn: AsyncConnection) -> object:
    """Something that stays equal until a key is made or revoked, or a site changes."""
    return await (await driver(conn)).fetchrow(_SUMMARY)


async def unrevoked_digests(conn: AsyncConnection) -> set[bytes]:
    rows = await (await driver(conn)).fetch("SELECT digest FROM api_keys WHERE revoked IS NULL")
    return {row["digest"] for row in rows}


async def tokens(conn: AsyncConnection) -> dict[str, str]:
    rows = await (await driver(conn)).fetch("SELECT id, token::text FROM sites")
    return {row["id"]: row["token"] for row in rows}
