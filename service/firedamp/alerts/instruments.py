"""Instruments that are stuck, or due for a check."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from firedamp.alerts.site_state import SiteState
from firedamp.protocols.duties import Duty
from firedamp.quantify.grid import Period
from firedamp.quantify.readings import Series
from firedamp.quantify.slots import valid_values
from firedamp.site.clock import DAY, HOUR, MINUTE, local_date
from firedamp.store.alerts import Condition, Severity

NOTICE = 14 * DAY

# A coarse thermometer or barometer can truly show one value for most of a day.
_STUCK_AFTER = {"flow": 6 * HOUR, "methane": 6 * HOUR, "n2o": 6 * HOUR, "temperature": DAY, "pressure": 2 * DAY}
_FEWEST_SLOTS = 12
_NAMED = 8


def stuck_sensors(state: SiteState) -> Iterator[Condition]:
    """Watched channels that repeat one value other than zero while gas flows."""
    channels = state.site.channels
    lengths = {
        tag: max(_STUCK_AFTER[channel.measures], _FEWEST_SLOTS * state.cadence(tag))
        for tag in state.watched
        if (channel := channels[tag]).measures in _STUCK_AFTER and not (channel.hold or channel.totalizer)
    }
    if not lengths:
        return
    # Nearly every channel shows that it moves in its last few readings, which the pass has in hand.
    glance = max(state.allowed_silence(tag) for tag in lengths)
    latest = state.evidence.readings(lengths, state.edge - glance, state.edge + MINUTE)
    for tag, length in lengths.items():
        if (latest[tag].value != latest[tag].value[-1:]).any() and ("sensor-stuck", tag) not in state.standing:
            continue
        series = _valid(state, tag, length + state.allowed_silence(tag))
        if not len(series.time) or not (value := series.value[-1]):
            continue
        moved = np.flatnonzero(series.value != value)
        same = series.time[moved[-1] + 1 if len(moved) else 0 :]
        if same[-1] - same[0] >= length and len(same) >= _FEWEST_SLOTS and _gas_flows(state, tag, length):
            standing = state.standing.get(("sensor-stuck", tag))
            since = min(standing.since, int(same[0])) if standing else int(same[0])
            shown = f"{value:.10g} {channels[tag].unit}"
            detail = f"It has read exactly {shown} since {state.local(since)} or before. These readings still count."
            yield Condition("sensor-stuck", tag, "warning", f"{tag} seems stuck", detail, since)


def _valid(state: SiteState, tag: str, length: int) -> Series:
    series = state.evidence.readings([tag], state.edge - length, state.edge + MINUTE)[tag]
    values = valid_values(state.site, tag, series)
    valid = ~np.isnan(values)
    return Series(series.time[valid], values[valid], series.good[valid])


def _gas_flows(state: SiteState, tag: str, length: int) -> bool:
    """Whether a meter of the channel's streams showed a flow for most of the time."""
    for meter in state.meters(state.streams_of(tag)):
        values = _valid(state, meter, length).value
        moving = (np.diff(values) if state.site.channels[meter].totalizer else values) > 0
        if 2 * moving.sum() > len(moving):
            return True
    return False


def checks_due(state: SiteState, period: Period) -> Iterator[Condition]:
    """One condition for each kind of check, as one visit sees to all the instruments."""
    owed: dict[str, list[Duty]] = defaultdict(list)
    for duty in sorted(state.protocol.duties(state.site, period), key=lambda duty: (duty.due, duty.tag)):
        if duty.due - NOTICE <= state.now:
            owed[duty.what].append(duty)
    for what, duties in owed.items():
        first = duties[0]
        overdue = duties[0].due <= state.now
        tags = list(dict.fromkeys(duty.tag for duty in duties))
        named = ", ".join(tags[:_NAMED]) + (f" and {len(tags) - _NAMED} more" if len(tags) > _NAMED else "")
        title = f"{what[:1].upper()}{what[1:]} {'overdue' if overdue else 'due'} for {named}"
        last_day = local_date(first.due - 1, state.site.zone)
        detail = f"The last day for {first.tag} is {last_day} ({first.section}). Enter the record once it is done."
        severity: Severity = "critical" if overdue else "warning"
        yield Condition("check-due", what, severity, title, detail, first.due - NOTICE, due=first.due)
