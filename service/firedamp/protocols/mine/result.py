"""A period's figures, after the choice among drift corrections."""

from dataclasses import dataclass, field

from firedamp.protocols.mine import equations
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import DRIFT_TOLERANCE
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario, failed_checks
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period

_NOISE = 1e-12  # the same rows, added up in another order


@dataclass(kw_only=True)
class MineResult(Result):
    sheet: Worksheet
    trials: dict[DriftCorrection, float] = field(default_factory=dict)
    """The reductions with each drift correction alone."""

    @property
    def cap(self) -> Expr | None:
        """An abandoned mine's limit."""
        return next((self.terms[symbol] for symbol in ("AMM_DC", "headroom") if symbol in self.terms), None)


def corrections(site: MineSite) -> list[DriftCorrection]:
    return [
        correction
        for correction in failed_checks(site, DRIFT_TOLERANCE)
        if correction.tag in site.roles and site.channels[correction.tag].measures != "status"
    ]


def calculate(site: MineSite, evidence: Evidence, period: Period) -> MineResult:
    """The period's reductions, with each drift correction that lowers them when it is applied alone."""
    metered = _reductions(site, evidence, period, AS_METERED)
    if not evidence.engine.corrections:
        return metered
    unscaled = metered.reductions.value
    trials: dict[DriftCorrection, MineResult] = {}
    kept: dict[tuple[str, int, int], DriftCorrection] = {}
    for correction in evidence.engine.corrections:
        start, end = evidence.engine.reach_of(alone := frozenset([correction]))
        if start < period.end and end > metered.sheet.rolled_from:
            trial = trials[correction] = _reductions(site, evidence, period, alone)
            span = correction.tag, correction.start, correction.end
            to_beat = trials[kept[span]].reductions.value if span in kept else unscaled
            if trial.reductions.value < to_beat - _NOISE * abs(metered.baseline.value):
                kept[span] = correction
    scenario = frozenset(kept.values())
    known = (result for result in (metered, *trials.values()) if result.scenario == scenario)
    result = next(known, None) or _reductions(site, evidence, period, scenario)
    result.trials = {correction: trial.reductions.value for correction, trial in trials.items()}
    result.sheet.given(
        "ER_unscaled", unscaled, "tCO2e", "checks", "Reductions before drift corrections", "record:field-check"
    )
    return result


def _reductions(site: MineSite, evidence: Evidence, period: Period, scenario: Scenario) -> MineResult:
    sheet = Worksheet(site, evidence, period, scenario)
    er = equations.emission_reductions(sheet)
    terms = sheet.terms
    return MineResult(period, terms, terms["BE"], terms["PE"], er, scenario, sheet.provisional, sheet=sheet)
