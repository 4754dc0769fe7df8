"""Alerts. Opening, acknowledging and closing one puts an event in the outbox in the same transaction."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple
from uuid import uuid4
from zoneinfo import ZoneInfo

import orjson
from pydantic import BaseModel, Field
from sqlalchemy import BigInteger, Boolean, Column, DateTime, Double, ForeignKey, Index, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import clock
from firedamp.site.clock import HOUR, to_datetime, to_instant
from firedamp.store import audit, mail, outbox
from firedamp.store.database import driver, metadata
from firedamp.store.rollup_state import CHANNEL

Kind = Literal[
    "site-silent",
    "channel-silent",
    "device-off",
    "signal-missing",
    "sensor-stuck",
    "sensor-out-of-range",
    "check-due",
    "rejects-waiting",
    "conflicts-waiting",
    "data-expired",
    "storage-failing",
    "hold",
]
Key = tuple[Kind, str]
Severity = Literal["warning", "critical"]
Status = Literal["open", "closed", "all"]
Event = Literal["opened", "escalated", "acknowledged", "closed"]

alerts = Table(
    "alerts",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("site", Text, ForeignKey("sites.id"), nullable=False),
    *(Column(name, Text, nullable=False) for name in ("kind", "subject", "severity", "title", "detail")),
    Column("since", DateTime(timezone=True), nullable=False),
    Column("tco2e_per_hour", Double),
    Column("estimated", Boolean, nullable=False),
    *(Column(name, DateTime(timezone=True)) for name in ("next_tier_at", "forfeits_at", "due")),
    Column("count", BigInteger),
    Column("code", Text, nullable=False, server_default=""),
    Column("held_tco2e", Double),
    Column("remedy", Text),
    Column("recurring", Boolean, nullable=False),
    Column("announced", Boolean, nullable=False),  # a webhook was set when it opened; the API need not know of one
    Column("opened", DateTime(timezone=True), nullable=False),
    *(Column(name, DateTime(timezone=True)) for name in ("cleared", "closed", "acknowledged")),
    Column("acknowledged_by", Text),
    Index("alerts_open", "site", "kind", "subject", "code", unique=True, postgresql_where="closed IS NULL"),
    Index("alerts_site", "site", "closed"),
)


class Condition(NamedTuple):
    """Something that is wrong now. A site has at most one open alert for each `key`."""

    kind: Kind
    subject: str
    severity: Severity
    title: str
    detail: str
    since: int
    tco2e_per_hour: float | None = None
    estimated: bool = False
    next_tier_at: int | None = None
    forfeits_at: int | None = None
    due: int | None = None
    waiting: int | None = None
    code: str = ""
    held_tco2e: float | None = None
    remedy: str | None = None

    @property
    def key(self) -> Key:
        if self.kind == "hold":  # one channel can be held on several grounds
            return self.kind, f"{self.code} {self.subject}"
        return self.kind, self.subject


class Raised(NamedTuple):
    """A stored alert, as the worker sees it."""

    id: int
    site: str
    recurring: bool
    cleared: int | None
    closed: int | None
    condition: Condition


class Alert(BaseModel):
    """Times have the site's offset."""

    id: int
    site: str
    kind: Kind
    subject: str = Field(description="What it is about, such as a channel or a device; empty for the whole site.")
    severity: Severity
    title: str
    detail: str
    since: datetime = Field(description="When the trouble began.")
    opened: datetime
    cleared: datetime | None = Field(description="When the trouble ended, if it recurs and so is held open.")
    closed: datetime | None
    acknowledged: datetime | None
    acknowledged_by: str | None
    tco2e_per_hour: float | None = Field(description="The credit that is being lost, or is at risk.")
    estimated: bool = Field(description="Whether that rate rests on earlier readings rather than on measured gas.")
    next_tier_at: datetime | None = Field(description="When the gap gets a more conservative substitute.")
    forfeits_at: datetime | None = Field(description="When the gap becomes too long for any substitute.")
    hours_to_next_tier: float | None
    hours_to_forfeit: float | None = Field(description="Zero once it is too long.")
    due: datetime | None = Field(description="When a check is due.")
    count: int | None = Field(description="Of rejects, conflicts or expired messages.")
    code: str = Field(description="The finding's code, which a release names with `subject`; empty if it is no hold.")
    held_tco2e: float | None = Field(
        description="What this hold alone keeps from the running total's creditable tonnes."
    )
    remedy: str | None = Field(description="What would end the hold.")


_CONDITION = [name.replace("waiting", "count") for name in Condition._fields]
_TIMES = {"since", "next_tier_at", "forfeits_at", "due"}
_RAISED = f"SELECT id, site, recurring, cleared, closed, {', '.join(_CONDITION)} FROM alerts WHERE "
_PLACES = ", ".join(f"${number + 1}" for number in range(len(_CONDITION)))
_ZONE = "(SELECT timezone FROM sites WHERE id = site) AS zone"
_STATUS: dict[Status, str] = {"open": "closed IS NULL", "closed": "closed IS NOT NULL", "all": "true"}


def _alert(row: Mapping[str, Any]) -> Alert:
    zone = ZoneInfo(row["zone"])
    now = clock.now()

    def hours_to(deadline: datetime | None) -> float | None:
        if deadline is None or row["closed"] or row["cleared"]:
            return None
        return round(max(0, to_instant(deadline) - now) / HOUR, 2)

    fields = {name: value.astimezone(zone) if isinstance(value, datetime) else value for name, value in row.items()}
    return Alert(
        **fields, hours_to_next_tier=hours_to(row["next_tier_at"]), hours_to_forfeit=hours_to(row["forfeits_at"])
    )


def _raised(row: Any) -> Raised:
    values = [to_instant(value) if isinstance(value, datetime) else value for value in row]
    return Raised._make((*values[:5], Condition._make(values[5:])))


def _values(condition: Condition) -> list[Any]:
    pairs: list[tuple[str, Any]] = list(zip(_CONDITION, condition, strict=True))
    return [to_datetime(value) if name in _TIMES and value is not None else value for name, value in pairs]


async def page(
    conn: AsyncConnection,
    sites: Collection[str] | None,
    status: Status = "open",
    *,
    archived_too: bool = True,
    after: int | None = None,
    limit: int | None = None,
) -> list[Alert]:
    """The alerts of these sites, or with None of all, newest first."""
    rows = await (await driver(conn)).fetch(
        f"""SELECT *, {_ZONE} FROM alerts
            WHERE ($1::text[] IS NULL OR site = ANY($1)) AND {_STATUS[status]} AND ($2::int8 IS NULL OR id < $2)
              AND ($4 OR site IN (SELECT id FROM sites WHERE archived IS NULL))
            ORDER BY id DESC LIMIT $3""",
        None if sites is None else list(sites),
        after,
        limit,
        archived_too,
    )
    return [_alert(dict(row)) for row in rows]


async def by_ids(conn: AsyncConnection, alert_ids: Collection[int]) -> list[Alert]:
    rows = await (await driver(conn)).fetch(f"SELECT *, {_ZONE} FROM alerts WHERE id = ANY($1)", list(alert_ids))
    return [_alert(dict(row)) for row in rows]


async def recent(conn: AsyncConnection, sites: Sequence[str], closed_after: int) -> list[Raised]:
    """These sites' open alerts, and those that closed lately."""
    query = _RAISED + "site = ANY($1) AND (closed IS NULL OR closed > $2)"
    return [_raised(row) for row in await (await driver(conn)).fetch(query, sites, to_datetime(closed_after))]


async def open_of(conn: AsyncConnection, kinds: Collection[Kind]) -> list[Raised]:
    query = _RAISED + "closed IS NULL AND kind = ANY($1)"
    return [_raised(row) for row in await (await driver(conn)).fetch(query, list(kinds))]


async def counts(conn: AsyncConnection) -> list[tuple[Kind, Severity, bool, int, float]]:
    """By kind, severity and whether acknowledged: how many alerts are open, and their tCO2e an hour."""
    rows = await (await driver(conn)).fetch(
        """SELECT kind, severity, acknowledged IS NOT NULL, count(*),
                  coalesce(sum(tco2e_per_hour) FILTER (WHERE cleared IS NULL), 0)
           FROM alerts WHERE closed IS NULL GROUP BY 1, 2, 3"""
    )
    return [tuple(row) for row in rows]


async def add(
    conn: AsyncConnection, site: str, condition: Condition, now: int, *, recurring: bool, announce: bool
) -> None:
    extra = ", ".join(f"${len(_CONDITION) + number}" for number in (1, 2, 3, 4))
    statement = (
        f"INSERT INTO alerts ({', '.join(_CONDITION)}, site, opened, recurring, announced) VALUES ({_PLACES}, {extra})"
    )
    await _change(conn, "opened", statement, *_values(condition), site, to_datetime(now), recurring, announce)


async def revise(conn: AsyncConnection, raised: Raised, condition: Condition) -> None:
    """Bring an open alert up to date. One that has become critical needs acknowledging again."""
    escalated = (raised.condition.severity, condition.severity) == ("warning", "critical")
    unseen = ", acknowledged = NULL, acknowledged_by = NULL" if escalated else ""
    statement = (
        f"UPDATE alerts SET ({', '.join(_CONDITION)}) = ({_PLACES}), cleared = NULL{unseen} "
        f"WHERE id = ${len(_CONDITION) + 1}"
    )
    await _change(conn, "escalated" if escalated else None, statement, *_values(condition), raised.id)


async def note_cleared(conn: AsyncConnection, alert_id: int, now: int) -> None:
    await _change(conn, None, "UPDATE alerts SET cleared = $2 WHERE id = $1", alert_id, to_datetime(now))


async def close(conn: AsyncConnection, alert_id: int, now: int) -> None:
    await _change(conn, "closed", "UPDATE alerts SET closed = $2 WHERE id = $1", alert_id, to_datetime(now))


async def acknowledge(conn: AsyncConnection, site: str, alert_id: int, actor: str) -> Alert | None:
    """The alert, or None if the site has no such alert. The first acknowledgement stands."""
    statement = """UPDATE alerts SET acknowledged = now(), acknowledged_by = $3
                   WHERE id = $1 AND site = $2 AND acknowledged IS NULL"""
    if alert := await _change(conn, "acknowledged", statement, alert_id, site, actor):
        await audit.log(conn, actor, "alert.acknowledge", site, alert.model_dump(include={"id", "kind", "subject"}))
        return alert
    query = f"SELECT *, {_ZONE} FROM alerts WHERE id = $1 AND site = $2"
    row = await (await driver(conn)).fetchrow(query, alert_id, site)
    return None if row is None else _alert(dict(row))


async def _change(conn: AsyncConnection, event: Event | None, statement: str, *arguments: Any) -> Alert | None:
    """The row stays locked until the commit, so an alert's events enter the outbox in the order of its changes."""
    statement += f" RETURNING *, {_ZONE}, pg_notify('{CHANNEL}', site)"
    row = await (await driver(conn)).fetchrow(statement, *arguments)
    if row is None:
        return None
    alert = _alert(dict(row))
    if event and row["announced"]:
        body = {"id": uuid4(), "event": f"alert.{event}", "alert": alert.model_dump(mode="json")}
        await outbox.add(conn, alert.id, orjson.dumps(body).decode())
    if event in ("opened", "escalated"):
        await mail.announce(conn, alert.site, alert.id, alert.severity)
    return alert
