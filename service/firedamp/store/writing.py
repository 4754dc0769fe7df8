"""Storing readings: new ones by binary COPY, repeats not at all, and differing ones beside the first."""

from typing import Any, NamedTuple, cast

import asyncpg
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Column, DateTime, Double, ForeignKey, Integer, SmallInteger, Table
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import HOUR
from firedamp.store import channels, stale
from firedamp.store import rows as bulk
from firedamp.store.database import driver, metadata, stamp
from firedamp.store.rows import GOOD, POSTGRES_EPOCH, Rows, timestamp, unpack

# Values flagged bad or uncertain that came for an instant already filled. They never count, but they are evidence.
superseded = Table(
    "superseded",
    metadata,
    Column("channel", Integer, ForeignKey("channels.id"), primary_key=True),
    Column("time", DateTime(timezone=True), primary_key=True),
    Column("value", Double, primary_key=True),
    Column("quality", SmallInteger, primary_key=True),
    stamp("received"),
)

# An offset must not be committed for rows that a crash could still take, whatever the server's default. And a late
# batch may have to be checked against many compressed rows. The second setting exists only where compression does.
_PREPARE = """
SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
SELECT set_config(name, '0', true) FROM (VALUES ('timescaledb.max_tuples_decompressed_per_dml_transaction')) AS s (name)
WHERE current_setting(name, true) IS NOT NULL;
SAVEPOINT before_copy
"""

_STORED = """
SELECT array_send(array_agg(r.channel)), array_send(array_agg(r.time)),
       array_send(array_agg(coalesce(r.value, 'NaN'))), array_send(array_agg(r.quality))
FROM unnest($1::int4[], $2::int8[], $3::int8[]) AS run (channel, first, last),
LATERAL (SELECT channel, time, value, quality FROM readings
         WHERE channel = run.channel AND time BETWEEN $4 AND $5
           AND time BETWEEN TIMESTAMPTZ 'epoch' + run.first * INTERVAL '1 microsecond'
                        AND TIMESTAMPTZ 'epoch' + run.last * INTERVAL '1 microsecond'
         OFFSET 0) AS r
"""

_LATECOMERS = f"""
WITH late AS (
    SELECT channel, TIMESTAMPTZ 'epoch' + instant * INTERVAL '1 microsecond' AS time, instant, value, quality,
           first_value, first_quality = {GOOD} AS first_good, position
    FROM unnest($1::int4[], $2::int8[], $3::float8[], $4::int2[], $5::float8[], $6::int2[]) WITH ORDINALITY
         AS given (channel, instant, value, quality, first_value, first_quality, position)
)
"""

_SUPERSEDE = f"""{_LATECOMERS}, kept AS (
    INSERT INTO superseded (channel, time, value, quality)
    SELECT channel, time, value, quality FROM late WHERE quality <> {GOOD} ON CONFLICT DO NOTHING
)
INSERT INTO corrections (channel, time, value, automatic, name, reason, actor)
SELECT DISTINCT ON (channel, time) channel, time, value, true, 'Firedamp',
       'A good value came after a null or bad one', 'consumer'
FROM late
WHERE quality = {GOOD} AND NOT first_good
  AND (SELECT true FROM corrections c WHERE c.channel = late.channel AND c.time = late.time LIMIT 1) IS NULL
ORDER BY channel, time, position
RETURNING channel, (extract(epoch FROM time) * 1000000)::int8
"""

_CONFLICT = f"""{_LATECOMERS}
INSERT INTO conflicts (channel, time, standing, value)
SELECT channel, time, CASE WHEN c.values IS NULL THEN first_value ELSE c.values[1] END, value
FROM late, LATERAL (SELECT array_agg(value ORDER BY id DESC) AS values FROM corrections
                    WHERE channel = late.channel AND time = late.time) AS c
WHERE quality = {GOOD} AND (value = ANY(c.values)) IS NOT TRUE
ORDER BY position
ON CONFLICT DO NOTHING
RETURNING channel, (extract(epoch FROM time) * 1000000)::int8
"""


class Written(NamedTuple):
    """What became of a batch of readings."""

    new: int = 0
    repeated: int = 0
    corrected: int = 0
    conflicting: int = 0


async def write(conn: AsyncConnection, rows: Rows, *, expect_repeats: bool = False) -> Written:
    """Store the rows and mark what changed as stale. Safe beside other writers of the same instants.

    `rows` should be one part from `rows.by_chunks`. A deadlock with another writer surfaces as an outage: retry it.
    There is no ON CONFLICT on the hypertable, as it is three times slower than looking first and copying the rest.
    """
    if len(rows) == 0:
        return Written()
    raw = await driver(conn)
    await raw.execute(_PREPARE)
    rows = bulk.by_key(rows)
    while True:
        merged, incoming = _merge(await _stored(conn, rows) if expect_repeats else rows[:0], rows)
        first = bulk.firsts(merged)
        new = merged.compress(first & incoming)
        try:
            if len(new):
                await raw.copy_to_table(
                    "readings", source=cast(Any, bulk.copy_buffer(new)), columns=bulk.COPY_COLUMNS, format="binary"
                )
            break
        except asyncpg.UniqueViolationError:
            await raw.execute("ROLLBACK TO before_copy")
            expect_repeats = True
    await stale.mark_readings(conn, new["channel"], new["time"])
    if len(new) == len(rows):
        return Written(new=len(new))

    standing = merged.take(np.flatnonzero(first)[np.cumsum(first) - 1])
    differs = (merged["value"] != standing["value"]) | (merged["quality"] != standing["quality"])
    differs &= ~np.isnan(merged["value"])
    corrected, conflicting = await _settle(conn, merged[differs], standing[differs]) if differs.any() else (0, 0)
    return Written(len(new), len(rows) - len(new) - corrected - conflicting, corrected, conflicting)


def _merge(stored: Rows, rows: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Both in order of key, what is stored ahead of what is incoming; and which rows are the incoming ones."""
    if len(stored) == 0:
        return rows, np.ones(len(rows), bool)
    both = np.concatenate((stored, rows))
    order = np.lexsort((both["time"], both["channel"]))
    return both.take(order), order >= len(stored)


async def _stored(conn: AsyncConnection, rows: Rows) -> Rows:
    """The stored readings at and between these rows' instants, asked for chunk by chunk so that no other is locked."""
    raw = await driver(conn)
    found = []
    for part in bulk.by_chunks(rows, 1):
        bounds = timestamp(part["time"].min()), timestamp(part["time"].max())
        ((channel, time, value, quality),) = await raw.fetch(
            _STORED, *bulk.runs(part["channel"], part["time"], HOUR), *bounds
        )
        instants = unpack(time, np.int64) + POSTGRES_EPOCH
        found.append(
            bulk.make(unpack(channel, np.int32), instants, unpack(value, np.float64), unpack(quality, np.int16))
        )
    return np.concatenate(found)


async def _settle(conn: AsyncConnection, late: Rows, standing: Rows) -> tuple[int, int]:
    """Keep values that differ from the first of their instant; returns the corrections and conflicts made."""
    raw = await driver(conn)
    await channels.lock(conn, np.unique(late["channel"]).tolist())
    arrays = [late[name].tolist() for name in ("channel", "time", "value", "quality")]
    arrays += [standing["value"].tolist(), standing["quality"].tolist()]
    corrected = await raw.fetch(_SUPERSEDE, *arrays)
    conflicting = await raw.fetch(_CONFLICT, *arrays)
    # A conflict changes no rollup, but it can hold tonnes of the running total.
    if changed := sorted(tuple(row) for row in (*corrected, *conflicting)):
        channel, time = zip(*changed, strict=True)
        await stale.mark_readings(conn, np.array(channel, np.int32), np.array(time, np.int64))
    return len(corrected), len(conflicting)
