"""What awaits the webhook or the mail server. A row is deleted only after it has been taken.

A row with a recipient is e-mail about its site: an alert to tell of, or a summary in `body`. Any other is an event for
the webhook. Each channel leases only its own rows, so neither waits for the other.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Integer, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store.database import driver, metadata, stamp

_FIRST_WAIT_S = 1.0
_LONGEST_WAIT_S = 300.0
_LONGEST_GATHERING = 5  # times the usual wait, so that alerts which keep coming cannot put their message off for ever

webhook_outbox = Table(
    "webhook_outbox",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("alert", BigInteger, ForeignKey("alerts.id")),
    Column("body", Text, nullable=False),
    stamp("created"),
    Column("attempts", Integer, nullable=False, server_default="0"),
    stamp("next_attempt"),
    Column("recipient", Text),
    Column("site", Text, ForeignKey("sites.id")),
    Column("error", Text),
    Index("webhook_outbox_alert", "alert", "id"),
)

_LEASE = """
WITH due AS (
    SELECT id FROM webhook_outbox AS event
    WHERE recipient IS NULL AND next_attempt <= now()
      AND NOT EXISTS (SELECT FROM webhook_outbox WHERE recipient IS NULL AND alert = event.alert AND id < event.id)
    ORDER BY next_attempt LIMIT $1 FOR UPDATE SKIP LOCKED
)
UPDATE webhook_outbox SET attempts = attempts + 1, next_attempt = now() + make_interval(secs => $2)
WHERE id IN (SELECT id FROM due) RETURNING id, body, attempts
"""

# All the alerts that wait for one recipient are one message, from whichever sites they come.
_DUE_MAIL = f"""
SELECT recipient, body, array_remove(array_agg(DISTINCT alert), NULL) AS alerts, array_agg(id) AS ids,
       max(attempts) AS attempts
FROM webhook_outbox WHERE recipient IS NOT NULL GROUP BY recipient, body
HAVING max(next_attempt) <= now()
   AND (max(created) <= now() - make_interval(secs => $1)
        OR min(created) <= now() - {_LONGEST_GATHERING} * make_interval(secs => $1))
ORDER BY min(next_attempt), recipient
"""


class Mailing(NamedTuple):
    """One message: of alerts, or else the summary in `body`."""

    alert_ids: list[int]
    body: str
    rows: dict[str, list[int]]
    """The ids of the outbox's rows, by recipient."""
    attempt: int


class Delivery(NamedTuple):
    id: int
    body: str
    attempt: int


async def add(conn: AsyncConnection, alert_id: int, body: str) -> None:
    await (await driver(conn)).execute("INSERT INTO webhook_outbox (alert, body) VALUES ($1, $2)", alert_id, body)


async def lease(conn: AsyncConnection, most: int, lease_s: float) -> list[Delivery]:
    """Events that are due and are the first of their alert. No other worker gets them for `lease_s`."""
    return [Delivery(*row) for row in await (await driver(conn)).fetch(_LEASE, most, lease_s)]


async def add_mail(
    conn: AsyncConnection, site: str, recipients: Iterable[str], *, alert_id: int | None = None, body: str = ""
) -> None:
    if addresses := list(recipients):
        statement = "INSERT INTO webhook_outbox (site, alert, body, recipient) SELECT $1, $2, $3, unnest($4::text[])"
        await (await driver(conn)).execute(statement, site, alert_id, body, addresses)


async def lease_mail(conn: AsyncConnection, gather_s: float, lease_s: float) -> Mailing | None:
    """The message that has waited longest, for all who are due the very same. No other worker gets it for `lease_s`.

    A message is due once `gather_s` have brought its recipient no further alert.
    """
    raw = await driver(conn)
    # Row locks would let two workers each take a part of one message.
    await raw.execute("SELECT pg_advisory_xact_lock(hashtextextended('firedamp mail', 0))")
    due = await raw.fetch(_DUE_MAIL, gather_s)
    if not due:
        return None
    first = due[0]
    same = [row for row in due if (row["alerts"], row["body"]) == (first["alerts"], first["body"])]
    await raw.execute(
        """UPDATE webhook_outbox SET attempts = attempts + 1, next_attempt = now() + make_interval(secs => $2)
           WHERE id = ANY($1)""",
        [row_id for row in same for row_id in row["ids"]],
        lease_s,
    )
    rows = {row["recipient"]: row["ids"] for row in same}
    return Mailing(first["alerts"], first["body"], rows, first["attempts"] + 1)


async def keep_mail_for(conn: AsyncConnection, site: str, recipients: Collection[str]) -> None:
    """Drop a site's mail for everyone else."""
    statement = "DELETE FROM webhook_outbox WHERE site = $1 AND recipient <> ALL($2::text[])"
    await (await driver(conn)).execute(statement, site, list(recipients))


async def waiting_mail(conn: AsyncConnection, site: str) -> tuple[int, str | None]:
    """How many of a site's alerts and summaries wait, and the latest reason why."""
    query = """SELECT count(DISTINCT (alert, body)),
                      (array_agg(recipient || ': ' || error ORDER BY error IS NULL, next_attempt DESC))[1]
               FROM webhook_outbox WHERE site = $1"""
    ((count, error),) = await (await driver(conn)).fetch(query, site)
    return count, error


async def remove(conn: AsyncConnection, row_ids: Collection[int]) -> None:
    await (await driver(conn)).execute("DELETE FROM webhook_outbox WHERE id = ANY($1)", list(row_ids))


def retry_after_s(attempt: int) -> float:
    return min(_FIRST_WAIT_S * 2.0 ** min(attempt - 1, 20), _LONGEST_WAIT_S)


async def postpone(conn: AsyncConnection, row_ids: Collection[int], wait_s: float, error: str) -> None:
    statement = """UPDATE webhook_outbox SET next_attempt = now() + make_interval(secs => $2), error = $3
                   WHERE id = ANY($1)"""
    await (await driver(conn)).execute(statement, list(row_ids), wait_s, error)


async def backlog(conn: AsyncConnection, *, mail: bool = False) -> tuple[int, float]:
    """How many rows wait for the webhook, or for the mail server, and the seconds for which the oldest has."""
    query = """SELECT count(*), coalesce(extract(epoch FROM now() - min(created)), 0)::float8 FROM webhook_outbox
               WHERE (recipient IS NOT NULL) = $1"""
    ((count, waited_s),) = await (await driver(conn)).fetch(query, mail)
    return count, waited_s
