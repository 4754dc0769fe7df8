"""Checks of the figures that people type: the plant's history, its factors, and what a tertiary unit consumes."""

from collections.abc import Iterator
from functools import partial
from statistics import median

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.common.energy import doubt_grid_factor
from firedamp.protocols.common.overrides import is_named
from firedamp.protocols.common.records import in_period
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.eligibility import NitricReview
from firedamp.protocols.nitric.parameters import DENSITY_T_PER_M3, DOUBT, TABLE_B1, TCO2_PER_T
from firedamp.protocols.nitric.records import Heating, Hydrocarbon
from firedamp.protocols.nitric.rollup import column
from firedamp.quantify.grid import Period
from firedamp.site.clock import DAY, HOUR, floor_day
from firedamp.site.records import IntervalRecord

_ROUNDED_FACTOR = 0.98  # a factor may have been rounded to two digits
_CORRECT = "Correct the figure, or release the hold with the evidence for it."


def _setting(table: str, values: dict[str, object], site: NitricSite) -> NitricSite:
    return site.amended(**{table: getattr(site, table).model_copy(update=values)})


@check(
    "history-outlier",
    "held",
    "cap",
    rule=f"One of the historical daily outputs is over {DOUBT.history_outlier} times their median, or one campaign's "
    f"output over {DOUBT.campaign_outlier} times. It counts as the median.",
    remedy=_CORRECT,
    of_document=True,
)
def history_outlier(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    key, _ = site.production.cap
    lists = [("production", key, DOUBT.history_outlier), ("baseline", "campaign_outputs_t", DOUBT.campaign_outlier)]
    for table, key, times in lists:
        values = getattr(getattr(site, table), key, None)
        if isinstance(values, tuple) and values and max(values) > times * (usual := median(values)):
            cautious = tuple(usual if value > times * usual else value for value in values)
            message = f"{table}.{key} holds {max(values):,g}, where its median is {usual:,g}."
            yield Fault(f"{table}.{key}", message, amend=partial(_setting, table, {key: cautious}))


@check(
    "cap-implausible",
    "held",
    "cap",
    rule=f"HNO3_MAX is over {DOUBT.cap_over_output} times the plant's best daily rate, as if it were not in tonnes a "
    "day. The true cap is then unknown, so all acid counts as above it.",
    remedy="Give the history in tonnes of 100 % HNO3 a day, and check the acid channel's unit.",
)
def cap_implausible(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    key, cap = site.production.cap
    history = getattr(site.production, key)
    usual = median(history) if isinstance(history, tuple) else cap
    days = review.result.terms.daily
    hours = days[column("acid_slots")] * site.cadence / HOUR
    # Until a day is over, its total is shared among too few slots or too many.
    judged = (hours >= DAY / HOUR / 2) & (days.starts < floor_day(review.evidence.covered[1] + HOUR, site.zone))
    best = max(days[column("acid_t")][judged] / hours[judged], default=0.0) * DAY / HOUR
    if usual > DOUBT.cap_over_output * best > 0:
        message = f"production.{key} gives {cap:,g} t a day, and {site.production.acid} at most {best:,.4g}."
        nothing = {"years_t_per_day": None, "campaigns_t_per_day": None, "nameplate_t_per_day": 0.0}
        yield Fault(f"production.{key}", message, amend=partial(_setting, "production", dict(nothing)))


@check(
    "default-factor-own",
    "held",
    "default-factor",
    rule="A factor in `default_factors` is above the highest of Table B.1. What it earns beyond that is held.",
    remedy="Release the hold with the Reserve's factor for that year.",
)
def default_factor_own(review: NitricReview) -> Iterator[Fault]:
    highest = max(TABLE_B1.values())
    own = review.site.default_factors
    if (used := max(item.stretch["ef_new"].value for item in review.result.parts)) > highest:
        cautious = {year: min(factor, highest) for year, factor in own.items()}
        message = f"default_factors gives {used:g} tN2O/tHNO3, and Table B.1 at most {highest:g}."
        yield Fault("default_factors", message, amend=lambda site: site.amended(default_factors=cautious))


@check(
    "input-record-missing",
    "due",
    "inputs",
    rule="Operating time lacks an `ammonia`, `hydrocarbon` or `heating` record that `unit` calls for.",
    remedy="Enter the record. If there was nothing to record, enter 0.",
)
def input_record_missing(review: NitricReview) -> Iterator[Fault]:
    unit = review.site.unit
    if unit is None:
        return
    expected: dict[str, bool] = {
        "ammonia": unit.scr == "with-project",
        "hydrocarbon": unit.hydrocarbons,
        "heating": unit.reheating,
    }
    for kind in filter(expected.get, expected):
        records = [record for record in review.site.records_of(IntervalRecord) if record.kind == kind]
        for start, end in review.result.history.uncovered(records, *review.result.calculated)[:1]:
            message = f"No {kind} record covers {review.when(start)}, so its emissions are lacking."
            yield Fault(kind, message, start, end, record=kind)


@check(
    "input-factor-low",
    "held",
    "inputs",
    rule=f"A hydrocarbon's density is under {DOUBT.least_density_share:.0%} of the gas's own, its CO2 factor is under "
    "that of complete combustion, or the factor of heating or of an export is under that of any grid.",
    remedy=_CORRECT,
)
def input_factor_low(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    period = Period(site.zone, *review.result.calculated)
    for gas in in_period(site, Hydrocarbon, period):
        density = DENSITY_T_PER_M3.get(gas.gas, DENSITY_T_PER_M3["ethane"])
        if gas.density_t_per_m3 < DOUBT.least_density_share * density:
            message = f"A record gives {gas.gas} a density of {gas.density_t_per_m3:g} t/m³, for about {density:g}."
            yield Fault(gas.kind, message, amend=changing(gas, density_t_per_m3=density))
        factor = TCO2_PER_T.get(gas.gas, TCO2_PER_T["ethane"])
        if gas.tco2_per_t and gas.tco2_per_t < _ROUNDED_FACTOR * factor:
            message = f"A record gives {gas.gas} {gas.tco2_per_t:g} tCO2/t, and burning it gives about {factor:g}."
            yield Fault(gas.kind, message, amend=changing(gas, tco2_per_t=factor))
    for heating in in_period(site, Heating, period):
        if heating.energy_mwh and (cautious := doubt_grid_factor(heating.tco2e_per_mwh)):
            message = f"A record gives heating only {heating.tco2e_per_mwh:g} tCO2e/MWh."
            yield Fault(heating.kind, message, amend=changing(heating, tco2e_per_mwh=cautious))
    for key in ("steam_export", "tail_gas_export"):
        export = getattr(site.unit, key, None)
        if export and export.baseline_mw > export.project_mw and (cautious := doubt_grid_factor(export.tco2e_per_mwh)):
            amend = partial(_setting, "unit", {key: export.model_copy(update={"tco2e_per_mwh": cautious})})
            yield Fault(f"unit.{key}", f"unit.{key} gives only {export.tco2e_per_mwh:g} tCO2e/MWh.", amend=amend)


@check(
    "consent-not-cited",
    "held",
    "new-production",
    rule="`unit.eq_5_10_consent` holds a placeholder in place of a citation. What the repaired equation adds is held.",
    remedy="Cite the Reserve's letter by its date or number, or leave the key out.",
    of_document=True,
)
def consent_not_cited(review: NitricReview) -> Iterator[Fault]:
    consent = review.site.unit.eq_5_10_consent if review.site.unit else ""
    if consent and not is_named(consent):
        message = "unit.eq_5_10_consent does not cite the Reserve's consent."
        yield Fault("unit.eq_5_10_consent", message, amend=partial(_setting, "unit", {"eq_5_10_consent": ""}))


@check(
    "new-production-term",
    "note",
    "new-production",
    rule="A tertiary plant made acid above its cap. The note says what repairing Equation 5.10's last term adds.",
    remedy="With the Reserve's consent to the repair, cite it in `unit.eq_5_10_consent`.",
)
def new_production_term(review: NitricReview) -> Iterator[Fault]:
    unit = review.site.unit
    for part, stretch, _ in review.result.parts:
        if unit is None or not stretch["hno3_new_t"].value:
            continue
        more = stretch["be_new_repaired_tco2e"].value - stretch["be_new_printed_tco2e"].value
        if unit.eq_5_10_consent:
            message = f"Eq. 5.10 is used as repaired, which adds {more:,.2f} tCO2e. Consent: {unit.eq_5_10_consent}"
        else:
            message = (
                "Eq. 5.10 is used as printed, though its last term lacks the tonnes of acid. With the Reserve's "
                f"consent (unit.eq_5_10_consent) the repair would add {more:,.2f} tCO2e to the baseline."
            )
        yield Fault("unit.eq_5_10_consent", message, part.start, part.end)


CHECKS = (
    history_outlier,
    cap_implausible,
    default_factor_own,
    input_record_missing,
    input_factor_low,
    consent_not_cited,
    new_production_term,
)
