"""An abandoned mine's limit: the methane that it would have released by itself (sections 5.4)."""

from itertools import pairwise

import numpy as np

from firedamp.protocols.common.decline import hyperbolic_decline
from firedamp.protocols.mine.document import Mine, MineSite
from firedamp.protocols.mine.lost_gas import LostGas
from firedamp.protocols.mine.parameters import (
    ALLOWANCE_DAYS_PER_YEAR,
    CURVES,
    LB_PER_MSCF,
    LONGEST_UNREAD_DAYS,
    T_PER_LB,
    UNCERTAINTY_DEDUCTION,
)
from firedamp.protocols.mine.records import AllowanceUsed
from firedamp.protocols.mine.worksheet import Worksheet, tonnes
from firedamp.protocols.terms import Expr, Operand, maximum, total
from firedamp.quantify.grid import calendar_days
from firedamp.quantify.ledger import Ledger
from firedamp.site.clock import add_months

ALLOWANCE = "allowance-used"
UNRECORDED = "MM_unrecorded"
"""The term that takes up ACR's whole allowance while its earlier use is unknown."""


def uncertainty_deduction(sheet: Worksheet) -> Expr:
    """UD in CARB Equation 5.39: 1 if all the mines have curves of their own, or all had drainage, and else 0.8."""
    mines = sheet.site.mines.values()
    exempt = all(mine.coefficients for mine in mines) or all(mine.had_drainage for mine in mines)
    value = 1.0 if exempt else UNCERTAINTY_DEDUCTION
    return sheet.given("UD", value, "fraction", "ER", "Uncertainty deduction", "site:mines")


def limit(sheet: Worksheet) -> Expr:
    """The most methane that can enter the period's baseline, in t CH4. Forfeited time takes its share with it."""
    whole = headroom(sheet) if sheet.site.rules.ten_year_cap else decline_curve(sheet)
    if not sheet.evidence.forfeits:
        return whole
    lost = LostGas(sheet)
    name = "Share of the methane that falls in forfeited time"
    share = sheet.given("forfeited_share", lost.share_of_limit(), "fraction", "substitution", name, "period")
    name = "Methane of non-qualifying devices in forfeited time"
    older = sheet.given("MM_B_forfeited", lost.baseline_t(), "t CH4", "substitution", name, "period")
    left = maximum(0, whole * (1 - share) - older)
    return sheet.define("limit", left, "t CH4", "curve", "The limit for the time that is not forfeited")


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
    anniversaries = [
        add_months(site.commenced, 12 * year) for year in range(site.shared.eligibility.crediting_years + 1)
    ]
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
    balance, since = sheet.opening(ALLOWANCE, site.records_of(AllowanceUsed))
    project_t = balance.project_ch4_t if balance else 0.0
    baseline_t = balance.baseline_ch4_t if balance else 0.0
    rollups = [f"rollup:{line.eligible(line.ch4)}" for line in site.lines.values()] or ["period"]
    record = "record:allowance-used"
    used = sheet.given("MM_P_prev", project_t, "t CH4", "BE_MR", "Project methane of earlier periods, net", record)
    used += sheet.given("MM_B_prev", baseline_t, "t CH4", "BE_MR", "Baseline methane of earlier periods", record)
    name = "Methane from that balance to the period's start"
    used += sheet.given("MM_since", methane_t(site, since), "t CH4", "BE_MR", name, *rollups)
    if not _use_is_known(sheet, since):
        # Nothing bounds what was credited in that time, so any headroom at all might be overstated.
        used += sheet.define(UNRECORDED, allowance, "t CH4", "BE_MR", "Use that is unknown, taken as all the allowance")
    left = maximum(0, allowance - used)
    return sheet.define("headroom", left, "t CH4", "BE_MR", "Allowance left at the period's start")


def methane_t(site: MineSite, rows: Ledger) -> float:
    """The eligible methane in some rows of the ledger."""
    return sum(tonnes(rows.total(line.eligible(line.ch4)), line.unit).value for line in site.lines.values())


def _use_is_known(sheet: Worksheet, rows: Ledger) -> bool:
    """Whether the readings span the time since the last balance. A stray one from long ago does not."""
    since, _ = sheet.openings[ALLOWANCE]
    read = np.zeros(len(rows), bool)
    for line in sheet.site.lines.values():
        read |= rows[f"{line.stream.flow}:valid_hours"] > 0
    unread_days = calendar_days(sheet.site.zone, since, sheet.period.start) - read.sum()
    return sheet.can_roll_forward(since) and unread_days <= LONGEST_UNREAD_DAYS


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
        return self.rate * hyperbolic_decline(self.b, self.di, t_days) * days * LB_PER_MSCF * T_PER_LB
