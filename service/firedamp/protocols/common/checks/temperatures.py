"""Temperatures in another unit than the declared one, which can still look like temperatures."""

from collections.abc import Iterator
from math import isclose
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
from firedamp.protocols.common.checks.thresholds import SCREENING
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Mask

_LIMITS = SCREENING["temperature"]
_ZERO_CELSIUS_K = 273.15
_LEAST_SCALE_ERROR = 10


def _celsius(fahrenheit: Any) -> Any:
    return (fahrenheit - 32) / 1.8


@check(
    "temperature-unit-slips",
    "held",
    "monitoring",
    rule=f"While gas flows, its temperature steps by {_LIMITS['step_k']} K or more, and the colder side is what the "
    f"warmer would read in °C for °F, or divided by {_LEAST_SCALE_ERROR} or more. Colder gas counts as denser, so "
    "that side is held.",
    remedy="Declare the change of unit from its date, or release the hold with evidence that the gas was that cold.",
)
def temperature_unit_slips(review: Review[Any, Any]) -> Iterator[Fault]:
    for history in histories(review):
        for tag, _ in analogue_channels(review):
            if review.uses[tag].role == "gas-temperature" and _may_step(history, tag):
                hours = review.evidence.ledger(history.start, history.end, "hour")
                cold = stretches(hours, _cold_side(review, tag, hours), hour_ends(review, tag, hours))
                for during in episodes(review, cold):
                    lowest = hours.between(during[0][0], during[-1][1])[f"{tag}:lowest"].min()
                    message = (
                        f"{tag} read down to {reading(review, tag, lowest)} for {duration(during)}, "
                        "a sudden step away from its other readings, as if in another unit."
                    )
                    yield doubted(review, tag, message, during)


def _may_step(history: History, tag: str) -> bool:
    """Whether the readings of any two days in a row lie far enough apart."""
    kelvin_per_unit = history.review.site.conversion(tag)[0]
    coldest, warmest = history.extremes[tag]
    if (warmest - coldest) * kelvin_per_unit < _LIMITS["step_k"]:
        return False
    days = history.days
    valid = days[f"{tag}:valid_hours"] > 0
    lowest, highest = days[f"{tag}:lowest"][valid], days[f"{tag}:highest"][valid]
    spread = np.concatenate([highest - lowest, highest[1:] - lowest[:-1], highest[:-1] - lowest[1:]])
    return bool((spread * kelvin_per_unit >= _LIMITS["step_k"]).any())


def _cold_side(review: Review[Any, Any], tag: str, hours: Ledger) -> Mask:
    """The hours from each such step, forwards or backwards, for as long as the readings stay on its colder side."""
    kelvin_per_unit, offset = review.site.conversion(tag)
    lowest, highest = hours[f"{tag}:lowest"], hours[f"{tag}:highest"]
    valid = hours[f"{tag}:valid_hours"] > 0
    valid &= highest * kelvin_per_unit + offset <= _LIMITS["hottest_gas_celsius"] + _ZERO_CELSIUS_K
    flowing = share_flowing(review, tag, hours) > 0.999
    # The hour in which the step falls has readings of both sides.
    level = np.flatnonzero(valid & ((highest - lowest) * kelvin_per_unit < _LIMITS["step_k"]))
    cold = np.zeros(len(hours), bool)
    for rows in (level, level[::-1]):
        values = highest[rows]
        for step in np.flatnonzero(-np.diff(values) * kelvin_per_unit >= _LIMITS["step_k"]).tolist():
            first, last = sorted(rows[step : step + 2])
            if flowing[first : last + 1].all() and _is_slip(values[step], values[step + 1], kelvin_per_unit):
                cold[rows[step + 1 :]] |= _until_warm(values[step + 1 :], (values[step] + values[step + 1]) / 2)
    mixed = valid.copy()
    mixed[level] = False
    return with_neighbours(cold, mixed)


def _is_slip(warm: float, cold: float, kelvin_per_unit: float) -> bool:
    in_fahrenheit = kelvin_per_unit < 1
    if in_fahrenheit and abs(cold - _celsius(warm)) <= _LIMITS["within_k"]:
        return True
    return 0 <= cold * _LEAST_SCALE_ERROR <= warm * 1.1  # the gas itself may have changed a little


def _until_warm(values: Floats, halfway: float) -> Mask:
    return np.logical_and.accumulate(values < halfway)


@check(
    "flame-in-fahrenheit",
    "held",
    "operating",
    rule=f"A flame's thermocouple that is declared in °C averages over {_LIMITS['hottest_flame_celsius']:,} on some "
    "day. It is read as °F, and the hours in which the device is then too cold count as not operating.",
    remedy="Correct the channel's `unit`, under `changes` if that holds from a date.",
)
def flame_in_fahrenheit(review: Review[Any, Any]) -> Iterator[Fault]:
    site = review.site
    for tag, _ in analogue_channels(review):
        if review.uses[tag].role != "flame" or not all(map(isclose, site.conversion(tag), (1, _ZERO_CELSIUS_K))):
            continue
        threshold = min(site.threshold(device) for device in site.devices.values() if device.operating == tag)
        for history in histories(review):
            days = history.days
            valid = days[f"{tag}:valid_hours"]
            if not (days[f"{tag}:value_hours"] > _LIMITS["hottest_flame_celsius"] * valid).any():
                continue
            for hours in history.hours((valid > 0) & (_celsius(days[f"{tag}:lowest"]) <= threshold)):
                cold = (hours[f"{tag}:valid_hours"] > 0) & (_celsius(hours[f"{tag}:lowest"]) <= threshold)
                cold &= hours[f"{tag}:lowest"] > threshold  # a flame that went out on either scale is not in doubt
                for during in episodes(review, stretches(hours, cold, hour_ends(review, tag, hours))):
                    message = (
                        f"{tag} reads hotter than any flame in °C, so it seems to be in °F. "
                        f"It then shows no flame for {duration(during)}."
                    )
                    yield doubted(review, tag, message, during)
