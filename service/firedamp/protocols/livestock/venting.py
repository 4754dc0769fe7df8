"""Gas released by venting and shutdowns: CAR Eq. 5.7, CARB Eq. 5.6."""

from datetime import date
from typing import NamedTuple

import numpy as np

from firedamp.protocols.livestock.herd import label
from firedamp.protocols.livestock.metering import Metered
from firedamp.protocols.livestock.records import Release, Shutdown, Venting
from firedamp.protocols.livestock.rules import LB_PER_SCF, T_PER_LB
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.memory import remembered
from firedamp.protocols.terms import Expr, Terms, total
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, floor_slot
from firedamp.quantify.ledger import Ledger
from firedamp.site.clock import DAY, HOUR

WEEK = 168 * HOUR


class Vent(NamedTuple):
    """One event's part of a period."""

    kind: str
    start: int
    end: int
    days: float
    scf_per_day: float
    fraction: float
    tch4: float
    from_prior_week: bool


def vented(
    terms: Terms, site: LivestockSite, evidence: Evidence, gas: Metered, months: dict[date, Period]
) -> tuple[dict[date, Expr], list[Vent]]:
    """Each month's vented methane, and the events behind it. Venting counts on days that do not report, too."""
    equation, period = site.rules.cite("vent"), gas.period
    monthly: dict[date, list[Expr]] = {month: [] for month in months}
    events: list[Release] = [*site.events(Venting), *site.events(Shutdown)]
    vents = []
    for number, event in enumerate(sorted(events, key=lambda event: site.instant(event.start)), start=1):
        start, end = event.span(site.zone)
        flowing_until = end if isinstance(event, Venting) else start
        last = max(start, flowing_until - 1)
        parts = {month: part for month, part in months.items() if start < part.end and last >= part.start}
        if not parts:
            continue
        source, names = f"record:{event.kind}", list(event.streams or site.meters)
        week = _prior_week(site, evidence, gas, names, start)
        scf_per_day, prior_fraction = week or _worst_day(gas, names)
        meters = [f"channel:{site.streams[name].flow}" for name in names]
        title = "Daily biogas flow of the week before" if week else "Greatest daily flow, for want of the week before"
        flow = terms.given(f"prior_week_flow[{number}]", scf_per_day, "scf/day", equation, title, *meters)
        analysers = [f"channel:{site.streams[name].methane}" for name in names]
        amounts, lengths, fractions = [], [], []
        for month, part in parts.items():
            key = f"{number}, {label(month)}"
            lengths.append((min(flowing_until, part.end) - max(start, part.start)) / DAY)
            scf = flow * terms.given(f"vent_days[{key}]", lengths[-1], "days", equation, "Time venting", source)
            if start >= part.start:
                held = site.digester.storage_scf if event.storage_scf is None else event.storage_scf
                origin = "site:digester.storage_scf" if event.storage_scf is None else source
                scf += terms.given(f"gas_storage[{number}]", held or 0, "scf", equation, "Gas in storage", origin)
            in_force = None if site.rules.vents_at_prior_methane else _month_fraction(site, gas, month, part)
            fractions.append(prior_fraction if in_force is None else in_force)
            title = "Methane fraction of the gas vented"
            fraction = terms.given(f"vent_methane[{key}]", fractions[-1], "fraction", equation, title, *analysers)
            amounts.append(scf * fraction * LB_PER_SCF * T_PER_LB)
            monthly[month].append(amounts[-1])
        until, tonnes = min(flowing_until, period.end), total(amounts).value
        vents.append(Vent(event.kind, start, until, sum(lengths), scf_per_day, fractions[0], tonnes, bool(week)))
    return {
        month: terms.define(f"vent_tch4[{label(month)}]", total(parts), "tCH4", equation, "The month's vented methane")
        for month, parts in monthly.items()
    }, vents


def _prior_week(
    site: LivestockSite, evidence: Evidence, gas: Metered, names: list[str], start: int
) -> tuple[float, float] | None:
    """The daily flow and the methane fraction of the 168 hours before `start`, in the high series."""
    scenario = gas.substitutes.scenario
    question = "prior week", start, tuple(names), scenario
    week = remembered(evidence, question, lambda: _filled_rows(site, evidence, names, start, scenario))
    streams = {name: gas.substitutes.complete(week, name) for name in names}
    usable = ~np.any([stream.valueless for stream in streams.values()], axis=0)
    scf_per_day = ch4_per_day = 0.0
    for name in names:
        hours = float(week[f"{name}:slot_hours"][usable].sum())
        if not hours:
            return None
        scf_per_day += float(streams[name].high.volume[usable].sum()) / hours * 24
        ch4_per_day += float(streams[name].high.ch4[usable].sum()) / hours * 24
    return scf_per_day, ch4_per_day / scf_per_day if scf_per_day else _worst_day(gas, names)[1]


def _filled_rows(site: LivestockSite, evidence: Evidence, names: list[str], end: int, scenario: Scenario) -> Ledger:
    """The week up to `end`, without the slots in which a meter stays unfilled."""
    slowest = max(site.channels[site.streams[name].flow].cadence or 0 for name in names)
    start = end - WEEK
    if slowest > HOUR:  # a long slot that holds the event's start would bring in its lost flow
        end = floor_slot(site.zone, slowest, end)
        start = floor_slot(site.zone, slowest, end - WEEK + HOUR)
    week = evidence.ledger(start, end, "day", scenario)
    holes = sorted((span.start, span.end) for span in week.spans("unfilled") if span.owner in names)
    if not holes or not site.rules.drops_days:
        return week
    pieces = []
    for first, last in [*holes, (end, end)]:
        if start < first:
            pieces.append(evidence.ledger(start, first, "day", scenario))
        start = max(start, last)
    return Ledger.chain(week.columns, pieces)


def _worst_day(gas: Metered, names: list[str]) -> tuple[float, float]:
    """The period's greatest daily flow and methane fraction; pure methane if it has no gas at all."""
    volume, ch4, _ = np.sum([gas.streams[name].high for name in names], axis=0)
    if not volume.any():
        return 0.0, 1.0
    return float((volume / gas.days.shares).max()), float((ch4[volume > 0] / volume[volume > 0]).max())


def _month_fraction(site: LivestockSite, gas: Metered, month: date, part: Period) -> float | None:
    """The month's flow-weighted methane fraction, or in a month without flow, its samples' value."""
    rows = gas.sheet.between(part.start, part.end)
    if volume := rows.total("site:biogas_high_scf"):
        return rows.total("site:methane_high_scf") / volume
    values = [samples.in_force(month) for samples in gas.substitutes.samples.values()]
    return max((value.high for value in values if value.basis != "none"), default=None)
