"""The eligibility rules that can be checked. They give warnings and never change a figure."""

from collections.abc import Iterator
from datetime import date
from typing import get_args

from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.records import Attestation, Campaign, NonCompliance
from firedamp.protocols.nitric.settings import Baseline
from firedamp.protocols.nitric.site import NitricSite
from firedamp.quantify.grid import Period, calendar_days
from firedamp.site.clock import add_months, local_date

_UNITED_STATES = ("US", "AS", "GU", "MP", "PR", "UM", "VI")
_CUT_OFF = date(2007, 12, 2)
_NEW_PLANTS = date(2009, 12, 2)
_SAMPLING_DAYS = 70


def findings(site: NitricSite) -> Iterator[str]:
    """What the document alone shows."""
    facts = site.eligibility
    if facts.country and facts.country not in _UNITED_STATES:
        yield "The plant is not in the United States or its territories (section 3.1)."
    if facts.submitted and facts.submitted > add_months(site.commenced, 6):
        yield "The project was submitted more than six months after its start (section 3.2)."
    for idle in facts.idle:
        stopped, restarted = (local_date(site.instant(moment), site.zone) for moment in (idle.start, idle.end))
        if restarted > _CUT_OFF and restarted >= add_months(stopped, 24):
            yield f"The plant was restarted on {restarted} after 24 months or more out of operation (section 2.2)."
    if facts.built and facts.built > _NEW_PLANTS and not (facts.permit_applied and facts.permit_applied < _NEW_PLANTS):
        yield f"The plant was built after {_NEW_PLANTS}, with no permit applied for before that day (section 2.2)."
    had_nscr = facts.nscr_last_run is not None and facts.nscr_last_run >= _CUT_OFF
    if site.activity == "secondary" and (had_nscr or site.nscr):
        yield f"A plant that has run NSCR since {_CUT_OFF} cannot have a secondary project (section 2.2)."
    if site.activity == "tertiary" and had_nscr and not site.nscr:
        yield f'NSCR has run since {_CUT_OFF}, so it must stay in service as an "existing-nscr" device (section 2.2).'
    if facts.other_technology_in_place:
        yield "A project may have only one abatement technology; the other must be removed (section 2.2)."
    upgraded = facts.upgraded if facts.upgraded and add_months(facts.upgraded, 24) >= site.commenced else None
    if upgraded and any(site.instant(past.start) < site.instant(upgraded) for past in site.allowable.history):
        yield "The AOC rest on data from before the plant was upgraded or moved (section 5.1.2)."
    if site.baseline:
        yield from _baseline_findings(site, site.baseline)
    if site.instant(site.cems.certified) > site.instant(site.baseline.start if site.baseline else site.commenced):
        yield "Monitoring began before the CEMS was certified; until then potential values stand in (section 6.1.1)."
    if not site.records_of(Campaign):
        yield "No campaign is on record, so every period takes the 5 % sub-campaign discount (section 7.4.1)."


def _baseline_findings(site: NitricSite, baseline: Baseline) -> Iterator[str]:
    start, end = site.instant(baseline.start), site.instant(baseline.end)
    if (days := calendar_days(site.zone, start, min(end, site.start))) < _SAMPLING_DAYS:
        yield f"Baseline sampling lasted {max(days, 0):g} days, under the ten weeks required (section 5.1.3.1)."
    if end > site.start:
        yield "Baseline sampling must end by the project's start; what is later is left out (section 5.1.3.1)."
    if baseline.volume_cap_t and site.allowable.source != "manual":
        yield "CPV_cap must be the mean output of the campaigns that set the AOC (section 5.1.3.1)."
    if site.allowable.source == "five-campaigns" and 0 < len(baseline.campaign_outputs_t) < 5:
        yield "Five campaigns set the AOC, but CPV_cap rests on fewer (section 5.1.3.1)."


def period_findings(history: History, period: Period) -> Iterator[str]:
    site, facts = history.site, history.site.eligibility
    if period.start < site.start:
        yield f"The project started on {site.commenced}; earlier time is left out (section 3.2)."
    first_end, second_end = (add_months(facts.crediting_from or site.commenced, months) for months in (120, 240))
    renewed = facts.renewal_requested and add_months(first_end, -6) <= facts.renewal_requested <= first_end
    if period.last_day >= second_end:
        yield f"The second and last crediting period ended on {second_end} (section 3.3)."
    elif period.last_day >= first_end and not renewed:
        yield f"The crediting period ended on {first_end}, with no renewal sought in its last six months (section 3.3)."
    if facts.regulated_from and period.last_day >= facts.regulated_from:
        yield f"No credit can be issued from {facts.regulated_from}, when the N2O became regulated (section 3.4.1)."
    for record, start, end in history.spans(NonCompliance):
        if start < period.end and end > period.start:
            yield f"No credit can be issued for the non-compliance from {record.start} to {record.end} (section 3.5)."
    lacking = [name for name in get_args(Attestation.model_fields["of"].annotation) if _lacks(history, period, name)]
    if lacking:
        yield f"These attestations do not cover the whole period: {', '.join(lacking)} (section 7.1)."


def _lacks(history: History, period: Period, name: str) -> bool:
    start = max(period.start, history.site.start)
    return history.uncovered(Attestation, start, period.end, lambda record: record.of == name) is not None
