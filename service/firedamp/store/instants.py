"""What stands for one instant of one channel if a file had never come. The rules are those of `store.writing`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from firedamp.store.rows import GOOD


class Arrival(NamedTuple):
    import_id: int | None
    value: float | None
    quality: int
    received: datetime


class Corrected(NamedTuple):
    id: int
    value: float | None
    automatic: bool
    created: datetime
    settled_a_conflict: bool


class Dispute(NamedTuple):
    standing: float | None
    value: float
    received: datetime
    correction: int | None = None


@dataclass
class Outcome:
    successor: Arrival | None = None
    """The reading that takes the place of the file's."""
    lapsed: list[int] = field(default_factory=list)
    """The corrections that go with the file."""
    automatic: Arrival | None = None
    """A good value that now needs an automatic correction."""
    disputes: list[Dispute] = field(default_factory=list)
    """All of the instant's conflicts."""


def without(import_id: int, sent: Sequence[Arrival], corrections: Sequence[Corrected]) -> Outcome:
    """`sent` begins with the reading that stands. Both it and `corrections` are in the order they came."""
    others = [arrival for arrival in sent if arrival.import_id != import_id]
    if not others:
        return Outcome(lapsed=[correction.id for correction in corrections])
    outcome = Outcome(successor=others[0] if sent[0].import_id == import_id else None)
    good = [arrival for arrival in others if arrival.quality == GOOD]
    values = {arrival.value for arrival in good}
    only_the_files = {arrival.value for arrival in sent if arrival.quality == GOOD} - values

    def outlives(correction: Corrected) -> bool:
        if correction.created < others[0].received or correction.value in only_the_files:
            return False
        return not (correction.settled_a_conflict and values == {correction.value} and not by_people)

    by_people: list[Corrected] = []
    for correction in corrections:
        if not correction.automatic and outlives(correction):
            by_people.append(correction)
    kept = {correction.id for correction in by_people}

    corrected_first = bool(good and by_people) and by_people[0].created < good[0].received
    standing = good[0] if good and (good[0] is others[0] or not corrected_first) else None
    if standing and standing is not others[0]:
        made = [each.id for each in corrections if each.automatic and each.value == standing.value]
        kept.update(made)
        # A new one would override what people have decided since.
        if not made and not by_people:
            outcome.automatic = standing
    outcome.lapsed = [correction.id for correction in corrections if correction.id not in kept]
    outcome.disputes = _disputes(standing.value if standing else None, good, by_people)
    return outcome


def _disputes(first_value: float | None, good: Sequence[Arrival], by_people: Sequence[Corrected]) -> list[Dispute]:
    seen = {first_value}
    disputes = []
    for arrival in good:
        earlier = [correction.value for correction in by_people if correction.created < arrival.received]
        later = [correction.id for correction in by_people if correction.created >= arrival.received]
        if arrival.value is not None and arrival.value not in seen and arrival.value not in earlier:
            standing = earlier[-1] if earlier else first_value
            disputes.append(Dispute(standing, arrival.value, arrival.received, later[0] if later else None))
        seen.add(arrival.value)
    return disputes
