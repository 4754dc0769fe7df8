"""Readings that are possible, and far beyond what the channel's role or its own history makes plausible."""

from collections.abc import Iterator
from functools import reduce
from math import inf
from typing import Any

import numpy as np

from firedamp.protocols.common.checks.history import (
    History,
    analogue_channels,
    doubted,
    duration,
    episodes,
    histories,
    hour_ends,
    reading,
    share_flowing,
    stretches,
    with_neighbours,
)
from firedamp.protocols.common.checks.thresholds import ROLES, SCREENING, Role
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats
from firedamp.quantify.statistics import sends_amounts
from firedamp.site import Site
from firedamp.site.clock import HOUR, ceil_day

_MAGNITUDE = SCREENING["magnitude"]
_COUNT = SCREENING["count"]


@check(
    "reading-implausible",
    "held",
    "monitoring",
    rule="A slot lies outside the plausible range of its channel's role, or is more times above or below the channel's "
    "usual level than its role allows. A low value must last a whole hour while gas flows. A declared `normal` range "
    "widens the limits that come from the channel's history, and that of "
    f"{_MAGNITUDE['burner_atm']} atm ahead of a flare, an engine, a boiler or an oxidiser.",
    remedy="Check the channel's unit and scaling, and declare a change of unit from its date. Exclude a spike with "
    "an `exclusion` record. If the readings are true, declare the channel's `normal` range or release the hold.",
)
def reading_implausible(review: Review[Any, Any]) -> Iterator[Fault]:
    for history in histories(review):
        for tag, role in analogue_channels(review):
            least, most = _limits(history, tag, role)
            lowest, highest = history.extremes[tag]
            if highest > most:
                yield from _too_high(history, tag, most)
            if lowest < least:
                yield from _too_low(history, tag, least)


def _too_high(history: History, tag: str, most: float) -> Iterator[Fault]:
    review = history.review
    days = history.days
    for hours in history.hours((days[f"{tag}:valid_hours"] > 0) & (days[f"{tag}:highest"] > most)):
        high = (hours[f"{tag}:valid_hours"] > 0) & (hours[f"{tag}:highest"] > most)
        high &= share_flowing(review, tag, hours) > 0
        for during in episodes(review, stretches(hours, high, hour_ends(review, tag, hours))):
            peak = hours.between(during[0][0], during[-1][1])[f"{tag}:highest"].max()
            message = (
                f"{tag} read up to {reading(review, tag, peak)} in {duration(during)}, "
                f"where more than {reading(review, tag, _rounded(most))} is implausible."
            )
            yield doubted(review, tag, message, during)


def _too_low(history: History, tag: str, least: float) -> Iterator[Fault]:
    review = history.review
    days = history.days
    suspect = (days[f"{tag}:valid_hours"] > 0) & (days[f"{tag}:lowest"] < least)
    if suspect.any():
        suspect &= share_flowing(review, tag, days) > 0
    for hours in history.hours(suspect):
        # An analyser may well read nothing in the minutes after a stop, so gas must flow throughout.
        flowing = (hours[f"{tag}:valid_hours"] > 0) & (share_flowing(review, tag, hours) > 0.999)
        low = flowing & (hours[f"{tag}:highest"] < least)
        low = with_neighbours(low, flowing & (hours[f"{tag}:lowest"] < least))
        for during in episodes(review, stretches(hours, low, hour_ends(review, tag, hours))):
            lowest = hours[f"{tag}:lowest"][low & (hours.starts >= during[0][0]) & (hours.starts < during[-1][1])].min()
            message = (
                f"{tag} read down to {reading(review, tag, lowest)} in {duration(during)} while gas flowed, "
                f"where less than {reading(review, tag, _rounded(least))} is implausible."
            )
            yield doubted(review, tag, message, during)


def _rounded(limit: float) -> float:
    return float(f"{limit:.3g}")


def _limits(history: History, tag: str, role: Role) -> tuple[float, float]:
    """The least and the most that is plausible, in the channel's unit."""
    site = history.review.site
    scale, offset = _size(site, tag)
    least, most = -inf, inf
    spread = _spread(history, tag)
    if role.above and spread >= role.above:
        most = (_most_by_history(history, tag, role) - offset) / scale
    if role.below and spread >= role.below and len(levels := _levels(history, tag)):
        least = 1 / _usual(1 / levels) / role.below
    if normal := site.channels[tag].normal:
        least, most = min(least, normal[0]), max(most, normal[1])
    return max(least, (role.least - offset) / scale), min(most, (role.most - offset) / scale)


def _spread(history: History, tag: str) -> float:
    """How many times its lowest value a channel's highest is. No value lies further than that from its usual level."""
    lowest, highest = history.extremes[tag]
    if lowest <= 0 or history.review.site.channels[tag].measures == "pressure":
        return inf
    return max(highest, 0.0) / lowest


def _size(site: Site, tag: str) -> tuple[float, float]:
    """The scale and offset from a channel's unit to its base unit, with an amount taken as a rate."""
    channel = site.channels[tag]
    scale, offset = site.conversion(tag)
    return scale * HOUR / (channel.cadence or HOUR) if channel.scale.amount else scale, offset


def _most_by_history(history: History, tag: str, role: Role) -> float:
    """In the base unit."""
    review = history.review
    factor = role.above or inf
    if review.site.channels[tag].measures == "pressure":
        return _most_pressure(history, tag, factor)
    own = _usual_in_base_unit(history, tag)
    if not own:
        return inf
    if not role.gas:
        return factor * own
    meters = [other for other, use in review.uses.items() if use.role == review.uses[tag].role]
    whole_site = sum(_usual_in_base_unit(history, meter) for meter in meters)
    return float(max(factor * own, _MAGNITUDE["whole_site"] * whole_site))


def _most_pressure(history: History, tag: str, factor: float) -> float:
    days = history.days
    scale, offset = _size(history.review.site, tag)
    lowest_atm, highest_atm = (value * scale + offset for value in history.extremes[tag])
    if highest_atm < min(lowest_atm + _MAGNITUDE["pressure_margin_atm"], _MAGNITUDE["burner_atm"]):
        return inf  # whatever is usual, no reading reaches the limit
    working = (days[f"{tag}:valid_hours"] > 0) & (share_flowing(history.review, tag, days) > 0)
    working &= _operating_hours(history.review, tag, days) > 0
    working &= days[f"{tag}:highest"] * scale + offset >= ROLES[history.review.uses[tag].role].least
    if not working.any():
        return inf
    usual = _quantile(days[f"{tag}:highest"][working], _MAGNITUDE["sound_share"]) * scale + offset
    most = float(max(1 + factor * (usual - 1), usual + _MAGNITUDE["pressure_margin_atm"]))
    return min(most, _MAGNITUDE["burner_atm"]) if _feeds_only_burners(history.review, tag) else most


def _feeds_only_burners(review: Review[Any, Any], tag: str) -> bool:
    site = review.site
    streams = [site.streams[name] for name in review.uses[tag].streams if name in site.streams]
    kinds = [site.devices[device].kind for stream in streams for device in stream.to]
    return bool(kinds) and all(kind.endswith(tuple(_MAGNITUDE["burners"])) for kind in kinds)


def _usual_in_base_unit(history: History, tag: str) -> float:
    review = history.review

    def work() -> float:
        levels = _levels(history, tag)
        unranged = ROLES[review.uses[tag].role].gas and not _full_scale(review, tag)
        same_scale = _MAGNITUDE["same_scale_without_range" if unranged else "same_scale"]
        return _usual(levels, same_scale) * _size(review.site, tag)[0] if len(levels) else 0.0

    return review.remembered(("usual", history.start, tag), work)


def _levels(history: History, tag: str) -> Floats:
    """The channel's geometric mean in each day of operation, which a spike hardly moves.

    A meter on a shut pipe may wander above zero, and an analyser there may read air. Neither shows what is usual,
    nor does a day that is implausible in itself.
    """
    review = history.review
    days = history.days

    def of(rows: Ledger) -> Floats:
        working = rows[f"{tag}:working_hours"]
        counted = (working > 0) & (share_flowing(review, tag, rows) > 0)
        counted &= _operating_hours(review, tag, rows) >= _MAGNITUDE["operating_share"] * working
        return np.exp(rows[f"{tag}:log_hours"][counted] / working[counted])

    levels = of(days)
    worked = days.starts[(days[f"{tag}:working_hours"] > 0) & (_operating_hours(review, tag, days) > 0)]
    if len(levels) < _MAGNITUDE["fewest_days"] and len(worked):
        hourly = of(review.evidence.ledger(int(worked[0]), ceil_day(int(worked[-1]) + 1, review.site.zone), "hour"))
        if len(hourly):
            levels = hourly
    role = ROLES[review.uses[tag].role]
    scale, offset = _size(review.site, tag)
    plausible = (levels * scale + offset >= role.least) & (levels * scale + offset <= role.most)
    plausible &= levels > _MAGNITUDE["idle_share"] * _full_scale(review, tag)
    return levels[plausible] if plausible.any() else levels


def _operating_hours(review: Review[Any, Any], tag: str, rows: Ledger) -> Floats:
    """How long the busiest of a channel's streams operated. Without such a record, as long as the channel worked."""
    columns = [column for stream in review.uses[tag].streams if (column := f"{stream}:operating_hours") in rows.columns]
    return reduce(np.maximum, (rows[column] for column in columns or [f"{tag}:working_hours"]))


def _full_scale(review: Review[Any, Any], tag: str) -> float:
    """The top of a flow meter's `range`. Zero if it declares none, or one that no such meter has."""
    channel = review.site.channels[tag]
    role = ROLES[review.uses[tag].role]
    if not role.gas or channel.range is None or channel.totalizer:
        return 0.0
    return channel.range[1] if channel.range[1] * _size(review.site, tag)[0] <= role.most else 0.0


def _usual(levels: Floats, same_scale: float = _MAGNITUDE["same_scale"]) -> float:
    """The level of ordinary running, even if most of the levels are too high by a unit error."""
    sound = _quantile(levels, _MAGNITUDE["sound_share"])
    return _quantile(levels[levels <= sound * same_scale], _MAGNITUDE["usual_quantile"])


def _quantile(values: Floats, share: float) -> float:
    return float(np.sort(values)[int(share * (len(values) - 1))])


@check(
    "count-as-amount",
    "held",
    "monitoring",
    rule=f"A channel of amounts, not declared as a totalizer, rises in {_COUNT['rising_share']:.0%} of the slots in "
    f"which it changes, and {_COUNT['fewest_rises']} times or more.",
    remedy="If the channel is a running count, give it `totalizer = true`.",
)
def count_as_amount(review: Review[Any, Any]) -> Iterator[Fault]:
    tags = [tag for tag, _ in analogue_channels(review) if sends_amounts(review.site.channels[tag])]
    if not tags:
        return
    for history in histories(review):
        days = history.days
        for tag in tags:
            rising = days.total(f"{tag}:rising_hours")
            changing = days.total(f"{tag}:valid_hours") - days.total(f"{tag}:repeat_hours")
            rises = (
                rising * HOUR / review.site.channels[tag].slowest_between(history.start, history.end, review.site.zone)
            )
            if rises >= _COUNT["fewest_rises"] and rising >= _COUNT["rising_share"] * changing:
                message = f"{tag} hardly ever falls, as a running count does, but each value is taken as a slot's own."
                during = [(start, end) for start, end in review.stretches if history.start <= start < history.end]
                yield doubted(review, tag, message, during)
