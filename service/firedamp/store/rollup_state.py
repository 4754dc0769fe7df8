"""How far the worker has come with each site: what its rollups rest on, its running total, and the work that waits."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ARRAY, Column, DateTime, Double, ForeignKey, Integer, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.frame import Extent
from firedamp.site.clock import to_datetime, to_instant
from firedamp.store import stale
from firedamp.store.database import driver, metadata, stamp

CHANNEL = "firedamp_site"
"""Notified with a site's id after each pass."""

rollup_state = Table(
    "rollup_state",
    metadata,
    Column("site", Text, ForeignKey("sites.id"), primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("engine", Integer, nullable=False),
    Column("columns", ARRAY(Text), nullable=False),
    Column("first_reading", DateTime(timezone=True)),
    Column("last_reading", DateTime(timezone=True)),
    Column("period_start", DateTime(timezone=True), nullable=False),
    Column("period_end", DateTime(timezone=True), nullable=False),
    Column("baseline_tco2e", Double, nullable=False),
    Column("project_tco2e", Double, nullable=False),
    Column("reductions_tco2e", Double, nullable=False),
    Column("provisional", ARRAY(Text), nullable=False),
    Column("held_tco2e", Double),
    stamp("computed"),
)

# A mark without times is also how the clock asks for a pass, so only the revision tells that a document changed.
_PENDING = """(r.revision IS DISTINCT FROM s.revision
               OR EXISTS (SELECT FROM stale WHERE site = s.id AND start IS NOT NULL))"""

_BASIS = f"""
SELECT r.fingerprint, r.engine, r.columns, r.first_reading, r.last_reading, {_PENDING}
FROM sites s JOIN rollup_state r ON r.site = s.id WHERE s.id = $1
"""

_TOTALS = f"""
SELECT s.id, s.name, s.protocol, s.timezone, {_PENDING}, r.last_reading, r.period_start, r.period_end,
       r.baseline_tco2e, r.project_tco2e, r.reductions_tco2e, r.provisional, r.held_tco2e
FROM sites s LEFT JOIN rollup_state r ON r.site = s.id
WHERE ($1::text[] IS NULL OR s.id = ANY($1)) AND ($2 OR s.archived IS NULL) ORDER BY s.id
"""

_NAMES = [column.name for column in rollup_state.columns if column.name != "computed"]
_SAVE = f"""
WITH saved AS (
    INSERT INTO rollup_state ({", ".join(_NAMES)}) VALUES ({", ".join(f"${n + 1}" for n in range(len(_NAMES)))})
    ON CONFLICT (site) DO UPDATE SET computed = now(), {", ".join(f"{name} = excluded.{name}" for name in _NAMES[1:])}
)
SELECT pg_notify('{CHANNEL}', $1)
"""

# OFFSET 0 keeps the lock from being tried on any row before its turn.
_CLAIM = """
SELECT site FROM (SELECT site FROM stale WHERE site <> ALL($1::text[]) ORDER BY id OFFSET 0) AS oldest
WHERE pg_try_advisory_xact_lock(hashtextextended('firedamp rollup ' || site, 0)) LIMIT 1
"""

_WAKE = f"""
WITH marked AS (
    INSERT INTO stale (site)
    SELECT site FROM rollup_state r
    WHERE (computed < now() - $1::float8 * INTERVAL '1 second' OR engine < $2)
          AND NOT EXISTS (SELECT FROM stale WHERE site = r.site)
    ORDER BY computed LIMIT $3
    RETURNING id
)
SELECT pg_notify('{stale.CHANNEL}', '') FROM marked LIMIT 1
"""


class Basis(NamedTuple):
    """What a site's rollups were computed from."""

    fingerprint: str
    engine: int
    columns: Sequence[str]
    extent: Extent | None


class RunningTotal(NamedTuple):
    start: int
    end: int
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    provisional: list[str]
    held_tco2e: float | None
    """None in a total that a release without checks has left."""


class SiteTotal(NamedTuple):
    site: str
    name: str
    protocol: str
    timezone: str
    pending: bool
    last_reading: int | None
    total: RunningTotal | None
    """None until the worker has seen the site."""


async def basis(conn: AsyncConnection, site: str) -> tuple[Basis | None, bool]:
    """What the site's rollups rest on, and whether stored changes still await the worker."""
    row = await (await driver(conn)).fetchrow(_BASIS, site)
    if row is None:
        return None, True
    fingerprint, engine, columns, first, last, pending = row
    return Basis(fingerprint, engine, columns, Extent(to_instant(first), to_instant(last)) if first else None), pending


async def totals(
    conn: AsyncConnection, only: Collection[str] | None = None, *, archived_too: bool = False
) -> list[SiteTotal]:
    """The running totals of all sites, or of those in `only`, as the worker left them."""
    rows = await (await driver(conn)).fetch(_TOTALS, None if only is None else list(only), archived_too)
    return [_site_total(*row) for row in rows]


def _site_total(*row: Any) -> SiteTotal:
    last, start, end = row[5:8]
    total = RunningTotal(to_instant(start), to_instant(end), *row[8:]) if start else None
    return SiteTotal._make((*row[:5], last and to_instant(last), total))


async def save(conn: AsyncConnection, site: str, revision: int, rests_on: Basis, total: RunningTotal) -> None:
    readings = map(to_datetime, rests_on.extent) if rests_on.extent else (None, None)
    period = to_datetime(total.start), to_datetime(total.end)
    await (await driver(conn)).execute(_SAVE, site, revision, *rests_on[:3], *readings, *period, *total[2:])


async def claim(conn: AsyncConnection, but: Collection[str] = ()) -> str | None:
    """Lock, until the transaction ends, the site that has waited longest and that no other worker holds."""
    site: str | None = await (await driver(conn)).fetchval(_CLAIM, list(but))
    return site


async def take_marks(conn: AsyncConnection, site: str) -> list[tuple[int, int] | None]:
    """Remove the marks that a claimed site has now, and give the range of each. One made after this stays."""
    rows = await (await driver(conn)).fetch('DELETE FROM stale WHERE site = $1 RETURNING start, "end"', site)
    return [(to_instant(start), to_instant(end) + 1) if start else None for start, end in rows]


async def wake(conn: AsyncConnection, idle_s: float, engine: int, most: int) -> None:
    """Ask for a pass over sites that have had none for `idle_s`, or that an older engine rolled up."""
    await (await driver(conn)).execute(_WAKE, idle_s, engine, most)


async def backlog(conn: AsyncConnection) -> tuple[int, float]:
    """How many sites await a worker, and the seconds for which the oldest mark has waited."""
    query = "SELECT count(DISTINCT site), coalesce(extract(epoch FROM now() - min(created)), 0)::float8 FROM stale"
    ((count, waited_s),) = await (await driver(conn)).fetch(query)
    return count, waited_s
