"""Noticing that TimescaleDB has moved readings from under a snapshot.

A query is planned by what a chunk is now, compressed or not, and then sees only the rows that were there when its
snapshot began. So when a chunk is recompressed or decompressed, its readings can vanish from every older snapshot,
without an error. `store.compression` avoids that. Nothing keeps a person or a policy from it, so each snapshot ends
with a check.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import asyncpg
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection

COMPRESSED = 1
"""A bit of a chunk's status."""
PARTIAL = 8
"""A bit of a chunk's status: it may also have rows that are not compressed."""

# Every move rewrites the chunk's row in the catalogue. The snapshot still sees the old row, and its `xmax` names the
# transaction that replaced it. A lock, or a transaction that has not committed, leaves an `xmax` too.
_TOUCHED = """
SELECT id, status, xmin::text AS made_by, xmax::text AS replaced_by
FROM _timescaledb_catalog.chunk WHERE xmax <> '0' AND xmax <> xmin
"""
_PRESENT = """
SELECT id, status, xmin::text AS made_by, EXISTS (SELECT FROM compressions WHERE compressions.xmin = chunk.xmin) AS ours
FROM _timescaledb_catalog.chunk WHERE id = ANY(:ids)
"""


class ChunksMoved(asyncpg.SerializationError):
    """What a snapshot read may be incomplete. A new snapshot will do, so this counts as an outage."""


@dataclass(eq=False)
class Snapshot:
    """For whatever outlasts the snapshot that it was read in."""

    whole: bool = False
    """Whether it has ended, and is known to have missed nothing."""


_snapshots: dict[AsyncConnection, Snapshot] = {}


def snapshot_of(conn: AsyncConnection) -> Snapshot:
    """Outside `unmoved`, one that never becomes whole."""
    return _snapshots.get(conn) or Snapshot()


@asynccontextmanager
async def unmoved(conn: AsyncConnection) -> AsyncIterator[None]:
    """Around all the work of a snapshot, whose transaction it may roll back at the end. Raises ChunksMoved."""
    snapshot = _snapshots[conn] = Snapshot()
    try:
        yield
    except (DBAPIError, asyncpg.PostgresError, asyncpg.InterfaceError, OSError):
        raise
    except Exception:  # missing readings may be what caused it
        with suppress(DBAPIError):
            await _check(conn)
        raise
    finally:
        del _snapshots[conn]
    await _check(conn)
    snapshot.whole = True


async def _check(conn: AsyncConnection) -> None:
    touched = (await conn.execute(text(_TOUCHED))).all()
    if not touched:
        return
    await conn.rollback()
    present = {row.id: row for row in await conn.execute(text(_PRESENT), {"ids": [row.id for row in touched]})}
    for before in touched:
        after = present.get(before.id)
        if after and after.made_by == before.made_by:
            continue
        in_one_step = after and after.made_by == before.replaced_by
        if after and in_one_step and (after.ours or _took_late_rows(before.status, after.status)):
            continue
        raise ChunksMoved("readings were compressed or decompressed while they were being read; try again")


def _took_late_rows(status_before: int, status_after: int) -> bool:
    was_whole = status_before & (COMPRESSED | PARTIAL) == COMPRESSED
    return was_whole and status_after == status_before | PARTIAL
