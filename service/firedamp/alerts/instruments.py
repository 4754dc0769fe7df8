"""Instruments that are stuck, or due for a check."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from firedamp.alerts.scene import Scene
from firedamp.protocols.base import Duty
from firedamp.quantify.grid import Period
from firedamp.quantify.readings import Series
from firedamp.quantify.slots import valid_values
from firedamp.site.clock import DAY, HOUR, MINUTE, local_date
from firedamp.store.alerts import Finding, Severity

NOTICE = 14 * DAY

# A coarse thermometer or barometer can truly show one value for most of a day.
_STUCK_AFTER = {"flow": 6 * HOUR, "methane": 6 * HOUR, "n2o": 6 * HOUR, "temperature": DAY, "pressure": 2 * DAY}
_FEWEST_SLOTS = 12
_NAMED = 8


def stuck_sensors(scene: Scene) -> Iterator[Finding]:
    """Watched channels that repeat one value other than zero while gas flows."""
    channels = scene.site.channels
    lengths = {
        tag: max(_STUCK_AFTER[channel.measures], _FEWEST_SLOTS * (channel.cadence or 0))
        for tag in scene.watched
        if (channel := channels[tag]).measures in _STUCK_AFTER and not (channel.hold or channel.totalizer)
    }
    if not lengths:
        return
    # Nearly every channel shows that it moves in its last few readings, which the pass has in hand.
    glance = max(scene.patience(tag) for tag in lengths)
    latest = scene.evidence.readings(lengths, scene.edge - glance, scene.edge + MINUTE)
    for tag, length in lengths.items():
        if (latest[tag].value != latest[tag].value[-1:]).any() and ("sensor-stuck", tag) not in scene.standing:
            continue
        series = _valid(scene, tag, length + scene.patience(tag))
        if not len(series.time) or not (value := series.value[-1]):
            continue
        moved = np.flatnonzero(series.value != value)
        same = series.time[moved[-1] + 1 if len(moved) else 0 :]
        if same[-1] - same[0] >= length and len(same) >= _FEWEST_SLOTS and _gas_flows(scene, tag, length):
            standing = scene.standing.get(("sensor-stuck", tag))
            since = min(standing.since, int(same[0])) if standing else int(same[0])
            shown = f"{value:.10g} {channels[tag].unit}"
            detail = f"It has read exactly {shown} since {scene.local(since)} or before. These readings still count."
            yield Finding("sensor-stuck", tag, "warning", f"{tag} seems stuck", detail, since)


def _valid(scene: Scene, tag: str, length: int) -> Series:
    series = scene.evidence.readings([tag], scene.edge - length, scene.edge + MINUTE)[tag]
    values = valid_values(scene.site, tag, series)
    valid = ~np.isnan(values)
    return Series(series.time[valid], values[valid], series.good[valid])


def _gas_flows(scene: Scene, tag: str, length: int) -> bool:
    """Whether a meter of the channel's streams showed a flow for most of the time."""
    for meter in scene.meters(scene.streams_of(tag)):
        values = _valid(scene, meter, length).value
        moving = (np.diff(values) if scene.site.channels[meter].totalizer else values) > 0
        if 2 * moving.sum() > len(moving):
            return True
    return False


def checks_due(scene: Scene, period: Period) -> Iterator[Finding]:
    """One finding for each kind of check, as one visit sees to all the instruments."""
    owed: dict[str, list[Duty]] = defaultdict(list)
    for duty in sorted(scene.protocol.duties(scene.site, period), key=lambda duty: (duty.due, duty.tag)):
        if duty.due - NOTICE <= scene.now:
            owed[duty.what].append(duty)
    for what, duties in owed.items():
        first, overdue = duties[0], duties[0].due <= scene.now
        tags = list(dict.fromkeys(duty.tag for duty in duties))
        named = ", ".join(tags[:_NAMED]) + (f" and {len(tags) - _NAMED} more" if len(tags) > _NAMED else "")
        title = f"{what[:1].upper()}{what[1:]} {'overdue' if overdue else 'due'} for {named}"
        last_day = local_date(first.due - 1, scene.site.zone)
        detail = f"The last day for {first.tag} is {last_day} ({first.section}). Enter the record once it is done."
        severity: Severity = "critical" if overdue else "warning"
        yield Finding("check-due", what, severity, title, detail, first.due - NOTICE, due=first.due)
