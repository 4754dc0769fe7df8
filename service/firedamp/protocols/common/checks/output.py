"""A device whose power or heat meter shows far too little for its gas."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from firedamp.protocols.common.checks.history import (
    History,
    duration,
    episodes,
    histories,
    hour_ends,
    reading,
    stretches,
)
from firedamp.protocols.common.checks.thresholds import SCREENING
from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.quantify.frame import runs
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats, Mask
from firedamp.site import Site
from firedamp.site.clock import HOUR

_OUTPUT = SCREENING["output"]
_YIELD = SCREENING["yield"]
_T_PER_UNIT = {"t": 1.0, "kg": 0.001, "lb": 0.000454, "scf": 0.0423 * 0.000454, "m³": 0.00067}


@check(
    "output-is-offset",
    "held",
    "operating",
    rule=f"A device counts as operating on a power or heat reading under {_OUTPUT['hour_share']:.0%} of the energy in "
    f"its methane for an hour, or under {_OUTPUT['slot_share']:.1%} in a slot. Behind a shared meter the limit is "
    f"{_OUTPUT['shared_kw']} kW.",
    remedy="Give the device a threshold, `above`, that its meter's offset does not reach, or correct the meter's unit.",
)
def output_is_offset(review: Review[Any, Any]) -> Iterator[Fault]:
    site = review.site
    for name, stream in site.streams.items():
        for device in stream.to:
            tag = site.devices[device].operating
            if tag in review.uses and name in review.uses[tag].streams and _is_output(site, tag):
                yield from _offsets(review, name, device, tag)


def _is_output(site: Site, tag: str) -> bool:
    return site.channels[tag].measures in ("power", "heat")


def _offsets(review: Review[Any, Any], name: str, device: str, tag: str) -> Iterator[Fault]:
    site = review.site
    stream = review.site.streams[name]
    for history in histories(review):
        days = history.days
        day_kw = _fuel_kw(review, name, days)
        suspect = (day_kw > 0) & (_kw(site, tag, days[f"{tag}:lowest"]) < _OUTPUT["hour_share"] * day_kw)
        for hours in history.hours(suspect):
            fuel_kw = _fuel_kw(review, name, hours)
            offset = (fuel_kw > 0) & _shows_offset(site, device, hours, fuel_kw if len(stream.to) == 1 else None)
            if stream.automatic_shutoff:
                for other in stream.to:
                    if other != device:
                        offset &= ~_operates(site, other, hours)
            for during in episodes(review, stretches(hours, offset, hour_ends(review, tag, hours))):
                shown = hours[f"{tag}:lowest"][offset & (hours.starts >= during[0][0])][0]
                message = (
                    f"For {duration(during)} {device} counts as operating on readings of {tag} such as "
                    f"{reading(review, tag, shown)}, which is far too little for the gas of {name}."
                )
                forfeits = [Forfeit(name, start, end, "operation") for start, end in during]
                yield Fault(device, message, during[0][0], during[-1][1], forfeits)


def _fuel_kw(review: Review[Any, Any], stream: str, rows: Ledger) -> Floats:
    """The heat in a stream's methane while it was credited."""
    column = review.gas_column(stream)
    figure = next((figure for figure in review.figures if figure.column == column and not figure.per), None)
    if figure is None:
        return np.zeros(len(rows))
    hours = rows[f"{stream}:measured_hours"] + rows[f"{stream}:substituted_hours"]
    kwh: Floats = rows[figure.column] * _T_PER_UNIT[figure.unit] * _OUTPUT["kwh_per_t"]
    return kwh / np.where(hours > 0, hours, np.inf)


def _kw(site: Site, tag: str, values: Floats) -> Floats:
    channel = site.channels[tag]
    slots_per_hour = HOUR / (channel.cadence or HOUR) if channel.scale.amount else 1.0
    return values * channel.scale.scale * slots_per_hour


def _shows_offset(site: Site, device: str, hours: Ledger, fuel_kw: Floats | None) -> Mask:
    """`fuel_kw` is None if the device may have had only part of the gas."""
    tag = site.devices[device].operating or ""
    threshold = site.threshold(site.devices[device])
    lowest, highest = hours[f"{tag}:lowest"], hours[f"{tag}:highest"]
    hour_limit = _OUTPUT["shared_kw"] if fuel_kw is None else _OUTPUT["hour_share"] * fuel_kw
    slot_limit = _OUTPUT["shared_kw"] if fuel_kw is None else _OUTPUT["slot_share"] * fuel_kw
    all_hour = (highest > threshold) & (_kw(site, tag, highest) < hour_limit)
    in_a_slot = (lowest > threshold) & (_kw(site, tag, lowest) < slot_limit)
    offset: Mask = all_hour | in_a_slot
    return offset


def _operates(site: Site, device: str, hours: Ledger) -> Mask:
    """The hours throughout which a device is shown to operate, by more than an offset."""
    tag = site.devices[device].operating
    if tag is None:
        return np.zeros(len(hours), bool)
    on = (hours[f"{tag}:valid_hours"] > 0) & (hours[f"{tag}:lowest"] > site.threshold(site.devices[device]))
    return on & ~_shows_offset(site, device, hours, None) if _is_output(site, tag) else on


@check(
    "gas-beyond-output",
    "held",
    "monitoring",
    rule=f"For {_YIELD['hours']} hours a generator with a meter of its own gets about its usual methane or more, and "
    f"turns under {_YIELD['least']:.0%} of it into power, which is under {_YIELD['of_usual']:.0%} of its usual yield.",
    remedy="Check the meter, the analyser and the power channel, and whether gas bypassed the engine. Release the hold "
    "with evidence that it was all burnt.",
)
def gas_beyond_output(review: Review[Any, Any]) -> Iterator[Fault]:
    site = review.site
    for name, stream in site.streams.items():
        tag = site.devices[stream.to[0]].operating if len(stream.to) == 1 else None
        if tag is None or tag not in review.uses:
            continue
        if site.channels[tag].measures != "power" or list(review.uses[tag].streams) != [name]:
            continue
        for history in histories(review):
            for during in episodes(review, _poor_yield(history, name, tag)):
                message = (
                    f"For {duration(during)} {tag} shows far less power than {stream.to[0]} usually makes of the gas "
                    f"that {stream.flow} and {stream.methane} show."
                )
                forfeits = [Forfeit(name, start, end) for start, end in during]
                yield Fault(stream.to[0], message, during[0][0], during[-1][1], forfeits)


def _poor_yield(history: History, name: str, tag: str) -> Iterator[Range]:
    review, days = history.review, history.days

    def yields(rows: Ledger, output: Floats) -> Floats:
        fuel_kw = _fuel_kw(review, name, rows)
        return _kw(review.site, tag, output) / np.where(fuel_kw > 0, fuel_kw, np.nan)

    working = days[f"{tag}:working_hours"]
    daily = yields(days, days[f"{tag}:value_hours"] / np.where(working > 0, working, np.nan))
    sound = (daily > _YIELD["least"]) & (daily < _YIELD["most"])
    if not sound.any():
        return
    limit = min(_YIELD["least"], _YIELD["of_usual"] * np.median(daily[sound]))
    usual_fuel_kw = np.median(_fuel_kw(review, name, days)[sound])
    for hours in history.hours(np.fmin(daily, yields(days, days[f"{tag}:lowest"])) < limit):
        best = yields(hours, hours[f"{tag}:highest"])
        poor = (best < limit) & (best >= _OUTPUT["hour_share"])  # anything less is an offset, and held as one
        poor &= _fuel_kw(review, name, hours) >= _YIELD["fuel_share"] * usual_fuel_kw
        for first, last in runs(poor):
            if last - first >= _YIELD["hours"]:
                yield int(hours.starts[first]), int(hours.starts[last - 1]) + HOUR
