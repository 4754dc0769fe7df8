"""Knowing the database's full disk among other outages, so that every role says it in the same words."""

import logging
import math
import time

from prometheus_client import Gauge

log = logging.getLogger(__name__)

FULL = "the database's disk is full"

_DISK_FULL = "53100"  # the SQLSTATE
# A full disk refuses only the writes that need a new page, so one that succeeds proves nothing.
_REMEMBERED_S = 60

_last_full = -math.inf


def lately_full() -> bool:
    """Whether this process was refused for want of space in the last minute."""
    return time.monotonic() - _last_full < _REMEMBERED_S


def note_if_full(error: BaseException) -> bool:
    """Whether the error means that the database has no space left. If so, the log and the metric say it."""
    global _last_full
    if getattr(error, "sqlstate", None) != _DISK_FULL:
        cause = error.__cause__ or error.__context__
        return cause is not None and note_if_full(cause)
    if not lately_full():
        log.error(FULL, extra={"error": str(error), "remedy": "enlarge the disk, then purge dismissed rejects"})
    _last_full = time.monotonic()
    return True


Gauge(
    "firedamp_database_disk_full", "1 if the database refused a write for want of space in the last minute"
).set_function(lately_full)
