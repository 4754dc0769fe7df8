"""A period's figures, after the choice among drift corrections."""

from dataclasses import dataclass, field
from functools import cache, partial

from firedamp.protocols.common import drift
from firedamp.protocols.mine import equations
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period


@dataclass(kw_only=True)
class MineResult(Result):
    sheet: Worksheet
    trials: dict[DriftCorrection, float] = field(default_factory=dict)
    """The reductions with each drift correction alone."""

    @property
    def cap(self) -> Expr | None:
        """An abandoned mine's limit."""
        for symbol in ("limit", "AMM_DC", "headroom"):
            if symbol in self.terms:
                return self.terms[symbol]
        return None


def under(site: MineSite, evidence: Evidence, period: Period, scenario: Scenario) -> MineResult:
    """The period's figures under one set of drift corrections."""
    sheet = Worksheet(site, evidence, period, scenario)
    er = equations.emission_reductions(sheet)
    return MineResult(period, sheet.terms, sheet.terms["BE"], sheet.terms["PE"], er, scenario, sheet=sheet)


def calculate(site: MineSite, evidence: Evidence, period: Period) -> MineResult:
    """The period's figures under the drift corrections that give the least, in gas held over too (sections 6.2)."""
    trial = cache(partial(under, site, evidence, period))
    metered = trial(AS_METERED)
    if not evidence.engine.corrections:
        return metered
    first = min([period.start, *(since for since, _ in metered.sheet.openings.values())])
    candidates = drift.bearing_on(site, evidence, first, period.end)
    result = trial(drift.lowest(candidates, lambda scenario: trial(scenario).reductions.value))
    result.trials = {correction: trial(frozenset([correction])).reductions.value for correction in candidates}
    name = "Reductions before drift corrections"
    result.sheet.given("ER_unscaled", metered.reductions.value, "tCO2e", "checks", name, "record:field-check")
    return result
