"""The quantities of CARB's Offset Project Data Report (section 7.2). ACR lists none, and gets the same."""

from collections import defaultdict

from firedamp.protocols.common.records import in_period
from firedamp.protocols.mine.document import Line
from firedamp.protocols.mine.energy import fuel_records
from firedamp.protocols.mine.non_qualifying import largest_uses
from firedamp.protocols.mine.parameters import AWAIT_MINING
from firedamp.protocols.mine.records import Electricity
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.wells import mined_through
from firedamp.protocols.statement import Cell, Table
from firedamp.site.clock import NEVER, format_instant

Rows = list[list[Cell]]


def tables(result: MineResult) -> list[Table]:
    """Each table that has any rows."""
    gas = ["Gas", "Unit", "Methane, %"]
    air = ["Operating hours", "Air per minute", "Cooling air per minute", "Cooling air", "Exhaust methane, %"]
    eligible = ["To non-qualifying devices", "Mined through now", "Mined through earlier", "Sent in all", "Unit"]
    every = [
        ("Mining method", ["Mine", "Method"], _methods(result)),
        ("Gas by stream and device", ["Scenario", "Stream", "Source", "Devices", *gas], _streams(result)),
        ("Gas by source", ["Scenario", "Source", *gas], _sources(result)),
        ("Ventilation air", ["Scenario", "Stream", *air], _air(result)),
        (
            "Wells",
            ["Stream", "Source", "Mined through", "In this period", "Gas still held over", "Unit"],
            _wells(result),
        ),
        ("Eligible well gas", ["Source", *eligible], _eligible(result)),
        ("Site-specific efficiencies", ["Device", "Efficiency", "From", "Until", "Established by"], _tested(result)),
        ("Energy", ["Kind", "Amount", "Unit", "Emission factor", "Factor's unit"], _energy(result)),
        ("Drift corrections", ["Channel", "Drift, %", "From", "Until", "Alone, tCO2e", "Applied"], _drift(result)),
    ]
    return [Table(title=title, columns=columns, rows=rows) for title, columns, rows in every if rows]


def _per(part: float, whole: float, scale: float = 1.0) -> float | None:
    return part / whole * scale if whole else None


def _moment(result: MineResult, instant: int) -> str | None:
    return None if abs(instant) == NEVER else format_instant(instant, result.period.zone)


def _methods(result: MineResult) -> Rows:
    return [[name, mine.method] for name, mine in result.sheet.site.mines.items() if mine.method]


def _flows(result: MineResult) -> list[tuple[str, str, str, tuple[str, ...], float, float, str]]:
    """Scenario, stream, source, devices, gas, methane and unit."""
    sheet = result.sheet
    flows = []
    for name, line in sheet.site.lines.items():
        gas = sheet.of(line, line.gas).value
        ch4 = sheet.of(line, line.ch4).value
        flows.append(("Project", name, line.source, line.stream.to, gas, ch4, line.unit))
    for outlet, use in largest_uses(sheet):
        name = outlet.name
        flows.append(("Baseline", name, outlet.source, outlet.devices, use.gas.value, use.ch4.value, outlet.unit))
        if use.supplement:
            flows.append(("Baseline", name, "SUPP", outlet.devices, *use.supplement))
    return flows


def _streams(result: MineResult) -> Rows:
    return [
        [scenario, name, source, ", ".join(devices), gas, unit, _per(ch4, gas, 100)]
        for scenario, name, source, devices, gas, ch4, unit in _flows(result)
    ]


def _sources(result: MineResult) -> Rows:
    sums: dict[tuple[str, str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for scenario, _, source, _, gas, ch4, unit in _flows(result):
        sums[scenario, source, unit][0] += gas
        sums[scenario, source, unit][1] += ch4
    return [[scenario, source, gas, unit, _per(ch4, gas, 100)] for (scenario, source, unit), (gas, ch4) in sums.items()]


def _air(result: MineResult) -> Rows:
    ledger = result.terms.daily
    uses = {outlet.name: use for outlet, use in largest_uses(result.sheet)}
    rows: Rows = []
    for name, line in result.sheet.site.lines.items():
        if line.source == "VA":
            quantities = line.gas, f"cooling_air_{line.unit}", line.unburnt, "credited_hours", "operating_hours"
            air, cooling, unburnt, credited, hours = (ledger.total(line.column(quantity)) for quantity in quantities)
            flows = _per(air, credited * 60), _per(cooling, credited * 60)
            rows.append(["Project", name, hours, *flows, _cooling_basis(line), _per(unburnt, air + cooling, 100)])
            if line.in_baseline and not uses[name].oxidiser:
                rows.append(["Baseline", *rows[-1][1:]])
    for name, choice in uses.items():
        if choice.oxidiser:
            hours, cooling_per_min, exhaust = choice.oxidiser
            flow = _per(choice.gas.value, hours * 60)
            rows.append(["Baseline", name, hours, flow, cooling_per_min, "history", exhaust * 100])
    return rows


def _cooling_basis(line: Line) -> str:
    cooling = line.stream.cooling_air
    return "none" if cooling is None else "metered" if cooling.flow else "capacity"


def _wells(result: MineResult) -> Rows:
    site = result.sheet.site
    period = result.sheet.period
    held = result.sheet.held_over
    rows: Rows = []
    for name, line in site.lines.items():
        if line.well:
            mined = mined_through(site, line.well)
            now = "yes" if period.start <= mined < period.end else "no"
            rows.append(
                [name, line.source, _moment(result, mined), now, held[name].gas.value if name in held else 0, line.unit]
            )
    return rows


def _eligible(result: MineResult) -> Rows:
    sheet = result.sheet
    sums: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0] * 4)
    for name, line in sheet.site.lines.items():
        if line.source in AWAIT_MINING.get(line.activity, ()):
            row = sums[line.source, line.unit]
            row[3] += sheet.of(line, line.gas).value
            if gas := result.sheet.baselined.get(name):
                if line.well is None:
                    row[0] += gas.gas.value
                elif mined_through(sheet.site, line.well) >= sheet.period.start:
                    row[1] += gas.gas.value
                else:
                    row[2] += gas.gas.value
    return [[source, *row, unit] for (source, unit), row in sums.items()]


def _tested(result: MineResult) -> Rows:
    site = result.sheet.site
    period = result.period
    return [
        [name, test.value, *(_moment(result, edge) for edge in test.service(site.zone)), test.source]
        for name, device in site.devices.items()
        for test in device.efficiency
        if test.service(site.zone)[0] < period.end and test.service(site.zone)[1] > period.start
    ]


def _energy(result: MineResult) -> Rows:
    sheet = result.sheet
    terms = result.terms.definitions
    sums: dict[tuple[str, str, float | None, str], float] = defaultdict(float)

    def add(kind: str, amount: str, factor: str) -> None:
        rate = terms.get(factor)
        sums[kind, terms[amount].unit, rate.value if rate else None, rate.unit if rate else ""] += terms[amount].value

    for number, record in enumerate(in_period(sheet.site, Electricity, sheet.period), start=1):
        add("Electricity used", f"MWh:{number}", f"CEF_elec:{number}")
        if record.generated_mwh and (symbol := f"generated_MWh:{number}") in terms:
            add("Electricity generated", symbol, "")
    for number, use in enumerate(fuel_records(sheet), start=1):
        add(f"{use.kind.capitalize()}, {use.fuel}", f"fuel:{number}", f"CEF_{use.kind}:{number}")
    return [[kind, amount, unit, factor, per] for (kind, unit, factor, per), amount in sums.items()]


def _drift(result: MineResult) -> Rows:
    return [
        [
            c.tag,
            c.drift * 100,
            _moment(result, c.start),
            _moment(result, c.end),
            alone,
            "yes" if c in result.scenario else "no",
        ]
        for c, alone in result.trials.items()
    ]
