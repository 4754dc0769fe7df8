"""Mine methane under CARB and ACR. parameters.toml has their differences, and equations.py leads to the rest."""

from collections.abc import Sequence

from firedamp.protocols.base import Duty, Figure, Protocol
from firedamp.protocols.mine import (
    checks,
    eligibility,
    explanation,
    figures,
    objections,
    parameters,
    report,
    rollup,
    starter,
)
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import ACTIVITIES, COMBINED
from firedamp.protocols.mine.result import MineResult, calculate, corrections
from firedamp.protocols.mine.validation import CheckedSite
from firedamp.protocols.statement import Explanation, split_by_year
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Tier
from firedamp.quantify.grid import Period


class CarbSite(CheckedSite):
    rules = parameters.CARB


class AcrSite(CheckedSite):
    rules = parameters.ACR


class MineMethane(Protocol[MineSite, MineResult]):
    activities = (*ACTIVITIES, COMBINED)
    tiers = TIERS

    def __init__(self, site_model: type[MineSite]) -> None:
        self.site_model, self.id, self.title = site_model, site_model.rules.id, site_model.rules.title

    def roll_up(self, site: MineSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def calculate(self, site: MineSite, evidence: Evidence, period: Period) -> MineResult:
        return calculate(site, evidence, period)

    def explain(self, site: MineSite, evidence: Evidence, result: MineResult) -> Explanation:
        traced = explanation.trace(result)
        gaps = explanation.list_gaps(result, traced)
        return Explanation(
            gaps=gaps,
            losses=explanation.losses(result, traced),
            warnings=objections.warnings(result, traced, gaps),
            vintages=split_by_year(
                result, (line.eligible(line.ch4) for line in site.lines.values() if line.qualifying)
            ),
            tables=report.tables(result),
            balances=explanation.balances(result),
        )

    def figures(self, site: MineSite) -> list[Figure]:
        return figures.figures(site)

    def starter(self, activity: str | None, site_id: str) -> str:
        return starter.starter(self.site_model.rules, activity or "drainage", site_id)

    def findings(self, site: MineSite) -> list[str]:
        return eligibility.findings(site)

    def duties(self, site: MineSite, period: Period) -> list[Duty]:
        return checks.duties(site, period)

    def corrections(self, site: MineSite) -> list[DriftCorrection]:
        return corrections(site)

    def watched(self, site: MineSite) -> dict[str, Sequence[Tier]]:
        return {tag: () if role == "signal" else TIERS for tag, role in site.roles.items() if role != "cooling"}


CARB, ACR = MineMethane(CarbSite), MineMethane(AcrSite)
