"""The two livestock protocols, as the rest of Firedamp sees them."""

from collections.abc import Sequence
from importlib.resources import files
from string import Template

from firedamp.protocols.base import Duty, Figure, Protocol, Role
from firedamp.protocols.figures import condition_figures, time_figures
from firedamp.protocols.livestock import calculation, columns, eligibility, instruments, report, rollup
from firedamp.protocols.livestock.calculation import Reductions
from firedamp.protocols.livestock.document import CarbSite, CarSite, LivestockSite
from firedamp.protocols.statement import Explanation
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Tier
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger


class Livestock(Protocol[LivestockSite, Reductions]):
    tiers = TIERS

    def __init__(self, name: str, title: str, site_model: type[LivestockSite]) -> None:
        self.id, self.title, self.site_model = name, title, site_model

    def roll_up(self, site: LivestockSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def calculate(self, site: LivestockSite, evidence: Evidence, period: Period) -> Reductions:
        return calculation.calculate(site, evidence, period)

    def explain(self, site: LivestockSite, evidence: Evidence, result: Reductions) -> Explanation:
        return report.explain(site, evidence, result)

    def findings(self, site: LivestockSite) -> list[str]:
        return eligibility.findings(site)

    def forfeit(self, site: LivestockSite, rows: Ledger, forfeit: Forfeit) -> None:
        columns.forfeit(rows, forfeit)

    def corrections(self, site: LivestockSite) -> list[DriftCorrection]:
        return [correction for correction in instruments.corrections(site) if not site.is_sampled(correction.tag)]

    def duties(self, site: LivestockSite, period: Period) -> list[Duty]:
        return instruments.duties(site, period)

    def watched(self, site: LivestockSite) -> dict[str, Sequence[Tier]]:
        waived = {device.operating for device in site.devices.values()} - {*site.signal_tags, *site.flow_tags}
        return {tag: tiers for tag, tiers in super().watched(site).items() if tag not in waived}

    def figures(self, site: LivestockSite) -> list[Figure]:
        figures = []
        for name, stream in site.streams.items():
            if stream.to:
                figures += _gas_figures(name, "volume", "Biogas", "volume")
                if not site.is_sampled(stream.methane):  # samples give a month its fraction, so hours have none
                    figures += _gas_figures(name, "ch4", "Methane", "gas")
                    columns = f"{name}:ch4_scf", f"{name}:volume_scf"
                    figures.append(Figure(name, "methane_fraction", "Methane", "fraction", "concentration", *columns))
            figures += [*condition_figures(site, name, stream.temperature, stream.pressure), *time_figures(name)]
        return figures

    def starter(self, activity: str | None, site_id: str) -> str:
        rules = self.site_model.rules
        text = (files("firedamp.protocols.livestock") / "starter.toml").read_text("utf-8")
        # A line that starts with a protocol's name is for that protocol only.
        lines = [line.removeprefix(f"{rules.name}| ") for line in text.splitlines(keepends=True)]
        text = "".join(line for line in lines if not line.startswith(("CAR| ", "CARB| ")))
        return Template(text).substitute(id=site_id, protocol=self.id, title=self.title)


def _gas_figures(name: str, quantity: str, noun: str, role: Role) -> list[Figure]:
    key = f"{quantity}_scf"
    figures = [Figure(name, key, f"{noun} to operating devices", "scf", role, f"{name}:{key}", in_statement=True)]
    for part in ("substituted", "excluded"):
        key = f"{quantity}_{part}_scf"
        figures.append(Figure(name, key, f"{noun} {part}", "scf", "other", f"{name}:{key}"))
    return figures


CAR = Livestock("car-livestock-4.0", "Climate Action Reserve, U.S. Livestock Project Protocol 4.0", CarSite)
CARB = Livestock("carb-livestock-2014", "CARB Compliance Offset Protocol, Livestock Projects (2014)", CarbSite)
