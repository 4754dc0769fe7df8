"""What a livestock period was not credited, and why."""

from collections.abc import Iterator

import numpy as np

from firedamp.protocols.livestock.reductions import Reductions
from firedamp.protocols.livestock.rules import T_PER_SCF
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.losses import list_losses, period_loss
from firedamp.protocols.statement import Loss
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import runs
from firedamp.quantify.grid import Period
from firedamp.quantify.tracing import TracedGap

_EXCLUDED = {
    "shutdown": ("shutdown", "The digester was shut down"),
    "ineligible": ("ineligible", "These days are recorded as ineligible"),
    "missing-data": ("day-lost", "Data that cannot be filled cost these whole days"),
    "not-metered": ("not-metered", "No meter was in service"),
}


def losses(site: LivestockSite, evidence: Evidence, result: Reductions, gaps: list[TracedGap]) -> list[Loss]:
    gas, per_scf = result.gas, T_PER_SCF * site.gwp
    worth, gas_per_hour = {}, {}
    for name in site.meters:
        volume, ch4, burnt = (float(values.sum()) for values in gas.streams[name].low)
        fraction = ch4 / volume if volume else 0.0
        sampled = site.is_sampled(site.streams[name].methane)
        worth[name] = per_scf * (fraction if sampled else 1.0)
        hours = sum(gas.sheet.total(f"{name}:{part}_hours") for part in ("measured", "substituted"))
        gas_per_hour[name] = burnt * (1.0 if sampled else fraction) / hours if hours else None
    found = list_losses(evidence, gas.sheet, gas.period, gaps, worth.__getitem__, gas_per_hour)
    for span in gas.sheet.spans("uncalibrated"):
        detail = "An instrument failed its check, and no attempt to calibrate it within 30 days is on record."
        loss = _loss(result, span.start, span.end, "uncalibrated", span.amounts[0] * worth[span.owner], detail)
        found.append(loss.model_copy(update={"stream": span.owner}))
    found += [*_whole_days(site, result), *_unsampled(site, result), *_vents(site, result), *_period_losses(result)]
    return sorted(found, key=lambda loss: (loss.start, loss.stream or ""))


def _loss(result: Reductions, start: int, end: int, cause: str, tco2e: float, detail: str) -> Loss:
    return period_loss(Period(result.period.zone, start, end), cause, tco2e, detail)


def _whole_days(site: LivestockSite, result: Reductions) -> Iterator[Loss]:
    """The gas destroyed on days that earn nothing. Their slots without data are listed by themselves."""
    gas, terms = result.gas, result.terms
    volume, ch4, burnt = np.sum([gas.streams[name].low for name in site.meters], axis=0)
    destroyed = ch4 * burnt / np.where(volume > 0, volume, np.inf) * T_PER_SCF * site.gwp
    # Where the model binds, a day is worth less than the gas destroyed on it.
    modelled, metered = terms["modelled_tco2e"].value, terms["metered_tco2e"].value
    scale = max(modelled, 0.0) / metered if modelled < metered and metered > 0 else 1.0
    listed = np.zeros(len(volume), bool)
    for reason, days in gas.excluded.items():
        cause, detail = _EXCLUDED[reason]
        for first, last in runs(days & ~listed):
            start, end, tonnes = int(gas.days.edges[first]), int(gas.days.edges[last]), destroyed[first:last].sum()
            at_fault = _lacking_data(site, result, slice(first, last)) if reason == "missing-data" else ""
            loss = _loss(result, start, end, cause, float(tonnes) * scale, f"{detail}{at_fault}.")
            if not tonnes:
                loss.tco2e = None
            loss.estimated = scale != 1 or not tonnes
            yield loss
        listed |= days


def _lacking_data(site: LivestockSite, result: Reductions, days: slice) -> str:
    gas = result.gas
    lacking = {name: (gas.sheet[f"{name}:unfilled_hours"] > 0) | gas.streams[name].valueless for name in site.meters}
    return f" ({', '.join(name for name, rows in lacking.items() if rows[days].any())})"


def _unsampled(site: LivestockSite, result: Reductions) -> Iterator[Loss]:
    """The gas that takes BDE 0 on days that report, because no sample is in force."""
    gas = result.gas
    for name in site.meters:
        (volume, ch4, burnt), unsampled = gas.streams[name].low, gas.streams[name].unsampled
        scf = gas.sheet[f"{name}:measured_burnt_scf"] * ch4 / np.where(volume > 0, volume, np.inf)
        for first, last in runs(unsampled & (burnt == 0) & gas.reporting):
            if tonnes := float(scf[first:last].sum()) * T_PER_SCF * site.gwp:
                start, end = int(gas.days.edges[first]), int(gas.days.edges[last])
                loss = _loss(result, start, end, "no-sample", tonnes, "No methane sample is in force.")
                yield loss.model_copy(update={"stream": name, "estimated": True})


def _vents(site: LivestockSite, result: Reductions) -> Iterator[Loss]:
    for vent in result.vents:
        start, detail = max(vent.start, result.gas.period.start), "Gas was released, and counts as project emissions."
        loss = _loss(result, start, vent.end, "venting", vent.tch4 * site.gwp, detail)
        yield loss.model_copy(update={"estimated": True})


def _period_losses(result: Reductions) -> Iterator[Loss]:
    terms, period = result.terms, result.gas.period
    if excess := abs(terms["modelled_tco2e"].value - terms["metered_tco2e"].value):
        other = "metered" if result.binding == "modelled" else "modelled"
        yield period_loss(
            period, "cap", excess, f"The {result.binding} figure is the lesser, and caps the {other} one."
        )
    if result.scenario:
        tags = ", ".join(sorted({correction.tag for correction in result.scenario}))
        tonnes = terms["reductions_as_metered_tco2e"].value - result.reductions.value
        yield period_loss(period, "drift", tonnes, f"Readings of {tags} are corrected after a failed check.")
