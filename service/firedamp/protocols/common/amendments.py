"""Ways to give a site its cautious records, for a fault's `amend`."""

from collections.abc import Callable, Iterable
from typing import Any

from firedamp.site import Record, Site

Amend = Callable[[Site], Site]


def without(records: Iterable[Record]) -> Amend:
    """The site as if these records had never been entered."""
    dropped = {_origin(record) for record in records}
    return lambda site: site.amended(records=tuple(kept for kept in site.records if _origin(kept) not in dropped))


def changing(record: Record, **values: Any) -> Amend:
    """The site with other values in one record."""
    origin = _origin(record)

    def change(other: Record) -> Record:
        return other.model_copy(update=values) if _origin(other) == origin else other

    return lambda site: site.amended(records=tuple(map(change, site.records)))


def _origin(record: Record) -> object:
    """Tells a record from an equal one, and survives copying, so that two faults can amend the same record."""
    return vars(record).setdefault("_origin", id(record))
