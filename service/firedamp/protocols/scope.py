"""What the checks need to know of a site before any period, worked out once for each state of its document."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from firedamp.protocols.base import Protocol
from firedamp.protocols.findings import Check, Level, Review, Streams, Use
from firedamp.site import Site


class Scope(NamedTuple):
    uses: Mapping[str, Use]
    streams: Streams


def scope(protocol: Protocol[Any, Any], site: Site) -> Scope:
    return site.remembered(protocol, lambda: Scope(protocol.uses(site), Streams.of(protocol.figures(site))))


def applicable(protocol: Protocol[Any, Any], site: Site, level: Level) -> Sequence[Check]:
    """The checks of a level, without those that find nothing at this site whatever the period and the readings."""

    def find() -> Sequence[Check]:
        review = _SiteOnly(site, *scope(protocol, site))
        return tuple(check for check in protocol.checks if check.level == level and not _is_idle(check, review))

    return site.remembered((protocol, level), find)


class _NeedsPeriodError(Exception):
    pass


class _SiteOnly(Review[Any, Any]):
    """A review that has no period, evidence or result."""

    def __init__(self, site: Site, uses: Mapping[str, Use], streams: Streams) -> None:
        self._site = site
        self.uses = uses
        self._streams = streams
        self._answers = {}

    def __getattr__(self, name: str) -> Any:
        raise _NeedsPeriodError


def _is_idle(check: Check, review: _SiteOnly) -> bool:
    """A check is pure. If it ends without a fault and has asked only about the site, it always will."""
    try:
        return not any(True for _ in check.find(review))
    except _NeedsPeriodError:
        return False
