"""The gas that non-qualifying devices would have taken without the project.

CARB section 5.2.1(g) to (n), and its like in sections 5.1.1, 5.3.1 and 5.4.1; ACR section 5.4.1.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.lost_gas import LostGas
from firedamp.protocols.mine.records import History
from firedamp.protocols.mine.worksheet import Worksheet, tonnes
from firedamp.protocols.terms import Expr, Operand, at_least, choose, lift, total
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats

WHEN = {
    "period": "in the period",
    "three-years": "in the three years before the project",
    "mandate": "under a mandate",
}
_MINUTES_PER_HOUR = 60


@dataclass
class Outlet:
    """One source's gas to non-qualifying devices: a stream, or a device that no longer has a meter."""

    name: str
    source: str
    unit: str
    devices: tuple[str, ...]
    line: Line | None = None
    histories: dict[str, History] = field(default_factory=dict)
    supplements: list[Line] = field(default_factory=list)
    """For ventilation air: the mine gas that goes to the same oxidiser."""

    @property
    def gas(self) -> str:
        return "volume_scf" if self.unit == "scf" else "mass_lb"


class Supplement(NamedTuple):
    gas: float
    ch4: float
    unit: str


class Oxidiser(NamedTuple):
    hours: float
    cooling_air_per_min: float
    exhaust_methane: float


class Use(NamedTuple):
    """What an outlet took in one of the times that are compared, for the period's days, in scf or lb."""

    gas: Expr = lift(0)
    ch4: Expr = lift(0)
    unburnt: Expr = lift(0)
    supplement_t: Expr = lift(0)
    """The tonnes of methane in an oxidiser's supplemental gas."""
    supplement: Supplement | None = None
    oxidiser: Oxidiser | None = None
    """These two are for the report."""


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
                found.setdefault(name, Outlet(name, source, _unit(site, source), (record.device,)))
        if name in found:
            found[name].histories[record.during] = record
    # Supplemental gas follows the air of its oxidiser, and counts once if that has several air streams.
    for line in site.lines_by_source.get("SUPP", []):
        for outlet in found.values():
            if outlet.source == "VA" and set(outlet.devices) & set(line.stream.to):
                outlet.supplements.append(line)
                break
    return list(found.values())


def largest_uses(sheet: Worksheet) -> Iterator[tuple[Outlet, Use]]:
    """Each outlet's baseline. For each source the time with the most gas wins, and a tie goes to the earlier."""
    by_source: dict[str, list[Outlet]] = defaultdict(list)
    for outlet in outlets(sheet.site):
        by_source[outlet.source].append(outlet)
    for source, members in by_source.items():
        uses = {
            "period": [_use_in_period(sheet, outlet) for outlet in members],
            "three-years": [_past_use(sheet, outlet, "three-years") for outlet in members],
        }
        if any("mandate" in outlet.histories for outlet in members):
            uses["mandate"] = [_past_use(sheet, outlet, "mandate") for outlet in members]
        volumes = []
        for when, row in uses.items():
            name = f"{source} to non-qualifying devices {WHEN[when]}, for the period's days"
            volume = total(use.gas for use in row)
            if when == "period":
                volume = _with_forfeited_gas(sheet, volume, members)
            volumes.append(sheet.define(f"gas_{when}:{source}", volume, members[0].unit, "MM_B", name))
        for number, outlet in enumerate(members):
            yield outlet, _largest(volumes, [row[number] for row in uses.values()])


def _with_forfeited_gas(sheet: Worksheet, volume: Expr, members: list[Outlet]) -> Expr:
    """Losing some of the period's gas must not hand the comparison to a leaner history."""
    for outlet in members:
        line = outlet.line
        lost_ch4 = LostGas(sheet).costly[line.name] if line and sheet.evidence.forfeits else 0.0
        if line and lost_ch4 and (ch4 := sheet.of(line, line.ch4).value):
            gas = lost_ch4 / ch4 * sheet.of(line, line.gas).value
            name = f"Gas of forfeited time, {line.name}"
            volume += sheet.given(f"forfeited_{line.gas}:{line.name}", gas, line.unit, "substitution", name, "period")
    return volume


def _largest(volumes: list[Expr], uses: list[Use]) -> Use:
    """The use that goes with the largest volume, as formulas that make the same choice."""
    values = [volume.value for volume in volumes]
    return uses[values.index(max(values))]._replace(
        gas=_of_largest(volumes, [use.gas for use in uses]),
        ch4=_of_largest(volumes, [use.ch4 for use in uses]),
        unburnt=_of_largest(volumes, [use.unburnt for use in uses]),
        supplement_t=_of_largest(volumes, [use.supplement_t for use in uses]),
    )


def _of_largest(volumes: list[Expr], values: list[Expr]) -> Expr:
    if all(value == values[0] for value in values):
        return values[0]
    rival = _of_largest(volumes[1:], volumes[1:])
    return choose(at_least(volumes[0], rival), values[0], _of_largest(volumes[1:], values[1:]))


def _unit(site: MineSite, source: str) -> str:
    lines = site.lines_by_source.get(source)
    return lines[0].unit if lines else "scf"


def _use_in_period(sheet: Worksheet, outlet: Outlet) -> Use:
    line = outlet.line
    if line is None:
        return Use()
    use = Use(sheet.of(line, line.gas), sheet.of(line, line.ch4), sheet.of(line, line.unburnt))
    if not outlet.supplements:
        return use
    gas = total(sheet.of(each, each.gas) for each in outlet.supplements)
    ch4 = total(sheet.of(each, each.ch4) for each in outlet.supplements)
    unit = outlet.supplements[0].unit
    return use._replace(supplement_t=tonnes(ch4, unit), supplement=Supplement(gas.value, ch4.value, unit))


class _Past:
    """The figures of one history record as terms, with the protocol's fallback for each that is lost."""

    def __init__(self, sheet: Worksheet, outlet: Outlet, during: str) -> None:
        self.sheet = sheet
        self.outlet = outlet
        self.during = during
        self.record = outlet.histories.get(during)
        self.lost: list[str] = []

    def figure(self, key: str, unit: str, fallback: Callable[[], Operand]) -> Expr:
        symbol = f"{self.during}_{key}:{self.outlet.name}"
        name = f"{key.replace('_', ' ').capitalize()} {WHEN[self.during]}, {self.outlet.name}"
        value = getattr(self.record, key, None)
        if value is None:
            self.lost.append(key)
            return self.sheet.define(symbol, fallback(), unit, "MM_B", f"{name} (lost, so the fallback)")
        return self.sheet.given(symbol, value, unit, "MM_B", name, "record:history")

    def amount(self, key: str, unit: str, fallback: Callable[[], Operand]) -> Expr:
        """A total, scaled from the record's days to the period's."""
        term = self.figure(key, unit, fallback)
        if key in self.lost:
            return term
        return term / self.figure("days", "d", float) * self.sheet.days


def _past_use(sheet: Worksheet, outlet: Outlet, during: str) -> Use:
    if during == "mandate" and during not in outlet.histories:
        return Use()
    past = _Past(sheet, outlet, during)
    use = _past_air(sheet, past) if outlet.source == "VA" else _past_gas(sheet, past)
    if past.lost:
        sheet.lost_history[outlet.name, during] = past.lost
    return use


def _past_gas(sheet: Worksheet, past: _Past) -> Use:
    """Lost figures take the period's highest day and richest hour of any device: CARB 5.2.1(l) and (n)."""
    unit = past.outlet.unit
    peers = [line for line in sheet.site.lines.values() if line.activity != "ventilation-air" and line.unit == unit]
    gas = past.amount(past.outlet.gas, unit, lambda: _highest_day(sheet, peers, unit) * sheet.days)
    ch4 = gas * past.figure("methane", "fraction", lambda: _richest_hour(sheet, peers))
    return Use(gas, ch4, ch4 * (1 - sheet.efficiency(past.outlet.devices)))


def _past_air(sheet: Worksheet, past: _Past) -> Use:
    """Lost figures take the period's highest hours, and the most operating hours of any device: CARB 5.1.1."""
    unit = past.outlet.unit
    air = sheet.site.lines_by_source.get("VA", [])
    cooling = f"cooling_air_{unit}"

    def highest_hour(symbol: str, name: str, per: str, quantity: str, *divisors: str) -> Expr:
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
        name = "Highest hourly air flow"
        return highest_hour("highest_air", name, f"{unit}/h", past.outlet.gas, "credited_hours") * hours

    def most_cooling() -> Expr:
        name = "Highest hourly cooling air flow"
        return highest_hour("highest_cooling", name, f"{unit}/h", cooling, "credited_hours") / _MINUTES_PER_HOUR

    def richest_exhaust() -> Expr:
        name = "Highest hourly exhaust concentration"
        return highest_hour("highest_exhaust", name, "fraction", f"unburnt_{unit}", past.outlet.gas, cooling)

    hours = past.amount("operating_hours", "h", most_hours)
    gas = past.amount(past.outlet.gas, unit, most_air)
    ch4 = gas * past.figure("methane", "fraction", lambda: _richest_hour(sheet, air))
    cooling_per_min = past.figure("cooling_air_per_min", f"{unit}/min", most_cooling)
    exhaust = past.figure("exhaust_methane", "fraction", richest_exhaust)
    unburnt = (gas + cooling_per_min * _MINUTES_PER_HOUR * hours) * exhaust
    use = Use(gas, ch4, unburnt, oxidiser=Oxidiser(hours.value, cooling_per_min.value, exhaust.value))
    return _with_past_supplement(sheet, past, use)


def _with_past_supplement(sheet: Worksheet, past: _Past, use: Use) -> Use:
    lines = sheet.site.lines_by_source.get("SUPP", [])
    unit = _unit(sheet.site, "SUPP")
    key = f"supplement_{unit}"
    if not lines and not getattr(past.record, key, None):
        return use
    gas = past.amount(key, unit, lambda: _most_supplement(sheet, lines))
    if not gas.value:
        return use
    ch4 = gas * past.figure("supplement_methane", "fraction", lambda: _richest_hour(sheet, lines))
    return use._replace(supplement_t=tonnes(ch4, unit), supplement=Supplement(gas.value, ch4.value, unit))


def _quotient(numerator: Floats, denominator: Floats | int) -> Floats:
    quotient: Floats = numerator / np.where(denominator > 0, denominator, np.inf)
    return quotient


def _by_device(ledger: Ledger, lines: list[Line]) -> list[Floats]:
    """The gas that each device got in each row. All the gas of a shared meter may have gone to any device behind it."""
    gas: dict[str, Floats] = defaultdict(lambda: np.zeros(len(ledger)))
    for line in lines:
        for device in line.stream.to:
            gas[device] += ledger[line.column(line.gas)]
    return list(gas.values())


def _highest(
    sheet: Worksheet, symbol: str, series: list[Floats], unit: str, name: str, lines: list[Line], quantity: str
) -> Expr:
    value = max((float(values.max(initial=0.0)) for values in series), default=0.0)
    sources = [f"rollup:{line.column(quantity)}" for line in lines] or ["period"]
    return sheet.given(symbol, value, unit, "baseline", name, *sources)


def _highest_day(sheet: Worksheet, lines: list[Line], unit: str) -> Expr:
    days = _by_device(sheet.terms.daily, lines)
    name = "Most gas sent to any device in one day"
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
    quantity = lines[0].ch4 if lines else ""
    return _highest(sheet, f"highest_methane:{sources}", fractions, "fraction", name, lines, quantity)
