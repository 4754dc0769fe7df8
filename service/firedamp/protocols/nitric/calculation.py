"""From campaigns to the reductions that a period reports."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from firedamp.protocols.common import drift
from firedamp.protocols.nitric import equations, secondary, tertiary
from firedamp.protocols.nitric.baseline import sampling_span
from firedamp.protocols.nitric.campaigns import Part, last_reported, split
from firedamp.protocols.nitric.conditions import half_time_test, mean_test
from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.growing import stretch_until
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.parameters import SUB_CAMPAIGN_SHARE
from firedamp.protocols.nitric.records import Reported
from firedamp.protocols.nitric.stretch import Stretch, new_terms
from firedamp.protocols.nitric.timeline import timeline
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr, total
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.lockstep import latest
from firedamp.quantify.ranges import Range
from firedamp.site.clock import DAY

ANALYSER_DRIFT = "analyser-drift"
REPORTED_TOO_LOW = "reported-too-low"
"""The codes of the findings whose cautious values are worked out here."""

_LOOK_BACK = 366 * DAY  # how long before a period a drift is taken to matter to its substitutes
_JUST_BEFORE = 31 * DAY
_SUB_CAMPAIGN = "section 7.4.1"


class Balance(NamedTuple):
    """What a campaign's earlier periods have used up, in tCO2e."""

    reported: float = 0.0
    forfeited: float = 0.0
    held: float = 0.0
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

    @property
    def history(self) -> History:
        return self.parts[0].stretch.history

    @property
    def calculated(self) -> Range:
        """The period from the project's start on, with the earlier part of a campaign that it ends."""
        return self.parts[0].part.calculated_from, self.parts[-1].part.end


def measured_spans(site: NitricSite, period: Period) -> list[Range]:
    """The time whose readings enter the equations: any baseline sampling, and the campaigns calculated."""
    parts = split(site, period)
    calculated = parts[0].calculated_from, parts[-1].end
    return [sampling_span(site, site.baseline), calculated] if site.baseline else [calculated]


def fetch_hours(history: History, period: Period) -> None:
    """Ask for the period's hours in one piece, since joining them campaign by campaign would copy them many times."""
    *sampling, (start, end) = measured_spans(history.site, period)
    if sampling and start - sampling[0][1] < _JUST_BEFORE:
        start = sampling[0][0]
    history.evidence.source.ledger(start, latest(end), "hour", history.scenario)


def drifts(site: NitricSite, evidence: Evidence, period: Period) -> list[DriftCorrection]:
    """The corrections that can bear on the period."""
    spans = measured_spans(site, period)
    return sorted({each for start, end in spans for each in drift.bearing_on(site, evidence, start - _LOOK_BACK, end)})


def calculate(site: NitricSite, evidence: Evidence, period: Period) -> NitricResult:
    """The lowest result among the metered flow and its corrections (section 6.2.1)."""
    parts = split(site, period)

    @cache
    def under(scenario: Scenario) -> NitricResult:
        return _calculate(History(site, evidence, scenario), period, parts)

    candidates = [
        correction
        for correction in drifts(site, evidence, period)
        if correction.tag == site.cems.flow.channel or (ANALYSER_DRIFT, correction.tag) in evidence.cautions
    ]
    result = under(drift.lowest(candidates, lambda scenario: under(scenario).reductions.value))
    result.metered_tco2e = under(AS_METERED).reductions.value
    return result


def _calculate(history: History, period: Period, parts: list[Part]) -> NitricResult:
    fetch_hours(history, period)
    terms = new_terms(history, parts[0].calculated_from, parts[-1].end)
    timeline(history, parts[0].calculated_from, latest(parts[-1].end))  # once, for all the campaigns
    reckoned = []
    for number, part in enumerate(parts, start=1):
        stretch = stretch_until(history, terms, part.calculated_from, part.end, number if len(parts) > 1 else None)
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
    terms.daily = terms.daily.adding({key: days for item in reckoned for key, days in item.stretch.columns.items()})
    baseline, project, reductions = totals
    return NitricResult(
        period, terms, baseline, project, reductions, history.scenario, parts=reckoned, vintages=vintages
    )


def _reckon(stretch: Stretch, part: Part) -> Reckoned:
    """Equation 5.1 or 5.8, the tests of the operating conditions, and section 7.4.1."""
    site = stretch.site
    if site.baseline:
        earned = secondary.reductions(stretch, site.baseline)
        half_time = half_time_test(stretch, stretch.period.start)
        campaign_tests = [stretch.terms["baseline_test"], half_time, mean_test(stretch)]
        period_tests = []
    else:
        assert site.unit is not None  # a site has one of the two
        earned = tertiary.reductions(stretch, site.unit)
        campaign_tests = [mean_test(stretch)]
        period_tests = [half_time_test(stretch, part.start)]

    opening = None
    before = None
    if not part.is_final:
        name = "Share reported before the campaign ends"
        earned *= stretch.given(
            "sub_campaign_share", SUB_CAMPAIGN_SHARE, "fraction", _SUB_CAMPAIGN, name, "protocol:7.4.1"
        )
    elif part.start > part.campaign_start:
        opening = opening_balance(stretch.history, part)
        before = _from_record(stretch, "reported_before_tco2e", opening.reported, "Reported before")
        if opening.forfeited:
            name = "Reductions of earlier periods that failed the half-time test"
            earned -= _from_record(stretch, "forfeited_before_tco2e", opening.forfeited, name)
    equations.period_reductions(stretch, earned, before, campaign_tests, period_tests)
    return Reckoned(part, stretch, opening)


def _from_record(stretch: Stretch, symbol: str, tco2e: float, name: str) -> Expr:
    return stretch.given(symbol, tco2e, "tCO2e", _SUB_CAMPAIGN, name, "record:reported")


def opening_balance(history: History, part: Part) -> Balance:
    """The last balance on record, with any time since then taken as one sub-campaign period."""
    record = last_reported(history.site, part)
    since = history.site.instant(record.date) if record else part.campaign_start
    balance = _recorded(history, part, record) if record else Balance()
    if since == part.start:
        return balance
    stretch = sub_campaign(history, part, since, part.start)
    return closing_balance(balance, stretch)._replace(assumed_from=since if stretch["oh_h"].value else None)


def _recorded(history: History, part: Part, record: Reported) -> Balance:
    balance = Balance(record.tco2e, record.forfeited_tco2e, record.held_tco2e)
    too_low = history.cautious(REPORTED_TOO_LOW, record.kind)
    if not (too_low or (record.held_tco2e and history.evidence.cautions)):
        return balance
    earlier = sub_campaign(history, part, part.campaign_start, history.site.instant(record.date))
    recalculated = earlier["reported_tco2e"].value
    # What was held was never credited. As far as this view holds it again, it must not be taken off twice.
    reported = max(min(recalculated, record.tco2e), record.tco2e - record.held_tco2e, 0.0)
    if too_low:
        reported = max(reported, recalculated - record.forfeited_tco2e)
    return balance._replace(reported=reported)


def sub_campaign(history: History, part: Part, start: int, end: int) -> Stretch:
    """Some earlier time of the part's campaign, calculated as one reporting period."""
    stretch = Stretch(history, new_terms(history, start, end), start, end)
    return _reckon(stretch, Part(start, end, part.campaign_start, is_final=False)).stretch


def closing_balance(opening: Balance, stretch: Stretch) -> Balance:
    """The balance after a sub-campaign period. A negative result issues nothing, so it frees nothing later."""
    forfeited = opening.forfeited
    if stretch.site.activity == "tertiary" and not stretch["half_time_test"].value:
        forfeited += max(0.0, stretch["er_tco2e"].value)
    return Balance(opening.reported + max(0.0, stretch["reported_tco2e"].value), forfeited, opening.held)


def _vintage_shares(item: Reckoned) -> dict[int, Expr]:
    """The part's result, split by its operating hours in each calendar year."""
    stretch = item.stretch
    reported = stretch["reported_tco2e"]
    years = Period(stretch.site.zone, item.part.start, item.part.end).years()
    hours = {}
    if len(years) > 1:
        for year, span in years.items():
            rows = stretch.counted & (stretch.rows.starts >= span.start) & (stretch.rows.starts < latest(span.end))
            summed = stretch.sum(f"operating_hours_{year}", stretch.daily(stretch.hourly("operating_hours") * rows))
            hours[year] = stretch.define(f"oh_{year}_h", summed, "h", "section 7.4", f"Operating hours in {year}")
    whole = total(hours.values())
    return {year: reported * share / whole for year, share in hours.items()} if whole.value else {max(years): reported}
