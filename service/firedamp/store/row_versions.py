"""Telling whether a site's rollups are still the ones that were read before."""

from typing import NamedTuple

import numpy as np
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Instants
from firedamp.site.clock import to_instant
from firedamp.store.database import driver
from firedamp.store.rows import POSTGRES_EPOCH, timestamp, unpack

# xmin names the transaction that wrote a row, and ctid where. A restored server or a promoted standby can give the same
# to another row, but it has started at another time.
_READ = """
SELECT array_send(array_agg(time)),
       array_send(array_agg(hashtidextended(ctid, xmin::text::int8))),
       pg_postmaster_start_time(),
       (SELECT min(start) FROM stale WHERE site = $1),
       (SELECT max("end") FROM stale WHERE site = $1)
FROM rollups_daily WHERE site = $1 AND scenario = '' AND time >= $2 AND time < $3
"""


class RowVersions(NamedTuple):
    days: Instants
    versions: Instants
    """For each day's row, a number that changes whenever the row is written."""
    stale: Range | None
    """Around all of the site's readings that are newer than its rollups."""

    def between(self, start: int, end: int) -> bytes:
        return self.versions[slice(*self.days.searchsorted((start, end)))].tobytes()

    def is_stale(self, start: int, end: int) -> bool:
        return self.stale is not None and self.stale[0] < end and self.stale[1] > start


async def read(conn: AsyncConnection, site: str, start: int, end: int) -> RowVersions:
    """Of the days that start in `[start, end)`."""
    raw = await driver(conn)
    ((times, written, started, first, last),) = await raw.fetch(_READ, site, timestamp(start), timestamp(end))
    stale = (to_instant(first), to_instant(last) + 1) if first else None
    days = unpack(times, np.int64) + POSTGRES_EPOCH
    versions = unpack(written, np.int64) ^ to_instant(started)
    order = days.argsort()
    return RowVersions(days[order], versions[order], stale)
