"""Gas that earns nothing because it was lost or is in doubt, where leaving it out would raise the reductions.

A slot that is not credited counts on neither side. That costs credit, except in two cases: an abandoned mine's limit
still grants the slot's baseline, or the stream's gas is charged without earning. The equations have no term for
either, so this applies only to time that a finding forfeits.
"""

from collections.abc import Sequence
from functools import reduce
from math import inf
from typing import NamedTuple

import numpy as np

from firedamp.protocols.mine import wells
from firedamp.protocols.mine.document import Line
from firedamp.protocols.mine.parameters import BRIEF_DROPOUTS, CEF_CH4
from firedamp.protocols.mine.worksheet import Worksheet, tonnes
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.grid import ceil_slot
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ranges import Range, intersect, merge, subtract
from firedamp.site.clock import HOUR


class Caution(NamedTuple):
    code: str
    subject: str


DROPOUTS = Caution("dropouts-pay", "dropouts")
"""The finding under which the equations charge what brief dropouts gain."""
_LIMITS = ("limit", "AMM_DC", "headroom")


def uncredited(sheet: Worksheet, line: Line) -> list[Range]:
    """When a stream's gas flowed without being credited, or nothing shows whether any flowed."""
    if line.name not in sheet.uncredited:
        sheet.uncredited[line.name] = _uncredited(sheet, line)
    return sheet.uncredited[line.name]


def _uncredited(sheet: Worksheet, line: Line) -> list[Range]:
    period = sheet.period
    stretches = [(span.start, span.end) for span in sheet.terms.daily.spans("loss") if span.owner == line.name]
    cadence = sheet.site.channels[line.stream.flow].cadence or HOUR
    first, last = sheet.evidence.covered
    stretches += subtract([(period.start, period.end)], [(first, ceil_slot(period.zone, cadence, last))])
    # A running total ends at the present, and the latest readings may still be on their way.
    recent = sheet.evidence.now - HOUR - cadence
    settled = [(start, end) for start, end in merge(stretches) if start < recent or end - start > HOUR + 2 * cadence]
    return intersect(settled, _in_service(sheet, line)) if settled else []


def are_brief(sheet: Worksheet, stretches: list[Range]) -> bool:
    """Whether a stream's lost time is no more than a healthy logger drops."""
    return all(end - start < HOUR for start, end in stretches) and (
        _hours(stretches) <= BRIEF_DROPOUTS * sheet.period.hours
    )


def dropouts(sheet: Worksheet) -> list[Forfeit]:
    """The lost time, outside what is forfeited anyway, of the streams that have only brief dropouts."""
    found = []
    for name, forfeited in LostGas(sheet).stretches.items():
        stretches = subtract(uncredited(sheet, sheet.site.lines[name]), forfeited)
        if are_brief(sheet, stretches):
            found += [Forfeit(name, start, end) for start, end in stretches]
    return found


def gain_from_dropouts(sheet: Worksheet) -> float:
    """How much lower BE − PE would be with their gas, in tCO2e. The baseline must have been worked out."""
    limits = [sheet.terms[symbol].value for symbol in _LIMITS if symbol in sheet.terms]
    room_t = max(0.0, min(limits, default=inf) - sheet.terms["MM_E"].value)
    return max(0.0, -LostGas(sheet, dropouts(sheet)).worth_tco2e(room_t))


class LostGas:
    """What the streams carried in the forfeited time: as measured, or else at their mean rate while credited."""

    def __init__(self, sheet: Worksheet, forfeits: Sequence[Forfeit] | None = None) -> None:
        forfeits = sheet.evidence.forfeits if forfeits is None else forfeits
        self.sheet = sheet
        self.lines = list(sheet.site.lines.values())
        self.stretches = {line.name: self._forfeited(line, forfeits) for line in self.lines}

    def share_of_limit(self) -> float:
        """The lost methane as a share of all the methane. A stream with no rate to go by takes its share of time."""
        lines = [line for line in self.lines if line.eligible_until > self.sheet.period.start]
        unrated = merge(stretch for line in lines if not self._rate(line) for stretch in self._unmeasured(line))
        time_share = _hours(unrated) / self.sheet.period.hours if unrated else 0.0
        lost_t = sum(tonnes(self._ch4(line, self.stretches[line.name]), line.unit).value for line in lines)
        credited_t = sum(tonnes(self.sheet.of(line, line.ch4), line.unit).value for line in lines)
        gas_share = lost_t / (lost_t + credited_t) if lost_t else 0.0
        return 1 - (1 - time_share) * (1 - gas_share)

    def baseline_t(self) -> float:
        """The lost methane of non-qualifying devices, which would have come out of the limit whole."""
        return sum(tonnes(self.costly[line.name], line.unit).value for line in self.lines if line.in_baseline)

    def emissions_tco2e(self) -> float:
        """The project emissions of the lost gas that would have been charged without earning."""
        return sum(self.costly[line.name] * -self._worth(line) for line in self.lines if line.name in self.costly)

    def worth_tco2e(self, room_t: float) -> float:
        """What the lost gas would have added to BE − PE, if the limit has room for so much more methane."""
        worth = 0.0
        entering_t = 0.0
        for line in self.lines:
            ch4 = self._ch4(line, self.stretches[line.name])
            worth += ch4 * self._worth(line)
            if self.earns(line) or line.in_baseline:
                entering_t += tonnes(ch4, line.unit).value
        return worth - max(0.0, entering_t - room_t) * self.sheet.site.gwp

    @cached_property
    def costly(self) -> dict[str, float]:
        """For each stream whose gas earns nothing now: its lost methane, in scf or lb."""
        lines = [line for line in self.lines if not self.earns(line)]
        excused = self._cost_credit() if any(self.stretches[line.name] for line in lines) else []
        return {
            line.name: self._ch4(line, subtract(self.stretches[line.name], excused), borrow_rate=True) for line in lines
        }

    def _cost_credit(self) -> list[Range]:
        """The time in which the site lost more credit than it can have saved in emissions, as in a general outage."""
        per_hour = {line.name: self._rate(line) * self._worth(line) for line in self.lines}
        saved = -sum(min(0.0, worth) for worth in per_hour.values())
        lost = {line.name: merge([*self.stretches[line.name], *uncredited(self.sheet, line)]) for line in self.lines}
        stretches = reduce(intersect, lost.values()) if sum(per_hour.values()) >= 0 else []
        if self.sheet.site.activity != "abandoned":
            stretches = [*stretches, *(each for name in lost if per_hour[name] > saved for each in lost[name])]
        return merge(stretches)

    def earns(self, line: Line) -> bool:
        """Whether a stream's gas adds to this period's reductions."""
        end = self.sheet.period.end
        return not line.in_baseline and line.eligible_until >= end and wells.enters(self.sheet, line) < end

    def _worth(self, line: Line) -> float:
        """What one scf or lb of a stream's methane adds to the period's reductions, with no limit binding."""
        site = self.sheet.site
        destroyed = self.sheet.destroyed_share(line)
        if self.earns(line):
            per_tonne = destroyed * (site.gwp - CEF_CH4)
        elif line.in_baseline:
            per_tonne = -(1 - destroyed) * site.gwp
        elif line.well and line.source in site.rules.deferred_sources and line.eligible_until >= self.sheet.period.end:
            per_tonne = 0.0
        else:
            per_tonne = -(destroyed * CEF_CH4 + (1 - destroyed) * site.gwp)
        return tonnes(1, line.unit).value * per_tonne

    def _forfeited(self, line: Line, forfeits: Sequence[Forfeit]) -> list[Range]:
        """Where only substitutes are forfeited, that is all the time but the slots that were measured and credited."""
        own = [forfeit for forfeit in forfeits if forfeit.stream == line.name]
        stretches = [(forfeit.start, forfeit.end) for forfeit in own if forfeit.part in ("all", "operation")]
        if filled := merge((forfeit.start, forfeit.end) for forfeit in own if forfeit.part == "substitutes"):
            spans = self.sheet.terms.daily.spans("substituted")
            substituted = [(span.start, span.end) for span in spans if span.label == line.name]
            stretches += intersect(merge([*substituted, *uncredited(self.sheet, line)]), filled)
        return intersect(merge(stretches), _in_service(self.sheet, line)) if stretches else []

    def _rate(self, line: Line) -> float:
        """The mean methane of a credited hour."""
        hours = self.sheet.of(line, "credited_hours").value
        return self.sheet.of(line, line.ch4).value / hours if hours else 0.0

    def _unmeasured(self, line: Line) -> list[Range]:
        """The forfeited time for which not even a doubted measurement exists."""
        spans = self.sheet.terms.daily.spans("loss")
        measured = merge((span.start, span.end) for span in spans if span.owner == line.name and span.amounts)
        return intersect(self.stretches[line.name], subtract(uncredited(self.sheet, line), measured))

    def _ch4(self, line: Line, stretches: list[Range], borrow_rate: bool = False) -> float:
        if not stretches:
            return 0.0
        daily = self.sheet.terms.daily
        rate = self._rate(line)
        if not rate:
            # With nothing credited, the doubted measurements are all that there is to go by.
            share = _hours(stretches) / _hours(self.stretches[line.name])
            measured = daily.total(line.column(f"excluded_{line.ch4}")) * share
            peers = [other for other in self.lines if (other.activity, other.unit) == (line.activity, line.unit)]
            highest = max(map(self._rate, peers)) if borrow_rate else 0.0
            return measured + highest * _hours(intersect(stretches, self._unmeasured(line)))
        ch4 = _hours(stretches) * rate
        spans = [span for span in daily.spans("loss") if span.owner == line.name and span.amounts]
        for span, hours in zip(spans, _hours_inside(stretches, [(s.start, s.end) for s in spans]), strict=True):
            ch4 += hours * (span.amounts[0] / _hours([(span.start, span.end)]) - rate)
        return max(0.0, ch4)


def _in_service(sheet: Worksheet, line: Line) -> list[Range]:
    """The part of the period in which the stream and some device behind it were installed."""
    zone = sheet.site.zone
    devices = merge(sheet.site.devices[name].service(zone) for name in line.stream.to)
    return intersect(intersect([(sheet.period.start, sheet.period.end)], [line.stream.service(zone)]), devices)


def _hours(stretches: list[Range]) -> float:
    return sum(end - start for start, end in stretches) / HOUR


def _hours_inside(stretches: list[Range], others: list[Range]) -> list[float]:
    """For each of `others`: how many of its hours lie in `stretches`."""
    edges = np.array(stretches).ravel()
    elapsed = np.repeat(np.cumsum([0, *(end - start for start, end in stretches)]), 2)[1:-1]
    return [float(np.diff(np.interp(other, edges, elapsed))[0]) / HOUR for other in others]
