"""Abandoned mine methane under VCS VMR0002, version 1.0. Start at `equations`; `calculation` supplies their inputs."""

from collections.abc import Mapping, Sequence

from firedamp.protocols.base import GasDestruction
from firedamp.protocols.common.checks import SENSORS
from firedamp.protocols.common.paperwork import PAPERWORK
from firedamp.protocols.common.worksheet import Worksheet
from firedamp.protocols.figures import Figure
from firedamp.protocols.findings import Use
from firedamp.protocols.statement import Explanation
from firedamp.protocols.vmr0002 import displaced, eligibility, monitoring, report, rollup, years
from firedamp.protocols.vmr0002.document import PARAMETERS, VmrSite
from firedamp.protocols.vmr0002.years import VmrResult
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import Tier
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range


class Vmr0002(GasDestruction[VmrSite, VmrResult]):
    id = "vcs-vmr0002-1.0"
    title = "VCS VMR0002, abandoned coal mine methane, version 1.0"
    site_model = VmrSite
    tiers = ()
    checks = (*eligibility.CHECKS, displaced.energy_beyond_gas, *monitoring.CHECKS, *SENSORS, *PAPERWORK)
    sections = PARAMETERS["sections"]

    def roll_up(self, site: VmrSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def equations(self, sheet: Worksheet[VmrSite]) -> VmrResult:
        return years.reductions(sheet)

    def explain(self, site: VmrSite, evidence: Evidence, result: VmrResult) -> Explanation:
        return report.explain(site, evidence, result)

    def figures(self, site: VmrSite) -> list[Figure]:
        return [figure for name in site.streams for figure in report.figures(site, name)]

    def uses(self, site: VmrSite) -> Mapping[str, Use]:
        meters = {
            tag: Use("delivered", site.answerable_for(kind)) for kind, tags in site.claims.items() for tag in tags
        }
        return meters | dict(super().uses(site))

    def relies_on(self, site: VmrSite, result: VmrResult) -> list[Range]:
        if not years.completes_year(site, result.counted):
            return []
        return [(years.crediting_year(site, result.counted.start).start, result.counted.start)]

    def forfeit(self, site: VmrSite, rows: Ledger, forfeit: Forfeit) -> None:
        rollup.take_forfeit(site, rows, forfeit)

    def watched(self, site: VmrSite) -> dict[str, Sequence[Tier]]:
        return dict.fromkeys(site.in_use(), ())


VMR0002 = Vmr0002()
