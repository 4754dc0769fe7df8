"""Bringing a site's stored alerts into line with what was found."""

from collections.abc import Collection, Iterable

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import HOUR
from firedamp.store import alerts
from firedamp.store.alerts import Condition, Key, Kind, Raised

CALM = HOUR
"""Trouble that returns within this time of closing keeps its new alert open until it has been gone for as long."""

# The rest are ended by something that a person does, who then expects them to close.
_MAY_FLAP: Collection[Kind] = (
    "site-silent",
    "channel-silent",
    "device-off",
    "signal-missing",
    "sensor-out-of-range",
    "hold",
)


async def reconcile(
    conn: AsyncConnection,
    site: str,
    known: Collection[Raised],
    found: Iterable[Condition],
    now: int,
    *,
    announce: bool,
    answered: Collection[Key] = (),
) -> None:
    """Open, revise and close alerts so that those in `known` match `found`. Nothing is written if they do already.

    An alert that a person has `answered` closes at once, even if it recurs.
    """
    standing = {raised.condition.key: raised for raised in known if raised.closed is None}
    lately = {raised.condition.key for raised in known if raised.closed is not None and now - raised.closed < CALM}
    for condition in found:
        if (raised := standing.pop(condition.key, None)) is None:
            recurring = condition.key in lately and condition.kind in _MAY_FLAP
            await alerts.add(conn, site, condition, now, recurring=recurring, announce=announce)
        elif raised.condition != condition or raised.cleared is not None:
            await alerts.revise(conn, raised, condition)
    for raised in standing.values():
        calm = raised.cleared is not None and now - raised.cleared >= CALM
        if not raised.recurring or calm or raised.condition.key in answered:
            await alerts.close(conn, raised.id, now)
        elif raised.cleared is None:
            await alerts.note_cleared(conn, raised.id, now)
