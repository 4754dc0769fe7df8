"""The period's methane: what enters the baseline, what is charged to the project, and what waits for mining."""

from collections import defaultdict
from typing import NamedTuple

from firedamp.protocols.mine.records import HeldOver, MinedThrough
from firedamp.protocols.mine.rules import AWAIT_MINING
from firedamp.protocols.mine.site import Line, MineSite
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.terms import Expr, above, choose, lift, minimum, ratio, total
from firedamp.site.clock import NEVER


class Gas(NamedTuple):
    """An amount of gas, the methane in it, and the part of that which escaped unburnt, in scf or lb."""

    gas: Expr
    ch4: Expr
    unburnt: Expr

    def plus(self, other: "Gas") -> "Gas":
        return Gas(*(a + b for a, b in zip(self, other, strict=True)))

    def minus(self, other: "Gas") -> "Gas":
        return Gas(*(a - b for a, b in zip(self, other, strict=True)))


class Methane(NamedTuple):
    eligible: Expr
    charged: Expr
    unburnt: Expr
    """MM_E, MM_P and NO, in tonnes."""
    baselined: dict[str, Gas]
    """By stream: the gas that enters the baseline now."""
    held: dict[str, Gas]
    """By stream: the gas that is still held over at the period's end."""


def mined_through(site: MineSite, stream: str) -> int:
    """When a stream's well was mined through. A later record overrules an earlier one."""
    dates = [record.date for record in site.records_of(MinedThrough) if record.stream == stream]
    return site.instant(dates[-1]) if dates else NEVER


def methane(sheet: Worksheet) -> Methane:
    site, period = sheet.site, sheet.period
    baselined: dict[str, Gas] = {}
    charged: dict[str, Gas] = {}
    held: dict[str, Gas] = {}
    for name, line in site.lines.items():
        charged[name] = whole = _measured(sheet, line)
        eligible = whole if line.eligible_until == NEVER else _eligible(sheet, line)
        mined = mined_through(site, name) if line.held else -NEVER
        if mined < period.start:
            baselined[name] = eligible
            continue
        earlier = _held_over(sheet, line)
        (baselined if mined < period.end else held)[name] = eligible.plus(earlier)
        if line.source in site.rules.deferred_sources:
            charged[name] = whole.plus(earlier) if mined < period.end else whole.minus(eligible)
    sources: dict[str, list[Line]] = defaultdict(list)
    for line in site.lines.values():
        sources[line.source].append(line)
    eligible_t = total(_source(sheet, lines, baselined) for lines in sources.values())
    charged_t = total(sheet.tonnes(gas.ch4, site.lines[name].unit) for name, gas in charged.items())
    unburnt_t = total(
        sheet.tonnes(gas.unburnt, line.unit)
        for name, gas in charged.items()
        if (line := site.lines[name]).source != "SUPP"
    )
    return Methane(
        sheet.define("MM_E", eligible_t, "t CH4", "BE_MR", "Methane eligible for the baseline"),
        sheet.define("MM_P", charged_t, "t CH4", "MM_P", "Methane sent to devices"),
        sheet.define("NO", unburnt_t, "t CH4", "PE_UM", "Methane that escaped unburnt"),
        baselined,
        held,
    )


def _summed(sheet: Worksheet, line: Line, quantity: str, unit: str, topic: str, name: str, *sources: str) -> Expr:
    column, equation = sheet.terms.column(line.column(quantity)), sheet.site.cite(topic, line.activity)
    return sheet.terms.define(f"{quantity}:{line.name}", column, unit, equation, f"{name}, {line.name}", *sources)


def _measured(sheet: Worksheet, line: Line) -> Gas:
    site, unit, devices = sheet.site, line.unit, line.stream.to
    tags = {role: f"channel:{tag}" for role, tag in site.inputs(line).items()}
    meters = [tag for role, tag in tags.items() if role not in ("methane", "exhaust")]
    signals = [f"channel:{site.devices[name].operating}" for name in devices]
    gas = _summed(sheet, line, line.gas, unit, "volume", "Credited gas", *meters)
    ch4 = _summed(sheet, line, line.ch4, f"{unit} CH4", "MM_P", "Credited methane", *meters, tags["methane"])
    _summed(sheet, line, "credited_hours", "h", "operating", "Credited time", *signals)
    if line.column(supplied := f"supplied_{line.ch4}") in sheet.terms.daily.columns:
        _summed(sheet, line, supplied, f"{unit} CH4", "BE_MR", "Methane taken off as supplemental gas")
    if line.source == "SUPP":
        return Gas(gas, ch4, lift(0))
    if line.source == "VA":
        _summed(sheet, line, f"cooling_air_{unit}", unit, "PE_UM", "Cooling air", f"site:streams.{line.name}")
        return Gas(
            gas, ch4, _summed(sheet, line, line.unburnt, f"{unit} CH4", "PE_UM", "Exhaust methane", tags["exhaust"])
        )
    if len(devices) > 1 or any(test.start or test.until for test in site.devices[devices[0]].efficiency):
        sources = [f"site:devices.{name}" for name in devices]
        return Gas(gas, ch4, _summed(sheet, line, line.unburnt, f"{unit} CH4", "PE_UM", "Unburnt methane", *sources))
    unburnt = ch4 * (1 - efficiency(sheet, devices))
    symbol, name = f"{line.unburnt}:{line.name}", f"Unburnt methane, {line.name}"
    return Gas(gas, ch4, sheet.define(symbol, unburnt, f"{unit} CH4", "PE_UM", name))


def efficiency(sheet: Worksheet, devices: tuple[str, ...]) -> Expr:
    """The lowest destruction efficiency that any of `devices` has in the period."""
    site, terms = sheet.site, []
    for name in devices:
        value = site.lowest_efficiency((name,), sheet.period.start, sheet.period.end)
        source = f"site:devices.{name}.efficiency" if site.devices[name].efficiency else "table:efficiencies"
        terms.append(
            sheet.given(f"DE:{name}", value, "fraction", "efficiency", f"Destruction efficiency, {name}", source)
        )
    return minimum(*terms) if len(terms) > 1 else terms[0]


def _parts(line: Line) -> list[tuple[str, str, str]]:
    """The quantity, unit and name of each field of `Gas`."""
    ch4 = f"{line.unit} CH4"
    return [(line.gas, line.unit, "gas"), (line.ch4, ch4, "methane"), (line.unburnt, ch4, "unburnt methane")]


def _eligible(sheet: Worksheet, line: Line) -> Gas:
    return Gas(
        *(
            _summed(sheet, line, f"eligible_{quantity}", unit, "BE_MR", f"Eligible {name}")
            for quantity, unit, name in _parts(line)
        )
    )


def _held_over(sheet: Worksheet, line: Line) -> Gas:
    """The gas held over at the period's start: the latest balance, and all that has been credited since."""
    site = sheet.site
    balance, since = sheet.opening(record for record in site.records_of(HeldOver) if record.stream == line.name)
    opening = [0.0, 0.0, 0.0]
    if balance:
        destroyed = balance.efficiency
        if destroyed is None:
            destroyed = site.lowest_efficiency(line.stream.to, site.begins, site.instant(balance.date))
        opening = [balance.gas or 0.0, balance.ch4, balance.ch4 * (1 - destroyed)]
    if sheet.lacks_readings_since(balance):
        sheet.notes.append(
            f"The readings do not go back to the last balance of {line.name} or the project's start, so gas held over "
            f"from that time earns nothing; a held-over record gives an opening value ({site.cite('baseline')})."
        )
    terms = []
    for (quantity, unit, name), value in zip(_parts(line), opening, strict=True):
        column = line.eligible(quantity)
        sources = [f"rollup:{column}", *["record:held-over"] * bool(balance)]
        label = f"Held-over {name} at the period's start, {line.name}"
        terms.append(
            sheet.given(f"held_{quantity}:{line.name}", value + since.total(column), unit, "wells", label, *sources)
        )
    return Gas(*terms)


def _source(sheet: Worksheet, lines: list[Line], baselined: dict[str, Gas]) -> Expr:
    """A source's eligible methane, in tonnes.

    The equations price well gas at this period's concentration, which can be above the one at which it flowed, so
    the lower of the two stands.
    """
    source, unit = lines[0].source, lines[0].unit
    counted = [baselined[line.name] for line in lines if line.name in baselined]
    ch4 = total(gas.ch4 for gas in counted)
    if source in AWAIT_MINING.get(lines[0].activity, ()):
        volume = total(gas.gas for gas in counted)
        record = "record:mined-through"
        volume = sheet.define(f"eligible_gas:{source}", volume, unit, "wells", f"Eligible gas, {source}", record)
        ch4 = sheet.define(
            f"measured_ch4:{source}", ch4, f"{unit} CH4", "wells", f"Methane measured in it, {source}", record
        )
        flowed = total(sheet.of(line, line.gas) for line in lines)
        pooled = ratio(total(sheet.of(line, line.ch4) for line in lines), flowed)
        pooled = sheet.define(f"C_CH4:{source}", pooled, "fraction", "BE_MR", f"Weighted concentration, {source}")
        ch4 = choose(above(flowed, 0), minimum(ch4, volume * pooled), ch4)
    equation = sheet.site.cite("BE_MR", lines[0].activity)
    return sheet.terms.define(
        f"MM_E:{source}", sheet.tonnes(ch4, unit), "t CH4", equation, f"Eligible methane, {source}"
    )
