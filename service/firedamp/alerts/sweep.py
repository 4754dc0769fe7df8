"""What a worker does for alerts between passes, and their metrics."""

import asyncio
import logging
import time
from itertools import product
from typing import get_args

from prometheus_client import Gauge
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.alerts import waiting
from firedamp.alerts.monitor import Monitor
from firedamp.site import clock
from firedamp.store import alerts, disk, outbox, stale, unsettled
from firedamp.store.alerts import Kind, Severity
from firedamp.store.database import Database

log = logging.getLogger(__name__)

# Metrics are served without a key, so they name no site.
OPEN = Gauge("firedamp_alerts_open", "Open site alerts", ["kind", "severity", "acknowledged"])
AT_RISK = Gauge("firedamp_alerts_tco2e_per_hour", "Credit that open alerts put at risk", ["kind"])
STRAYS = Gauge("firedamp_rejects_without_site", "Open rejects that name no known site, and so raise no site alert")
QUEUED = Gauge("firedamp_webhook_queued", "Events that the webhook's receiver has not taken yet")
QUEUED_FOR = Gauge("firedamp_webhook_oldest_seconds", "How long the oldest of those events has waited")
MAIL_QUEUED = Gauge("firedamp_mail_queued", "Alerts and summaries not yet mailed, counted for each recipient")
MAIL_QUEUED_FOR = Gauge("firedamp_mail_oldest_seconds", "How long the oldest of those has waited")

EVERY_S = 1.0
_REST = 20  # times as long as a round took, so that a mountain of rejects cannot keep the database busy
_LONGEST_REST_S = 4.0


async def run(db: Database, monitor: Monitor) -> None:
    """Until it is cancelled."""
    while True:
        began = time.monotonic()
        try:
            async with db.transaction() as conn:
                for site in monitor.settled():
                    await stale.mark(conn, site)
                await waiting.sweep(conn, clock.now(), announce=monitor.announce)
                await _measure(conn)
        except Exception as error:
            disk.note_if_full(error)
            log.warning("cannot sweep for alerts; retrying", extra={"error": repr(error)})
        await asyncio.sleep(min(max(EVERY_S, _REST * (time.monotonic() - began)), _LONGEST_REST_S))


async def _measure(conn: AsyncConnection) -> None:
    rows = await alerts.counts(conn)
    counts = {row[:3]: row[3] for row in rows}
    for kind, severity, seen in product(get_args(Kind), get_args(Severity), (False, True)):
        OPEN.labels(kind, severity, str(seen).lower()).set(counts.get((kind, severity, seen), 0))
    for kind in get_args(Kind):
        AT_RISK.labels(kind).set(sum(row[4] for row in rows if row[0] == kind))
    STRAYS.set(await unsettled.strays(conn))
    queued, waited_s = await outbox.backlog(conn)
    QUEUED.set(queued)
    QUEUED_FOR.set(waited_s)
    queued, waited_s = await outbox.backlog(conn, mail=True)
    MAIL_QUEUED.set(queued)
    MAIL_QUEUED_FOR.set(waited_s)
