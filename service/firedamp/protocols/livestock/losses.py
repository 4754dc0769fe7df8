"""What a livestock period was not credited, and why."""

from collections.abc import Iterator

from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.calculation import Reductions
from firedamp.protocols.livestock.columns import StreamRows, share
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.metering import Metered
from firedamp.protocols.livestock.parameters import T_PER_SCF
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
    found = [
        *_slots(site, evidence, result.gas, gaps),
        *_whole_days(site, result),
        *_without_sample(site, result.gas),
        *_vents(site, result),
        *_period_losses(result),
    ]
    return sorted(found, key=lambda loss: (loss.start, loss.stream or ""))


def _loss(site: LivestockSite, span: tuple[int, int], cause: str, tco2e: float, detail: str, **more: object) -> Loss:
    return period_loss(Period(site.zone, *span), cause, tco2e, detail).model_copy(update=more)


def _slots(site: LivestockSite, evidence: Evidence, gas: Metered, gaps: list[TracedGap]) -> Iterator[Loss]:
    """The losses that the roll-up marked. It keeps them as methane, or as biogas where samples give the fraction."""
    worth = {}
    gas_per_hour = {}
    for name in site.meters:
        biogas, methane, destroyed = (float(scf.sum()) for scf in gas.streams[name].low)
        fraction = methane / biogas if biogas else 0.0
        worth[name] = T_PER_SCF * site.gwp
        if site.is_sampled(site.streams[name].methane):
            worth[name] *= fraction
        else:
            destroyed *= fraction
        hours = gas.sheet.total(f"{name}:measured_hours") + gas.sheet.total(f"{name}:substituted_hours")
        gas_per_hour[name] = destroyed / hours if hours else None
    yield from list_losses(evidence, gas.sheet, gas.period, gaps, worth.__getitem__, gas_per_hour)
    for span in gas.sheet.spans("uncalibrated"):
        detail = "An instrument failed its check, and no attempt to calibrate it within 30 days is on record."
        tonnes = span.amounts[0] * worth[span.owner]
        yield _loss(site, (span.start, span.end), "uncalibrated", tonnes, detail, stream=span.owner)


def _whole_days(site: LivestockSite, result: Reductions) -> Iterator[Loss]:
    """The gas destroyed on days that earn nothing. Their slots without data are listed by themselves."""
    gas = result.gas
    biogas, methane, times_bde = gas.added("low")
    destroyed = methane * share(times_bde, biogas) * T_PER_SCF * site.gwp
    scale = 1.0
    if result.metered > max(result.modelled, 0.0):  # the model binds, so a day is worth less than its gas
        scale = max(result.modelled, 0.0) / result.metered
    unlisted = ~gas.reporting
    for reason, days in gas.excluded.items():
        cause, detail = _EXCLUDED[reason]
        for first, last in runs(days & unlisted):
            tonnes = float(destroyed[first:last].sum())
            at_fault = _lacking_data(gas, slice(first, last)) if reason == "missing-data" else ""
            loss = _loss(site, gas.days.span(first, last), cause, tonnes * scale, f"{detail}{at_fault}.")
            if not tonnes:
                loss.tco2e = None
            loss.estimated = scale != 1 or not tonnes
            yield loss
        unlisted &= ~days


def _lacking_data(gas: Metered, days: slice) -> str:
    names = [
        name
        for name in gas.meters
        if StreamRows(gas.sheet, name)[columns.MISSING_HOURS][days].any() or gas.streams[name].without_value[days].any()
    ]
    return f" ({', '.join(names)})"


def _without_sample(site: LivestockSite, gas: Metered) -> Iterator[Loss]:
    """The gas that takes BDE 0 on days that report, because no sample is in force."""
    for name in site.meters:
        stream = gas.streams[name]
        to_devices = StreamRows(gas.sheet, name)[columns.MEASURED_BIOGAS_TIMES_BDE.format("low")]
        scf = to_devices * share(stream.low.methane, stream.low.biogas)
        for first, last in runs(stream.without_sample & (stream.low.biogas_times_bde == 0) & gas.reporting):
            if tonnes := float(scf[first:last].sum()) * T_PER_SCF * site.gwp:
                detail = "No methane sample is in force."
                yield _loss(site, gas.days.span(first, last), "no-sample", tonnes, detail, stream=name, estimated=True)


def _vents(site: LivestockSite, result: Reductions) -> Iterator[Loss]:
    for vent in result.vents:
        span = max(vent.event.start, result.gas.period.start), vent.end
        detail = "Gas was released, and counts as project emissions."
        yield _loss(site, span, "venting", vent.tch4 * site.gwp, detail, estimated=True)


def _period_losses(result: Reductions) -> Iterator[Loss]:
    period = result.gas.period
    if excess := abs(result.modelled - result.metered):
        other = "metered" if result.binding == "modelled" else "modelled"
        detail = f"The {result.binding} figure is the lesser, and caps the {other} one."
        yield period_loss(period, "cap", excess, detail)
    if result.scenario:
        tags = ", ".join(sorted({correction.tag for correction in result.scenario}))
        tonnes = result.terms["reductions_as_metered_tco2e"].value - result.reductions.value
        yield period_loss(period, "drift", tonnes, f"Readings of {tags} are corrected after a failed check.")
