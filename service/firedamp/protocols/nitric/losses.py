"""What a nitric acid project was not credited with, and why."""

from collections.abc import Iterator

import numpy as np

from firedamp.protocols.losses import list_losses, period_loss
from firedamp.protocols.nitric.calculation import NitricResult, Reckoned
from firedamp.protocols.nitric.document import STREAM, Quantity
from firedamp.protocols.nitric.gaps import UsedOutage
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.parameters import GWP_N2O, T_PER_MG
from firedamp.protocols.statement import Loss
from firedamp.quantify.grid import Period
from firedamp.site.clock import HOUR, ceil_day


def losses(history: History, result: NitricResult, period: Period, filled: list[UsedOutage]) -> list[Loss]:
    """Each at its worth before the production cap and the sub-campaign discount, which are losses of their own."""
    site = history.site
    evidence = history.evidence
    slots = sum(float(item.stretch.hourly("acid_slots")[item.stretch.counted].sum()) for item in result.parts)
    hours = slots * site.cadence / HOUR
    # Where a secondary project lacks acid its emissions still count, so the whole baseline is forgone.
    earned = result.baseline.value - (result.project.value if site.activity == "tertiary" else 0.0)
    rate = max(0.0, earned) / GWP_N2O / hours if hours else None
    ledger = evidence.ledger(period.start, period.end, "hour", history.scenario)
    found = list_losses(evidence, ledger, period, [], lambda _: GWP_N2O, {STREAM: rate}, tiered=False)
    found += substitute_losses(history, period, filled)
    for item in result.parts:
        found += _of_campaign(item)
    if drift := result.metered_tco2e - result.reductions.value:
        detail = f"The flow is corrected for drift; as metered it gives {result.metered_tco2e:,.2f} tCO2e."
        found.append(period_loss(period, "drift", drift, detail))
    return sorted(found, key=lambda loss: loss.start)


def _of_campaign(item: Reckoned) -> Iterator[Loss]:
    stretch = item.stretch
    site = stretch.site
    period = stretch.period
    reductions = stretch["er_tco2e"].value
    if site.baseline:
        valid = stretch.terms["baseline_test"].value
        uncapped = stretch.terms["ef_bl"].value * stretch["hno3_rp_t"].value * valid
    else:
        valid = 1
        uncapped = stretch["n2o_in_allowed_t"].value
        yield from _days_outside(item)
    if (new := stretch["hno3_new_t"].value) and (cut := uncapped * GWP_N2O - stretch["be_tco2e"].value) > 0:
        yield period_loss(period, "cap", cut, f"{new:,.1f} t of acid lie above the historical production cap.")
    if not valid:
        loss = period_loss(period, "baseline-invalid", 0, "The baseline sample is invalid, so nothing is credited.")
        yield loss.model_copy(update={"tco2e": None})
    elif reductions > 0 and not (stretch["mean_test"].value and stretch["half_time_test"].value):
        forgone = voided_tco2e(item)
        yield period_loss(period, "conditions-test-failed", forgone, "A test of the allowable conditions failed.")
    elif reductions > 0 and not item.part.is_final:
        held = reductions - stretch["reported_tco2e"].value
        yield period_loss(period, "sub-campaign-discount", held, "5 % is held back until the campaign ends.")


def voided_tco2e(item: Reckoned) -> float:
    """What a failed test of the operating conditions took from the part."""
    before = item.opening.reported if item.opening else 0.0
    return max(0.0, item.stretch["er_tco2e"].value - before - item.stretch["reported_tco2e"].value)


def _days_outside(item: Reckoned) -> Iterator[Loss]:
    stretch = item.stretch
    zone = stretch.site.zone
    replaced_t = stretch.by_day("n2o_replaced_t")
    for day in np.flatnonzero(replaced_t):
        start = int(stretch.terms.daily.starts[day])
        span = Period(zone, max(start, item.part.start), min(ceil_day(start + 1, zone), item.part.end))
        if span.hours > 0:
            detail = "The day's means were outside the allowable conditions, so the default factor applies."
            loss = period_loss(span, "outside-conditions", float(replaced_t[day]) * GWP_N2O, detail)
            yield loss.model_copy(update={"stream": STREAM})


def substitute_losses(history: History, period: Period, filled: list[UsedOutage]) -> Iterator[Loss]:
    """What a substitute costs against the monitor's usual value, with the other monitors at their means."""
    site = history.site
    rows = history.hours(period.start, period.end)
    means: dict[Quantity, float] = {"inlet": 0.0}
    for name in site.monitors:
        means[name] = rows.total(f"{STREAM}:{name}_sum") / max(rows.total(f"{STREAM}:{name}_slots"), 1)
    for quantity, outage, low, high in filled:
        usual = means[quantity] if outage.usual is None else outage.usual
        under = max(0.0, usual - outage.low) if low else 0.0
        over = max(0.0, outage.high - usual) if high else 0.0
        mg_per_h = (
            under * means["inlet"] + over * means["outlet"] if quantity == "flow" else (under + over) * means["flow"]
        )
        if mg_per_h > 0:
            start = max(outage.start, period.start)
            end = min(outage.end, period.end)
            hours = rows.between(start, end).total(f"{STREAM}:operating_hours")
            yield Loss(
                cause="conservative-substitute",
                stream=STREAM,
                tag=site.monitors[quantity].channel,
                start=period.stamp(start),
                end=period.stamp(end),
                hours=hours,
                tco2e=mg_per_h * hours * T_PER_MG * GWP_N2O,
                estimated=True,
                detail=f"The gap takes the {outage.rule} ({site.monitors[quantity].channel}).",
            )
