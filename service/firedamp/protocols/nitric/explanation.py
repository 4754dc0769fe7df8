"""What makes a result a statement: gaps, losses, warnings, tables and the balance for the next period."""

from collections.abc import Iterator
from math import isclose
from typing import Any

from firedamp.protocols.nitric import eligibility, quality
from firedamp.protocols.nitric.calculation import NitricResult, Reckoned, closing_balance, opening_balance
from firedamp.protocols.nitric.conditions import Limits, broken_means, derive_limits, section
from firedamp.protocols.nitric.gaps import list_gaps, outages
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.losses import losses
from firedamp.protocols.nitric.secondary import baseline_sample
from firedamp.protocols.nitric.site import NitricSite
from firedamp.protocols.nitric.tables import tables
from firedamp.protocols.statement import Explanation
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.tracing import trace_gaps
from firedamp.site.clock import add_months, format_instant


def explain(site: NitricSite, evidence: Evidence, result: NitricResult) -> Explanation:
    history = History(site, evidence, result.scenario)
    period = Period(site.zone, result.parts[0].part.start, result.parts[-1].part.end)
    filled = outages(history, period.start, period.end)
    signals = trace_gaps(evidence, evidence.ledger(period.start, period.end, "hour"), period, site.signals)
    derived = history.remember("limits", lambda: derive_limits(history))
    warnings = [
        *_baseline_warnings(history),
        *(warning for item in result.parts for warning in _campaign_warnings(item)),
        *_period_warnings(result, period),
        *_limit_warnings(site, derived),
        *result.provisional,
        *(
            f"{gap.tag} has had no valid reading since {period.stamp(gap.start)}."
            for gap in signals
            if gap.state == "open"
        ),
        *eligibility.period_findings(history, result.period),
        *quality.warnings(history, period),
    ]
    details: dict[str, Any] = {"cadence": site.channels[site.cems.flow.channel].every}
    details["metered_reductions_tco2e"] = result.metered_tco2e
    details["campaigns"] = [
        {
            "from": format_instant(part.calculated_from, site.zone),
            "to": format_instant(part.end, site.zone),
            "ended": part.is_final,
        }
        for part, _, _ in result.parts
    ]
    if derived:
        details["allowable_from_history"] = derived._asdict()
    return Explanation(
        gaps=list_gaps(history, period, filled, signals),
        losses=losses(history, result, period, filled),
        warnings=warnings,
        vintages=result.vintages,
        tables=tables(history, result, period, filled),
        balances=_balances(history, result.parts[-1]),
        details=details,
    )


def _balances(history: History, last: Reckoned) -> list[dict[str, Any]]:
    if last.part.is_final or last.part.start == last.part.end:
        return []
    reported, forfeited, _ = closing_balance(opening_balance(history, last.part), last.stretch)
    date = format_instant(last.part.end, history.site.zone)
    return [{"kind": "reported", "date": date, "tco2e": reported, "forfeited_tco2e": forfeited}]


def _baseline_warnings(history: History) -> Iterator[str]:
    if history.site.baseline and (faults := baseline_sample(history, history.site.baseline).faults):
        yield f"The baseline sample is invalid and must be repeated: {'; '.join(faults)} (section 5.1.3.1)."


def _campaign_warnings(item: Reckoned) -> Iterator[str]:
    part, stretch, opening = item
    site, where = stretch.site, section(stretch.site)
    campaign = f"the campaign from {format_instant(part.campaign_start, site.zone)}"
    if not stretch["half_time_test"].value:
        share, void = stretch["outside_aoc_share"].value, "this period of " * (site.activity == "tertiary") + campaign
        yield f"{share:.1%} of the operating time is outside the AOC, so {void} earns nothing ({where})."
    for condition in broken_means(site, stretch.rows.starts, stretch.hourly):
        yield f"The mean {condition} is outside the AOC, so {campaign} earns nothing ({where})."
    if opening and opening.assumed_from is not None:
        since, until = (format_instant(instant, site.zone) for instant in (opening.assumed_from, part.start))
        yield (
            f"No `reported` record covers {since} to {until}, so that time is taken to have been reported "
            "as one sub-campaign period (section 7.4.1)."
        )
    if site.unit and stretch["hno3_new_t"].value:
        more = stretch["be_new_repaired_tco2e"].value - stretch["be_new_printed_tco2e"].value
        if site.unit.eq_5_10_consent:
            yield f"Eq. 5.10 is used as repaired, which adds {more:,.2f} tCO2e. Consent: {site.unit.eq_5_10_consent}"
        else:
            yield (
                "Eq. 5.10 is used as printed, though its last term lacks the tonnes of acid. With the Reserve's "
                f"consent (unit.eq_5_10_consent) the repair would add {more:,.2f} tCO2e to the baseline."
            )


def _period_warnings(result: NitricResult, period: Period) -> Iterator[str]:
    parts = [item.part for item in result.parts]
    if not parts[-1].is_final and result.parts[-1].stretch["oh_h"].value:
        yield "The period ends before its campaign does, so 5 % of the reductions is held back (section 7.4.1)."
    if len(parts) > 1:
        yield f"The period touches {len(parts)} campaigns, each calculated alone; it should hold one (section 7.4)."
    is_campaign = len(parts) == 1 and parts[0].is_final and parts[0].start == parts[0].campaign_start
    if period.last_day >= add_months(period.first_day, 12) and not is_campaign:
        yield "A period may be longer than 12 months only if it is one whole campaign (section 7.4)."


def _limit_warnings(site: NitricSite, derived: Limits | None) -> Iterator[str]:
    stated = site.allowable
    if derived is None:
        if stated.history:
            yield "The campaigns in allowable.history lack the readings to derive the AOC from (section 5.1.2)."
        return
    ours = [*derived.temperature, *derived.pressure, derived.highest_ratio_pct]
    theirs = [*stated.temperature, *stated.pressure, stated.highest_ratio_pct]
    if not all(isclose(a, b, rel_tol=1e-5) for a, b in zip(ours, theirs, strict=True)):
        yield (
            "The stated AOC differ from those that allowable.history gives (section 5.1.2): "
            "temperature = [{:g}, {:g}], pressure = [{:g}, {:g}], highest_ratio_pct = {:g}."
        ).format(*ours)
