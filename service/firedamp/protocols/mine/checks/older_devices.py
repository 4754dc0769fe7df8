"""Non-qualifying devices, and what they took before the project."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.document import OXIDISER, MineSite
from firedamp.protocols.mine.non_qualifying import WHEN
from firedamp.protocols.mine.parameters import LB_PER_SCF, LEANEST_PAST_AIR, LEANEST_PAST_GAS, LEAST_PAST_SCF_PER_DAY
from firedamp.protocols.mine.records import History
from firedamp.protocols.mine.result import MineResult
from firedamp.site.clock import add_months


@check(
    "history-missing",
    "held",
    "baseline",
    rule="A non-qualifying device ran in the year before the project, and has neither a stream nor a history. The "
    "period's highest day and richest hour stand in for what it took.",
    remedy="Enter its `history` record, or set `ran_in_prior_year = false` if it was idle.",
    of_document=True,
)
def history_missing(review: Review[MineSite, Any]) -> Iterator[Fault]:
    site = review.site
    accounted = {record.device for record in site.records_of(History)}
    accounted.update(name for stream in site.streams.values() for name in stream.to)
    prior_year = site.instant(add_months(site.commenced, -12))
    for name, device in site.devices.items():
        if device.qualifying or not device.ran_in_prior_year or name in accounted:
            continue
        # An oxidiser took ventilation air, and any other device mine gas.
        rivals = [
            line.stream.source
            for line in site.lines.values()
            if line.source != "SUPP" and (line.source == "VA") == (device.kind == OXIDISER)
        ]
        if rivals and not site.left_out(name, rivals[0]) and device.service(site.zone)[1] > prior_year:
            blank = History(kind="history", device=name, source=rivals[0], days=1)
            message = f"The non-qualifying device {name} ran in the year before the project, and has no history."
            amend = partial(_with_record, blank)
            yield Fault(name, message, amend=amend, record="history", section=site.section("baseline"))


def _with_record(record: History, site: MineSite) -> MineSite:
    return site.amended(records=(*site.records, record))


@check(
    "history-implausible",
    "held",
    "baseline",
    rule=f"A history has under {LEAST_PAST_SCF_PER_DAY:,} scf of gas a day, or under {LEANEST_PAST_GAS:.0%} methane "
    f"({LEANEST_PAST_AIR:.2%} in ventilation air). That figure is taken as lost.",
    remedy='Correct the record: volumes are in scf, not Mscf, and 49 % is 0.49 or "49%".',
    of_document=True,
)
def history_implausible(review: Review[MineSite, Any]) -> Iterator[Fault]:
    site = review.site
    standing = {(r.stream, r.device, r.source, r.during): r for r in site.records_of(History)}
    for record in standing.values():
        source = site.streams[record.stream].source if record.stream else record.source
        floors = {
            "volume_scf": LEAST_PAST_SCF_PER_DAY * record.days,
            "mass_lb": LEAST_PAST_SCF_PER_DAY * LB_PER_SCF * record.days,
            "methane": LEANEST_PAST_AIR if source == "ventilation-air" else LEANEST_PAST_GAS,
            "supplement_methane": LEANEST_PAST_GAS if record.supplement_scf or record.supplement_lb else 0.0,
        }
        for key, floor in floors.items():
            value = getattr(record, key)
            if value is not None and value < floor:
                message = (
                    f"The history of {record.stream or record.device} gives `{key}` as {value:,g} over "
                    f"{record.days:,g} days, which is too little for a device that ran."
                )
                amend = changing(record, **{key: None})
                yield Fault(record.kind, message, amend=amend, section=site.section("baseline"))


@check(
    "history-lost",
    "note",
    "baseline",
    rule="No record gives some figure of a non-qualifying device's history, so the period's highest stands in.",
    remedy="Enter the figure in a `history` record, if it is known.",
)
def history_lost(review: Review[MineSite, MineResult]) -> Iterator[Fault]:
    for (name, during), keys in review.result.sheet.lost_history.items():
        message = (
            f"No history record gives {', '.join(keys)} for {name} {WHEN[during]}, "
            "so the period's highest figures stand in."
        )
        yield Fault(name, message, record="history", section=review.site.section("baseline"))


@check(
    "older-device-was-idle",
    "note",
    "baseline",
    rule="A non-qualifying device is declared idle in the year before the project, so its gas has no baseline.",
    remedy="Keep the evidence that it was idle for the verifier.",
    of_document=True,
)
def older_device_was_idle(review: Review[MineSite, Any]) -> Iterator[Fault]:
    for name, line in review.site.lines.items():
        if not line.qualifying and not line.in_baseline:
            message = f"The device of {name} does not qualify, but has no baseline as it was idle in the prior year."
            yield Fault(name, message, section=review.site.section("baseline"))


CHECKS = (history_missing, history_implausible, history_lost, older_device_was_idle)
