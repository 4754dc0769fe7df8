"""The alerts of a worker's pass: which checks to make, and which conditions may open an alert yet."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

from prometheus_client import Counter
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.alerts import devices, gaps, holds, instruments, lifecycle, waiting
from firedamp.alerts.site_state import SiteState
from firedamp.protocols.statement import Result
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import Period
from firedamp.site.clock import DAY, HOUR, NEVER
from firedamp.store import alerts
from firedamp.store.alerts import Condition, Key, Kind, Raised
from firedamp.store.database import is_outage

log = logging.getLogger(__name__)

FAILURES = Counter("firedamp_alert_check_failures", "Passes whose alerts could not be worked out")

SETTLE_S = 15.0
"""Old readings that stop coming for this long are taken to be all there are."""
_LONGEST_BACKFILL_S = 600.0
_OLD = HOUR
_LONGEST_ALLOWED_SILENCE = 2 * DAY

_PRICES: dict[Kind, Callable[[SiteState, Condition], Condition]] = {
    "site-silent": gaps.price_site,
    "channel-silent": gaps.price_channel,
    "sensor-out-of-range": gaps.price_channel,
    "device-off": devices.price_waste,
    "signal-missing": devices.price_waste,
}
_UPSET_BY_BACKFILL: Sequence[Kind] = ("channel-silent", "signal-missing", *holds.KINDS)


class Pass(NamedTuple):
    """What a pass has done."""

    evidence: Evidence
    period: Period
    """The whole reporting period."""
    result: Result
    before: Extent | None
    """The site's readings at the last pass; None if its rollups were made anew."""
    marks: Sequence[tuple[int, int] | None]


class Found(NamedTuple):
    """All that is wrong at a site, and the holds that people have released."""

    conditions: list[Condition]
    released: Collection[Key]


class _Backfill(NamedTuple):
    began: float
    last: float
    held_back: bool


class Monitor:
    """One for each worker process. It remembers only which sites are being backfilled, which it can afford to lose."""

    def __init__(self, *, announce: bool = False) -> None:
        self.announce = announce
        self._backfills: dict[str, _Backfill] = {}

    async def load(self, conn: AsyncConnection, sites: Sequence[str], now: int) -> dict[str, list[Raised]]:
        known: dict[str, list[Raised]] = {site: [] for site in sites}
        for raised in await alerts.recent(conn, sites, now - _LONGEST_ALLOWED_SILENCE):
            if raised.condition.kind not in waiting.KINDS:
                known[raised.site].append(raised)
        return known

    def assess(self, done: Pass, known: Sequence[Raised]) -> Found | None:
        """In the pass's thread: all that is wrong. None if that cannot be told, which must not stop the totals."""
        try:
            return self._assess(done, known)
        except Exception as error:
            if is_outage(error):
                raise
            FAILURES.inc()
            log.exception("cannot work out a site's alerts", extra={"site": done.evidence.site.id})
            return None

    async def save(
        self, conn: AsyncConnection, site: str, known: Sequence[Raised], found: Found | None, now: int
    ) -> None:
        if found is not None:
            await lifecycle.reconcile(
                conn, site, known, found.conditions, now, announce=self.announce, answered=found.released
            )

    def settled(self) -> list[str]:
        """The sites whose backfill has ended with a condition held back. Each needs one more pass."""
        now = time.monotonic()
        ended = {site: fill for site, fill in list(self._backfills.items()) if now - fill.last >= SETTLE_S}
        for site in ended:
            self._backfills.pop(site, None)
        return [site for site, fill in ended.items() if fill.held_back]

    def _assess(self, done: Pass, known: Sequence[Raised]) -> Found:
        standing = {raised.condition.key: raised.condition for raised in known if raised.closed is None}
        state = SiteState(done.evidence, done.result, standing)
        hourly = _turns_an_hour(done)
        backfill = self._backfill(done)
        held_back = False
        found = []
        for condition in _conditions(state, done, known, hourly):
            old = standing.get(condition.key)
            if old is None and backfill and _may_yet_be_filled(condition, backfill):
                held_back = True
            elif condition.kind not in _PRICES:
                found.append(condition)
            elif old is None or hourly or old.since != condition.since:
                found.append(_PRICES[condition.kind](state, condition))
            else:
                found.append(condition._replace(tco2e_per_hour=old.tco2e_per_hour, estimated=old.estimated))
        released = holds.released(state)
        if backfill:
            # A hold can come and go while only a part of the old readings is there.
            settled = {condition.key for condition in found} | released
            for key, old in standing.items():
                if old.kind == "hold" and key not in settled and _may_yet_be_filled(old, backfill):
                    found.append(old)
                    held_back = True
            self._backfills[state.site.id] = backfill._replace(held_back=held_back)
        return Found(found, released)

    def _backfill(self, done: Pass) -> _Backfill | None:
        now = time.monotonic()
        earlier = self._backfills.get(done.evidence.site.id)
        if earlier and now - earlier.last >= SETTLE_S:
            earlier = None
        if _has_old_readings(done):
            return _Backfill(earlier.began if earlier else now, now, False)
        return earlier


def _has_old_readings(done: Pass) -> bool:
    return any(mark and mark[0] < done.evidence.now - _OLD for mark in done.marks)


def _may_yet_be_filled(condition: Condition, backfill: _Backfill) -> bool:
    """A trickle of old readings beside live ones must not hide a dead channel for ever."""
    if condition.kind in _UPSET_BY_BACKFILL:
        return backfill.last - backfill.began < _LONGEST_BACKFILL_S
    return condition.kind == "site-silent"


def _turns_an_hour(done: Pass) -> bool:
    """Whether the readings have passed the site's own minute of an hour. The slower checks wait for that."""
    extent = done.evidence.extent
    if extent is None or done.before is None:
        return True
    offset = crc32(done.evidence.site.id.encode()) % HOUR
    return (extent.last - offset) // HOUR != (done.before.last - offset) // HOUR


def _conditions(state: SiteState, done: Pass, known: Sequence[Raised], hourly: bool) -> Iterator[Condition]:
    def unchanged(kind: Kind) -> list[Condition]:
        return [condition for condition in state.standing.values() if condition.kind == kind]

    # A mark without times stands for a document, a record or the clock.
    afresh = hourly or None in done.marks
    yield from instruments.checks_due(state, done.period) if afresh else unchanged("check-due")
    yield from holds.standing(state, reprice=afresh or _has_old_readings(done))
    if not state.watched:
        return
    channels = {condition.subject: condition for condition in gaps.failing_channels(state)}
    wasted = list(devices.wasted_gas(state, channels))
    # Each condition with the channels whose absence it rests on.
    found = [
        *wasted,
        *((condition, [tag] if condition.kind == "channel-silent" else []) for tag, condition in channels.items()),
    ]
    if silent := gaps.silent_site(state):
        yield silent
        yield from (condition for condition, _ in found if condition.key in state.standing)
        return
    told = {tag for waste in wasted for tag in waste.missing}
    back = _back_since(known, state.now)
    for condition, absent in found:
        twice = condition.kind == "channel-silent" and condition.subject in told
        # After an outage of the whole site, each channel gets its usual time to report again.
        early = any(state.now - back <= state.allowed_silence(tag) for tag in absent)
        if condition.key in state.standing or not (twice or early):
            yield condition


def _back_since(known: Sequence[Raised], now: int) -> int:
    """When the site last ended a silence."""
    ends = (raised.cleared or raised.closed or now for raised in known if raised.condition.kind == "site-silent")
    return max(ends, default=-NEVER)
