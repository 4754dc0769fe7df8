"""The hourly and daily ledgers. A row's `quantities` follow the order of its site's `rollup_state.columns`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import ARRAY, Column, DateTime, Double, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Fill, Ledger, Span
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats
from firedamp.site.clock import DAY
from firedamp.store.database import driver, metadata
from firedamp.store.rows import POSTGRES_EPOCH, timestamp, unpack


def _table(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("site", Text, primary_key=True),
        Column("scenario", Text, primary_key=True),  # empty as metered, else the drift corrections applied
        Column("time", DateTime(timezone=True), primary_key=True),
        Column("quantities", ARRAY(Double), nullable=False),
        Column("spans", Text),  # JSON
    )


TABLES: dict[Step, Table] = {"hour": _table("rollups_hourly"), "day": _table("rollups_daily")}

_AT = "TIMESTAMPTZ 'epoch' + {} * INTERVAL '1 microsecond'"
_ROWS = "array_send(array_agg(time)), array_send(array_agg(quantities)), string_agg(coalesce(spans, '[]'), ',')"
_READ = f"SELECT {_ROWS} FROM {{}} WHERE site = $1 AND scenario = $2 AND time >= $3 AND time < $4"
# The bounds of all the ranges together let the planner leave out chunks.
_READ_MANY = f"""
SELECT found.*
FROM unnest($1::text[], $2::text[], $3::int8[], $4::int8[]) WITH ORDINALITY AS asked (site, key, first, last, position),
LATERAL (SELECT {_ROWS} FROM {{}}
         WHERE site = asked.site AND scenario = asked.key AND time >= $5 AND time < $6
           AND time >= {_AT.format("asked.first")} AND time < {_AT.format("asked.last")}) AS found
ORDER BY asked.position
"""
_WRITE = f"""
INSERT INTO {{}} (site, scenario, time, quantities, spans)
SELECT site, scenario, {_AT.format("instant")}, quantities::float8[], spans
FROM unnest($1::text[], $2::text[], $3::int8[], $4::text[], $5::text[])
     AS row (site, scenario, instant, quantities, spans)
ON CONFLICT (site, scenario, time) DO UPDATE SET quantities = excluded.quantities, spans = excluded.spans
"""
_NO_SCENARIO = "making room"
_SHORTEST_CHUNK = 91 * DAY
_NEAR = 14 * DAY  # a gap and its window
_SECOND_DIMENSION_BYTES = 8


class Wanted(NamedTuple):
    site: str
    columns: Mapping[str, int]
    scenario: str
    start: int
    end: int


class Written(NamedTuple):
    site: str
    step: Step
    scenario: str
    ledger: Ledger


async def read(
    conn: AsyncConnection, site: str, columns: Mapping[str, int], step: Step, scenario: str, start: int, end: int
) -> Ledger:
    """The rows that start in `[start, end)`."""
    raw = await driver(conn)
    (row,) = await raw.fetch(_READ.format(TABLES[step].name), site, scenario, timestamp(start), timestamp(end))
    return _ledger(columns, *row)


async def of_sites(conn: AsyncConnection, step: Step, wanted: Sequence[Wanted]) -> list[Ledger]:
    """As `read`, for each of `wanted`."""
    if not wanted:
        return []
    sites, columns, scenarios, starts, ends = zip(*wanted, strict=True)
    bounds = timestamp(min(starts)), timestamp(max(ends))
    raw = await driver(conn)
    rows = await raw.fetch(_READ_MANY.format(TABLES[step].name), sites, scenarios, starts, ends, *bounds)
    return [_ledger(own, *row) for own, row in zip(columns, rows, strict=True)]


def _ledger(columns: Mapping[str, int], times: bytes | None, quantities: bytes, spans: str) -> Ledger:
    if times is None:
        return Ledger.empty(columns)
    starts = unpack(times, np.int64) + POSTGRES_EPOCH
    values = unpack(quantities[_SECOND_DIMENSION_BYTES:], np.float64).reshape(len(starts), len(columns))
    parts = orjson.loads(f"[{spans}]")
    order = starts.argsort()
    return Ledger(columns, starts[order], values[order], [_spans(parts[row]) for row in order.tolist()])


async def write(conn: AsyncConnection, changes: Sequence[Written]) -> None:
    """Store the rows, in place of any that start at the same times. No two may be for the same time."""
    for step, table in TABLES.items():
        rows = [
            (site, scenario, start, quantities, _encode(parts))
            for site, own, scenario, ledger in changes
            if own == step
            for start, quantities, parts in zip(
                ledger.starts.tolist(), _literals(ledger.values), ledger.parts, strict=True
            )
        ]
        if rows:
            await (await driver(conn)).execute(_WRITE.format(table.name), *zip(*rows, strict=True))


def _literals(values: Floats) -> list[str]:
    """Each row as an array's text, with every digit. The driver is several times slower with a list of numbers."""
    if np.isfinite(values).all():
        rows = (orjson.dumps(row, option=orjson.OPT_SERIALIZE_NUMPY).decode() for row in np.ascontiguousarray(values))
    else:
        rows = (repr(row) for row in values.tolist())
    return [f"{{{row[1:-1]}}}" for row in rows]


async def make_room(conn: AsyncConnection, site: str, ranges: Sequence[Range]) -> None:
    """Have the chunks made that rows in or near these ranges will need.

    A transaction that makes a chunk keeps all others from making one until it ends, so a long one must not have to.
    """
    starts = {
        start
        for first, last in ranges
        for start in (*range(first - _NEAR, last + _NEAR, _SHORTEST_CHUNK), last + _NEAR)
    }
    times = np.array(sorted(starts), np.int64)
    empty = Ledger({}, times, np.empty((len(times), 0)), [()] * len(times))
    await write(conn, [Written(site, step, _NO_SCENARIO, empty) for step in TABLES])
    for table in TABLES.values():
        await conn.execute(table.delete().where(table.c.site == site, table.c.scenario == _NO_SCENARIO))


async def clear(conn: AsyncConnection, site: str) -> None:
    for table in TABLES.values():
        await conn.execute(table.delete().where(table.c.site == site))


def _encode(row: Sequence[Span]) -> str | None:
    return orjson.dumps(row, default=tuple, option=orjson.OPT_SERIALIZE_NUMPY).decode() if row else None


def _spans(row: list[list[Any]]) -> Sequence[Span]:
    if not row:
        return ()
    return [
        Span(kind, owner, label, start, end, tuple(amounts), tag, fill and Fill(*fill))
        for kind, owner, label, start, end, amounts, tag, fill in row
    ]
