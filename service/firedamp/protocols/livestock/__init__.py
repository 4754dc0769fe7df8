"""The two livestock protocols, as the rest of Firedamp sees them. Start reading at `equations`."""

from collections.abc import Mapping, Sequence

from firedamp.protocols.base import Protocol
from firedamp.protocols.common import destruction, drift, energy, instruments, starter
from firedamp.protocols.common.checks import SENSORS, SUBSTITUTES
from firedamp.protocols.common.checks.readings import signal_too_slow
from firedamp.protocols.common.paperwork import PAPERWORK
from firedamp.protocols.duties import Duty
from firedamp.protocols.figures import Figure, Role, condition_figures, time_figures
from firedamp.protocols.findings import Use
from firedamp.protocols.livestock import calculation, columns, report, rollup, venting
from firedamp.protocols.livestock.calculation import Reductions
from firedamp.protocols.livestock.checks import CHECKS
from firedamp.protocols.livestock.checks.devices import methane_metered_t, unless_waived
from firedamp.protocols.livestock.document import CarbSite, CarSite, LivestockSite
from firedamp.protocols.statement import Explanation
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Tier
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range

_DUTY_NAMES = {"inspection": "cleaning and inspection"}


class Livestock(Protocol[LivestockSite, Reductions]):
    tiers = TIERS

    def __init__(self, name: str, title: str, site_model: type[LivestockSite]) -> None:
        rules = site_model.rules
        self.id = name
        self.title = title
        self.site_model = site_model
        self.sections = {topic: rules.section(topic) for topic in rules.sections}
        sensors = [unless_waived(check) if check is signal_too_slow else check for check in SENSORS]
        self.checks = [*sensors, *SUBSTITUTES, *PAPERWORK, *CHECKS]
        if rules.nets_generation:
            self.checks.append(energy.generation_check(methane_metered_t))

    def roll_up(self, site: LivestockSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def calculate(self, site: LivestockSite, evidence: Evidence, period: Period) -> Reductions:
        return calculation.calculate(site, evidence, period)

    def explain(self, site: LivestockSite, evidence: Evidence, result: Reductions) -> Explanation:
        return report.explain(site, evidence, result)

    def uses(self, site: LivestockSite) -> Mapping[str, Use]:
        uses = destruction.uses(site, site.streams, {"flow": "biogas-flow", "methane": "biogas-methane"})
        for tag in filter(site.may_be_upgraded, site.methane_tags):
            uses[tag] = uses[tag]._replace(role="upgraded-methane")
        return uses

    def relies_on(self, site: LivestockSite, result: Reductions) -> list[Range]:
        weeks = [(vent.event.start - venting.WEEK, vent.event.start) for vent in result.vents]
        return [(start, min(end, result.period.start)) for start, end in weeks if start < result.period.start]

    def forfeit(self, site: LivestockSite, rows: Ledger, forfeit: Forfeit) -> None:
        columns.forfeit(rows, forfeit)

    def corrections(self, site: LivestockSite) -> list[DriftCorrection]:
        return drift.corrections_to_store(site)

    def duties(self, site: LivestockSite, period: Period) -> list[Duty]:
        duties = instruments.duties(site, period, site.rules.cite("instruments"))
        return [duty._replace(what=_DUTY_NAMES.get(duty.what, duty.what)) for duty in duties]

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
                    quotient = f"{name}:ch4_scf", f"{name}:volume_scf"
                    figures.append(Figure(name, "methane_fraction", "Methane", "fraction", "concentration", *quotient))
            figures += [*condition_figures(site, name, stream.temperature, stream.pressure), *time_figures(name)]
        return figures

    def starter(self, activity: str | None, site_id: str) -> str:
        return starter.render(__package__, [self.site_model.rules.name], id=site_id, protocol=self.id, title=self.title)


def _gas_figures(name: str, quantity: str, noun: str, role: Role) -> list[Figure]:
    key = f"{quantity}_scf"
    figures = [Figure(name, key, f"{noun} to operating devices", "scf", role, f"{name}:{key}", in_statement=True)]
    for part in ("substituted", "excluded"):
        key = f"{quantity}_{part}_scf"
        figures.append(Figure(name, key, f"{noun} {part}", "scf", "other", f"{name}:{key}"))
    return figures


CAR = Livestock("car-livestock-4.0", "Climate Action Reserve, U.S. Livestock Project Protocol 4.0", CarSite)
CARB = Livestock("carb-livestock-2014", "CARB Compliance Offset Protocol, Livestock Projects (2014)", CarbSite)
