"""Rejects, conflicts, and messages lost or stuck. They change without a pass, so all sites are swept together."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.alerts import lifecycle
from firedamp.store import alerts, rejected, storage_failures, unsettled
from firedamp.store.alerts import Condition, Kind, Raised
from firedamp.store.storage_failures import StorageFailure
from firedamp.store.unsettled import Pile

KINDS: Collection[Kind] = ("rejects-waiting", "conflicts-waiting", "data-expired", "storage-failing")

_REJECTS_READ = 100
_CAUSES_NAMED = 3
_CAUSE_LENGTH = 400
# A reason lists faults as "message 2: …; message 5: …; and 9 more".
_BETWEEN_FAULTS = re.compile(r"(?:^|; )message \d+: |; and [\d,]+ more$")
_TIME_OR_STATUS = re.compile(r"\d[\d:.TZ+ /-]{7,}|Status\w+ \(0x\w+\)")


async def sweep(conn: AsyncConnection, now: int, *, announce: bool) -> None:
    """Does nothing while another worker is at it."""
    if not await unsettled.try_lock(conn):
        return
    found: dict[str, list[Condition]] = defaultdict(list)
    piles = await unsettled.rejects(conn)
    reasons = await rejected.latest_reasons(conn, [pile.site for pile in piles], _REJECTS_READ)
    for pile in piles:
        found[pile.site].append(_rejects(pile, reasons.get(pile.site, [])))
    for pile in await unsettled.conflicts(conn):
        found[pile.site].append(_conflicts(pile))
    for pile in await unsettled.expired(conn):
        found[pile.site].append(_lost(pile))
    for failure in await storage_failures.current(conn):
        found[failure.site].append(_stuck(failure))
    known: dict[str, list[Raised]] = defaultdict(list)
    for raised in await alerts.open_of(conn, KINDS):
        known[raised.site].append(raised)
    for site in sorted({*found, *known}):
        await lifecycle.reconcile(conn, site, known[site], found[site], now, announce=announce)


def _counted(pile: Pile, noun: str) -> str:
    return f"1 {noun}" if pile.size == 1 else f"{pile.size:,} {noun}s"


def _causes(reasons: Iterable[str]) -> list[str]:
    """The different faults in these reasons, in order. Those that differ only in a time or an OPC status are one."""
    causes: dict[str, str] = {}
    for reason in reasons:
        for fault in filter(None, _BETWEEN_FAULTS.split(reason)):
            causes.setdefault(_TIME_OR_STATUS.sub("", fault), fault[:_CAUSE_LENGTH].rstrip("."))
    return list(causes.values())


def _rejects(pile: Pile, reasons: Iterable[str]) -> Condition:
    title = f"{_counted(pile, 'reject')} waiting"
    detail = "Rejected input earns nothing. Mend the cause and replay it, or dismiss it."
    causes = _causes(reasons)
    for cause in causes[:_CAUSES_NAMED]:
        detail += f" Cause: {cause}."
    if len(causes) > _CAUSES_NAMED:
        detail += " The list of rejects has more."
    return Condition("rejects-waiting", "", "warning", title, detail, pile.since, waiting=pile.size)


def _conflicts(pile: Pile) -> Condition:
    title = f"{_counted(pile, 'conflict')} waiting"
    detail = "Two values came for one instant. The first stands until a correction settles which is right."
    return Condition("conflicts-waiting", "", "warning", title, detail, pile.since, waiting=pile.size)


def _lost(pile: Pile) -> Condition:
    title = f"Kafka deleted {_counted(pile, 'unread message')}"
    detail = "This site's readings may be among them. Send its gaps again, then acknowledge this alert to close it."
    return Condition("data-expired", pile.name, "critical", title, detail, pile.since, waiting=pile.size)


def _stuck(failure: StorageFailure) -> Condition:
    detail = (
        f"Storing fails ({failure.error}) although the database is up. The readings wait in Kafka, for as long as it "
        "keeps them. Tell whoever runs Firedamp: the consumer's log has the cause."
    )
    return Condition("storage-failing", "", "critical", "Readings cannot be stored", detail, failure.since)
