"""Which readings count, and what is wrong with the others."""

import tomllib
from enum import IntEnum
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.exclusions import is_excluded
from firedamp.quantify.readings import Floats, Mask, Series
from firedamp.quantify.timing import WIDEST_TOLERANCE
from firedamp.site import Channel, Site
from firedamp.site.clock import DAY, HOUR
from firedamp.site.units import find_unit

_ZERO = 1e-30  # loggers write zero as a denormal, which must not count as "above zero"
_HUGE = 1e20  # and write faults as the largest number they have
_LONGEST_DAY = 25 / 24
_CLIPPED = ("methane", "n2o")

_POSSIBLE = tomllib.loads(files("firedamp.quantify").joinpath("possible.toml").read_text("utf-8"))
_EITHER_SIGN = np.array(_POSSIBLE["markers"]["either_sign"], np.float64)
_NO_VALUE = np.array(_POSSIBLE["markers"]["no_value"], np.float64)
_MARKERS = np.unique(np.concatenate([_EITHER_SIGN, -_EITHER_SIGN, _NO_VALUE]))
_SMALLEST_MARKER = float(np.abs(_MARKERS).min())

Flaws = NDArray[np.int8]


class Flaw(IntEnum):
    """Why a reading does not count. Of a slot's several flaws, the one that says most has the highest number."""

    NONE = 0
    BAD_QUALITY = 1
    EXCLUDED = 2
    IMPOSSIBLE = 3
    ABOVE_RANGE = 4
    BELOW_RANGE = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


class Screened(NamedTuple):
    """One channel's readings, in the channel's unit."""

    values: Floats
    """NaN where a reading does not count."""
    flaws: Flaws
    shown: Floats
    """What the instrument showed, whether or not it counts."""
    like_marker: Mask
    """The readings that have a marker's value, believed or not."""


def screen(site: Site, tag: str, series: Series, scenario: Scenario = AS_METERED) -> Screened:
    """A reading counts if it is good, possible for an instrument of its kind, in range, and not excluded."""
    channel = site.channels[tag]
    shown, low, high = _in_own_unit(site, tag, series)
    shown[np.abs(shown) <= (channel.cutoff or _ZERO)] = 0.0
    least, most = possible(site, tag)
    impossible = (shown < least) | (shown > most) | (np.abs(series.value) >= _HUGE)
    like_marker = _like_marker(channel, series.value)
    if like_marker.any():
        impossible |= like_marker & ~_led_up_to(channel, series, like_marker)
    valid = series.good & (shown >= low) & (shown <= high) & ~impossible

    flaws = np.zeros(len(shown), np.int8)
    if not valid.all():
        flaws[shown < low] = Flaw.BELOW_RANGE
        flaws[shown > high] = Flaw.ABOVE_RANGE
        flaws[impossible] = Flaw.IMPOSSIBLE
        flaws[impossible & np.isin(series.value, _NO_VALUE)] = Flaw.BAD_QUALITY
        flaws[~series.good | np.isnan(shown)] = Flaw.BAD_QUALITY

    if site.exclusions:
        # One that has a flaw already keeps it, or excluding it would lift the holds that rest on that flaw.
        excluded = valid & is_excluded(site, tag, series.time, scenario)
        flaws[excluded] = Flaw.EXCLUDED
        valid &= ~excluded

    values = np.where(valid, shown, np.nan)
    if channel.measures in _CLIPPED:
        # A range may allow for an analyser's noise, but a negative exhaust or 101 % methane must not earn credit.
        values = values.clip(*_natural_range(site, tag))
    return Screened(values, flaws, shown, like_marker)


def possible(site: Site, tag: str) -> tuple[float, float]:
    """The lowest and highest reading that an instrument of this channel's kind can give, in the channel's unit."""
    channel = site.channels[tag]
    if channel.measures == "other" or channel.totalizer:
        return -_HUGE, _HUGE
    bounds = _POSSIBLE["bounds"][channel.measures]
    hours = (channel.slowest or DAY) / HOUR * _LONGEST_DAY if channel.scale.amount else 1.0
    scale, offset = site.conversion(tag)
    return (bounds["lowest"] * hours - offset) / scale, (bounds["highest"] * hours - offset) / scale


def sound_limits(site: Site, tag: str) -> tuple[float, float, float]:
    """For a channel without changes: its cutoff, and the lowest and highest reading that `screen` takes as it is."""
    channel = site.channels[tag]
    ranges = [channel.range or _natural_range(site, tag), possible(site, tag), (-_HUGE / 2, _HUGE / 2)]
    if channel.measures in _CLIPPED:
        ranges.append(_natural_range(site, tag))
    return channel.cutoff or _ZERO, max(low for low, _ in ranges), min(high for _, high in ranges)


def has_marker_value(sent: Floats) -> Mask:
    marked: Mask = np.abs(sent) >= _SMALLEST_MARKER
    if len(large := sent[marked]):
        marked[marked] = _MARKERS[_MARKERS[:-1].searchsorted(large)] == large
    return marked


def most_per_hour(channel: Channel) -> float:
    """The most that a totalizer can count in an hour, in its unit."""
    return float(_POSSIBLE["bounds"][channel.measures]["highest"]) / channel.scale.scale


def _in_own_unit(site: Site, tag: str, series: Series) -> tuple[Floats, Floats | float, Floats | float]:
    """The readings in the channel's first unit, and the ends of the range that holds for each."""
    channel = site.channels[tag]
    shown = series.value.clip(-_HUGE, _HUGE)
    first_low, first_high = channel.range or _natural_range(site, tag)
    if not channel.changes:
        return shown, first_low, first_high
    low = np.full(len(shown), float(first_low))
    high = np.full(len(shown), float(first_high))
    sent = channel.scale
    for change in sorted(channel.changes, key=lambda change: site.instant(change.start)):
        later = series.time >= site.instant(change.start)
        if change.unit:
            sent = find_unit(channel.measures, change.unit)
        scale = sent.scale / channel.scale.scale
        offset = (sent.offset - channel.scale.offset) / channel.scale.scale
        shown[later] = series.value[later].clip(-_HUGE, _HUGE) * scale + offset
        if change.range:
            low[later] = change.range[0] * scale + offset
            high[later] = change.range[1] * scale + offset
    return shown, low, high


def _natural_range(site: Site, tag: str) -> tuple[float, float]:
    """The range of a channel that declares none: what its quantity can be, without an instrument's noise."""
    match site.channels[tag].measures:
        case "status":
            return 0, 1
        case "methane" | "ratio":
            return 0, round(1 / site.conversion(tag)[0], 6)
        case "temperature" | "pressure" | "other" | "power":  # a stopped generator draws power
            return -_HUGE, _HUGE
    return 0, _HUGE


def _like_marker(channel: Channel, sent: Floats) -> Mask:
    if channel.measures == "other":
        return np.zeros(len(sent), bool)
    marked = has_marker_value(sent)
    return marked & (sent < 0) if channel.totalizer else marked  # a count may stop at any number


def _led_up_to(channel: Channel, series: Series, like_marker: Mask) -> Mask:
    """The readings that directly follow a good one of about their size."""
    soon = np.diff(series.time) <= channel.slowest + 2 * WIDEST_TOLERANCE
    sent = series.value.clip(-_HUGE, _HUGE)
    close = np.abs(np.diff(sent)) <= _POSSIBLE["markers"]["nearby"] * np.abs(sent[1:])
    return np.append(False, soon & close & series.good[:-1] & ~like_marker[:-1])
