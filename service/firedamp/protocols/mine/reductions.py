"""The equations that every activity shares, and the choice among drift corrections."""

from dataclasses import dataclass, field

from firedamp.protocols.mine import abandoned
from firedamp.protocols.mine.baseline import Candidate, baseline
from firedamp.protocols.mine.energy import energy
from firedamp.protocols.mine.factors import CO2_PER_CH4, DRIFT_TOLERANCE
from firedamp.protocols.mine.methane import Methane, methane
from firedamp.protocols.mine.site import MineSite
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr, minimum
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario, failed_checks
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period

_NOISE = 1e-12  # the same rows, added up in another order


@dataclass(kw_only=True)
class MineResult(Result):
    sheet: Worksheet
    methane: Methane
    baseline_choices: dict[str, Candidate]
    cap: Expr | None
    trials: dict[DriftCorrection, float] = field(default_factory=dict)
    """The reductions with each drift correction alone."""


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
    define = sheet.define
    gwp = sheet.given("GWP", site.gwp, "tCO2e/t CH4", "BE_MR", "Global warming potential of methane", "site:gwp")
    gas = methane(sheet)
    mm_b, md_b, choices = baseline(sheet)
    cap = None
    if site.activity == "abandoned":
        cap = abandoned.headroom(sheet) if site.rules.ten_year_cap else abandoned.period_cap(sheet)
    released = (minimum(cap, gas.eligible) if cap else gas.eligible) - mm_b

    be_md = define("BE_MD", md_b * CO2_PER_CH4, "tCO2e", "BE_MD", "Baseline emissions from destroying methane")
    be_mr = define("BE_MR", released * gwp, "tCO2e", "BE_MR", "Baseline emissions from releasing methane")
    be = define("BE", be_md + be_mr, "tCO2e", "BE", "Baseline emissions")

    md_p = define("MD_P", gas.charged - gas.unburnt, "t CH4", "MM_P", "Methane destroyed")
    pe_md = define("PE_MD", md_p * CO2_PER_CH4, "tCO2e", "PE_MD", "Emissions from destroying methane")
    pe_um = define("PE_UM", gas.unburnt * gwp, "tCO2e", "PE_UM", "Emissions of unburnt methane")
    pe = define("PE", energy(sheet) + pe_md + pe_um, "tCO2e", "PE", "Project emissions")

    net = be - pe
    if cap and not site.rules.ten_year_cap:
        net *= abandoned.uncertainty_deduction(sheet)
    er = define("ER", net, "tCO2e", "ER", "Emission reductions")
    return MineResult(
        period,
        sheet.terms,
        be,
        pe,
        er,
        scenario,
        sheet.provisional,
        sheet=sheet,
        methane=gas,
        baseline_choices=choices,
        cap=cap,
    )
