"""Rejects, conflicts and expired messages. They change without a pass, so all sites are swept for them together."""

from collections import defaultdict
from collections.abc import Collection

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.alerts import lifecycle
from firedamp.store import alerts, unsettled
from firedamp.store.alerts import Condition, Kind, Raised
from firedamp.store.unsettled import Pile

KINDS: Collection[Kind] = ("rejects-waiting", "conflicts-waiting", "data-expired")


async def sweep(conn: AsyncConnection, now: int, *, announce: bool) -> None:
    """Does nothing while another worker is at it."""
    if not await unsettled.try_lock(conn):
        return
    found: dict[str, list[Condition]] = defaultdict(list)
    for query, condition in (
        (unsettled.rejects, _rejects),
        (unsettled.conflicts, _conflicts),
        (unsettled.expired, _lost),
    ):
        for pile in await query(conn):
            found[pile.site].append(condition(pile))
    known: dict[str, list[Raised]] = defaultdict(list)
    for raised in await alerts.open_of(conn, KINDS):
        known[raised.site].append(raised)
    for site in sorted({*found, *known}):
        await lifecycle.reconcile(conn, site, known[site], found[site], now, announce=announce)


def _counted(pile: Pile, noun: str) -> str:
    return f"{pile.size:,} {noun}{'s' * (pile.size != 1)}"


def _rejects(pile: Pile) -> Condition:
    title = f"{_counted(pile, 'reject')} waiting"
    detail = "Rejected input earns nothing. Mend the cause and replay it, or dismiss it."
    return Condition("rejects-waiting", "", "warning", title, detail, pile.since, waiting=pile.size)


def _conflicts(pile: Pile) -> Condition:
    title = f"{_counted(pile, 'conflict')} waiting"
    detail = "Two values came for one instant. The first stands until a correction settles which is right."
    return Condition("conflicts-waiting", "", "warning", title, detail, pile.since, waiting=pile.size)


def _lost(pile: Pile) -> Condition:
    title = f"Kafka deleted {_counted(pile, 'unread message')}"
    detail = "This site's readings may be among them. Send its gaps again, then acknowledge this alert to close it."
    return Condition("data-expired", pile.name, "critical", title, detail, pile.since, waiting=pile.size)
