"""A period's daily sheet: which days report, and the site's gas on each of them in the low and the high series."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.columns import SIDES, Side, StreamRows, share
from firedamp.protocols.livestock.days import Days, declared_days
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.missing_data import Series, StreamGas, Substitutes, slot_corrections
from firedamp.quantify.arrays import medians
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, ceil_slot
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, floor_day, midnight

_DELIVERY_TIME = HOUR  # how long a reading may be on its way before its slot counts as missing
_LONGEST_AWAITED = 3 * DAY  # after the latest reading: the rest of its slot, the next, and the delivery
_USUAL_DAYS = 30  # few enough to follow the seasons, and enough for a median


@dataclass(frozen=True)
class Metered:
    period: Period
    """The part of the period asked for that counts."""
    days: Days
    sheet: Ledger
    substitutes: Substitutes
    streams: dict[str, StreamGas]
    meters: list[str]
    """The streams that feed devices."""
    excluded: dict[str, Mask]
    """The days that do not report, by reason."""

    @property
    def reporting(self) -> Mask:
        return self.sheet["site:reporting_days"] > 0

    def added(self, side: Side, names: Iterable[str] | None = None) -> Series:
        """The daily gas of some streams, or of all that feed devices, whether the days report or not."""
        return _added(getattr(self.streams[name], side) for name in (self.meters if names is None else names))

    def usual(self, days: Instants, names: Iterable[str] | None = None) -> tuple[Floats, Floats, Floats]:
        """For each of these days, the nearest sound days' median scf of biogas and of methane a day, and their BDE."""
        if not len(days) or not len(self._sound_days):
            return np.zeros(len(days)), np.zeros(len(days)), np.zeros(len(days))
        nearest = _nearest(self._sound_days, days)
        biogas, methane, times_bde = (scf[nearest] / self.days.shares[nearest] for scf in self.added("high", names))
        return medians(biogas), medians(methane), medians(share(times_bde, biogas))

    @cached_property
    def _sound_days(self) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        """The numbers of the days on which gas was destroyed, and nothing is missing or forfeited."""
        sound = self.added("high").biogas_times_bde > 0
        for name in self.meters:
            rows = StreamRows(self.sheet, name)
            sound &= (rows[columns.MISSING_HOURS] == 0) & (rows[columns.FORFEITED_HOURS] == 0)
        return np.flatnonzero(sound)


def counted_part(site: LivestockSite, evidence: Evidence, period: Period) -> Period:
    """The period from commencement to the present, less the last slots of an unfinished day that are still awaited."""
    zone = site.zone
    latest = evidence.covered[1]
    start = max(period.start, midnight(site.commenced, zone))
    end = max(start, min(period.end, evidence.present))
    near_latest = latest - DAY - _DELIVERY_TIME <= end <= latest + _LONGEST_AWAITED
    if not near_latest or end == floor_day(end, zone) or evidence.extent is None or start == end:
        return Period(zone, start, end)
    missing = evidence.ledger(start, end).spans("missing")
    until = end
    for name in site.meters:
        stream = site.streams[name]
        tags = (stream.flow, stream.methane, stream.temperature, stream.pressure)
        cadences = [site.channels[tag].cadence or 0 for tag in tags if tag]
        trailing = (span.start for span in missing if span.owner == name and span.end >= latest)
        silent_since = next(trailing, ceil_slot(zone, cadences[0], latest))
        if end - silent_since <= max(cadences) + _DELIVERY_TIME and site.in_service(name)[1] > silent_since:
            until = min(until, silent_since)
    return Period(zone, start, max(start, until))


def meter(site: LivestockSite, evidence: Evidence, period: Period, scenario: Scenario) -> Metered:
    days = Days(period)
    ledger = daily_rows(evidence, days, slot_corrections(site, scenario))
    return meter_rows(site, period, days, ledger, Substitutes(site, evidence, period, ledger, scenario))


def meter_rows(site: LivestockSite, period: Period, days: Days, ledger: Ledger, substitutes: Substitutes) -> Metered:
    """Each row is judged on its own, and is changed in place."""
    streams = {name: substitutes.complete(ledger, name) for name in site.streams}
    excluded = _excluded_days(site, days, ledger, streams)
    reporting = ~np.any(list(excluded.values()), axis=0)
    emitting = reporting if site.rules.drops_days else np.ones(len(ledger), bool)
    sums = {
        "site:reporting_days": np.where(reporting, days.shares, 0.0),
        "site:project_days": np.where(emitting, days.shares, 0.0),
    }
    for side, counted in zip(SIDES, (reporting, emitting), strict=True):
        gas = _added(getattr(streams[name], side) for name in site.meters)
        sums[f"site:biogas_{side}_scf"] = np.where(counted, gas.biogas, 0.0)
        sums[f"site:methane_{side}_scf"] = np.where(counted, gas.methane, 0.0)
        sums[f"site:biogas_times_bde_{side}_scf"] = np.where(counted, gas.biogas_times_bde, 0.0)
    for name, stream in streams.items():
        rows = StreamRows(ledger, name)
        if name not in site.meters:
            sums[f"{name}:modelled_days"] = np.where(emitting, _days_without_data(days, rows, stream), 0.0)
            sums[f"{name}:released_ch4_scf"] = np.where(emitting, stream.high.methane, 0.0)
        _settle_credit(rows, stream, site.is_sampled(site.streams[name].methane), reporting)
    return Metered(period, days, ledger.adding(sums), substitutes, streams, site.meters, excluded)


def _nearest(sound: Instants, days: Instants) -> Instants:
    """A row for each of `days`, with the sound days that give its usual gas. Of two as near, the earlier counts."""
    width = min(2 * _USUAL_DAYS, len(sound))
    first = (sound.searchsorted(days) - _USUAL_DAYS).clip(0, len(sound) - width)
    around = sound[first[:, np.newaxis] + np.arange(width)]
    order = np.argsort(np.abs(around - days[:, np.newaxis]), kind="stable")
    return np.take_along_axis(around, order[:, :_USUAL_DAYS], axis=1)


def _added(series: Iterable[Series]) -> Series:
    return Series(*np.sum(list(series), axis=0))


def daily_rows(evidence: Evidence, days: Days, scenario: Scenario) -> Ledger:
    """A copy of the ledger with a row for each day, even one in which no slot starts."""
    ledger = evidence.every_row(int(days.edges[0]), int(days.edges[-1]), "day", scenario)
    values = np.zeros((len(days.shares), len(ledger.columns)))
    rows = days.edges.searchsorted(ledger.starts, "right") - 1
    values[rows] = ledger.values
    parts = dict(zip(rows.tolist(), ledger.parts, strict=True))
    return Ledger(ledger.columns, days.edges[:-1], values, [parts.get(row, ()) for row in range(len(values))])


def _excluded_days(site: LivestockSite, days: Days, ledger: Ledger, streams: dict[str, StreamGas]) -> dict[str, Mask]:
    missing_data = np.zeros(len(ledger), bool)
    metered = np.zeros(len(ledger), bool)
    for name in site.meters:
        metered |= days.touching(*site.in_service(name))
        missing_data |= streams[name].without_value
        if site.rules.drops_days:
            missing_data |= StreamRows(ledger, name)[columns.MISSING_HOURS] > 0
    return declared_days(site, days) | {"missing-data": missing_data, "not-metered": ~metered}


def _days_without_data(days: Days, rows: StreamRows, gas: StreamGas) -> Floats:
    """The part of each day for which a covered store's meter cannot serve, so that CAR Equation 5.8 must."""
    failed = np.maximum(rows[columns.MISSING_HOURS], rows[columns.FORFEITED_HOURS])
    out_of_service = days.shares - np.minimum(rows["hours"] / days.hours, days.shares)
    return np.where(gas.without_value, days.shares, np.minimum(failed / days.hours, days.shares) + out_of_service)


def _settle_credit(rows: StreamRows, gas: StreamGas, sampled: bool, reporting: Mask) -> None:
    """Bring a stream's credited columns into line with its samples and the days that report."""
    if sampled:
        fraction = share(gas.high.methane, gas.high.biogas)
        fraction = np.where(gas.low.biogas > 0, share(gas.low.methane, gas.low.biogas), fraction)
        for part in ("", "_substituted", "_excluded"):
            rows[f"ch4{part}_scf"] = rows[f"volume{part}_scf"] * fraction
    lost = ~reporting | (gas.low.biogas_times_bde <= 0)
    for quantity in ("volume", "ch4"):
        credited = rows[f"{quantity}_scf"]
        substituted = rows[f"{quantity}_substituted_scf"]
        rows[f"{quantity}_excluded_scf"][lost] += (credited - substituted)[lost]
        credited[lost] = 0.0
        substituted[lost] = 0.0
