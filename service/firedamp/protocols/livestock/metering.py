"""A period's daily sheet: which days report, and the site's gas on each of them in the low and the high series."""

from dataclasses import dataclass

import numpy as np

from firedamp.protocols.livestock.records import Ineligible, Shutdown
from firedamp.protocols.livestock.rollup import scf_per_unit
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.livestock.substitutes import Completed, Substitutes, slotted
from firedamp.quantify import grid
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, ceil_slot
from firedamp.quantify.ledger import Ledger, Span
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, NEVER, floor_day, midnight

_PATIENCE = HOUR  # how long a reading may be on its way before its slot counts as missing


class Days:
    """The local days that a period touches."""

    def __init__(self, period: Period) -> None:
        self.midnights = grid.edges(period.zone, DAY, period.start, period.end)
        self.edges = self.midnights.clip(period.start, period.end)
        self.shares: Floats = np.diff(self.edges) / np.diff(self.midnights)
        """How much of each lies in the period."""

    def touching(self, start: int, end: int) -> Mask:
        return (self.midnights[:-1] < end) & (self.midnights[1:] > start)

    def slots(self, cadence: int, start: int, end: int) -> tuple[Floats, Floats]:
        """How many of each day's slots start in `[start, end)`, and their hours."""
        origin, length = self.midnights[:-1], np.diff(self.midnights)
        step = length if cadence >= DAY else np.full_like(length, cadence)
        first, last = (
            -((origin - np.clip(instant, self.edges[:-1], self.edges[1:])) // step)
            for instant in (start, max(start, end))
        )
        return (last - first).astype(float), (np.minimum(last * step, length) - np.minimum(first * step, length)) / HOUR


@dataclass(frozen=True)
class Metered:
    period: Period
    """The part of the period asked for that counts."""
    days: Days
    sheet: Ledger
    substitutes: Substitutes
    streams: dict[str, Completed]
    excluded: dict[str, Mask]
    """The days that do not report, by reason."""

    @property
    def reporting(self) -> Mask:
        return self.sheet["site:reporting_days"] > 0


def counted_part(site: LivestockSite, evidence: Evidence, period: Period) -> Period:
    """The period from commencement to the present, less the last slots of an unfinished day that are still awaited."""
    zone, latest = site.zone, evidence.covered[1]
    start = max(period.start, midnight(site.commenced, zone))
    end = max(start, min(period.end, max(evidence.now, latest)))
    if end == floor_day(end, zone) or evidence.extent is None or start == end or latest - end > DAY + _PATIENCE:
        return Period(zone, start, end)
    unfilled, until = evidence.ledger(start, end).spans("unfilled"), end
    for name in site.meters:
        stream = site.streams[name]
        tags = (stream.flow, stream.methane, stream.temperature, stream.pressure)
        cadences = [site.channels[tag].cadence or 0 for tag in tags if tag]
        trailing = (span.start for span in unfilled if span.owner == name and span.end >= latest)
        silent = next(trailing, ceil_slot(zone, cadences[0], latest))
        if end - silent <= max(cadences) + _PATIENCE and in_service(site, name)[1] > silent:
            until = min(until, silent)
    return Period(zone, start, max(start, until))


def in_service(site: LivestockSite, name: str) -> tuple[int, int]:
    stream = site.streams[name]
    spans = stream.service(site.zone), site.channels[stream.flow].service(site.zone)
    return max(span[0] for span in spans), min(span[1] for span in spans)


def declared_days(site: LivestockSite, days: Days) -> dict[str, Mask]:
    """The days that records exclude, by reason."""
    declared = {}
    for reason, events in (("shutdown", site.events(Shutdown)), ("ineligible", site.events(Ineligible))):
        declared[reason] = np.zeros(len(days.shares), bool)
        for event in events:
            declared[reason] |= days.touching(*event.span(site.zone))
    return declared


def meter(site: LivestockSite, evidence: Evidence, period: Period, scenario: Scenario) -> Metered:
    days = Days(period)
    ledger = _every_day(evidence.ledger(period.start, period.end, "day", slotted(site, scenario)), days.edges)
    _add_silence(site, evidence, days, ledger)
    substitutes = Substitutes(site, evidence, period, ledger, scenario)
    streams = {name: substitutes.complete(ledger, name) for name in site.streams}
    nowhere = np.zeros(len(ledger), bool)
    excluded = declared_days(site, days) | {"missing-data": nowhere.copy(), "not-metered": ~nowhere}
    for name in site.meters:
        excluded["not-metered"] &= ~days.touching(*in_service(site, name))
        excluded["missing-data"] |= streams[name].valueless
        if site.rules.drops_days:
            excluded["missing-data"] |= ledger[f"{name}:unfilled_hours"] > 0
    reporting = ~np.any(list(excluded.values()), axis=0)
    emitting = reporting if site.rules.drops_days else ~nowhere
    columns = {"site:reporting_days": days.shares * reporting, "site:project_days": days.shares * emitting}
    for side, counts in (("low", reporting), ("high", emitting)):
        volume, ch4, burnt = np.sum([getattr(streams[name], side) for name in site.meters], axis=0) * counts
        columns |= {f"site:biogas_{side}_scf": volume, f"site:methane_{side}_scf": ch4}
        columns[f"site:biogas_times_bde_{side}_scf"] = burnt
    for name, completed in streams.items():
        if name not in site.meters:
            failed = np.minimum(ledger[f"{name}:unfilled_hours"] * HOUR / np.diff(days.midnights), days.shares)
            idle = days.shares - np.minimum(ledger[f"{name}:hours"] * HOUR / np.diff(days.midnights), days.shares)
            columns[f"{name}:modelled_days"] = np.where(completed.valueless, days.shares, failed + idle) * emitting
            columns[f"{name}:released_ch4_scf"] = completed.high.ch4 * emitting
        _credit(site, ledger, name, completed, reporting)
    return Metered(period, days, ledger.adding(columns), substitutes, streams, excluded)


def _every_day(ledger: Ledger, edges: Instants) -> Ledger:
    """A copy of the ledger with a row for each day, readings or not."""
    values = np.zeros((len(edges) - 1, len(ledger.columns)))
    rows = edges.searchsorted(ledger.starts, "right") - 1
    values[rows] = ledger.values
    parts = dict(zip(rows.tolist(), ledger.parts, strict=True))
    nothing: list[Span] = []
    return Ledger(ledger.columns, edges[:-1], values, [parts.get(row, nothing) for row in range(len(values))])


def _add_silence(site: LivestockSite, evidence: Evidence, days: Days, ledger: Ledger) -> None:
    """Count the slots before the site's first reading and after its last as lacking both flow and methane."""
    for start, end in ((-NEVER, evidence.covered[0]), (evidence.covered[1], NEVER)):
        if start >= days.edges[-1] or end <= days.edges[0]:
            continue
        for name, stream in site.streams.items():
            channel, (installed, removed) = site.channels[stream.flow], in_service(site, name)
            count, hours = days.slots(channel.cadence or DAY, max(start, installed), min(end, removed))
            ledger[f"{stream.flow}:due_slots"][:] += count
            for quantity in ("hours", "unfilled_hours", "excluded_hours"):
                ledger[f"{name}:{quantity}"][:] += hours
            for quantity in () if site.rules.drops_days else ("open_flow", "open_both"):
                size = scf_per_unit(site, stream.flow) * (count if channel.scale.amount else hours)
                ledger[f"{name}:{quantity}"][:] += size
        for tag in site.methane_tags:
            if cadence := site.channels[tag].cadence:
                installed, removed = site.channels[tag].service(site.zone)
                ledger[f"{tag}:due_slots"][:] += days.slots(cadence, max(start, installed), min(end, removed))[0]


def _credit(site: LivestockSite, ledger: Ledger, name: str, completed: Completed, reporting: Mask) -> None:
    """Bring a stream's credited columns into line with its samples and the days that report."""
    if site.is_sampled(site.streams[name].methane):
        fraction = completed.low.ch4 / np.where(completed.low.volume > 0, completed.low.volume, np.inf)
        for part in ("", "_substituted", "_excluded"):
            ledger[f"{name}:ch4{part}_scf"][:] = ledger[f"{name}:volume{part}_scf"] * fraction
    earning = reporting & (completed.low.burnt > 0)
    for quantity in ("volume", "ch4"):
        credited, substituted = ledger[f"{name}:{quantity}_scf"], ledger[f"{name}:{quantity}_substituted_scf"]
        ledger[f"{name}:{quantity}_excluded_scf"][:] += ~earning * (credited - substituted)
        credited *= earning
        substituted *= earning
