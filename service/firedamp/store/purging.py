"""Deleting dismissed rejects for good. The audit log keeps who did it, why, and how much went."""

from collections.abc import Collection

from pydantic import BaseModel, Field

from firedamp.store import audit
from firedamp.store.database import Database, driver, storable

# Each transaction must end within the timeout, and a reject may have 10,000 rows in `rejected_messages`.
_REJECTS_AT_ONCE = 5_000
_BYTES_AT_ONCE = 32 * 1024 * 1024

_PURGE = """
WITH dismissed AS (
    SELECT id, length(payload) AS size FROM rejected
    WHERE status = 'dismissed' AND id > $1 AND ($2::text IS NULL OR site = $2) AND ($3::int8[] IS NULL OR id = ANY($3))
    ORDER BY id LIMIT $4 FOR UPDATE
), chosen AS (
    SELECT id FROM (SELECT id, sum(size) OVER (ORDER BY id) - size AS before FROM dismissed) AS sized WHERE before < $5
), messages AS (
    DELETE FROM rejected_messages WHERE reject = ANY(ARRAY(SELECT id FROM chosen))
), of_imports AS (
    DELETE FROM import_rejects WHERE reject = ANY(ARRAY(SELECT id FROM chosen))
), gone AS (
    DELETE FROM rejected WHERE id = ANY(ARRAY(SELECT id FROM chosen)) RETURNING id, site, length(payload) AS size
)
SELECT site, count(*) AS count, sum(size) AS bytes, min(id) AS first, max(id) AS last FROM gone GROUP BY site
"""


class Purged(BaseModel):
    purged: int = Field(0, description="Dismissed rejects that were deleted.")
    bytes: int = Field(0, description="The size of their payloads.")


async def purge(
    database: Database, site: str | None, ids: Collection[int] | None, actor: str, name: str | None, reason: str
) -> Purged:
    """Purge a site's dismissed rejects, or with None everyone's; or only those in `ids`. Safe to interrupt."""
    signature = {"name": name and storable(name), "reason": storable(reason)}
    chosen = None if ids is None else list(ids)
    outcome = Purged()
    after = 0
    while True:
        async with database.transaction() as conn:
            raw = await driver(conn)
            by_site = await raw.fetch(_PURGE, after, site, chosen, _REJECTS_AT_ONCE, _BYTES_AT_ONCE)
            for gone in by_site:
                detail = {key: gone[key] for key in ("count", "bytes", "first", "last")}
                await audit.log(conn, actor, "rejected.purge", gone["site"], detail | signature)
        if not by_site:
            return outcome
        after = max(gone["last"] for gone in by_site)
        outcome.purged += sum(gone["count"] for gone in by_site)
        outcome.bytes += sum(gone["bytes"] for gone in by_site)
