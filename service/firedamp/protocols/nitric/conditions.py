"""The allowable operating conditions (AOC): the two tests, and the limits that a plant's history gives."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.parameters import DOUBT, HISTORY_TRIMMED, MOST_TIME_OUTSIDE
from firedamp.protocols.nitric.plant import CONDITIONS, Condition, burner_values, starting_in, within, within_limits
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, above, choose, ratio
from firedamp.quantify.gas import device_state
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import HOUR
from firedamp.site.units import KPA_PER_ATM, ZERO_CELSIUS_K

BURNER_UNPROVEN = "burner-unproven"

_BAR_PER_ATM = KPA_PER_ATM / 100

Sums = Callable[[str], Floats]
"""Gives the values of a column such as `ratio_sum`, one for each row."""


class Limits(NamedTuple):
    temperature: tuple[float, float]
    pressure: tuple[float, float]
    highest_ratio_pct: float


class _Shown(NamedTuple):
    """A mean's term, and what takes its channel's values to the term's unit."""

    symbol: str
    unit: str
    name: str
    scale: float = 1.0
    offset: float = 0.0


def broken_means(
    site: NitricSite, starts: Instants, sums: Sums, total: Callable[[Floats], float] = np.sum
) -> list[Condition]:
    """The conditions whose mean over the rows breaks its limit. Each set of limits judges its own time."""
    broken = []
    for start, end, limits in site.limits:
        rows = starting_in(starts, [(start, end)])
        for condition in CONDITIONS:
            count = total(sums(f"{condition}_slots") * rows)
            if count and not within(limits, condition, total(sums(f"{condition}_sum") * rows) / count):
                broken.append(condition)
    return list(dict.fromkeys(broken))


def days_outside(stretch: Stretch) -> Mask:
    """The sheet's operating days on which a mean breaks its limit or is lacking."""
    means = {}
    for condition in CONDITIONS:
        count = stretch.daily(f"{condition}_slots")
        means[condition] = stretch.daily(f"{condition}_sum") / np.where(count, count, np.nan)
    outside = ~within_limits(stretch.site, stretch.day_starts, means)
    if any(code == BURNER_UNPROVEN for code, _ in stretch.history.evidence.cautions):
        for tag, _, unproven in unproven_days(stretch.site, stretch.sheet):
            if stretch.history.cautious(BURNER_UNPROVEN, tag):
                outside |= unproven
    return (stretch.daily("operating_slots") > 0) & outside


def unproven_days(site: NitricSite, days: Ledger) -> Iterator[tuple[str, str, Mask]]:
    """The days whose mean rests on readings that cannot bear it, each time with the channel and the reason."""
    operating = days[column("operating_slots")]
    for condition, tags in _channels(site).items():
        slots = days[column(f"{condition}_slots")]
        for tag in tags:
            if site.channels[tag].slowest > HOUR:
                yield tag, "it is read less often than hourly", slots > 0
        if site.activity == "tertiary":  # a secondary plant has no daily test, and its half-time test counts gaps
            missing = operating - slots
            thin = missing > DOUBT.burner_missing_share * operating
            thin &= missing * site.cadence / HOUR > DOUBT.burner_missing_hours
            scarcest = min(tags, key=lambda tag: days.total(f"{tag}:valid_hours"))
            yield scarcest, "too many of its hours are missing", thin & (slots > 0)
    too_lean = days[column("ratio_sum")] < DOUBT.ratio_pct[0] * days[column("ratio_slots")]
    lasting = days[column("ratio_slots")] * site.cadence / HOUR > DOUBT.burner_missing_hours
    yield _channels(site)["ratio"][0], "no burner runs on so little ammonia", too_lean & lasting


def _channels(site: NitricSite) -> dict[Condition, list[str]]:
    burner = site.burner
    ratio_tags = [tag for tag in (burner.ratio, burner.ammonia, burner.air) if tag]
    return {"temperature": [burner.temperature], "pressure": [burner.pressure], "ratio": ratio_tags}


def outside_share(rows: Ledger) -> float:
    return float(rows[column("outside_slots")].sum() / max(rows[column("operating_slots")].sum(), 1))


def section(site: NitricSite) -> str:
    return "section 5.1.4" if site.activity == "secondary" else "section 5.2.2"


def half_time_test(stretch: Stretch, since: int) -> Expr:
    """1 if no more than half the operating time from `since` on is outside the AOC, else 0."""
    where = section(stretch.site)
    slots = {}
    for name in ("outside_slots", "operating_slots"):
        if since > stretch.period.start:
            slots[name] = stretch.sum(
                f"period_{name}", stretch.daily(stretch.hourly(name) * (stretch.rows.starts >= since))
            )
        else:
            slots[name] = stretch.sum(name)
    quotient = ratio(slots["outside_slots"], slots["operating_slots"])
    share = stretch.define("outside_aoc_share", quotient, "fraction", where, "Share of operating time outside the AOC")
    passes = choose(above(share, MOST_TIME_OUTSIDE), 0, 1)
    return stretch.define("half_time_test", passes, "1 = passed", where, "Half-time test")


def mean_test(stretch: Stretch) -> Expr:
    """1 if no mean breaks its limit, else 0."""
    site = stretch.site
    where = section(site)
    kelvin_scale, kelvin_offset = site.conversion(site.burner.temperature)
    atm_scale, atm_offset = site.conversion(site.burner.pressure)
    shown: dict[Condition, _Shown] = {
        "temperature": _Shown(
            "mean_temperature_c", "°C", "oxidation temperature", kelvin_scale, kelvin_offset - ZERO_CELSIUS_K
        ),
        "pressure": _Shown(
            "mean_pressure_bar", "bar", "oxidation pressure", atm_scale * _BAR_PER_ATM, atm_offset * _BAR_PER_ATM
        ),
        "ratio": _Shown("mean_ratio_pct", "%", "ammonia-to-air ratio"),
    }
    for condition, (symbol, unit, name, scale, offset) in shown.items():
        total = stretch.sum(f"{condition}_sum")
        count = stretch.sum(f"{condition}_slots")
        if abs(scale - 1) > 1e-12 or offset:
            total = total * scale + count * offset
        stretch.define(symbol, ratio(total, count), unit, where, f"Mean {name}")
    passed = not stretch.shared.get(
        "broken means", lambda: broken_means(site, stretch.rows.starts, stretch.hourly, stretch.total)
    )
    channels = [f"channel:{tag}" for tag in site.burner_tags]
    return stretch.given("mean_test", passed, "1 = passed", where, "Mean test", "site:allowable", *channels)


def derived_limits(history: History) -> Limits | None:
    """The limits of section 5.1.2 from the readings of `allowable.history`; None if a condition has none."""
    return history.remember_for_all_views("limits", lambda: _derive_limits(history))


def _derive_limits(history: History) -> Limits | None:
    site = history.site
    tags = [site.status, *site.burner_tags]
    samples: dict[Condition, list[Floats]] = {condition: [np.empty(0)] for condition in CONDITIONS}
    for campaign in site.allowable.history:
        start = max(site.instant(campaign.start), history.evidence.covered[0])
        for span in history.evidence.engine.strides(
            start, min(site.instant(campaign.end), history.evidence.covered[1])
        ):
            frame = history.frame(tags, *span)
            for condition, sample in samples.items():
                slots = frame.slots(_channels(site)[condition][0])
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
    ordered = np.sort(values)
    cut = len(values) // round(1 / HISTORY_TRIMMED)
    return float(ordered[cut]), float(ordered[-1 - cut])
