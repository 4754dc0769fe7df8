"""Abandoned mine methane under VCS VMR0002, version 1.0."""

from collections.abc import Sequence
from importlib.resources import files
from string import Template

from firedamp.protocols.base import Figure, Protocol
from firedamp.protocols.figures import condition_figures, time_figures
from firedamp.protocols.statement import Explanation
from firedamp.protocols.vmr0002 import explanation, rollup, years
from firedamp.protocols.vmr0002.site import KG_PER_M3, VmrSite
from firedamp.protocols.vmr0002.years import VmrResult
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import Period


class Vmr0002(Protocol[VmrSite, VmrResult]):
    id = "vcs-vmr0002-1.0"
    title = "VCS VMR0002, abandoned coal mine methane, version 1.0"
    site_model = VmrSite

    def roll_up(self, site: VmrSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def calculate(self, site: VmrSite, evidence: Evidence, period: Period) -> VmrResult:
        return years.calculate(site, evidence, period)

    def explain(self, site: VmrSite, evidence: Evidence, result: VmrResult) -> Explanation:
        return explanation.explain(site, evidence, result)

    def figures(self, site: VmrSite) -> list[Figure]:
        found = []
        for name, stream in site.streams.items():
            quantity = site.gas(stream)
            gas, ch4 = f"{name}:{quantity}", f"{name}:ch4_t"
            unit, kg_per_unit = ("kg", 1.0) if stream.methane_by_mass else ("m³", KG_PER_M3)
            percent = 100 * 1000 / kg_per_unit
            found += [
                Figure(name, quantity, "Gas sent", unit, "volume", gas, in_statement=True),
                Figure(name, "ch4_t", "Methane sent", "t", "gas", ch4, in_statement=True),
                Figure(name, "methane_percent", "Flow-weighted methane", "%", "concentration", ch4, gas, percent),
                Figure(name, "destroyed_ch4_t", "Methane destroyed", "t", "other", f"{name}:destroyed_ch4_t"),
                Figure(name, "excluded_ch4_t", "Methane vented", "t", "other", f"{name}:excluded_ch4_t"),
                *condition_figures(site, name, stream.temperature, stream.pressure),
                *time_figures(name),
            ]
        return found

    def starter(self, activity: str | None, site_id: str) -> str:
        return Template((files(__package__) / "starter.txt").read_text("utf-8")).substitute(id=site_id)

    def findings(self, site: VmrSite) -> list[str]:
        return explanation.findings(site)

    def watched(self, site: VmrSite) -> dict[str, Sequence[Tier]]:
        return dict.fromkeys(site.roles, ())


VMR0002 = Vmr0002()
