"""The allowable operating conditions (AOC): the two tests, and the limits that a plant's history gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.plant import CONDITIONS, Condition, burner_values, within
from firedamp.protocols.nitric.site import NitricSite
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, above, choose, ratio
from firedamp.quantify.gas import device_state
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.units import KPA_PER_ATM, ZERO_CELSIUS_K

Sums = Callable[[str], Floats]
"""Gives the values of a column such as `ratio_sum`, one for each row."""


class Limits(NamedTuple):
    temperature: tuple[float, float]
    pressure: tuple[float, float]
    highest_ratio_pct: float


def broken_means(site: NitricSite, starts: Instants, sums: Sums) -> list[Condition]:
    """The conditions whose mean over the rows breaks its limit. Each set of limits judges its own time."""
    broken = []
    for start, end, limits in site.limits:
        rows = slice(*starts.searchsorted((start, end)))
        for condition in CONDITIONS:
            count = sums(f"{condition}_slots")[rows].sum()
            if count and not within(limits, condition, sums(f"{condition}_sum")[rows].sum() / count):
                broken.append(condition)
    return list(dict.fromkeys(broken))


def days_outside(stretch: Stretch) -> Mask:
    """The sheet's operating days on which a mean breaks its limit or is lacking."""
    starts = stretch.terms.daily.starts
    means = {}
    for condition in CONDITIONS:
        count = stretch.daily(f"{condition}_slots")
        means[condition] = stretch.daily(f"{condition}_sum") / np.where(count, count, np.nan)
    inside = np.zeros(len(starts), np.bool_)
    for start, end, limits in stretch.site.limits:
        kept = [within(limits, condition, mean) for condition, mean in means.items()]
        inside |= (starts >= start) & (starts < end) & np.logical_and.reduce(kept)
    return (stretch.daily("operating_slots") > 0) & ~inside


def section(site: NitricSite) -> str:
    return "section 5.1.4" if site.activity == "secondary" else "section 5.2.2"


def half_time_test(stretch: Stretch, since: int) -> Expr:
    """1 if no more than half the operating time from `since` on is outside the AOC, else 0."""
    where, slots = section(stretch.site), {}
    for name in ("outside_slots", "operating_slots"):
        if since > stretch.period.start:
            slots[name] = stretch.sum(
                f"period_{name}", stretch.daily(stretch.hourly(name) * (stretch.rows.starts >= since))
            )
        else:
            slots[name] = stretch.sum(name)
    quotient = ratio(slots["outside_slots"], slots["operating_slots"])
    share = stretch.define("outside_aoc_share", quotient, "fraction", where, "Share of operating time outside the AOC")
    return stretch.define("half_time_test", choose(above(share, 0.5), 0, 1), "1 = passed", where, "Half-time test")


def mean_test(stretch: Stretch) -> Expr:
    """1 if no mean breaks its limit, else 0."""
    site, where = stretch.site, section(stretch.site)
    kelvin, atm = site.conversion(site.burner.temperature), site.conversion(site.burner.pressure)
    bar_per_atm = KPA_PER_ATM / 100
    shown: dict[Condition, tuple[str, str, str, float, float]] = {
        "temperature": ("mean_temperature_c", "°C", "oxidation temperature", kelvin[0], kelvin[1] - ZERO_CELSIUS_K),
        "pressure": ("mean_pressure_bar", "bar", "oxidation pressure", atm[0] * bar_per_atm, atm[1] * bar_per_atm),
        "ratio": ("mean_ratio_pct", "%", "ammonia-to-air ratio", 1.0, 0.0),
    }
    for condition, (symbol, unit, name, scale, offset) in shown.items():
        total, count = stretch.sum(f"{condition}_sum"), stretch.sum(f"{condition}_slots")
        if abs(scale - 1) > 1e-12 or offset:
            total = total * scale + count * offset
        stretch.define(symbol, ratio(total, count), unit, where, f"Mean {name}")
    passed = not broken_means(site, stretch.rows.starts, stretch.hourly)
    channels = [f"channel:{tag}" for tag in site.burner.model_dump().values() if tag]
    return stretch.given("mean_test", passed, "1 = passed", where, "Mean test", "site:allowable", *channels)


def derive_limits(history: History) -> Limits | None:
    """The limits of section 5.1.2 from the readings of `allowable.history`; None if a condition has none."""
    site, burner = history.site, history.site.burner
    tags = [site.devices[site.plant].operating, *filter(None, burner.model_dump().values())]
    grids = {"temperature": burner.temperature, "pressure": burner.pressure, "ratio": burner.ratio or burner.ammonia}
    samples: dict[Condition, list[Floats]] = {condition: [np.empty(0)] for condition in CONDITIONS}
    for campaign in site.allowable.history:
        start = max(site.instant(campaign.start), history.evidence.covered[0])
        for span in history.evidence.engine.strides(
            start, min(site.instant(campaign.end), history.evidence.covered[1])
        ):
            frame = history.frame(tags, *span)
            for condition, sample in samples.items():
                slots = frame.slots(grids[condition] or "")
                values = burner_values(site, frame, condition, slots)
                sample.append(
                    values[slots.within(span) & device_state(frame, site.plant, slots)[0] & ~np.isnan(values)]
                )
    temperature, pressure, ratios = (np.concatenate(sample) for sample in samples.values())
    if not (len(temperature) and len(pressure) and len(ratios)):
        return None
    return Limits(trimmed_range(temperature), trimmed_range(pressure), float(ratios.max()))


def trimmed_range(values: Floats) -> tuple[float, float]:
    """The lowest and highest value once 2.5 % of them, rounded down, is cut from each end."""
    ordered, cut = np.sort(values), len(values) // 40
    return float(ordered[cut]), float(ordered[-1 - cut])
