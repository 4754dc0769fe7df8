"""Sites and channels that have stopped giving valid readings."""

from collections.abc import Iterator, Sequence

import numpy as np

from firedamp.alerts.silence import overdue_at
from firedamp.alerts.site_state import SiteState
from firedamp.quantify.exclusions import is_excluded
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import ceil_slot
from firedamp.quantify.slots import valid_values
from firedamp.site.clock import DAY, HOUR, MINUTE, SECOND
from firedamp.store.alerts import Condition

_OUT_OF_RANGE_FOR = 10 * MINUTE
_LAST_CALL = DAY


def silent_site(state: SiteState) -> Condition | None:
    """No channel that matters has had a value for longer than the quickest of them may."""
    site = state.site
    extent = state.evidence.extent
    if extent is None or not state.watched:
        return None
    quickest = min(state.watched, key=lambda tag: site.channels[tag].hold_length + state.allowed_silence(tag))
    if len(state.gaps) == len(state.watched):
        since = max(state.gaps.values())
        overdue = since + state.allowed_silence(quickest)
    else:
        since = ceil_slot(site.zone, state.cadence(quickest) or DAY, state.edge + 1)
        overdue = overdue_at(site, quickest, extent.last)
    if state.now <= overdue:
        return None
    detail = (
        f"No valid reading has come since {state.local(since)}. A substitute needs other readings to support it, "
        "so this time is likely to earn nothing unless the gateway sends what it has stored."
    )
    condition = Condition("site-silent", "", "critical", "The site has gone silent", detail, since)
    return _with_deadlines(condition, max(state.watched.values(), key=len), state.now)


def failing_channels(state: SiteState) -> Iterator[Condition]:
    """One condition for each channel in a gap. It keeps the kind that it opened with for as long as the gap lasts."""
    for tag, since in state.gaps.items():
        if (standing := state.standing.get(("sensor-out-of-range", tag))) and standing.since == since:
            out_of_range = True
        elif (standing := state.standing.get(("channel-silent", tag))) and standing.since == since:
            out_of_range = False
        elif not (out_of_range := _out_of_range(state, tag, since)) and state.edge - since <= state.allowed_silence(
            tag
        ):
            continue
        if out_of_range:
            title = f"{tag} reads out of range"
            detail = f"Its readings since {state.local(since)} are not in its valid range, so they count as missing."
        else:
            title = f"{tag} has gone silent"
            detail = f"It has had no valid reading since {state.local(since)}, while other channels carry on."
        condition = Condition(
            "sensor-out-of-range" if out_of_range else "channel-silent", tag, "critical", title, detail, since
        )
        # A gap with no reading before it has no window, and so no tier.
        leading = since <= max(state.evidence.covered[0], state.site.channels[tag].service(state.site.zone)[0])
        condition = _with_deadlines(condition, () if leading else state.watched[tag], state.now)
        can_wait = condition.forfeits_at is not None and condition.forfeits_at - state.now > _LAST_CALL
        yield condition._replace(severity="warning") if can_wait else condition


def _out_of_range(state: SiteState, tag: str, since: int) -> bool:
    """Whether the last two readings of a gap are numbers that the range refused. One alone is a spike."""
    if state.edge - since < max(_OUT_OF_RANGE_FOR, state.cadence(tag)):
        return False
    series = state.evidence.readings(
        [tag], max(since, state.edge - 2 * state.allowed_silence(tag)), state.edge + MINUTE
    )[tag]
    refused = series.good & ~np.isnan(series.value) & np.isnan(valid_values(state.site, tag, series))
    refused &= ~is_excluded(state.site, tag, series.time)
    return len(refused) >= 2 and bool(refused[-2:].all())


def _with_deadlines(condition: Condition, tiers: Sequence[Tier], now: int) -> Condition:
    if not tiers:
        return condition
    *steps, last = (condition.since + round(tier.longest / SECOND) * SECOND for tier in tiers)
    return condition._replace(next_tier_at=next((step for step in steps if step > now), None), forfeits_at=last)


def price_site(state: SiteState, condition: Condition) -> Condition:
    """A silent site risks what it has earned in an average hour of the period."""
    period = state.result.period
    extent = state.evidence.extent
    hours = (min(period.end, condition.since) - max(period.start, extent.first)) / HOUR if extent else 0
    earned = state.result.reductions.value
    return condition._replace(tco2e_per_hour=earned / hours, estimated=True) if hours > 0 and earned > 0 else condition


def price_channel(state: SiteState, condition: Condition) -> Condition:
    """What the streams that need the channel are forgoing, as the statement's latest losses have it."""
    tag = condition.subject
    rates = {}
    streams = state.streams_of(tag)
    for loss in state.losses_since(max(condition.since, state.edge - state.allowed_silence(tag))):
        unmetered = loss.stream in streams and loss.cause not in ("device-off", "signal-missing")
        if unmetered or loss.tag == tag:
            rates[loss.stream] = (loss.tco2e or 0.0) / loss.hours
    return condition._replace(tco2e_per_hour=sum(rates.values()), estimated=True) if rates else condition
