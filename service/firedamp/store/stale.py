"""Marks that tell the worker what to recompute. Written in the transaction that makes the change."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import BigInteger, Column, DateTime, Index, Table, Text, insert, text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import DAY
from firedamp.store.database import driver, metadata, stamp
from firedamp.store.rows import runs

CHANNEL = "firedamp_stale"

stale = Table(
    "stale",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("site", Text, nullable=False),
    Column("start", DateTime(timezone=True)),
    Column("end", DateTime(timezone=True)),
    stamp("created"),
    Index("stale_site", "site"),
)

# Neighbouring runs of one site are joined, whichever channel they came from.
_MARK_RUNS = """
INSERT INTO stale (site, start, "end")
SELECT site, lower(span), upper(span) - INTERVAL '24 hours'
FROM (SELECT c.site, unnest(range_agg(tstzrange(
                 TIMESTAMPTZ 'epoch' + run.first * INTERVAL '1 microsecond',
                 TIMESTAMPTZ 'epoch' + run.last * INTERVAL '1 microsecond' + INTERVAL '24 hours'))) AS span
      FROM unnest($1::int4[], $2::int8[], $3::int8[]) AS run (channel, first, last)
      JOIN channels c ON c.id = run.channel
      GROUP BY c.site) AS spans
"""


async def mark(conn: AsyncConnection, site: str) -> None:
    """The site's document or records changed, so all of its history is stale."""
    await conn.execute(insert(stale).values(site=site))
    await conn.execute(text(f"NOTIFY {CHANNEL}"))


async def mark_readings(conn: AsyncConnection, channel: NDArray[np.int32], time: NDArray[np.int64]) -> None:
    """These readings, sorted by channel and time, changed. A mark holds the first and last time, both inclusive."""
    if len(channel):
        raw = await driver(conn)
        await raw.execute(_MARK_RUNS, *runs(channel, time, DAY))
        await raw.execute(f"NOTIFY {CHANNEL}")
