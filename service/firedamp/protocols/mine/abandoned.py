"""An abandoned mine's limit: the methane that it would have released by itself."""

from firedamp.protocols.mine.factors import CREDITING_YEARS, CURVES, LB_PER_MSCF, T_PER_LB, UNCERTAINTY_DEDUCTION
from firedamp.protocols.mine.records import AllowanceUsed
from firedamp.protocols.mine.site import Mine
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.terms import Expr, Operand, lift, maximum, total
from firedamp.quantify.grid import calendar_days
from firedamp.site.clock import add_months, format_instant

UNRECORDED = "MM_unrecorded"
"""The term that takes up ACR's whole allowance while its earlier use is unknown."""


class _Curve:
    """One mine's decline curve. Its symbols carry the mine's name if the project has several."""

    def __init__(self, sheet: Worksheet, name: str, mine: Mine) -> None:
        site = sheet.site
        self.suffix = f":{name}" if len(site.mines) > 1 else ""
        self.closed, self.path = mine.closed or site.commenced, f"site:mines.{name}"
        default = CURVES["venting" if site.rules.ten_year_cap else mine.state or "sealed"]
        own, table = mine.coefficients, "table:decline-curve"
        origin = f"{self.path}.coefficients" if own else table

        def given(symbol: str, value: float, unit: str, label: str, source: str) -> Expr:
            return sheet.given(symbol + self.suffix, value, unit, "curve", f"{label}, {name}", source)

        rate = mine.ventilation_mscf_per_day or 0.0
        self.rate = given("rate", rate, "Mscf/d", "Average ventilation methane", self.path)
        if not site.rules.ten_year_cap:
            self.rate *= given("S", default.s, "fraction", "Effect of sealing", table)
        self.b = given("b", (own or default).b, "1", "Hyperbolic exponent", origin)
        self.di = given("Di", (own or default).di_per_day, "1/d", "Initial decline rate", origin)

    def tonnes(self, t_days: Expr, days: Operand) -> Expr:
        return self.rate * (1 + self.b * self.di * t_days) ** (lift(-1) / self.b) * days * LB_PER_MSCF * T_PER_LB


def period_cap(sheet: Worksheet) -> Expr:
    """CARB: the curve at the period's middle, for the period's days."""
    site, parts = sheet.site, []
    for name, mine in site.mines.items():
        curve = _Curve(sheet, name, mine)
        elapsed = max(0.0, calendar_days(site.zone, site.instant(curve.closed), sheet.period.start))
        label = f"Days from closure to the period's start, {name}"
        before = sheet.given(
            f"closed_days{curve.suffix}", elapsed, "d", "curve", label, f"{curve.path}.closed", "period"
        )
        label = f"Days from closure to the period's middle, {name}"
        t_days = sheet.define(f"t_days{curve.suffix}", before + sheet.days / 2, "d", "curve", label)
        parts.append(curve.tonnes(t_days, sheet.days))
    return sheet.define("AMM_DC", total(parts), "t CH4", "curve", "Methane that the decline curve allows")


def headroom(sheet: Worksheet) -> Expr:
    """ACR: what earlier periods have left of the crediting period's allowance."""
    site, years = sheet.site, []
    anniversaries = [add_months(site.commenced, 12 * year) for year in range(CREDITING_YEARS + 1)]
    for name, mine in site.mines.items():
        curve = _Curve(sheet, name, mine)
        for year in range(1, CREDITING_YEARS + 1):
            middle = sum((day - curve.closed).days for day in anniversaries[year - 1 : year + 1]) / 2
            label, sources = f"Days from closure to the middle of year {year}, {name}", (curve.path, "site:commenced")
            years.append(
                curve.tonnes(sheet.given(f"t_{year}{curve.suffix}", middle, "d", "curve", label, *sources), 365)
            )
    allowance = sheet.define("AMM_DC10", total(years), "t CH4", "curve", "Methane that the curve allows in ten years")
    balance, since = sheet.opening(site.records_of(AllowanceUsed))
    project, baseline = (balance.project_ch4_t, balance.baseline_ch4_t) if balance else (0.0, 0.0)
    record, columns = "record:allowance-used", {line.eligible(line.ch4): line.unit for line in site.lines.values()}
    rolled = sum(sheet.tonnes(lift(since.total(column)), unit).value for column, unit in columns.items())
    rollups = [f"rollup:{column}" for column in columns] or ["period"]
    used = (
        sheet.given("MM_P_prev", project, "t CH4", "BE_MR", "Project methane of earlier periods, net", record)
        + sheet.given("MM_B_prev", baseline, "t CH4", "BE_MR", "Baseline methane of earlier periods", record)
        + sheet.given("MM_since", rolled, "t CH4", "BE_MR", "Methane from that balance to the period's start", *rollups)
    )
    if sheet.lacks_readings_since(balance):
        # Nothing bounds what was credited in that time, so any headroom at all might be overstated.
        used += sheet.define(UNRECORDED, allowance, "t CH4", "BE_MR", "Use that is unknown, taken as all the allowance")
        sheet.provisional.append(
            "Nothing is credited, because it is unknown how much of the ten-year allowance is left: the readings do "
            "not go back to the last allowance-used record or the project's start. Post an allowance-used record dated "
            f"{format_instant(sheet.period.start, site.zone)}, with 0 if none was used ({site.cite('BE_MR')})."
        )
    return sheet.define(
        "headroom", maximum(0, allowance - used), "t CH4", "BE_MR", "Allowance left at the period's start"
    )


def uncertainty_deduction(sheet: Worksheet) -> Expr:
    mines = sheet.site.mines.values()
    exempt = all(mine.coefficients for mine in mines) or all(mine.had_drainage for mine in mines)
    value = 1.0 if exempt else UNCERTAINTY_DEDUCTION
    return sheet.given("UD", value, "fraction", "ER", "Uncertainty deduction", "site:mines")
