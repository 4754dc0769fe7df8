"""The hourly and daily ledgers. A row's `quantities` follow the order of its site's `rollup_state.columns`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson
from sqlalchemy import ARRAY, Column, DateTime, Double, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Fill, Ledger, Span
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

_RANGE = "site = $1 AND scenario = $2 AND time >= $3 AND time < $4"
_READ = f"""
SELECT array_send(array_agg(time)), array_send(array_agg(quantities)), string_agg(coalesce(spans, '[]'), ',')
FROM {{}} WHERE {_RANGE}
"""
_WRITE = """
INSERT INTO {} (site, scenario, time, quantities, spans)
SELECT $1, $2, TIMESTAMPTZ 'epoch' + instant * INTERVAL '1 microsecond',
       ($5::float8[])[(number - 1) * $6::int + 1 : number * $6::int], spans
FROM unnest($3::int8[], $4::text[]) WITH ORDINALITY AS row (instant, spans, number)
ON CONFLICT (site, scenario, time) DO UPDATE SET quantities = excluded.quantities, spans = excluded.spans
"""
_SECOND_DIMENSION_BYTES = 8


async def read(
    conn: AsyncConnection, site: str, columns: Mapping[str, int], step: Step, scenario: str, start: int, end: int
) -> Ledger:
    """The rows that start in `[start, end)`."""
    raw = await driver(conn)
    query = _READ.format(TABLES[step].name)
    ((times, quantities, spans),) = await raw.fetch(query, site, scenario, timestamp(start), timestamp(end))
    if times is None:
        return Ledger.empty(columns)
    starts = unpack(times, np.int64) + POSTGRES_EPOCH
    values = unpack(quantities[_SECOND_DIMENSION_BYTES:], np.float64).reshape(len(starts), len(columns))
    parts = orjson.loads(f"[{spans}]")
    order = starts.argsort()
    return Ledger(columns, starts[order], values[order], [_spans(parts[row]) for row in order.tolist()])


async def spans(conn: AsyncConnection, site: str, scenarios: Sequence[str], start: int, end: int) -> list[Span]:
    """The parts of spans, under these scenarios, of the days that start in `[start, end)`."""
    query = """SELECT spans FROM rollups_daily
               WHERE site = $1 AND scenario = ANY($2) AND time >= $3 AND time < $4 AND spans IS NOT NULL"""
    rows = await (await driver(conn)).fetch(query, site, scenarios, timestamp(start), timestamp(end))
    return [span for (text,) in rows for span in _spans(orjson.loads(text))]


async def write(conn: AsyncConnection, site: str, step: Step, scenario: str, ledger: Ledger) -> None:
    """Store the rows, in place of any that start at the same times."""
    if len(ledger):
        parts = [_encode(row) for row in ledger.parts]
        values = ledger.values.ravel().tolist()
        width = len(ledger.columns)
        raw = await driver(conn)
        await raw.execute(
            _WRITE.format(TABLES[step].name), site, scenario, ledger.starts.tolist(), parts, values, width
        )


async def clear(conn: AsyncConnection, site: str) -> None:
    for table in TABLES.values():
        await conn.execute(table.delete().where(table.c.site == site))


def _encode(row: Sequence[Span]) -> str | None:
    return orjson.dumps(row, default=tuple, option=orjson.OPT_SERIALIZE_NUMPY).decode() if row else None


def _spans(row: list[list[Any]]) -> list[Span]:
    return [
        Span(kind, owner, label, start, end, tuple(amounts), tag, fill and Fill(*fill))
        for kind, owner, label, start, end, amounts, tag, fill in row
    ]
