"""The methane that non-qualifying devices would have taken without the project."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from firedamp.protocols.mine.methane import efficiency
from firedamp.protocols.mine.records import History
from firedamp.protocols.mine.site import Line, MineSite
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.terms import Expr, Operand, at_least, choose, lift, total
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats

_WHEN = {"three-years": "in the three years before the project", "mandate": "under a mandate"}


@dataclass
class Outlet:
    """One source's gas to non-qualifying devices: a stream, or a device that no longer has a meter."""

    name: str
    source: str
    unit: str
    devices: tuple[str, ...]
    line: Line | None
    histories: dict[str, History] = field(default_factory=dict)

    @property
    def gas(self) -> str:
        return "volume_scf" if self.unit == "scf" else "mass_lb"


class Candidate(NamedTuple):
    """What an outlet would have taken: its gas and the methane in it, and in tonnes all that is sent and destroyed."""

    gas: Expr
    ch4: Expr
    sent_t: Expr
    destroyed_t: Expr
    supplement: tuple[float, float, str] | None = None
    """For the report: the supplemental gas, its methane and their unit."""
    air: tuple[float, float, float] | None = None
    """For the report: an oxidiser's historical hours, cooling air per minute and exhaust concentration."""


class Baseline(NamedTuple):
    sent: Expr
    destroyed: Expr
    """MM_B and MD_B."""
    choices: dict[str, Candidate]


_NOTHING = Candidate(lift(0), lift(0), lift(0), lift(0))


def outlets(site: MineSite) -> list[Outlet]:
    found = {
        name: Outlet(name, line.source, line.unit, line.stream.to, line)
        for name, line in site.lines.items()
        if line.in_baseline and line.source != "SUPP"
    }
    for record in site.records_of(History):
        name = record.stream or ""
        if record.device and record.source:
            source = site.symbol(record.source)
            name = f"{record.device} ({source})"
            if site.devices[record.device].ran_in_prior_year and not site.left_out(record.device, record.source):
                found.setdefault(name, Outlet(name, source, _unit(site, source), (record.device,), None))
        if name in found:
            found[name].histories[record.during] = record
    return list(found.values())


def baseline(sheet: Worksheet) -> Baseline:
    """For each source the largest volume of gas wins, and a tie goes to the earlier candidate."""
    sources: dict[str, list[Outlet]] = defaultdict(list)
    for outlet in (every := outlets(sheet.site)):
        sources[outlet.source].append(outlet)
    # Supplemental gas follows the air of its oxidiser, and counts once if that has several air streams.
    supplements = {
        name: next((o.name for o in every if o.source == "VA" and set(o.devices) & set(line.stream.to)), None)
        for name, line in sheet.site.lines.items()
        if line.source == "SUPP"
    }
    sent, destroyed, choices = [], [], {}
    for source, members in sources.items():
        fed = {o.name: [sheet.site.lines[name] for name, air in supplements.items() if air == o.name] for o in members}
        candidates = {"period": [_current(sheet, outlet, fed[outlet.name]) for outlet in members]}
        for during in _WHEN:
            if during == "three-years" or any(during in outlet.histories for outlet in members):
                candidates[during] = [_historical(sheet, outlet, during) for outlet in members]
        volumes = [
            sheet.define(
                f"gas_{when}:{source}",
                total(candidate.gas for candidate in row),
                members[0].unit,
                "MM_B",
                f"{source} to non-qualifying devices {_WHEN.get(when, 'in the period')}, for the period's days",
            )
            for when, row in candidates.items()
        ]
        for outlet, *options in zip(members, *candidates.values(), strict=True):
            fields = zip(*((o.gas, o.ch4, o.sent_t, o.destroyed_t) for o in options), strict=True)
            gas, ch4, sent_t, destroyed_t = (_of_largest(volumes, list(values)) for values in fields)
            name, unit = outlet.name, outlet.unit
            choices[name] = max(zip(volumes, options, strict=True), key=lambda pair: pair[0].value)[1]
            sheet.define(f"baseline_{outlet.gas}:{name}", gas, unit, "MM_B", f"Baseline gas, {name}")
            sheet.define(f"baseline_ch4_{unit}:{name}", ch4, f"{unit} CH4", "MM_B", f"Methane in it, {name}")
            sent.append(sheet.define(f"MM_B:{name}", sent_t, "t CH4", "MM_B", f"Baseline methane, {name}"))
            destroyed.append(sheet.define(f"MD_B:{name}", destroyed_t, "t CH4", "MM_B", f"Of that, destroyed, {name}"))
    return Baseline(
        sheet.define("MM_B", total(sent), "t CH4", "MM_B", "Methane sent to non-qualifying devices in the baseline"),
        sheet.define("MD_B", total(destroyed), "t CH4", "MM_B", "Methane destroyed in the baseline"),
        choices,
    )


def _unit(site: MineSite, source: str) -> str:
    return next((line.unit for line in site.lines.values() if line.source == source), "scf")


def _of_largest(volumes: list[Expr], values: list[Expr]) -> Expr:
    if len(volumes) == 1:
        return values[0]
    rival = _of_largest(volumes[1:], volumes[1:])
    return choose(at_least(volumes[0], rival), values[0], _of_largest(volumes[1:], values[1:]))


def _current(sheet: Worksheet, outlet: Outlet, supplements: list[Line]) -> Candidate:
    if (line := outlet.line) is None:
        return _NOTHING
    sent = total(sheet.tonnes(sheet.of(each, each.ch4), each.unit) for each in (line, *supplements))
    destroyed = sent - sheet.tonnes(sheet.of(line, line.unburnt), line.unit)
    gas, ch4 = (sum(sheet.of(each, getattr(each, key)).value for each in supplements) for key in ("gas", "ch4"))
    supplement = (gas, ch4, supplements[0].unit) if supplements else None
    return Candidate(sheet.of(line, line.gas), sheet.of(line, line.ch4), sent, destroyed, supplement)


class _Past:
    """The figures of one history record as terms, with the protocol's fallback for each that is lost."""

    def __init__(self, sheet: Worksheet, outlet: Outlet, during: str) -> None:
        self.sheet, self.outlet, self.during, self.record = sheet, outlet, during, outlet.histories.get(during)
        self.lost: list[str] = []

    def figure(self, key: str, unit: str, fallback: Callable[[], Operand], scaled: bool = False) -> Expr:
        """A total is `scaled` to the period's days."""
        sheet, value = self.sheet, getattr(self.record, key, None)
        symbol = f"{self.during}_{key}:{self.outlet.name}"
        name = f"{key.replace('_', ' ').capitalize()} {_WHEN[self.during]}, {self.outlet.name}"
        if value is None:
            self.lost.append(key)
            return sheet.define(symbol, fallback(), unit, "MM_B", f"{name} (lost, so the fallback)")
        term = sheet.given(symbol, value, unit, "MM_B", name, "record:history")
        return term / self.figure("days", "d", float) * sheet.days if scaled else term


def _historical(sheet: Worksheet, outlet: Outlet, during: str) -> Candidate:
    if during == "mandate" and during not in outlet.histories:
        return _NOTHING
    past, unit = _Past(sheet, outlet, during), outlet.unit
    if outlet.source == "VA":
        candidate = _historical_air(sheet, past)
    else:
        peers = [line for line in sheet.site.lines.values() if line.activity != "ventilation-air" and line.unit == unit]
        gas = past.figure(outlet.gas, unit, lambda: _highest_day(sheet, peers, unit) * sheet.days, scaled=True)
        ch4 = gas * past.figure("methane", "fraction", partial(_richest_hour, sheet, peers))
        sent = sheet.tonnes(ch4, unit)
        candidate = Candidate(gas, ch4, sent, sent * efficiency(sheet, outlet.devices))
    if past.lost:
        sheet.notes.append(
            f"No history record gives {', '.join(past.lost)} for {outlet.name} {_WHEN[during]}, so the period's "
            f"highest figures stand in ({sheet.site.cite('baseline')})."
        )
    return candidate


def _historical_air(sheet: Worksheet, past: _Past) -> Candidate:
    lines, unit = sheet.site.lines.values(), past.outlet.unit
    air, supplements = ([line for line in lines if line.source == source] for source in ("VA", "SUPP"))
    cooling = f"cooling_air_{unit}"

    def peak(symbol: str, name: str, per: str, quantity: str, *divisors: str) -> Expr:
        hourly = sheet.hourly
        quotients = [
            _quotient(hourly[line.column(quantity)], sum(hourly[line.column(divisor)] for divisor in divisors))
            for line in air
        ]
        return _highest(sheet, symbol, quotients, per, name, air, quantity)

    def most_hours() -> Expr:
        hours = [np.array([sheet.terms.daily.total(line.column("operating_hours"))]) for line in air]
        return _highest(sheet, "most_hours", hours, "h", "Most operating hours of any device", air, "operating_hours")

    def most_air() -> Expr:
        return peak("highest_air", "Highest hourly air flow", f"{unit}/h", past.outlet.gas, "credited_hours") * hours

    def most_cooling() -> Expr:
        return peak("highest_cooling", "Highest hourly cooling air flow", f"{unit}/h", cooling, "credited_hours") / 60

    def richest_exhaust() -> Expr:
        name = "Highest hourly exhaust concentration"
        return peak("highest_exhaust", name, "fraction", f"unburnt_{unit}", past.outlet.gas, cooling)

    hours = past.figure("operating_hours", "h", most_hours, scaled=True)
    gas = past.figure(past.outlet.gas, unit, most_air, scaled=True)
    ch4 = gas * past.figure("methane", "fraction", partial(_richest_hour, sheet, air))
    cooling_per_min = past.figure("cooling_air_per_min", f"{unit}/min", most_cooling)
    exhaust = past.figure("exhaust_methane", "fraction", richest_exhaust)
    sent, unburnt = sheet.tonnes(ch4, unit), sheet.tonnes((gas + cooling_per_min * 60 * hours) * exhaust, unit)
    supplement, unit = None, _unit(sheet.site, "SUPP")
    if supplements or getattr(past.record, f"supplement_{unit}", None):
        extra = past.figure(f"supplement_{unit}", unit, partial(_most_supplement, sheet, supplements), scaled=True)
        if extra.value:
            extra_ch4 = extra * past.figure(
                "supplement_methane", "fraction", partial(_richest_hour, sheet, supplements)
            )
            sent += sheet.tonnes(extra_ch4, unit)
            supplement = extra.value, extra_ch4.value, unit
    return Candidate(gas, ch4, sent, sent - unburnt, supplement, (hours.value, cooling_per_min.value, exhaust.value))


def _quotient(numerator: Floats, denominator: Floats | int) -> Floats:
    quotient: Floats = numerator / np.where(denominator > 0, denominator, np.inf)
    return quotient


def _by_device(ledger: Ledger, lines: list[Line]) -> list[Floats]:
    """The gas that each device got in each row. All the gas of a shared meter may have gone to any device behind it."""
    columns = defaultdict(list)
    for line in lines:
        for device in line.stream.to:
            columns[device].append(ledger[line.column(line.gas)])
    return [reduce(np.add, gas) for gas in columns.values()]


def _highest(
    sheet: Worksheet, symbol: str, series: list[Floats], unit: str, name: str, lines: list[Line], quantity: str
) -> Expr:
    value = max((float(values.max(initial=0.0)) for values in series), default=0.0)
    sources = [f"rollup:{line.column(quantity)}" for line in lines] or ["period"]
    return sheet.given(symbol, value, unit, "baseline", name, *sources)


def _highest_day(sheet: Worksheet, lines: list[Line], unit: str) -> Expr:
    days, name = _by_device(sheet.terms.daily, lines), "Most gas sent to any device in one day"
    return _highest(sheet, f"highest_day_{unit}", days, f"{unit}/d", name, lines, lines[0].gas if lines else "")


def _most_supplement(sheet: Worksheet, lines: list[Line]) -> Expr:
    totals = [gas.sum(keepdims=True) for gas in _by_device(sheet.terms.daily, lines)]
    name = "Most supplemental gas sent to any device"
    return _highest(sheet, "most_supplement", totals, lines[0].unit, name, lines, lines[0].gas)


def _richest_hour(sheet: Worksheet, lines: list[Line]) -> Expr:
    hourly = sheet.hourly
    fractions = [_quotient(hourly[line.column(line.ch4)], hourly[line.column(line.gas)]) for line in lines]
    sources = "+".join(dict.fromkeys(line.source for line in lines))
    name = f"Highest hourly concentration, {sources}"
    return _highest(
        sheet, f"highest_methane:{sources}", fractions, "fraction", name, lines, lines[0].ch4 if lines else ""
    )
