"""An abandoned mine's limit: the methane that it would have released by itself (sections 5.4)."""

from itertools import pairwise

from firedamp.protocols.mine.document import Mine
from firedamp.protocols.mine.parameters import (
    ALLOWANCE_DAYS_PER_YEAR,
    CREDITING_YEARS,
    CURVES,
    LB_PER_MSCF,
    T_PER_LB,
    UNCERTAINTY_DEDUCTION,
)
from firedamp.protocols.mine.records import AllowanceUsed
from firedamp.protocols.mine.worksheet import Worksheet, tonnes
from firedamp.protocols.terms import Expr, Operand, lift, maximum, total
from firedamp.quantify.grid import calendar_days
from firedamp.site.clock import add_months, format_instant

UNRECORDED = "MM_unrecorded"
"""The term that takes up ACR's whole allowance while its earlier use is unknown."""


def uncertainty_deduction(sheet: Worksheet) -> Expr:
    """UD in CARB Equation 5.39: 1 if all the mines have curves of their own, or all had drainage, and else 0.8."""
    mines = sheet.site.mines.values()
    exempt = all(mine.coefficients for mine in mines) or all(mine.had_drainage for mine in mines)
    value = 1.0 if exempt else UNCERTAINTY_DEDUCTION
    return sheet.given("UD", value, "fraction", "ER", "Uncertainty deduction", "site:mines")


def limit(sheet: Worksheet) -> Expr:
    """The most methane that can enter the period's baseline, in t CH4."""
    return headroom(sheet) if sheet.site.rules.ten_year_cap else decline_curve(sheet)


def decline_curve(sheet: Worksheet) -> Expr:
    """AMM_DC, in t CH4: the curve at the period's middle, for the period's days, summed over the mines.

    CARB Equation 5.44.
    """
    site = sheet.site
    parts = []
    for name, mine in site.mines.items():
        curve = _Curve(sheet, name, mine)
        elapsed = max(0.0, calendar_days(site.zone, site.instant(curve.closed), sheet.period.start))
        label = f"Days from closure to the period's start, {name}"
        sources = f"{curve.path}.closed", "period"
        before = sheet.given(f"closed_days{curve.suffix}", elapsed, "d", "curve", label, *sources)
        label = f"Days from closure to the period's middle, {name}"
        t_days = sheet.define(f"t_days{curve.suffix}", before + sheet.days / 2, "d", "curve", label)
        parts.append(curve.tonnes(t_days, sheet.days))
    return sheet.define("AMM_DC", total(parts), "t CH4", "curve", "Methane that the decline curve allows")


def ten_year_allowance(sheet: Worksheet) -> Expr:
    """AMM_DC10, in t CH4: the curve at the middle of each year of crediting, for 365 days, summed over the mines.

    ACR Equation 36.
    """
    site = sheet.site
    anniversaries = [add_months(site.commenced, 12 * year) for year in range(CREDITING_YEARS + 1)]
    years = []
    for name, mine in site.mines.items():
        curve = _Curve(sheet, name, mine)
        for year, (first, last) in enumerate(pairwise(anniversaries), start=1):
            middle = ((first - curve.closed).days + (last - curve.closed).days) / 2
            label = f"Days from closure to the middle of year {year}, {name}"
            t_days = sheet.given(f"t_{year}{curve.suffix}", middle, "d", "curve", label, curve.path, "site:commenced")
            years.append(curve.tonnes(t_days, ALLOWANCE_DAYS_PER_YEAR))
    return sheet.define("AMM_DC10", total(years), "t CH4", "curve", "Methane that the curve allows in ten years")


def headroom(sheet: Worksheet) -> Expr:
    """What earlier periods have left of the allowance, in t CH4: AMM_DC10 − MM_P,prev − MM_B,prev, or zero.

    ACR Equation 37 holds while the period's methane is within it, and Equation 38 once the methane is more.
    """
    site = sheet.site
    allowance = ten_year_allowance(sheet)
    balance, since = sheet.opening(site.records_of(AllowanceUsed))
    project_t = balance.project_ch4_t if balance else 0.0
    baseline_t = balance.baseline_ch4_t if balance else 0.0
    columns = {line.eligible(line.ch4): line.unit for line in site.lines.values()}
    since_t = sum(tonnes(since.total(column), unit).value for column, unit in columns.items())
    rollups = [f"rollup:{column}" for column in columns] or ["period"]
    record = "record:allowance-used"
    used = sheet.given("MM_P_prev", project_t, "t CH4", "BE_MR", "Project methane of earlier periods, net", record)
    used += sheet.given("MM_B_prev", baseline_t, "t CH4", "BE_MR", "Baseline methane of earlier periods", record)
    name = "Methane from that balance to the period's start"
    used += sheet.given("MM_since", since_t, "t CH4", "BE_MR", name, *rollups)
    if sheet.lacks_readings_since(balance):
        # Nothing bounds what was credited in that time, so any headroom at all might be overstated.
        used += sheet.define(UNRECORDED, allowance, "t CH4", "BE_MR", "Use that is unknown, taken as all the allowance")
        sheet.provisional.append(
            "Nothing is credited, because it is unknown how much of the ten-year allowance is left: the readings do "
            "not go back to the last allowance-used record or the project's start. Post an allowance-used record dated "
            f"{format_instant(sheet.period.start, site.zone)}, with 0 if none was used ({site.cite('BE_MR')})."
        )
    left = maximum(0, allowance - used)
    return sheet.define("headroom", left, "t CH4", "BE_MR", "Allowance left at the period's start")


class _Curve:
    """One mine's decline curve. Its symbols carry the mine's name if the project has several."""

    def __init__(self, sheet: Worksheet, name: str, mine: Mine) -> None:
        site = sheet.site
        self.suffix = f":{name}" if len(site.mines) > 1 else ""
        self.closed = mine.closed or site.commenced
        self.path = f"site:mines.{name}"
        state = "venting" if site.rules.ten_year_cap else mine.state
        default = CURVES[state or "sealed"]
        table = "table:decline-curve"
        coefficients = mine.coefficients or default
        origin = f"{self.path}.coefficients" if mine.coefficients else table

        def given(symbol: str, value: float, unit: str, label: str, source: str) -> Expr:
            return sheet.given(symbol + self.suffix, value, unit, "curve", f"{label}, {name}", source)

        rate = mine.ventilation_mscf_per_day or 0.0
        self.rate = given("rate", rate, "Mscf/d", "Average ventilation methane", self.path)
        if not site.rules.ten_year_cap:
            self.rate *= given("S", default.s, "fraction", "Effect of sealing", table)
        self.b = given("b", coefficients.b, "1", "Hyperbolic exponent", origin)
        self.di = given("Di", coefficients.di_per_day, "1/d", "Initial decline rate", origin)

    def tonnes(self, t_days: Expr, days: Operand) -> Expr:
        """rate × S × (1 + b × Di × t)^(−1/b) × days × 42.3 × 0.000454."""
        return self.rate * (1 + self.b * self.di * t_days) ** (lift(-1) / self.b) * days * LB_PER_MSCF * T_PER_LB
