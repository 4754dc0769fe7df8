"""One period on its own: the inputs of the equations, each as a term that says where it comes from."""

from itertools import pairwise

import numpy as np

from firedamp.protocols.common.records import in_period, shared_by_days
from firedamp.protocols.common.worksheet import Worksheet
from firedamp.protocols.terms import Expr, Operand, lift, minimum, ratio, total
from firedamp.protocols.vmr0002 import equations
from firedamp.protocols.vmr0002.document import CLAIMS, DAYS_PER_YEAR, VmrSite
from firedamp.protocols.vmr0002.records import BaselineUse, Energy, FactorsRecord, Leakage
from firedamp.protocols.vmr0002.rollup import COVERED, delivered_column
from firedamp.quantify.grid import Period, calendar_days
from firedamp.site.clock import add_months

U1, U2, U3, U4, U5, U6, U7 = (f"U{number} (unconfirmed)" for number in range(1, 8))

_DISPLACED = {
    "electricity": ("gen_mwh", "MWh", "ef_elec"),
    "heat": ("heat_gj", "GJ", "ef_heat"),
    "vehicle_fuel": ("vfuel_gj", "GJ", "ef_v"),
    "gas_grid": ("gas_gj", "GJ", "ef_gas"),
}
"""The symbol and unit of each kind of energy, and the symbol of its factor."""


class Calculation:
    """Writes a period's terms, up to but not including the reductions themselves."""

    def __init__(self, sheet: Worksheet[VmrSite]) -> None:
        self.site = site = sheet.site
        self.period = sheet.period
        self.terms = sheet.terms
        self._tests_lowered = any(forfeit.part == "efficiency" for forfeit in sheet.evidence.forfeits)
        define = self.terms.define

        self.gwp = self.terms.given("gwp", site.gwp, "tCO2e/t CH4", "Eq. 16", "Global warming potential", "site:gwp")
        r = self._factor("nmhc_ratio", "r", "t/t", "Eq. 12", "Other hydrocarbons per tonne of methane")
        cef_nmhc = self._factor("nmhc_t_co2_per_t", "cef_nmhc", "t CO2/t", "Eq. 12", "CO2 from burning them")
        cef = equations.combustion_factor(r, cef_nmhc)
        self.cef = define("cef", cef, "t CO2/t CH4", "Eq. 12", "CO2 per tonne of methane burnt")
        sent = total(map(self._sent, site.streams))
        self.amm_pj = define("amm_pj_t", sent, "t CH4", "Eq. 26", "Methane captured")
        destroyed = total(map(self._destroyed, site.streams))
        self.md = define("md_t", destroyed, "t CH4", U3, "Methane destroyed")

        self.baseline = self._baseline()
        self.project = self._project()
        self.net = equations.er(self.baseline, self.project, self._leakage())

    def _baseline(self) -> Expr:
        define = self.terms.define
        amm = self._released()
        amm_bl = self._baseline_use()
        be_md = equations.be_md(self.cef, amm_bl)
        be_md = define("be_md_tco2e", be_md, "tCO2e", "Eq. 12", "Baseline emissions from destroying methane")
        be_mr = equations.be_mr(self.gwp, amm, amm_bl)
        be_mr = define("be_mr_tco2e", be_mr, "tCO2e", "Eq. 16", "Baseline emissions from releasing methane")
        be_use = equations.pbe_use((self._delivered(kind), self._displaced_factor(kind)) for kind in self.site.claims)
        be_use = define("be_use_tco2e", be_use, "tCO2e", "Eq. 29 and 31", "Emissions of the energy displaced")
        return define("be_tco2e", equations.be(be_md, be_mr, be_use), "tCO2e", U1, "Baseline emissions")

    def _project(self) -> Expr:
        define = self.terms.define
        records = in_period(self.site, Energy, self.period)
        pe_me = equations.pe_me(self._consumed(number, record) for number, record in enumerate(records, start=1))
        pe_me = define("pe_me_tco2e", pe_me, "tCO2e", U2, "Emissions from energy use", "record:energy")
        pe_md = equations.pe_md(self.cef, self.md)
        pe_md = define("pe_md_tco2e", pe_md, "tCO2e", U4, "Emissions from destroying methane")
        pe_um = equations.pe_um(self.gwp, self.amm_pj, self.md)
        pe_um = define("pe_um_tco2e", pe_um, "tCO2e", U5, "Emissions of unburnt methane")
        return define("pe_tco2e", equations.pe(pe_me, pe_md, pe_um), "tCO2e", U6, "Project emissions")

    # The gas.

    def _sent(self, name: str) -> Expr:
        tags = [f"channel:{tag}" for tag in self.site.inputs(self.site.streams[name])]
        sent = self.terms.column(f"{name}:ch4_t")
        return self.terms.define(f"mm_{name}_t", sent, "t CH4", "Eq. 26", f"Methane sent, {name}", *tags)

    def _destroyed(self, name: str) -> Expr:
        """One efficiency for all time is shown as a term. Several have been applied slot by slot."""
        terms = self.terms
        path = f"site:devices.{self.site.streams[name].to[0]}"
        mo = terms.column(f"{name}:operating_ch4_t")
        mo = terms.define(f"mo_{name}_t", mo, "t CH4", U3, f"Methane sent while operating, {name}", path)
        destroyed = terms.column(f"{name}:destroyed_ch4_t")
        match self.site.use(name).efficiency:
            case [test] if not (test.start or test.until or self._tests_lowered):
                efficiency = terms.given(f"eff_{name}", test.value, "fraction", U3, f"Efficiency, {name}", path)
                destroyed = equations.md(mo, efficiency)
        return terms.define(f"md_{name}_t", destroyed, "t CH4", U3, f"Methane destroyed, {name}", path)

    def _released(self) -> Expr:
        """The methane that would have been released. Each year of a longer period is compared on its own."""
        terms = self.terms
        name = "Methane that would have been released"
        years = self._years()
        if len(years) == 1:
            coverage = self._coverage(self.period, "", COVERED)
            amm = equations.amm(self.amm_pj, self._curve(self.period, ""), coverage)
            return terms.define("amm_t", amm, "t CH4", "Eq. 26", name)
        curves = []
        parts = []
        for number, year in enumerate(years, start=1):
            suffix = f":{number}"
            sent, covered = self._columns_of_year(number, year)
            captured = terms.define(
                f"amm_pj_t{suffix}", terms.column(sent), "t CH4", "Eq. 26", f"Captured in year {number}"
            )
            curves.append(self._curve(year, suffix))
            amm = equations.amm(captured, curves[-1], self._coverage(year, suffix, covered))
            parts.append(terms.define(f"amm_t{suffix}", amm, "t CH4", "Eq. 26", f"{name} in year {number}"))
        terms.define("amm_dc_t", total(curves), "t CH4", "Eq. 25", "Methane that the decline curve allows")
        return terms.define("amm_t", total(parts), "t CH4", "Eq. 26", name)

    def _years(self) -> list[Period]:
        """The period, cut at each anniversary of its start."""
        period = self.period
        numbers = range(1, int(period.days // DAYS_PER_YEAR) + 1)
        anniversaries = [self.site.instant(add_months(period.first_day, 12 * number)) for number in numbers]
        edges = [period.start, *(cut for cut in anniversaries if cut < period.end), period.end]
        return [Period(period.zone, start, end) for start, end in pairwise(edges)]

    def _columns_of_year(self, number: int, year: Period) -> tuple[str, str]:
        """Add one year's captured methane and covered hours to the daily sheet, and name them."""
        days = self.terms.daily
        inside = (days.starts >= year.start) & (days.starts < year.end)
        all_uses = np.sum([days[f"{name}:ch4_t"] for name in self.site.streams], axis=0)
        sent = f"site:year_{number}_ch4_t"
        covered = f"site:year_{number}_covered_hours"
        self.terms.daily = days.adding({sent: all_uses * inside, covered: days[COVERED] * inside})
        return sent, covered

    def _curve(self, part: Period, suffix: str) -> Expr:
        """The decline curve for a year or less."""
        site = self.site
        terms = self.terms

        def of_mine(symbol: str, key: str, unit: str, name: str) -> Expr:
            return terms.given(symbol, getattr(site.mine, key), unit, "Eq. 25", name, f"site:mine.{key}")

        v_i = of_mine("v_i", "closure_m3_per_day", "m³/d", "Methane rate at closure")
        sealing: Operand = lift(1)
        if site.mine.sealed_m3_per_day:
            sealing = equations.sealing(of_mine("v_is", "sealed_m3_per_day", "m³/d", "Rate after sealing"), v_i)
        s = terms.define("s", sealing, "fraction", "Eq. 24", "Effect of sealing", "site:mine.state")
        b = of_mine("b", "b", "1", "Hyperbolic exponent")
        d_i = of_mine("d_i", "di_per_year", "1/yr", "Initial decline rate")
        elapsed = max(0.0, calendar_days(site.zone, site.instant(site.mine.closed), part.start))
        before = terms.given(
            f"closed_days{suffix}", elapsed, "d", "Eq. 25", "Days since closure", "site:mine.closed", "period"
        )
        days = terms.given(f"days{suffix}", part.days, "d", "Eq. 25", "Calendar days", "period")
        t = (before + days / 2) / DAYS_PER_YEAR
        t = terms.define(f"t_years{suffix}", t, "yr", "Eq. 25", "From closure to the middle")
        amm_dc = equations.amm_dc(v_i, s, b, d_i, t, days)
        return terms.define(f"amm_dc_t{suffix}", amm_dc, "t CH4", "Eq. 25", "Methane that the decline curve allows")

    def _coverage(self, part: Period, suffix: str, column: str) -> Expr:
        hours = self.terms.given(f"hours{suffix}", part.hours, "h", "Eq. 26", "Elapsed hours", "period")
        coverage = minimum(1, ratio(self.terms.column(column), hours))
        name = "Share of the time with every use measured"
        return self.terms.define(f"coverage{suffix}", coverage, "fraction", "Eq. 26", name)

    # The energy displaced.

    def _delivered(self, kind: str) -> Expr:
        """From its meters, or without any from the methane that was sent to that use."""
        symbol, unit, _ = _DISPLACED[kind]
        tags = self.site.claims[kind]
        if tags:
            energy = self.terms.column(delivered_column(kind))
        else:
            heating = self._factor("heating_value_gj_per_t", "heating_value", "GJ/t CH4", "Eq. 29", "Net heating value")
            energy = total(self.terms[f"mo_{name}_t"] for name in self.site.makers(kind)) * heating
        name = f"Energy delivered, {kind.replace('_', ' ')}"
        return self.terms.define(symbol, energy, unit, "Eq. 29", name, *(f"channel:{tag}" for tag in tags))

    def _displaced_factor(self, kind: str) -> Expr:
        _, unit, symbol = _DISPLACED[kind]
        name = f"Emission factor displaced, {kind.replace('_', ' ')}"
        if kind != "gas_grid":
            return self._factor(CLAIMS[kind], symbol, f"t CO2/{unit}", "Eq. 29", name)
        carbon = self._factor(CLAIMS[kind], "ef_co2", "t C/TJ", "Eq. 37", "Carbon in the grid's gas")
        return self.terms.define(symbol, equations.ef_gas(carbon), "t CO2/GJ", "Eq. 37", name)

    # The records.

    def _factor(self, key: str, symbol: str, unit: str, equation: str, name: str) -> Expr:
        """The site's factor, or where records replace it, the mean by days of those in force. A later record wins."""
        period = self.period
        value = getattr(self.site.factors, key)
        sources = [f"site:factors.{key}"]
        records = [record for record in in_period(self.site, FactorsRecord, period) if getattr(record, key) is not None]
        if records:
            spans = [(*record.span(period.zone), getattr(record, key)) for record in reversed(records)]
            inner = {edge for span in spans for edge in span[:2] if period.start < edge < period.end}
            mean = 0.0
            for first, last in pairwise(sorted({period.start, *inner, period.end})):
                in_force = next((factor for start, end, factor in spans if start <= first < end), value)
                mean += calendar_days(period.zone, first, last) / period.days * in_force
            value = mean
            sources.append("record:factors")
        return self.terms.given(symbol, value, unit, equation, name, *sources)

    def _baseline_use(self) -> Expr:
        terms = self.terms
        period = self.period
        uses = [
            shared_by_days(terms, period, record, f"amm_bl_t:{number}", record.ch4_t, "t CH4", "Eq. 12", "Baseline use")
            for number, record in enumerate(in_period(self.site, BaselineUse, period), start=1)
        ]
        name = "Methane destroyed in the baseline"
        return terms.define("amm_bl_t", total(uses), "t CH4", "Eq. 12", name, "record:baseline-use")

    def _consumed(self, number: int, record: Energy) -> tuple[Expr, Expr]:
        terms = self.terms
        unit = record.unit
        name = f"Consumed, {record.what}"
        amount = shared_by_days(terms, self.period, record, f"energy:{number}", record.amount, unit, U2, name)
        name = f"Emission factor of {record.what}"
        return amount, terms.given(f"ef_energy:{number}", record.t_per_unit, f"t CO2/{unit}", U2, name, "record:energy")

    def _leakage(self) -> Expr:
        terms = self.terms
        period = self.period
        leaks = [
            shared_by_days(terms, period, record, f"leakage_tco2e:{number}", record.tco2e, "tCO2e", U7, "Leakage")
            for number, record in enumerate(in_period(self.site, Leakage, period), start=1)
        ]
        return terms.define("leakage_tco2e", total(leaks), "tCO2e", U7, "Leakage", "record:leakage")
