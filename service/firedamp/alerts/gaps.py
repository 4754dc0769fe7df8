"""Sites and channels that have stopped giving valid readings."""

from collections.abc import Iterator, Sequence

import numpy as np

from firedamp.alerts.patience import overdue_at
from firedamp.alerts.scene import Scene
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import ceil_slot
from firedamp.quantify.slots import valid_values
from firedamp.site.clock import DAY, HOUR, MINUTE, SECOND
from firedamp.store.alerts import Finding

_OUT_OF_RANGE_FOR = 10 * MINUTE
_LAST_CALL = DAY


def silent_site(scene: Scene) -> Finding | None:
    """No channel that matters has had a value for longer than the quickest of them may."""
    site, extent = scene.site, scene.evidence.extent
    if extent is None or not scene.watched:
        return None
    quickest = min(scene.watched, key=lambda tag: site.channels[tag].hold_length + scene.patience(tag))
    if len(scene.gaps) == len(scene.watched):
        since = max(scene.gaps.values())
        overdue = since + scene.patience(quickest)
    else:
        since = ceil_slot(site.zone, site.channels[quickest].cadence or DAY, scene.edge + 1)
        overdue = overdue_at(site, quickest, extent.last)
    if scene.now <= overdue:
        return None
    detail = (
        f"No valid reading has come since {scene.local(since)}. A substitute needs other readings to support it, "
        "so this time is likely to earn nothing unless the gateway sends what it has stored."
    )
    finding = Finding("site-silent", "", "critical", "The site has gone silent", detail, since)
    return _with_deadlines(finding, max(scene.watched.values(), key=len), scene.now)


def failing_channels(scene: Scene) -> Iterator[Finding]:
    """One finding for each channel in a gap. It keeps the kind that it opened with for as long as the gap lasts."""
    for tag, since in scene.gaps.items():
        if (standing := scene.standing.get(("sensor-out-of-range", tag))) and standing.since == since:
            out_of_range = True
        elif (standing := scene.standing.get(("channel-silent", tag))) and standing.since == since:
            out_of_range = False
        elif not (out_of_range := _out_of_range(scene, tag, since)) and scene.edge - since <= scene.patience(tag):
            continue
        if out_of_range:
            title = f"{tag} reads out of range"
            detail = f"Its readings since {scene.local(since)} are not in its valid range, so they count as missing."
        else:
            title = f"{tag} has gone silent"
            detail = f"It has had no valid reading since {scene.local(since)}, while other channels carry on."
        finding = Finding(
            "sensor-out-of-range" if out_of_range else "channel-silent", tag, "critical", title, detail, since
        )
        # A gap with no reading before it has no window, and so no tier.
        leading = since <= max(scene.evidence.covered[0], scene.site.channels[tag].service(scene.site.zone)[0])
        finding = _with_deadlines(finding, () if leading else scene.watched[tag], scene.now)
        can_wait = finding.forfeits_at is not None and finding.forfeits_at - scene.now > _LAST_CALL
        yield finding._replace(severity="warning") if can_wait else finding


def _out_of_range(scene: Scene, tag: str, since: int) -> bool:
    """Whether the last two readings of a gap are numbers that the range refused. One alone is a spike."""
    if scene.edge - since < max(_OUT_OF_RANGE_FOR, scene.site.channels[tag].cadence or 0):
        return False
    series = scene.evidence.readings([tag], max(since, scene.edge - 2 * scene.patience(tag)), scene.edge + MINUTE)[tag]
    refused = series.good & ~np.isnan(series.value) & np.isnan(valid_values(scene.site, tag, series))
    return len(refused) >= 2 and bool(refused[-2:].all())


def _with_deadlines(finding: Finding, tiers: Sequence[Tier], now: int) -> Finding:
    if not tiers:
        return finding
    *steps, last = (finding.since + round(tier.longest / SECOND) * SECOND for tier in tiers)
    return finding._replace(next_tier_at=next((step for step in steps if step > now), None), forfeits_at=last)


def price_site(scene: Scene, finding: Finding) -> Finding:
    """A silent site risks what it has earned in an average hour of the period."""
    period, extent = scene.result.period, scene.evidence.extent
    hours = (min(period.end, finding.since) - max(period.start, extent.first)) / HOUR if extent else 0
    earned = scene.result.reductions.value
    return finding._replace(tco2e_per_hour=earned / hours, estimated=True) if hours > 0 and earned > 0 else finding


def price_channel(scene: Scene, finding: Finding) -> Finding:
    """What the streams that need the channel are forgoing, as the statement's latest losses have it."""
    tag, rates = finding.subject, {}
    streams = scene.streams_of(tag)
    for loss in scene.losses_since(max(finding.since, scene.edge - scene.patience(tag))):
        unmetered = loss.stream in streams and loss.cause not in ("device-off", "signal-missing")
        if unmetered or f"({tag})" in loss.detail:
            rates[loss.stream] = (loss.tco2e or 0.0) / loss.hours
    return finding._replace(tco2e_per_hour=sum(rates.values()), estimated=True) if rates else finding
