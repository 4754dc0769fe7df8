"""Gas that escapes in venting events and shutdowns: the inputs of CAR Equation 5.7 and CARB Equation 5.6."""

from datetime import date
from typing import NamedTuple

import numpy as np

from firedamp.protocols.livestock import columns, equations
from firedamp.protocols.livestock.days import label
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.metering import Metered
from firedamp.protocols.livestock.parameters import CONSTANTS
from firedamp.protocols.livestock.records import Shutdown, Venting
from firedamp.protocols.memory import remembered
from firedamp.protocols.terms import Expr, Terms, total
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, floor_slot
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import merge, subtract
from firedamp.site.clock import DAY, HOUR, format_instant

WEEK = CONSTANTS.prior_week_hours * HOUR
WEEK_BEFORE_LOW = "venting-flow-low"
STORAGE_LOW = "gas-storage-low"
"""Two holds on an event's inputs. Their subject is `Escape.subject`."""


class Escape(NamedTuple):
    """One event, from however many records."""

    kind: str
    start: int
    end: int
    streams: tuple[str, ...]
    storage_scf: float | None
    """None for the whole digester's."""

    def subject(self, site: LivestockSite) -> str:
        return f"{self.kind} from {format_instant(self.start, site.zone)}"


class Vent(NamedTuple):
    """One event's part of a period."""

    event: Escape
    end: int
    days: float
    storage_scf: float | None
    """None if the event began before the period."""
    scf_per_day: float
    fraction: float
    tch4: float
    from_prior_week: bool


class _Gas(NamedTuple):
    scf_per_day: float
    fraction: float


def escapes(site: LivestockSite) -> list[Escape]:
    """The events by start. Venting records of the same streams that touch or overlap are one event."""
    found: list[Escape] = []
    latest: dict[frozenset[str], int] = {}
    for record in site.events(Venting):
        event = Escape(record.kind, *record.span(site.zone), record.streams or tuple(site.meters), record.storage_scf)
        position = latest.get(frozenset(event.streams))
        if position is None or found[position].end < event.start:
            latest[frozenset(event.streams)] = len(found)
            found.append(event)
            continue
        earlier = found[position]
        larger = max(earlier, event, key=lambda escape: _storage_scf(site, escape))
        found[position] = earlier._replace(end=max(earlier.end, event.end), storage_scf=larger.storage_scf)
    for shutdown in site.events(Shutdown):  # the stored gas is lost at once, and no more follows (CAR erratum 2)
        start = site.instant(shutdown.start)
        found.append(Escape(shutdown.kind, start, start, shutdown.streams or tuple(site.meters), shutdown.storage_scf))
    return sorted(found, key=lambda event: event.start)


def vented(
    terms: Terms, site: LivestockSite, evidence: Evidence, gas: Metered, months: dict[date, Period]
) -> tuple[dict[date, Expr], list[Vent]]:
    """Each month's vented methane, and the events behind it. Venting counts on days that do not report, too."""
    monthly: dict[date, list[Expr]] = {month: [] for month in months}
    vents = []
    for number, event in enumerate(escapes(site), start=1):
        last = max(event.start, event.end - 1)
        parts = {month: part for month, part in months.items() if event.start < part.end and last >= part.start}
        if parts:
            vent, amounts = _vent(terms, site, evidence, gas, number, event, parts)
            vents.append(vent)
            for month, tonnes in amounts.items():
                monthly[month].append(tonnes)
    equation = site.rules.cite("vent")
    return {
        month: terms.define(f"vent_tch4[{label(month)}]", total(parts), "tCH4", equation, "The month's vented methane")
        for month, parts in monthly.items()
    }, vents


def usual_gas(gas: Metered, event: Escape) -> _Gas:
    """The daily flow and methane fraction of the sound days nearest to an event's start."""
    day = gas.days.edges.searchsorted([event.start])
    biogas, methane, _ = (float(usual[0]) for usual in gas.usual(day, event.streams))
    return _Gas(biogas, methane / biogas if biogas else 0.0)


def _vent(
    terms: Terms,
    site: LivestockSite,
    evidence: Evidence,
    gas: Metered,
    number: int,
    event: Escape,
    months: dict[date, Period],
) -> tuple[Vent, dict[date, Expr]]:
    equation = site.rules.cite("vent")
    record = f"record:{event.kind}"
    meters = [f"channel:{site.streams[name].flow}" for name in event.streams]
    analysers = [f"channel:{site.streams[name].methane}" for name in event.streams]
    week = _prior_week(site, evidence, gas, event)
    before = week or _greatest_day(gas, event)
    if (WEEK_BEFORE_LOW, event.subject(site)) in evidence.cautions or _is_forfeited(evidence, event):
        before = _Gas(*map(max, before, usual_gas(gas, event)))
    title = "Daily biogas flow of the week before" if week else "Greatest daily flow, for want of the week before"
    f_pw = terms.given(f"prior_week_flow[{number}]", before.scf_per_day, "scf/day", equation, title, *meters)

    amounts = {}
    days = 0.0
    fractions = []
    stored = None
    for month, part in months.items():
        key = f"{number}, {label(month)}"
        length = (min(event.end, part.end) - max(event.start, part.start)) / DAY
        t = terms.given(f"vent_days[{key}]", length, "days", equation, "Time venting", record)
        storage = None
        if event.start >= part.start:
            stored = _storage_scf(site, event)
            if (STORAGE_LOW, event.subject(site)) in evidence.cautions:
                stored = max(stored, site.digester.storage_scf or 0.0, before.scf_per_day)
            source = "site:digester.storage_scf" if event.storage_scf is None else record
            storage = terms.given(f"gas_storage[{number}]", stored, "scf", equation, "Gas in storage", source)
        fraction = None if site.rules.vents_at_prior_methane else _month_fraction(gas, month, part)
        fractions.append(before.fraction if fraction is None else fraction)
        title = "Methane fraction of the gas vented"
        concentration = terms.given(f"vent_methane[{key}]", fractions[-1], "fraction", equation, title, *analysers)
        amounts[month] = equations.vented_methane(storage, f_pw, t, concentration)
        days += length
    end = min(event.end, gas.period.end)
    tonnes = total(amounts.values()).value
    return Vent(event, end, days, stored, before.scf_per_day, fractions[0], tonnes, bool(week)), amounts


def _storage_scf(site: LivestockSite, event: Escape) -> float:
    return (site.digester.storage_scf or 0.0) if event.storage_scf is None else event.storage_scf


def _is_forfeited(evidence: Evidence, event: Escape) -> bool:
    """Whether some of the week before is in doubt, so that it cannot vouch for a low flow."""
    return any(
        forfeit.stream in event.streams and forfeit.start < event.start and forfeit.end > event.start - WEEK
        for forfeit in evidence.forfeits
    )


def _prior_week(site: LivestockSite, evidence: Evidence, gas: Metered, event: Escape) -> _Gas | None:
    """The gas of the week before an event, in the high series."""
    scenario = gas.substitutes.scenario
    question = "prior week", event.start, event.streams, scenario
    week = remembered(evidence, question, lambda: _week_before(site, evidence, event, scenario))
    streams = {name: gas.substitutes.complete(week, name) for name in event.streams}
    usable = ~np.any([stream.without_value for stream in streams.values()], axis=0)
    biogas = 0.0
    methane = 0.0
    for name, stream in streams.items():
        days = float(week[f"{name}:{columns.ELAPSED_HOURS}"][usable].sum()) * HOUR / DAY
        if not days:
            return None
        biogas += float(stream.high.biogas[usable].sum()) / days
        methane += float(stream.high.methane[usable].sum()) / days
    return _Gas(biogas, methane / biogas if biogas else _greatest_day(gas, event).fraction)


def _week_before(site: LivestockSite, evidence: Evidence, event: Escape, scenario: Scenario) -> Ledger:
    """Its rows, under CAR without the slots in which a meter has no substitute."""
    slowest = max(site.channels[site.streams[name].flow].cadence or 0 for name in event.streams)
    end = event.start
    start = end - WEEK
    if slowest > HOUR:  # a long slot that holds the event's start would bring in its lost flow
        end = floor_slot(site.zone, slowest, end)
        start = floor_slot(site.zone, slowest, end - WEEK + HOUR)
    week = evidence.ledger(start, end, "day", scenario)
    holes = merge((span.start, span.end) for span in week.spans("missing") if span.owner in event.streams)
    if not holes or not site.rules.drops_days:
        return week
    pieces = subtract([(start, end)], holes)
    return Ledger.chain(week.columns, [evidence.ledger(first, last, "day", scenario) for first, last in pieces])


def _greatest_day(gas: Metered, event: Escape) -> _Gas:
    """The period's greatest daily flow and methane fraction; pure methane if it has no gas at all."""
    biogas, methane, _ = gas.added("high", event.streams)
    if not biogas.any():
        return _Gas(0.0, 1.0)
    return _Gas(float((biogas / gas.days.shares).max()), float(columns.share(methane, biogas).max()))


def _month_fraction(gas: Metered, month: date, part: Period) -> float | None:
    """The month's flow-weighted methane fraction, or in a month without flow, its samples' value."""
    if biogas := gas.sheet.total_between("site:biogas_high_scf", part.start, part.end):
        return gas.sheet.total_between("site:methane_high_scf", part.start, part.end) / biogas
    values = [samples.in_force(month) for samples in gas.substitutes.samples.values()]
    return max((value.high for value in values if value.basis != "none"), default=None)
