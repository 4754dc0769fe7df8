"""Failures to store that are no outage: a fault in our code, or something that was changed in the database.

Waiting does not mend them, so they have their own state, metrics and alert.
"""

import logging
import time
from collections.abc import Hashable
from typing import NamedTuple

from prometheus_client import Counter, Gauge

from firedamp.health import Pulse
from firedamp.store import storage_failures
from firedamp.store.database import Database

log = logging.getLogger(__name__)

STATE = "cannot store readings, and the database is not at fault"

FAILURES = Counter("firedamp_consumer_failures", "Attempts to store that failed for a reason other than an outage")
FAILING = Gauge("firedamp_consumer_failing", "Sites, or steps of the consumer, that such a failure holds up")

_ALERT_AFTER_S = 1.0  # one that a retry mends, such as a lost race, needs nobody
_PUBLISH_EVERY_S = 5.0


class _Failure(NamedTuple):
    site: str | None
    error: str
    since: float


class Failures:
    """Those that are going on, each under the key of what it holds up."""

    def __init__(self, database: Database, pulse: Pulse) -> None:
        self._database = database
        self._pulse = pulse
        self._open: dict[Hashable, _Failure] = {}
        self._published: set[str] = set()
        self._publish_at = 0.0

    async def note(self, key: Hashable, error: Exception, site: str | None = storage_failures.EVERY_SITE) -> None:
        """Call it after each failed attempt, or the alert lapses. A `site` of None has nobody to alert."""
        FAILURES.inc()
        now = time.monotonic()
        failure = _Failure(site, _name(error), now)
        before = self._open.get(key)
        if before is None or before.error != failure.error:
            log.error(STATE, extra={"site": site}, exc_info=error)
        self._open[key] = failure._replace(since=(before or failure).since)
        self._show()
        if before and now - before.since >= _ALERT_AFTER_S and now >= self._publish_at:
            await self._publish()

    async def end(self, key: Hashable) -> None:
        """What was held up, if anything, has gone through."""
        if (failure := self._open.get(key)) is None:
            return
        self.drop(key)
        log.info("storing readings again", extra={"site": failure.site})
        if failure.site in self._published:
            await self._publish()

    def drop(self, key: Hashable) -> None:
        """The work is given up, to be read again here or by another consumer. Its alert stands meanwhile."""
        if self._open.pop(key, None):
            self._show()

    def _show(self) -> None:
        FAILING.set(len(self._open))
        self._pulse.hold(STATE if self._open else None)

    async def _publish(self) -> None:
        self._publish_at = time.monotonic() + _PUBLISH_EVERY_S
        errors = {each.site: each.error for each in self._open.values() if each.site is not None}
        try:
            async with self._database.transaction() as conn:
                await storage_failures.note(conn, errors, ended=self._published - errors.keys())
        except Exception as error:
            log.warning("cannot raise the alert for a failure to store", extra={"error": repr(error)})
        else:
            self._published = set(errors)


def _name(error: Exception) -> str:
    """Without its message, which may quote the readings of a site other than the one that is told."""
    cause = getattr(error, "orig", error)
    sqlstate = getattr(cause, "sqlstate", None)
    return type(cause).__name__ + (f", SQLSTATE {sqlstate}" if sqlstate else "")
