"""The sites whose readings a consumer cannot store, though the database is up. Workers make alerts of them."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Column, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import to_instant
from firedamp.store.database import driver, metadata, stamp, storable

EVERY_SITE = ""

storage_failures = Table(
    "storage_failures",
    metadata,
    Column("site", Text, primary_key=True),
    Column("error", Text, nullable=False),
    stamp("since"),
    stamp("seen"),
)

# A consumer that is replaced by a mended one never says that its failure has ended.
_LAPSED = "seen < now() - INTERVAL '30 seconds'"
_NOTE = """
INSERT INTO storage_failures (site, error) SELECT * FROM unnest($1::text[], $2::text[]) ORDER BY 1
ON CONFLICT (site) DO UPDATE SET error = excluded.error, seen = now()
"""
_CURRENT = f"""
SELECT s.id, min(error), min(since) FROM storage_failures f JOIN sites s ON f.site IN (s.id, '{EVERY_SITE}')
WHERE NOT {_LAPSED} AND s.archived IS NULL GROUP BY s.id
"""


class StorageFailure(NamedTuple):
    site: str
    error: str
    since: int


async def note(conn: AsyncConnection, errors: Mapping[str, str], ended: Collection[str] = ()) -> None:
    """Record each site's error, or that it goes on."""
    raw = await driver(conn)
    await raw.execute(f"DELETE FROM storage_failures WHERE site = ANY($1) OR {_LAPSED}", list(map(storable, ended)))
    await raw.execute(_NOTE, list(map(storable, errors)), list(errors.values()))


async def current(conn: AsyncConnection) -> list[StorageFailure]:
    rows = await (await driver(conn)).fetch(_CURRENT)
    return [StorageFailure(site, error, to_instant(since)) for site, error, since in rows]
