"""Electricity: a project that generates more than it uses is charged for none."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

from firedamp.protocols.common import energy
from firedamp.protocols.common.amendments import Amend, changing
from firedamp.protocols.common.records import in_period
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.energy import generation_offsets
from firedamp.protocols.mine.parameters import COMBINED, METERS_AGREE_WITHIN, WITHOUT_GENERATOR
from firedamp.protocols.mine.records import Electricity
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.worksheet import tonnes
from firedamp.site.clock import HOUR

MineReview = Review[MineSite, MineResult]
_KWH_PER_MWH = 1000


def _generators(site: MineSite) -> list[str]:
    """The devices that may drive a generator, and that get gas which the protocol counts."""
    return [
        name for name, device in site.devices.items() if device.kind not in WITHOUT_GENERATOR and site.streams_to(name)
    ]


def _methane_to_generators_t(review: Review[MineSite, Any], start: int, end: int) -> float:
    """Time that was not credited is taken at the rate of the rest, so that a gap raises no alarm."""
    site = review.site
    rows = review.evidence.ledger(start, end)
    methane_t = 0.0
    for name in {stream for device in _generators(site) for stream in site.streams_to(device)}:
        line = site.lines[name]
        credited_hours = rows.total(line.column("credited_hours"))
        if credited_hours:
            rate = rows.total(line.column(line.ch4)) / credited_hours
            methane_t += tonnes(rate * (end - start) / HOUR, line.unit).value
    return methane_t


def _offset(review: MineReview) -> list[Electricity]:
    """The period's records whose use is not charged, because the project generated more."""
    if not energy.generates(review.site):
        return []
    period = review.result.sheet.period
    records = [r for r in in_period(review.site, Electricity, period) if generation_offsets(review.site, r)]
    surplus = sum((r.generated_mwh - r.used_mwh) * period.share_of(*r.span(period.zone)) for r in records)
    return records if surplus > 0 else []


@check(
    "generation-beyond-meter",
    "held",
    "energy",
    rule=f"Generation that offsets the project's use is over {METERS_AGREE_WITHIN:.0%} more than the generators' own "
    "power channels show, and what they show would not offset it.",
    remedy="Correct `generated_mwh`, or release the hold with the generator's meter readings.",
)
def generation_beyond_meter(review: MineReview) -> Iterator[Fault]:
    site = review.site
    records = _offset(review)
    tags = {site.devices[name].operating or "" for name in _generators(site)}
    if not records or not tags or any(site.channels[tag].measures != "power" for tag in tags):
        return
    period = review.result.sheet.period
    metered_mwh = 0.0
    for tag in sorted(tags):
        channel = site.channels[tag]
        hours = review.days.total(f"{tag}:valid_hours")
        if not hours or channel.scale.amount:
            return
        mean_kw = review.days.total(f"{tag}:value_hours") / hours * channel.scale.scale
        metered_mwh += mean_kw * period.hours / _KWH_PER_MWH
    shares = [period.share_of(*record.span(site.zone)) for record in records]
    claimed_mwh = sum(record.generated_mwh * share for record, share in zip(records, shares, strict=True))
    used_mwh = sum(record.used_mwh * share for record, share in zip(records, shares, strict=True))
    if metered_mwh <= used_mwh and claimed_mwh > metered_mwh * (1 + METERS_AGREE_WITHIN):
        amends = [changing(record, generated_mwh=0.0) for record in records]
        message = (
            f"The electricity records have {claimed_mwh:,.1f} MWh generated, but {', '.join(sorted(tags))} metered "
            f"{metered_mwh:,.1f}, which is less than the {used_mwh:,.1f} used."
        )
        yield Fault("electricity", message, amend=_all_of(amends))


@check(
    "oxidiser-power-unrecorded",
    "held",
    "energy",
    rule="In a combined project every electricity record is of drainage, and generation offsets them all. It cannot "
    "offset what the oxidiser uses.",
    remedy='Enter the oxidiser\'s electricity as a record of its own, with activity = "ventilation-air".',
)
def oxidiser_power_unrecorded(review: MineReview) -> Iterator[Fault]:
    site = review.site
    if site.activity != COMBINED or "VA" not in site.lines_by_source:
        return
    records = _offset(review)
    everything = in_period(site, Electricity, review.result.sheet.period)
    if records and len(records) == len(everything):
        message = "No electricity record is of the ventilation air activity, whose use generation cannot offset."
        amends = [changing(record, activity="ventilation-air") for record in records]
        yield Fault("electricity", message, amend=_all_of(amends), record="electricity")


@check(
    "grid-overruled",
    "held",
    "energy",
    rule="An electricity record names a cleaner eGRID subregion than the site's.",
    remedy="Correct the record's `grid`, or release the hold with evidence of where the power was bought.",
)
def grid_overruled(review: MineReview) -> Iterator[Fault]:
    site = review.site
    if not any(record.grid for record in site.records_of(Electricity)):
        return
    usual = energy.grid_factor(site, site.grid)
    for record in in_period(site, Electricity, review.result.sheet.period):
        own = energy.grid_factor(site, record.grid)
        if record.used_mwh and usual and own and own < usual:
            start, end = record.span(site.zone)
            message = f"The electricity record from {review.when(start)} is of {record.grid}, not of {site.grid}."
            amend = changing(record, grid=None, t_per_mwh=None)
            yield Fault(record.kind, message, max(start, review.period.start), min(end, review.period.end), amend=amend)


def _all_of(amends: list[Amend]) -> Amend:
    return lambda site: reduce(lambda amended, amend: amend(amended), amends, site)


CHECKS = (
    energy.generation_check(_methane_to_generators_t),
    generation_beyond_meter,
    oxidiser_power_unrecorded,
    grid_overruled,
)
