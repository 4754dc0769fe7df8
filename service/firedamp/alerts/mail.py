"""Delivering the outbox's e-mail: at least once, and with alerts that came together in one message."""

import asyncio
import logging

from prometheus_client import Counter
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.alerts import letters, smtp
from firedamp.alerts.letters import Letter
from firedamp.settings import Settings
from firedamp.store import alerts, outbox, sites
from firedamp.store.database import Database
from firedamp.store.outbox import Mailing

log = logging.getLogger(__name__)

ATTEMPTS = Counter("firedamp_mail_attempts", "Attempts to hand a recipient's message to the mail server", ["outcome"])

_LEASE_S = 4 * smtp.TIMEOUT_S  # a worker that dies while it sends leaves its message to the others after this long
_POLL_S = 1.0


async def run(settings: Settings, db: Database) -> None:
    """Until it is cancelled."""
    while settings.smtp_host:
        try:
            if await send_next(settings, db):
                continue
        except Exception as error:
            log.warning("cannot use the mail's outbox; retrying", extra={"error": repr(error)})
        await asyncio.sleep(_POLL_S)


async def send_next(settings: Settings, db: Database) -> bool:
    """Whether a message was due. No connection to the database is held while the mail server is awaited."""
    async with db.transaction() as conn:
        mailing = await outbox.lease_mail(conn, settings.mail_gather_s, _LEASE_S)
    if mailing is None:
        return False
    async with db.transaction() as conn:  # apart from the lease, so that a message that fails here blocks no other
        letter = await _letter(conn, mailing, settings)
    refused = await smtp.send(settings, list(mailing.rows), letter)
    wait_s = outbox.retry_after_s(mailing.attempt)
    async with db.transaction() as conn:
        for recipient, row_ids in mailing.rows.items():
            if recipient in refused:
                await outbox.postpone(conn, row_ids, wait_s, refused[recipient])
            else:
                await outbox.remove(conn, row_ids)
            ATTEMPTS.labels("failed" if recipient in refused else "delivered").inc()
    for why in set(refused.values()):
        extra = {"error": why, "attempt": mailing.attempt, "retry_in_s": wait_s}
        log.warning("the mail server did not take a message", extra=extra)
    return True


async def _letter(conn: AsyncConnection, mailing: Mailing, settings: Settings) -> Letter:
    """Alerts are told as they stand now, which after a wait is not how they opened."""
    if mailing.body:
        return Letter.model_validate_json(mailing.body)
    told = await alerts.by_ids(conn, mailing.alert_ids)
    names = {site.id: site.name for site in await sites.summaries(conn, {alert.site for alert in told})}
    return letters.of_alerts(told, names, settings.dashboard_url)
