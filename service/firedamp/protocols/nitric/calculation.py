"""From campaigns to the reductions that a period reports."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from firedamp.protocols.nitric import secondary, tertiary
from firedamp.protocols.nitric.campaigns import Part, last_reported, split
from firedamp.protocols.nitric.conditions import half_time_test, mean_test
from firedamp.protocols.nitric.factors import FLOW_TOLERANCE, SUB_CAMPAIGN_SHARE
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.production import define_production
from firedamp.protocols.nitric.records import Ammonia, Heating, Hydrocarbon
from firedamp.protocols.nitric.site import NitricSite
from firedamp.protocols.nitric.stretch import Stretch, new_terms
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr, total
from firedamp.quantify.drift import AS_METERED, DriftCorrection, failed_checks
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.site.clock import DAY, format_instant, local_date
from firedamp.site.records import Calibration, IntervalRecord

_MOST_COMBINED = 4
_LOOK_BACK = 366 * DAY  # how long before a period a drift is taken to matter to its substitutes


class Balance(NamedTuple):
    """What a campaign's earlier periods have used up, in tCO2e."""

    reported: float
    forfeited: float
    assumed_from: int | None = None
    """From when it is worked out from readings, for want of a record."""


class Reckoned(NamedTuple):
    part: Part
    stretch: Stretch
    opening: Balance | None
    """Only a campaign's last part needs it."""


@dataclass
class NitricResult(Result):
    parts: list[Reckoned] = field(default_factory=list)
    vintages: dict[int, float] = field(default_factory=dict)
    metered_tco2e: float = 0.0


def corrections(site: NitricSite) -> list[DriftCorrection]:
    """For each time that the flow meter was out of calibration, its greatest drift (section 6.2.1)."""
    calibrations = [(record.channel, site.instant(record.time)) for record in site.records_of(Calibration)]
    failed = [c for c in failed_checks(site, FLOW_TOLERANCE, calibrations) if c.tag == site.cems.flow.channel]
    return sorted({(c.start, c.end): c for c in sorted(failed, key=lambda c: abs(c.drift))}.values())


def calculate(site: NitricSite, evidence: Evidence, period: Period) -> NitricResult:
    """The lowest result among the metered flow and the corrections that can bear on the period."""
    parts = split(site, period)
    spans = [(parts[0].calculated_from, parts[-1].end)]
    if site.baseline:
        spans.append(secondary.sampling_span(site, site.baseline))
    drifts = [c for c in evidence.engine.corrections if any(c.start < b and c.end > a - _LOOK_BACK for a, b in spans)]
    lowest = metered = _calculate(History(site, evidence, AS_METERED), period, parts)
    for first in range(0, len(drifts), _MOST_COMBINED):
        group, chosen = drifts[first : first + _MOST_COMBINED], lowest.scenario
        for subset in (subset for size in range(len(group)) for subset in combinations(group, size + 1)):
            result = _calculate(History(site, evidence, chosen.union(subset)), period, parts)
            if result.reductions.value < lowest.reductions.value:
                lowest = result
    lowest.metered_tco2e = metered.reductions.value
    lowest.provisional = list(dict.fromkeys(note for part in lowest.parts for note in _provisional(part)))
    return lowest


def _calculate(history: History, period: Period, parts: list[Part]) -> NitricResult:
    terms = new_terms(history, parts[0].calculated_from, parts[-1].end)
    reckoned = []
    for number, part in enumerate(parts, start=1):
        stretch = Stretch(history, terms, part.calculated_from, part.end, number if len(parts) > 1 else None)
        reckoned.append(_reckon(stretch, part))
    totals = []
    for symbol, name in (("be", "Baseline emissions"), ("pe", "Project emissions"), ("reported", "Reductions")):
        if len(parts) > 1:
            summed = total(item.stretch[f"{symbol}_tco2e"] for item in reckoned)
            terms.define(f"{symbol}_tco2e", summed, "tCO2e", "section 7.4", f"{name} of all campaigns")
        totals.append(terms[f"{symbol}_tco2e"])
    vintages = {}
    shares = [_vintage_shares(item) for item in reckoned]
    for year in period.years():
        summed = total(share[year] for share in shares if year in share)
        vintages[year] = terms.define(f"vintage_{year}_tco2e", summed, "tCO2e", "section 7.4", f"Vintage {year}").value
    baseline, project, reductions = totals
    return NitricResult(period, terms, baseline, project, reductions, history.scenario, [], reckoned, vintages)


def _reckon(stretch: Stretch, part: Part) -> Reckoned:
    """Eq. 5.1 or 5.8, the two tests, and section 7.4.1."""
    site = stretch.site
    define_production(stretch)
    if site.baseline:
        reductions = secondary.baseline_emissions(stretch, site.baseline) - secondary.project_emissions(stretch)
        reductions = stretch.define("er_tco2e", reductions, "tCO2e", "Eq. 5.1", "Emission reductions, ER")
        valid = stretch.terms["baseline_test"] * half_time_test(stretch, stretch.period.start) * mean_test(stretch)
        own_test = None
    else:
        assert site.unit is not None  # a site has one of the two
        reductions = tertiary.baseline_emissions(stretch, site.unit) - tertiary.project_emissions(stretch, site.unit)
        reductions = stretch.define("er_tco2e", reductions, "tCO2e", "Eq. 5.8", "Emission reductions, ER")
        valid, own_test = mean_test(stretch), half_time_test(stretch, part.start)

    where, opening, before = "section 7.4.1", None, None
    if not part.is_final:
        name = "Share reported before the campaign ends"
        reductions *= stretch.given("sub_campaign_share", SUB_CAMPAIGN_SHARE, "fraction", where, name, "protocol:7.4.1")
    elif part.start > part.campaign_start:
        opening, source = opening_balance(stretch.history, part), "record:reported"
        before = stretch.given("reported_before_tco2e", opening.reported, "tCO2e", where, "Reported before", source)
        if opening.forfeited:
            name = "Reductions of earlier periods that failed the half-time test"
            reductions -= stretch.given("forfeited_before_tco2e", opening.forfeited, "tCO2e", where, name, source)
    reported = reductions * valid - before if before else reductions * valid
    if own_test:  # it voids this period alone, but what a void campaign owes is still owed
        reported = reported * own_test - before * (1 - valid) * (1 - own_test) if before else reported * own_test
    stretch.define("reported_tco2e", reported, "tCO2e", where, "Reductions for the reporting period")
    return Reckoned(part, stretch, opening)


def opening_balance(history: History, part: Part) -> Balance:
    """The last balance on record, with any time since then taken as one sub-campaign period."""
    record = last_reported(history.site, part)
    since = history.site.instant(record.date) if record else part.campaign_start
    balance = Balance(record.tco2e, record.forfeited_tco2e) if record else Balance(0.0, 0.0)
    if since == part.start:
        return balance
    stretch = Stretch(history, new_terms(history, since, part.start), since, part.start)
    _reckon(stretch, Part(since, part.start, part.campaign_start, is_final=False))
    return closing_balance(balance, stretch)._replace(assumed_from=since if stretch["oh_h"].value else None)


def closing_balance(opening: Balance, stretch: Stretch) -> Balance:
    """The balance after a sub-campaign period. A negative result issues nothing, so it frees nothing later."""
    voided = stretch.site.activity == "tertiary" and not stretch["half_time_test"].value
    return Balance(
        opening.reported + max(0.0, stretch["reported_tco2e"].value),
        opening.forfeited + (max(0.0, stretch["er_tco2e"].value) if voided else 0.0),
    )


def _vintage_shares(item: Reckoned) -> dict[int, Expr]:
    """The part's result, split by its operating hours in each calendar year."""
    stretch, reported = item.stretch, item.stretch["reported_tco2e"]
    years, hours = Period(stretch.site.zone, item.part.start, item.part.end).years(), {}
    if len(years) > 1:
        for year, span in years.items():
            rows = (stretch.rows.starts >= span.start) & (stretch.rows.starts < span.end)
            summed = stretch.sum(f"operating_hours_{year}", stretch.daily(stretch.hourly("operating_hours") * rows))
            hours[year] = stretch.define(f"oh_{year}_h", summed, "h", "section 7.4", f"Operating hours in {year}")
    whole = total(hours.values())
    return {year: reported * share / whole for year, share in hours.items()} if whole.value else {max(years): reported}


def _provisional(item: Reckoned) -> list[str]:
    stretch, part = item.stretch, item.part
    site, history, notes = stretch.site, stretch.history, []
    for quantity, monitor in site.monitors.items():
        for outage in stretch.timeline.channels[quantity].outages[-1:]:
            if outage.is_open and outage.start < part.end and outage.end > part.calculated_from:
                notes.append(f"{monitor.channel} has an open gap, whose substitute may still change (section 6.3).")
    if (
        part.end >= history.evidence.covered[1]
        and (stretch.hourly("operating_slots") > stretch.hourly("acid_slots"))[-1:].any()
    ):
        notes.append(f"{site.production.acid} has not yet given the latest acid, without which nothing is earned.")
    if site.unit:
        expected: dict[type[IntervalRecord], bool] = {
            Ammonia: site.unit.scr == "with-project",
            Hydrocarbon: site.unit.hydrocarbons,
            Heating: site.unit.reheating,
        }
        for kind in filter(expected.get, expected):
            if (since := history.uncovered(kind, part.calculated_from, part.end)) is not None:
                day = local_date(since, site.zone)
                notes.append(
                    f"No {kind.__name__.lower()} record covers {day}, so its emissions are lacking (Eq. 5.11)."
                )
    if part.is_final and part.end > max(history.evidence.now, history.evidence.covered[1]):
        notes.append(f"The campaign is taken as whole, but runs until {format_instant(part.end, site.zone)}.")
    return notes
