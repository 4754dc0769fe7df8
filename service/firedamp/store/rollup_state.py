"""How far the worker has come with each site: what its rollups rest on, its running total, and the work that waits."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

import orjson
from sqlalchemy import ARRAY, Column, DateTime, Double, ForeignKey, Integer, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.frame import Extent
from firedamp.quantify.ranges import Range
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
    # The readings on either side of each long silence, in turn. Its days have no rollups.
    Column("silences", ARRAY(DateTime(timezone=True)), nullable=False, server_default="{}"),
)

# A mark without times is also how the clock asks for a pass, so only the revision tells that a document changed.
_PENDING = """(r.revision IS DISTINCT FROM s.revision
               OR EXISTS (SELECT FROM stale WHERE site = s.id AND start IS NOT NULL))"""

# Whether the site has open conflicts, and unreadable rows. Most have neither, and so need no query for them.
_UNSETTLED = """
(SELECT true FROM conflicts JOIN channels c ON c.id = channel WHERE c.site = s.id AND correction IS NULL LIMIT 1),
(SELECT true FROM rejected WHERE site = s.id AND status = 'open' AND kind = 'file' LIMIT 1)
"""

_BASIS = f"""
SELECT {_PENDING}, {_UNSETTLED}, r.fingerprint, r.engine, r.columns, r.first_reading, r.last_reading, r.silences
FROM sites s JOIN rollup_state r ON r.site = s.id WHERE s.id = $1
"""

_TOTALS = f"""
SELECT s.id, s.name, s.protocol, s.timezone, {_PENDING}, r.last_reading, r.period_start, r.period_end,
       r.baseline_tco2e, r.project_tco2e, r.reductions_tco2e, r.provisional, r.held_tco2e
FROM sites s LEFT JOIN rollup_state r ON r.site = s.id
WHERE ($1::text[] IS NULL OR s.id = ANY($1)) AND ($2 OR s.archived IS NULL) ORDER BY s.id
"""

_HEADS = f"""
SELECT s.id, s.token, r.computed, (SELECT max("end") FROM periods WHERE site = s.id), {_UNSETTLED},
       r.fingerprint, r.engine, CASE WHEN s.id = ANY($2) THEN '{{}}' ELSE r.columns END,
       r.first_reading, r.last_reading, r.silences
FROM sites s LEFT JOIN rollup_state r ON r.site = s.id WHERE s.id = ANY($1)
"""

# What every pass writes, with its type. An array cannot hold arrays of different lengths, so `provisional` is JSON.
_OF_EVERY_PASS = {
    "site": "text",
    "revision": "int4",
    **dict.fromkeys(("first_reading", "last_reading", "period_start", "period_end"), "timestamptz"),
    **dict.fromkeys(("baseline_tco2e", "project_tco2e", "reductions_tco2e", "held_tco2e"), "float8"),
    "provisional": "text",
}
_NAMES = ", ".join(_OF_EVERY_PASS)
_ARRAYS = ", ".join(f"${number}::{kind}[]" for number, kind in enumerate(_OF_EVERY_PASS.values(), 1))
_GIVEN = f"unnest({_ARRAYS}) AS given ({_NAMES})"
_VALUES = ", ".join(f"given.{name}" for name in _OF_EVERY_PASS).replace(
    "given.provisional", "ARRAY(SELECT json_array_elements_text(given.provisional::json))"
)
_SAVED = f"RETURNING r.site, r.computed, pg_notify('{CHANNEL}', r.site)"
_SAVE_TOTALS = f"""
UPDATE rollup_state r SET ({_NAMES}, computed) = ({_VALUES}, clock_timestamp())
FROM {_GIVEN} WHERE r.site = given.site {_SAVED}
"""
_ALL_NAMES = [*_OF_EVERY_PASS, "computed", "fingerprint", "engine", "columns", "silences"]
_SAVE_ALL = f"""
INSERT INTO rollup_state AS r ({", ".join(_ALL_NAMES)})
SELECT {_VALUES}, clock_timestamp(), $12, $13, $14, $15 FROM {_GIVEN}
ON CONFLICT (site) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _ALL_NAMES[1:])} {_SAVED}
"""

# OFFSET 0 keeps the lock from being tried on any row before its turn.
_CLAIM = """
SELECT site
FROM (SELECT site FROM (SELECT site FROM stale WHERE (site = ANY($1)) = $2 GROUP BY site ORDER BY min(id)) AS oldest
      OFFSET 0) AS waiting
WHERE CASE WHEN (SELECT engine FROM rollup_state WHERE site = waiting.site) > $3 THEN false
           ELSE pg_try_advisory_xact_lock(hashtextextended('firedamp rollup ' || site, 0)) END
LIMIT $4
"""

# Without this setting, the database takes the transaction for one of engine 1, which may not remove newer sites' marks.
_MARKS = """
SELECT site, id, start, "end"
FROM set_config('firedamp.engine', $2::int4::text, true) LEFT JOIN stale ON site = ANY($1)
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
    silences: list[Range]
    """The times of the readings on either side of each long silence."""


class Standing(NamedTuple):
    """How a site stands when a question is put to it."""

    basis: Basis | None
    pending: bool
    """Whether stored changes still await the worker."""
    has_conflicts: bool
    has_unreadable: bool


class Head(NamedTuple):
    """How a site stands when a pass begins."""

    token: UUID
    computed: datetime | None
    """Different after every pass."""
    closed_until: int | None
    has_conflicts: bool
    has_unreadable: bool
    basis: Basis | None


class Mark(NamedTuple):
    id: int
    span: Range | None
    """None for a document, a record or the clock."""


class RunningTotal(NamedTuple):
    start: int
    end: int
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    provisional: list[str]
    held_tco2e: float | None
    """None in a total that a release without checks has left."""


class State(NamedTuple):
    """How a pass leaves a site."""

    site: str
    revision: int
    basis: Basis
    total: RunningTotal
    same_basis: bool
    """Whether, of the basis, only the extent can have changed."""


class SiteTotal(NamedTuple):
    site: str
    name: str
    protocol: str
    timezone: str
    pending: bool
    last_reading: int | None
    total: RunningTotal | None
    """None until the worker has seen the site."""


async def basis(conn: AsyncConnection, site: str) -> Standing:
    """What the site's rollups rest on. Of a site that has none yet, nothing is ruled out."""
    row = await (await driver(conn)).fetchrow(_BASIS, site)
    if row is None:
        return Standing(None, pending=True, has_conflicts=True, has_unreadable=True)
    pending, conflicts, unreadable, *rest = row
    return Standing(_basis(*rest), pending, bool(conflicts), bool(unreadable))


def _basis(*row: Any) -> Basis:
    fingerprint, engine, columns, first, last, silences = row
    extent = Extent(to_instant(first), to_instant(last)) if first else None
    edges = [to_instant(edge) for edge in silences]
    return Basis(fingerprint, engine, columns, extent, list(zip(edges[::2], edges[1::2], strict=True)))


async def heads(conn: AsyncConnection, sites: Sequence[str], but_columns: Collection[str] = ()) -> dict[str, Head]:
    """Of those sites that exist. For the sites in `but_columns`, the basis comes without its columns."""
    rows = await (await driver(conn)).fetch(_HEADS, sites, list(but_columns))
    return {
        site: Head(
            token,
            computed,
            closed and to_instant(closed),
            bool(conflicts),
            bool(unreadable),
            _basis(*rest) if computed else None,
        )
        for site, token, computed, closed, conflicts, unreadable, *rest in rows
    }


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


async def save(conn: AsyncConnection, states: Sequence[State]) -> dict[str, datetime]:
    """Returns each site's new `computed`."""
    raw = await driver(conn)
    saved = []
    if same := [_of_every_pass(state) for state in states if state.same_basis]:
        saved += await raw.fetch(_SAVE_TOTALS, *zip(*same, strict=True))
    for state in states:
        if not state.same_basis:
            silences = [to_datetime(edge) for silence in state.basis.silences for edge in silence]
            saved += await raw.fetch(_SAVE_ALL, *zip(_of_every_pass(state)), *state.basis[:3], silences)
    return {row["site"]: row["computed"] for row in saved}


def _of_every_pass(state: State) -> tuple[Any, ...]:
    total = state.total
    readings = map(to_datetime, state.basis.extent) if state.basis.extent else (None, None)
    period = to_datetime(total.start), to_datetime(total.end)
    tonnes = total.baseline_tco2e, total.project_tco2e, total.reductions_tco2e, total.held_tco2e
    return state.site, state.revision, *readings, *period, *tonnes, orjson.dumps(total.provisional).decode()


async def claim(
    conn: AsyncConnection, engine: int, most: int, sites: Collection[str] = (), *, among: bool = False
) -> list[str]:
    """Lock, until the transaction ends, the sites that have waited longest and that no other worker holds.

    They are `among` the given sites, or else outside them. A site that a newer engine has rolled up is left to that.
    """
    return [site for (site,) in await (await driver(conn)).fetch(_CLAIM, list(sites), among, engine, most)]


async def marks(conn: AsyncConnection, sites: Sequence[str], engine: int) -> dict[str, list[Mark]]:
    """The marks that claimed sites have now. This also tells the database which engine the transaction runs."""
    found: dict[str, list[Mark]] = {site: [] for site in sites}
    for site, number, start, end in await (await driver(conn)).fetch(_MARKS, sites, engine):
        if site is not None:
            found[site].append(Mark(number, (to_instant(start), to_instant(end) + 1) if start else None))
    return found


async def remove_marks(conn: AsyncConnection, done: Sequence[Mark]) -> None:
    await (await driver(conn)).execute("DELETE FROM stale WHERE id = ANY($1)", [mark.id for mark in done])


async def left_to_newer(conn: AsyncConnection, engine: int, waited_s: float) -> int:
    """How many sites that a newer engine has rolled up have waited this long for a pass."""
    query = """SELECT count(DISTINCT site) FROM stale JOIN rollup_state USING (site)
               WHERE engine > $1 AND created < now() - $2::float8 * INTERVAL '1 second'"""
    count: int = await (await driver(conn)).fetchval(query, engine, waited_s)
    return count


async def wake(conn: AsyncConnection, idle_s: float, engine: int, most: int) -> None:
    """Ask for a pass over sites that have had none for `idle_s`, or that an older engine rolled up."""
    await (await driver(conn)).execute(_WAKE, idle_s, engine, most)


async def backlog(conn: AsyncConnection) -> tuple[int, float]:
    """How many sites await a worker, and the seconds for which the oldest mark has waited."""
    query = "SELECT count(DISTINCT site), coalesce(extract(epoch FROM now() - min(created)), 0)::float8 FROM stale"
    ((count, waited_s),) = await (await driver(conn)).fetch(query)
    return count, waited_s
