"""Fitting an abandoned mine's decline curve to surveys of its natural flow.

The protocols ask for a correlation with barometric pressure and for a fit, and name no method for either. Both are
least squares here. A fit only proposes coefficients: a statement uses those in the site document.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common.decline import CurveForm, Survey
from firedamp.quantify import grid
from firedamp.quantify.gas import amounts, in_base_unit, to_standard
from firedamp.quantify.readings import EMPTY, Floats, Instants, Series
from firedamp.quantify.slots import Slots, stamp_shift, to_slots, valid_values
from firedamp.site import Site
from firedamp.site.clock import DAY, HOUR, ceil_day, floor_day, format_instant, midnight

_BREAK = 7 * DAY
"""A silence this long ends a survey."""
_LONGEST_SURVEY = 31 * DAY
_B_RANGE = (0.01, 100.0)
_DI_RANGE_PER_DAY = (1e-8, 10.0)


class FitError(Exception):
    """The measurements cannot give a curve."""


class Vent(NamedTuple):
    """The channels of one well, vent or seep. Without `methane`, its flow is that of the methane alone."""

    flow: str
    methane: str | None = None
    temperature: str | None = None
    pressure: str | None = None


class Point(NamedTuple):
    """One survey, as the methane flow at the mean pressure."""

    start: int
    end: int
    hours: int
    t: float
    rate: float
    slope_per_atm: float
    correlation: float | None


@dataclass(frozen=True)
class Fit:
    form: CurveForm
    b: float
    di: float
    points: list[Point]
    warnings: list[str]

    def rate(self, t: float) -> float:
        return float(self.form.initial_rate * (1 + self.b * self.di * t) ** (-1 / self.b))

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean([(point.rate - self.rate(point.t)) ** 2 for point in self.points])))


def fit(
    site: Site, form: CurveForm, readings: Mapping[str, Series], vents: Sequence[Vent], barometer: str, mean_atm: float
) -> Fit:
    """Raises FitError."""
    times, rates, atm = _hourly(site, form, readings, vents, barometer)
    breaks = [0, *(np.flatnonzero(np.diff(times) > _BREAK) + 1).tolist(), len(times)]
    surveys = [Survey(int(times[first]), int(times[last - 1]) + HOUR) for first, last in pairwise(breaks)]
    warnings = form.faults(surveys)
    points = []
    for survey in surveys:
        whole = grid.Period(site.zone, *survey)
        for part in whole.months().values() if form.monthly or whole.end - whole.start > _LONGEST_SURVEY else [whole]:
            first, last = times.searchsorted((part.start, part.end))
            if first < last:
                points.append(point := _point(form, part, rates[first:last], atm[first:last], mean_atm))
                warnings += _doubts(site, point, atm[first:last], mean_atm)
    warnings += _too_slow(site, vents, barometer)
    b, di = _least_squares(form, points)
    if _at_edge(b, _B_RANGE) or _at_edge(di, _DI_RANGE_PER_DAY):
        warnings.append("The best fit lies at the edge of the search: these flows do not follow a hyperbolic decline.")
    return Fit(form, b, di * form.days_per_unit, points, warnings)


def _at_edge(value: float, bounds: tuple[float, float]) -> bool:
    return not bounds[0] * 1.01 < value < bounds[1] / 1.01


def _hourly(
    site: Site, form: CurveForm, readings: Mapping[str, Series], vents: Sequence[Vent], barometer: str
) -> tuple[Instants, Floats, Floats]:
    """The starts, methane flows and pressures of the hours since closure that have both. Nothing is substituted."""
    times = readings.get(barometer, EMPTY).time
    if not len(times):
        raise FitError(f"the files have no readings of {barometer}")
    span = floor_day(int(times[0]) - HOUR, site.zone), ceil_day(int(times[-1]) + HOUR, site.zone)

    def slots(tag: str) -> Slots:
        channel = site.channels[tag]
        series = readings.get(tag, EMPTY)
        if not len(series.time):
            raise FitError(f"the files have no readings of {tag}")
        edges = grid.edges(site.zone, channel.cadence or DAY, *span)
        if channel.cadence:
            return to_slots(site, tag, series, edges)
        values = valid_values(site, tag, series)
        days = edges.searchsorted(series.time + stamp_shift(site, channel), "right")
        kept = ~np.isnan(values)
        count, total = (np.bincount(days[kept], weights, len(edges) + 1)[1:-1] for weights in (None, values[kept]))
        return Slots(DAY, edges, total / np.where(count, count, np.nan), np.ones(len(count), bool))

    def on(target: Slots, tag: str) -> Floats:
        return in_base_unit(site, tag, slots(tag).mean_on(target))

    edges = grid.edges(site.zone, HOUR, *span)
    hours = Slots(HOUR, edges, np.zeros(len(edges) - 1), np.ones(len(edges) - 1, bool))
    rates = hours.values.copy()
    for vent in vents:
        flow = slots(vent.flow)
        conditions = site.channels[vent.flow].standard
        kelvin, atm = conditions or (on(flow, vent.temperature or ""), on(flow, vent.pressure or barometer))
        m3 = to_standard(amounts(site, vent.flow, flow), kelvin, atm, form.standard_kelvin)
        m3_per_day = m3 * (on(flow, vent.methane) if vent.methane else 1.0) / flow.hours * 24
        rates += flow.having(m3_per_day / form.m3_per_unit).valid_mean_on(hours)
    pressures = in_base_unit(site, barometer, slots(barometer).valid_mean_on(hours))
    usable = ~np.isnan(rates + pressures) & (hours.starts >= site.instant(form.closed))
    if not usable.any():
        raise FitError(f"no hour since the closure on {form.closed} has a valid reading of every channel")
    return hours.starts[usable], rates[usable], pressures[usable]


def _point(form: CurveForm, survey: grid.Period, rates: Floats, atm: Floats, mean_atm: float) -> Point:
    slope = 0.0
    correlation = None
    if np.ptp(atm) > 0:
        slope = float(np.polyfit(atm - atm.mean(), rates, 1)[0])
        correlation = float(np.corrcoef(atm, rates)[0, 1]) if np.ptp(rates) > 0 else None
    closed = grid.Period(survey.zone, midnight(form.closed, survey.zone), (survey.start + survey.end) // 2)
    rate = float(rates.mean() + slope * (mean_atm - atm.mean()))
    return Point(survey.start, survey.end, len(rates), closed.days / form.days_per_unit, rate, slope, correlation)


def _doubts(site: Site, point: Point, atm: Floats, mean_atm: float) -> list[str]:
    survey = f"The survey from {format_instant(point.start, site.zone)}"
    doubts = []
    if missing := (point.end - point.start) // HOUR - point.hours:
        doubts.append(f"{survey} lacks {missing} h of readings, which may not be substituted.")
    if np.ptp(atm) == 0:
        doubts.append(f"{survey} has only one pressure, so its mean flow is used as it is.")
    elif not atm.min() <= mean_atm <= atm.max():
        doubts.append(f"{survey} never reached the mean pressure, so its flow is extrapolated.")
    return doubts


def _too_slow(site: Site, vents: Sequence[Vent], barometer: str) -> list[str]:
    tags = [barometer, *(vent.flow for vent in vents)]
    return [f"{tag} must be logged at least hourly." for tag in tags if (site.channels[tag].cadence or DAY) > HOUR]


def _least_squares(form: CurveForm, points: Sequence[Point]) -> tuple[float, float]:
    """b, and Di per day. The search is on their logarithms, from several starts, as the valley is long and flat."""
    from scipy.optimize import least_squares  # here, as few commands need SciPy and it loads slowly

    if len(points) < 2:
        raise FitError("two coefficients need at least two surveys, and the files hold one")
    days, shares = np.array([(p.t * form.days_per_unit, p.rate / form.initial_rate) for p in points]).T
    if not ((shares > 0) & (shares < 1)).any():
        raise FitError(
            f"no survey's flow lies between zero and the curve's start of {form.initial_rate:,.6g} {form.unit}; "
            "check the channels' units and the mean pressure"
        )

    def errors(logs: Floats) -> Floats:
        b, di = np.exp(logs)
        residuals: Floats = (1 + b * di * days) ** (-1 / b) - shares
        return residuals

    low, high = np.log([_B_RANGE, _DI_RANGE_PER_DAY]).T
    results = (
        least_squares(errors, np.log(start), bounds=(low, high), xtol=1e-14, ftol=1e-14, gtol=1e-14)
        for start in product((0.5, 2.0, 8.0), (1e-4, 1e-2))
    )
    b, di = np.exp(min(results, key=lambda result: result.cost).x)
    return float(b), float(di)
