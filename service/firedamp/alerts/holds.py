"""The holds of the running total, as alerts. The rules are the protocol's checks, and none is written here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from firedamp.alerts.site_state import SiteState
from firedamp.protocols.faults import Raised
from firedamp.quantify.statistics import SAME
from firedamp.site.clock import HOUR
from firedamp.store.alerts import Condition, Key, Kind
from firedamp.store.database import storable

KINDS: Sequence[Kind] = ("hold", "sensor-stuck")

_STUCK = "sensor-stuck"
_LONGEST_SUBJECT = 200  # it is part of an index


def standing(state: SiteState, *, reprice: bool) -> Iterator[Condition]:
    """One condition for each code and subject, however many stretches it has.

    A price costs a calculation, so without `reprice` an alert that reads as it did keeps its tonnes.
    """
    groups: dict[tuple[Kind, str, str], list[Raised]] = defaultdict(list)
    for hold in state.result.raised:
        if hold.level == "held" and hold.release is None:
            kind: Kind = "sensor-stuck" if _is_stuck_now(state, hold) else "hold"
            groups[kind, hold.code, _subject(hold)].append(hold)
    for (kind, _, subject), holds in groups.items():
        condition = _condition(kind, subject, holds)
        old = state.standing.get(condition.key)
        if old and not reprice and old.detail == condition.detail:
            yield condition._replace(held_tco2e=old.held_tco2e)
        else:
            yield condition._replace(held_tco2e=state.result.assessment.at_stake(holds))


def released(state: SiteState) -> set[Key]:
    """The alerts that a person has answered with a release."""
    return {_condition("hold", _subject(hold), [hold]).key for hold in state.result.raised if hold.release}


def _subject(hold: Raised) -> str:
    return storable(hold.fault.subject[:_LONGEST_SUBJECT])


def _condition(kind: Kind, subject: str, holds: Sequence[Raised]) -> Condition:
    latest = max(holds, key=lambda hold: hold.end)
    title = f"{subject} seems stuck" if kind == "sensor-stuck" else f"Tonnes are held for {subject}: {latest.code}"
    detail = latest.sentence
    if len(holds) > 1:
        detail += f" This is the latest of {len(holds):,} stretches."
    return Condition(
        kind,
        subject,
        "warning",
        title,
        storable(f"{detail} {latest.remedy}"),
        since=min(hold.start for hold in holds),
        code=latest.code,
        remedy=storable(latest.remedy),
    )


def _is_stuck_now(state: SiteState, hold: Raised) -> bool:
    """Whether a hold is that of a stuck sensor whose value has not moved since."""
    tag = hold.fault.subject
    if hold.code != _STUCK or tag not in state.watched:
        return False
    last_slot = hold.end - max(HOUR, state.site.channels[tag].cadence or 0)
    rows = state.evidence.ledger(last_slot, state.evidence.covered[1])
    valid = rows[f"{tag}:valid_hours"] > 0
    if not valid.any():
        return False
    return bool(np.isclose(rows[f"{tag}:lowest"][valid].min(), rows[f"{tag}:highest"][valid].max(), SAME, 0))
