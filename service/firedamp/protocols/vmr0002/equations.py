"""One period's reductions. The equations U1 to U7 stand in for those of ACM0008, which we could not confirm."""

from itertools import pairwise
from typing import TypeVar

import numpy as np

from firedamp.protocols.intervals import shared_by_days, uncovered
from firedamp.protocols.terms import Expr, Terms, lift, minimum, ratio, total
from firedamp.protocols.vmr0002.rollup import COVERED, delivered_column
from firedamp.protocols.vmr0002.site import CLAIMS, KG_PER_M3, BaselineUse, Energy, FactorsRecord, Leakage, VmrSite
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, calendar_days
from firedamp.site.clock import add_months
from firedamp.site.records import IntervalRecord

CO2_PER_CH4 = 2.75
GAS_GRID_EFFICIENCY = 0.99
DAYS_PER_YEAR = 365
_DISPLACED = {
    "electricity": ("gen_mwh", "MWh", "ef_elec"),
    "heat": ("heat_gj", "GJ", "ef_heat"),
    "vehicle_fuel": ("vfuel_gj", "GJ", "ef_v"),
    "gas_grid": ("gas_gj", "GJ", "ef_gas"),
}
"""The symbol and unit of each kind of energy, and the symbol of its factor."""


def unconfirmed(number: int) -> str:
    return f"U{number} (unconfirmed)"


_REQUIRED: dict[type[IntervalRecord], tuple[str, str]] = {
    BaselineUse: ("baseline-use", "Eq. 12 and 16"),
    Energy: ("energy", unconfirmed(2)),
    Leakage: ("leakage", unconfirmed(7)),
}

R = TypeVar("R", bound=IntervalRecord)


class Equations:
    """Writes a period's terms, up to but not including the reductions themselves."""

    def __init__(self, site: VmrSite, evidence: Evidence, period: Period) -> None:
        self.site = site
        self.period = Period(site.zone, min(max(period.start, site.begins), period.end), period.end)
        self.terms = Terms(evidence.ledger(period.start, period.end), site.zone)
        self.provisional: list[str] = []
        define = self.terms.define

        gwp = self.terms.given("gwp", site.gwp, "tCO2e/t CH4", "Eq. 16", "Global warming potential", "site:gwp")
        nmhc = self._factor("nmhc_ratio", "r", "t/t", "Eq. 12", "Other hydrocarbons per tonne of methane")
        nmhc *= self._factor("nmhc_t_co2_per_t", "cef_nmhc", "t CO2/t", "Eq. 12", "CO2 from burning them")
        cef = define("cef", CO2_PER_CH4 + nmhc, "t CO2/t CH4", "Eq. 12", "CO2 per tonne of methane burnt")
        sent, destroyed = (total(column) for column in zip(*map(self._use, site.streams), strict=True))
        amm_pj = define("amm_pj_t", sent, "t CH4", "Eq. 26", "Methane captured")
        amm = self._released(amm_pj)

        uses = [
            self._share(r, f"amm_bl_t:{n}", r.ch4_t, "t CH4", "Eq. 12", "Baseline use")
            for n, r in self._records(BaselineUse)
        ]
        amm_bl = define(
            "amm_bl_t", total(uses), "t CH4", "Eq. 12", "Methane destroyed in the baseline", "record:baseline-use"
        )
        be_md = define("be_md_tco2e", cef * amm_bl, "tCO2e", "Eq. 12", "Baseline emissions from destroying methane")
        be_mr = define(
            "be_mr_tco2e", gwp * (amm - amm_bl), "tCO2e", "Eq. 16", "Baseline emissions from releasing methane"
        )
        displaced = total(self._displaced(kind, tags) for kind, tags in site.claims.items())
        be_use = define("be_use_tco2e", displaced, "tCO2e", "Eq. 29 and 31", "Emissions of the energy displaced")
        self.baseline = define("be_tco2e", be_md + be_mr + be_use, "tCO2e", unconfirmed(1), "Baseline emissions")

        consumed = total(self._consumed(number, record) for number, record in self._records(Energy))
        pe_me = define("pe_me_tco2e", consumed, "tCO2e", unconfirmed(2), "Emissions from energy use", "record:energy")
        md = define("md_t", destroyed, "t CH4", unconfirmed(3), "Methane destroyed")
        pe_md = define("pe_md_tco2e", cef * md, "tCO2e", unconfirmed(4), "Emissions from destroying methane")
        pe_um = define("pe_um_tco2e", gwp * (amm_pj - md), "tCO2e", unconfirmed(5), "Emissions of unburnt methane")
        self.project = define("pe_tco2e", pe_me + pe_md + pe_um, "tCO2e", unconfirmed(6), "Project emissions")

        u7 = unconfirmed(7)
        leaks = [
            self._share(r, f"leakage_tco2e:{n}", r.tco2e, "tCO2e", u7, "Leakage") for n, r in self._records(Leakage)
        ]
        leakage = define("leakage_tco2e", total(leaks), "tCO2e", u7, "Leakage", "record:leakage")
        self.net = self.baseline - self.project - leakage

    def _records(self, kind: type[R]) -> list[tuple[int, R]]:
        """The numbered records that touch the period. They are required, so time without one makes it provisional."""
        records = [r for r in self.site.records_of(kind) if self.period.share_of(*r.span(self.site.zone)) > 0]
        if stretch := uncovered(self.period, records):
            name, equation = _REQUIRED[kind]
            self.provisional.append(
                f"No {name} record covers {stretch}, so nothing is yet deducted for it; record 0 if there was none "
                f"(VMR0002 {equation})."
            )
        return list(enumerate(records, start=1))

    def _share(self, record: IntervalRecord, symbol: str, value: float, unit: str, equation: str, name: str) -> Expr:
        return shared_by_days(self.terms, self.period, record, symbol, value, unit, equation, name)

    def _consumed(self, number: int, record: Energy) -> Expr:
        u2, unit = unconfirmed(2), record.unit
        amount = self._share(record, f"energy:{number}", record.amount, unit, u2, f"Consumed, {record.what}")
        name = f"Emission factor of {record.what}"
        return amount * self.terms.given(
            f"ef_energy:{number}", record.t_per_unit, f"t CO2/{unit}", u2, name, "record:energy"
        )

    def _factor(self, key: str, symbol: str, unit: str, equation: str, name: str) -> Expr:
        """The site's factor, or where records replace it, the mean by days of those in force; the later record wins."""
        site, period = self.site, self.period
        value, sources = getattr(site.factors, key), [f"site:factors.{key}"]
        spans = [(*r.span(site.zone), getattr(r, key)) for r in site.records_of(FactorsRecord)]
        if spans := [span for span in spans if span[2] is not None and period.share_of(*span[:2]) > 0]:
            inner = {edge for span in spans for edge in span[:2] if period.start < edge < period.end}
            pieces = [
                (
                    calendar_days(site.zone, a, b),
                    next((v for start, end, v in reversed(spans) if start <= a < end), value),
                )
                for a, b in pairwise(sorted({period.start, *inner, period.end}))
            ]
            value = sum(days / period.days * factor for days, factor in pieces)
            sources.append("record:factors")
        return self.terms.given(symbol, value, unit, equation, name, *sources)

    def _use(self, name: str) -> tuple[Expr, Expr]:
        """The methane sent to a use, and that destroyed by it."""
        site, terms, u3 = self.site, self.terms, unconfirmed(3)
        stream = site.streams[name]
        device, path = site.devices[stream.to[0]], f"site:devices.{stream.to[0]}"
        tags = [f"channel:{tag}" for tag in site.inputs(stream)]
        sent = terms.define(
            f"mm_{name}_t", terms.column(f"{name}:ch4_t"), "t CH4", "Eq. 26", f"Methane sent, {name}", *tags
        )
        label = f"Methane sent while operating, {name}"
        operating = terms.define(f"mo_{name}_t", terms.column(f"{name}:operating_ch4_t"), "t CH4", u3, label, path)
        destroyed = terms.column(f"{name}:destroyed_ch4_t")
        if len(device.efficiency) == 1 and not ((test := device.efficiency[0]).start or test.until):
            destroyed = operating * terms.given(f"eff_{name}", test.value, "fraction", u3, f"Efficiency, {name}", path)
        return sent, terms.define(f"md_{name}_t", destroyed, "t CH4", u3, f"Methane destroyed, {name}", path)

    def _released(self, amm_pj: Expr) -> Expr:
        """Eq. 26, for each year of the period on its own."""
        terms, name = self.terms, "Methane that would have been released"
        first, last = self.period.start, self.period.end
        years = range(1, int(self.period.days // DAYS_PER_YEAR) + 1)
        cuts = [cut for n in years if (cut := self.site.instant(add_months(self.period.first_day, 12 * n))) < last]
        if not cuts:
            curve, coverage = self._curve(self.period, "", terms.column(COVERED))
            return terms.define("amm_t", minimum(amm_pj, curve * coverage), "t CH4", "Eq. 26", name)
        parts, curves = [], []
        for number, (start, end) in enumerate(pairwise([first, *cuts, last]), start=1):
            sheet, suffix = terms.daily, f":{number}"
            inside = (sheet.starts >= start) & (sheet.starts < end)
            sent, covered = f"site:year_{number}_ch4_t", f"site:year_{number}_covered_hours"
            all_uses = np.sum([sheet[f"{use}:ch4_t"] for use in self.site.streams], axis=0)
            terms.daily = sheet.adding({sent: all_uses * inside, covered: sheet[COVERED] * inside})
            captured = terms.define(
                f"amm_pj_t{suffix}", terms.column(sent), "t CH4", "Eq. 26", f"Captured in year {number}"
            )
            curve, coverage = self._curve(Period(self.site.zone, start, end), suffix, terms.column(covered))
            curves.append(curve)
            parts.append(
                terms.define(
                    f"amm_t{suffix}", minimum(captured, curve * coverage), "t CH4", "Eq. 26", f"{name} in year {number}"
                )
            )
        terms.define("amm_dc_t", total(curves), "t CH4", "Eq. 25", "Methane that the decline curve allows")
        return terms.define("amm_t", total(parts), "t CH4", "Eq. 26", name)

    def _curve(self, part: Period, suffix: str, covered_hours: Expr) -> tuple[Expr, Expr]:
        """Eq. 24 and 25 for a year or less, and the share of that time in which all the methane was measured."""
        site, mine, terms = self.site, self.site.mine, self.terms

        def given(symbol: str, key: str, unit: str, name: str) -> Expr:
            return terms.given(symbol, getattr(mine, key), unit, "Eq. 25", name, f"site:mine.{key}")

        v_i = given("v_i", "closure_m3_per_day", "m³/d", "Methane rate at closure")
        sealing = (
            given("v_is", "sealed_m3_per_day", "m³/d", "Rate after sealing") / v_i if mine.sealed_m3_per_day else 1
        )
        s = terms.define("s", sealing, "fraction", "Eq. 24", "Effect of sealing", "site:mine.state")
        b, d_i = (
            given("b", "b", "1", "Hyperbolic exponent"),
            given("d_i", "di_per_year", "1/yr", "Initial decline rate"),
        )
        elapsed = max(0.0, calendar_days(site.zone, site.instant(mine.closed), part.start))
        before = terms.given(
            f"closed_days{suffix}", elapsed, "d", "Eq. 25", "Days since closure", "site:mine.closed", "period"
        )
        days = terms.given(f"days{suffix}", part.days, "d", "Eq. 25", "Calendar days", "period")
        t = terms.define(
            f"t_years{suffix}", (before + days / 2) / DAYS_PER_YEAR, "yr", "Eq. 25", "From closure to the middle"
        )
        curve = v_i * KG_PER_M3 / 1000 * minimum(days, DAYS_PER_YEAR) * s * (1 + b * d_i * t) ** (lift(-1) / b)
        hours = terms.given(f"hours{suffix}", part.hours, "h", "Eq. 26", "Elapsed hours", "period")
        coverage = minimum(1, ratio(covered_hours, hours))
        return (
            terms.define(f"amm_dc_t{suffix}", curve, "t CH4", "Eq. 25", "Methane that the decline curve allows"),
            terms.define(
                f"coverage{suffix}", coverage, "fraction", "Eq. 26", "Share of the time with every use measured"
            ),
        )

    def _displaced(self, kind: str, tags: tuple[str, ...]) -> Expr:
        site, terms = self.site, self.terms
        (symbol, unit, factor_symbol), what = _DISPLACED[kind], kind.replace("_", " ")
        if tags:
            energy = terms.column(delivered_column(kind))
        else:
            uses = [name for name, s in site.streams.items() if site.devices[s.to[0]].kind == kind.replace("_", "-")]
            heating = self._factor("heating_value_gj_per_t", "heating_value", "GJ/t CH4", "Eq. 29", "Net heating value")
            energy = total(terms[f"mo_{name}_t"] for name in uses) * heating
        energy = terms.define(
            symbol, energy, unit, "Eq. 29", f"Energy delivered, {what}", *(f"channel:{t}" for t in tags)
        )
        name = f"Emission factor displaced, {what}"
        if kind != "gas_grid":
            return energy * self._factor(CLAIMS[kind], factor_symbol, f"t CO2/{unit}", "Eq. 29", name)
        carbon = self._factor(CLAIMS[kind], "ef_co2", "t C/TJ", "Eq. 37", "Carbon in the grid's gas")
        return energy * terms.define(
            factor_symbol, carbon * GAS_GRID_EFFICIENCY * 44 / 12 / 1000, "t CO2/GJ", "Eq. 37", name
        )
