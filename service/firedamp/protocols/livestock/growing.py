"""The daily sheet of a period whose end varies from point to point of a series."""

from typing import cast

import numpy as np

from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.days import Days
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.metering import Metered, daily_rows, meter, meter_rows
from firedamp.protocols.livestock.missing_data import Substitutes, slot_corrections
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.growing import GrowingLedger, Points, sums_by_day
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.lockstep import APART, Parting, latest, varies
from firedamp.quantify.readings import Instants, Mask


class _DaysSoFar(Days):
    """For each point that lies within a day, that day up to the point."""

    def __init__(self, days: Days, starts: Instants, ends: Instants) -> None:
        self._days = days
        self._day = days.midnights.searchsorted(starts, "right") - 1
        self.hours = days.hours[self._day]
        self.shares = (ends - starts) / np.diff(days.midnights)[self._day]

    def touching(self, start: int, end: int) -> Mask:
        return self._days.touching(start, end)[self._day]


def meter_until(site: LivestockSite, evidence: Evidence, period: Period, scenario: Scenario) -> Metered:
    """`meter`, for an end that may vary. The sheet then gives only sums, and whatever needs its days parts the points.

    Given the period's samples and limits, each day is metered on its own, and so is each day so far.
    """
    if not varies(period.end):
        return meter(site, evidence, period, scenario)
    if evidence.forfeits:
        raise Parting  # forfeited time takes the usual gas of the nearest days, which moves with the end
    slots = slot_corrections(site, scenario)
    points = Points(site.zone, period.start, period.end)
    days = Days(Period(site.zone, period.start, latest(period.end)))
    whole = daily_rows(evidence, days, slots)
    if site.rules.drops_days and any(whole.total(f"{name}:{columns.PROPOSED_HOURS}") for name in site.streams):
        raise Parting  # one proposed value has all of the period's quarters looked at
    starts, ends = points.open_days
    hours = evidence.every_row(int(starts[0]), int(ends[-1]), "hour", slots) if len(ends) else whole
    so_far = Ledger(whole.columns, starts, sums_by_day(hours, starts, ends), [()] * len(ends))

    substitutes = Substitutes(
        site, evidence, period, cast(Ledger, GrowingLedger(points, whole.copy(), so_far)), scenario
    )
    sheet = GrowingLedger(
        points,
        meter_rows(site, period, days, whole, substitutes).sheet,
        meter_rows(site, period, _DaysSoFar(days, starts, ends), so_far.copy(), substitutes).sheet,
    )
    return Metered(period, APART, cast(Ledger, sheet), substitutes, APART, site.meters, APART)
