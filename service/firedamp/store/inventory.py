"""What a closed period must know of the readings: each as it was sent, and enough to tell later what is new."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.readings import Floats, Instants
from firedamp.store.database import driver
from firedamp.store.readings import QUALITIES
from firedamp.store.rows import POSTGRES_EPOCH, timestamp, unpack
from firedamp.store.standing import standing

_AS_SENT = f"""
SELECT array_send(array_agg(time)), array_send(array_agg(coalesce(value, 'NaN'))),
       array_send(array_agg(quality)), array_send(array_agg(received))
FROM {standing("channel = $1 AND time >= $2 AND time < $3")}
"""

_COUNTS = f"""
SELECT width_bucket(time, $2::timestamptz[]) - 1, count(*)
FROM {standing("channel = $1 AND time >= $3 AND time < $4")} GROUP BY 1
"""

_LAST_CORRECTIONS = """
SELECT coalesce((SELECT max(id) FROM corrections WHERE channel = asked.channel), 0)
FROM unnest($1::int4[]) WITH ORDINALITY AS asked (channel, position) ORDER BY position
"""

_NEW_CORRECTIONS = """
SELECT c.automatic, count(*), min(c.time), max(c.time), (array_agg(c.name || ': ' || c.reason ORDER BY c.id DESC))[1]
FROM standing_corrections c WHERE c.channel = $1 AND c.id > $2 AND c.time >= $3 AND c.time < $4
GROUP BY c.automatic ORDER BY c.automatic
"""


class NewCorrections(NamedTuple):
    automatic: bool
    number: int
    first: datetime
    last: datetime
    latest_reason: str


async def as_sent(
    conn: AsyncConnection, channel: int, start: int, end: int
) -> tuple[Instants, Floats, NDArray[np.str_], Instants]:
    """The time, value, quality and arrival of a channel's readings in `[start, end)`, by time and uncorrected."""
    ((times, values, codes, arrivals),) = await (await driver(conn)).fetch(
        _AS_SENT, channel, timestamp(start), timestamp(end)
    )
    time = unpack(times, np.int64) + POSTGRES_EPOCH
    order = np.argsort(time, kind="stable")
    words = np.array([QUALITIES.get(code, "bad") for code in range(max(QUALITIES) + 1)])
    received = unpack(arrivals, np.int64) + POSTGRES_EPOCH
    return time[order], unpack(values, np.float64)[order], words[unpack(codes, np.int16)[order]], received[order]


async def counts(conn: AsyncConnection, channel: int, edges: Sequence[int]) -> list[int]:
    """How many readings a channel has between each two of `edges`.

    Only a withdrawal takes readings away, so counts tell what is new. `received` cannot: it precedes the commit.
    """
    bounds = [timestamp(edge) for edge in edges]
    rows = await (await driver(conn)).fetch(_COUNTS, channel, bounds, bounds[0], bounds[-1])
    found = {row[0]: row[1] for row in rows}
    return [found.get(number, 0) for number in range(len(edges) - 1)]


async def last_corrections(conn: AsyncConnection, channel_ids: Mapping[str, int]) -> dict[str, int]:
    """Each tag's highest correction id, or 0. One channel's corrections take turns, so later ones have higher ids."""
    rows = await (await driver(conn)).fetch(_LAST_CORRECTIONS, list(channel_ids.values()))
    return {tag: row[0] for tag, row in zip(channel_ids, rows, strict=True)}


async def new_corrections(
    conn: AsyncConnection, channel: int, after: int, start: int, end: int
) -> list[NewCorrections]:
    """A summary of the corrections that follow the id `after`, to readings of `[start, end)`."""
    rows = await (await driver(conn)).fetch(_NEW_CORRECTIONS, channel, after, timestamp(start), timestamp(end))
    return [NewCorrections(*row) for row in rows]


async def marks(conn: AsyncConnection, site: str, among: Sequence[int] | None = None) -> list[int]:
    """The ids of the site's stale marks; or which of `among` the worker has yet to finish with."""
    query = "SELECT id FROM stale WHERE site = $1 AND ($2::int8[] IS NULL OR id = ANY($2))"
    return [row[0] for row in await (await driver(conn)).fetch(query, site, among)]
