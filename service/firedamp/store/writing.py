"""Storing readings: new ones by binary COPY, repeats not at all, and differing ones beside the first."""

from typing import Any, NamedTuple, cast

import asyncpg
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Column, DateTime, Double, ForeignKey, Integer, SmallInteger, Table
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import HOUR
from firedamp.store import channels, imports, stale
from firedamp.store import rows as bulk
from firedamp.store.database import driver, metadata, stamp
from firedamp.store.rows import GOOD, NO_IMPORT, POSTGRES_EPOCH, Rows, timestamp, unpack
from firedamp.store.standing import NOT_WITHDRAWN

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
       array_send(array_agg(coalesce(r.value, 'NaN'))), array_send(array_agg(r.quality)),
       array_send(array_agg(coalesce(r.import_id, 0)))
FROM unnest($1::int4[], $2::int8[], $3::int8[]) AS run (channel, first, last),
LATERAL (SELECT channel, time, value, quality, import_id FROM {}
           channel = run.channel AND time BETWEEN $4 AND $5
           AND time BETWEEN TIMESTAMPTZ 'epoch' + run.first * INTERVAL '1 microsecond'
                        AND TIMESTAMPTZ 'epoch' + run.last * INTERVAL '1 microsecond'
         OFFSET 0) AS r
"""
_FIRST_SENT = _STORED.format("readings WHERE")
_SUCCESSORS = _STORED.format(f"successors WHERE {NOT_WITHDRAWN} AND")

_GIVEN = """
unnest($1::int4[], $2::int8[], $3::float8[], $4::int2[], $5::int4[]) WITH ORDINALITY
    AS given (channel, instant, value, quality, import_id, position)
"""

_SUCCEED = f"""
INSERT INTO successors (channel, time, value, quality, import_id)
SELECT channel, TIMESTAMPTZ 'epoch' + instant * INTERVAL '1 microsecond', nullif(value, 'NaN'), quality,
       nullif(import_id, 0)
FROM {_GIVEN}
"""

_NOTE_ARRIVALS = f"""
INSERT INTO arrivals (channel, time, value, quality, import_id)
SELECT channel, TIMESTAMPTZ 'epoch' + instant * INTERVAL '1 microsecond', value, quality, import_id
FROM {_GIVEN} ORDER BY position ON CONFLICT DO NOTHING
"""

AUTOMATIC = "true, 'Firedamp', 'A good value came after a null or bad one', 'consumer'"
"""An automatic correction's columns `automatic`, `name`, `reason` and `actor`."""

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
SELECT DISTINCT ON (channel, time) channel, time, value, {AUTOMATIC}
FROM late
WHERE quality = {GOOD} AND NOT first_good
  AND (SELECT true FROM standing_corrections c WHERE c.channel = late.channel AND c.time = late.time LIMIT 1) IS NULL
ORDER BY channel, time, position
RETURNING channel, (extract(epoch FROM time) * 1000000)::int8
"""

_CONFLICT = f"""{_LATECOMERS}
INSERT INTO conflicts (channel, time, standing, value)
SELECT channel, time, CASE WHEN c.values IS NULL THEN first_value ELSE c.values[1] END, value
FROM late, LATERAL (SELECT array_agg(value ORDER BY id DESC) AS values FROM standing_corrections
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
    rows = await imports.without_withdrawn(conn, rows)
    if len(rows) == 0:
        return Written()
    raw = await driver(conn)
    await raw.execute(_PREPARE)
    rows = bulk.by_key(rows)
    while True:
        new, late, standing = _divide(await _stored(conn, rows, _FIRST_SENT) if expect_repeats else rows[:0], rows)
        try:
            await _copy(conn, new)
            break
        except asyncpg.UniqueViolationError:
            await raw.execute("ROLLBACK TO before_copy")
            expect_repeats = True
    await stale.mark_readings(conn, new["channel"], new["time"])
    if len(late) == 0:
        return Written(new=len(new))

    stored = len(new)
    if standing["import_id"].any():
        await channels.lock(conn, np.unique(late["channel"]).tolist())  # so that no withdrawal is under way
        succeeding, late, standing = await _past_withdrawn(conn, late, standing)
        stored += succeeding
    corrected, conflicting = await _settle(conn, late, standing)
    return Written(stored, len(rows) - stored - corrected - conflicting, corrected, conflicting)


def _divide(stored: Rows, rows: Rows) -> tuple[Rows, Rows, Rows]:
    """The rows that are the first of their instant; the later ones; and for each of those, the first."""
    merged, incoming = _merge(stored, rows)
    first = bulk.firsts(merged)
    new = merged.compress(first & incoming)
    if len(new) == len(rows):
        return new, rows[:0], rows[:0]
    return new, merged.compress(~first), merged.take(np.flatnonzero(first)[np.cumsum(first)[~first] - 1])


async def _copy(conn: AsyncConnection, new: Rows) -> None:
    parts: list[tuple[Rows, tuple[str, ...]]] = [(new, bulk.COPY_COLUMNS)]
    if (imported := new["import_id"] != NO_IMPORT).any():
        parts = [(new[~imported], bulk.COPY_COLUMNS), (new[imported], ("import_id", *bulk.COPY_COLUMNS))]
    for rows, columns in parts:
        if len(rows):
            source = cast(Any, bulk.copy_buffer(rows, columns))
            await (await driver(conn)).copy_to_table("readings", source=source, columns=columns, format="binary")


def _arrays(rows: Rows) -> list[list[Any]]:
    return [rows[name].tolist() for name in ("channel", "time", "value", "quality", "import_id")]


async def _past_withdrawn(conn: AsyncConnection, late: Rows, standing: Rows) -> tuple[int, Rows, Rows]:
    """Where the first reading's file is withdrawn, its successor stands, and a late row may become that.

    Returns how many did, the rows that are still late, and what stands for each.
    """
    withdrawn = await imports.withdrawn_among(conn, np.unique(standing["import_id"]).tolist())
    if not withdrawn:
        return 0, late, standing
    vacated = np.isin(standing["import_id"], withdrawn)
    new, later, successors = _divide(await _stored(conn, late[vacated], _SUCCESSORS), late[vacated])
    await (await driver(conn)).execute(_SUCCEED, *_arrays(new))
    await stale.mark_readings(conn, new["channel"], new["time"])
    return len(new), np.concatenate((late[~vacated], later)), np.concatenate((standing[~vacated], successors))


def _merge(stored: Rows, rows: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Both in order of key, what is stored ahead of what is incoming; and which rows are the incoming ones."""
    if len(stored) == 0:
        return rows, np.ones(len(rows), bool)
    both = np.concatenate((stored, rows))
    order = np.lexsort((both["time"], both["channel"]))
    return both.take(order), order >= len(stored)


async def _stored(conn: AsyncConnection, rows: Rows, query: str) -> Rows:
    """The stored readings at and between these rows' instants, asked for chunk by chunk so that no other is locked."""
    raw = await driver(conn)
    found = []
    for part in bulk.by_chunks(rows, 1):
        bounds = timestamp(part["time"].min()), timestamp(part["time"].max())
        ((channel, time, value, quality, import_id),) = await raw.fetch(
            query, *bulk.runs(part["channel"], part["time"], HOUR), *bounds
        )
        instants = unpack(time, np.int64) + POSTGRES_EPOCH
        stored = bulk.make(unpack(channel, np.int32), instants, unpack(value, np.float64), unpack(quality, np.int16))
        stored["import_id"] = unpack(import_id, np.int32)
        found.append(stored)
    return np.concatenate(found)


async def _settle(conn: AsyncConnection, late: Rows, standing: Rows) -> tuple[int, int]:
    """Keep values that differ from the first of their instant; returns the corrections and conflicts made."""
    differs = (late["value"] != standing["value"]) | (late["quality"] != standing["quality"])
    differs &= ~np.isnan(late["value"])
    # A mere repeat matters if it would outlast the withdrawal of the file that came first.
    matters = differs | ((standing["import_id"] != NO_IMPORT) & (standing["import_id"] != late["import_id"]))
    if not matters.any():
        return 0, 0
    raw = await driver(conn)
    await channels.lock(conn, np.unique(late["channel"][matters]).tolist())
    await raw.execute(_NOTE_ARRIVALS, *_arrays(late[matters]))
    if not differs.any():
        return 0, 0
    late = late[differs]
    standing = standing[differs]
    arrays = [late[name].tolist() for name in ("channel", "time", "value", "quality")]
    arrays += [standing["value"].tolist(), standing["quality"].tolist()]
    corrected = await raw.fetch(_SUPERSEDE, *arrays)
    conflicting = await raw.fetch(_CONFLICT, *arrays)
    # A conflict changes no rollup, but it can hold tonnes of the running total.
    if changed := sorted(tuple(row) for row in (*corrected, *conflicting)):
        channel, time = zip(*changed, strict=True)
        await stale.mark_readings(conn, np.array(channel, np.int32), np.array(time, np.int64))
    return len(corrected), len(conflicting)
