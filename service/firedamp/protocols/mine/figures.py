"""What a mine's hourly and daily rollups show."""

from firedamp.protocols.base import Figure, Role
from firedamp.protocols.figures import condition_figures, time_figures
from firedamp.protocols.mine.document import Line, MineSite


def figures(site: MineSite) -> list[Figure]:
    found = []
    for name, line in site.lines.items():
        found += _gas_figures(line)
        found += condition_figures(site, name, line.stream.temperature, line.stream.pressure)
        found += time_figures(name)
    return found


def _gas_figures(line: Line) -> list[Figure]:
    def summed(quantity: str, label: str, role: Role, in_statement: bool = False) -> Figure:
        return Figure(line.name, quantity, label, line.unit, role, line.column(quantity), in_statement=in_statement)

    gas, ch4 = line.column(line.gas), line.column(line.ch4)
    found = [
        summed(line.gas, "Credited gas", "volume", in_statement=True),
        summed(line.ch4, "Credited methane", "gas", in_statement=True),
        Figure(line.name, "methane_percent", "Flow-weighted methane", "%", "concentration", ch4, gas, 100.0),
        Figure(line.name, "credited_hours", "Credited time", "h", "time", line.column("credited_hours")),
    ]
    for part in ("substituted", "excluded"):
        found.append(summed(f"{part}_{line.gas}", f"Gas {part}", "other"))
        found.append(summed(f"{part}_{line.ch4}", f"Methane {part}", "other"))
    if line.source != "SUPP":
        found.append(summed(line.unburnt, "Unburnt methane", "other"))
    if line.source == "VA":
        found.append(summed(f"cooling_air_{line.unit}", "Cooling air", "other"))
    return found
