"""Inspections, field checks and calibrations: when the next is due, and which a period lacks."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import pairwise

from firedamp.protocols.base import Duty
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.eligibility import Finding
from firedamp.protocols.mine.parameters import DRIFT_TOLERANCE
from firedamp.protocols.mine.records import MineCalibration, MineFieldCheck
from firedamp.quantify.grid import Period
from firedamp.site.clock import add_months, local_date, midnight
from firedamp.site.records import Inspection

_CALIBRATION_MONTHS = 60
_RICHEST_AIR_REFERENCE = 0.02


def duties(site: MineSite, period: Period) -> list[Duty]:
    found, section = [], f"{site.rules.name} {site.cite('checks')}"
    for tag in _instruments(site, period):
        removed = site.channels[tag].service(site.zone)[1]
        due = {
            "inspection": _quarter_after(site, max(_visits(site, tag, period))),
            "field check": None if _checked_at_end(site, tag, period) else _check_window(site, tag, period)[1],
            "calibration": _calibration_due(site, tag, None),
        }
        found += [Duty(tag, what, time, section) for what, time in due.items() if time is not None and time <= removed]
    return found


def objections(site: MineSite, period: Period) -> Iterator[Finding]:
    tags = _instruments(site, period)
    if unchecked := _listed(tag for tag in tags if not _checked_at_end(site, tag, period)):
        yield f"No field check is recorded in the two months up to the period's end for {unchecked}", "checks"
    if uninspected := _listed(tag for tag in tags if _missed_a_quarter(site, tag, period)):
        yield f"A quarterly inspection is not recorded for {uninspected}", "checks"
    dues = {tag: _calibration_due(site, tag, period.end) for tag in tags}
    if overdue := _listed(tag for tag, due in dues.items() if due is not None and due < _end(site, tag, period)):
        yield f"Calibration is overdue for {overdue}", "checks"
    air = {
        tag for line in site.lines.values() if line.source == "VA" for tag in (line.stream.methane, line.stream.exhaust)
    }
    for check in site.records_of(MineFieldCheck):
        time = site.instant(check.time)
        rich = (check.reference_methane or 0) > _RICHEST_AIR_REFERENCE
        if rich and check.channel in air and period.start <= time < _check_window(site, check.channel, period)[1]:
            yield f"{check.channel} was checked on gas of more than 2 % methane", "checks"
        if (
            abs(check.drift) > DRIFT_TOLERANCE
            and check.channel in tags
            and not _passed_since(site, check.channel, time)
        ):
            yield f"{check.channel} failed a field check and has not passed one since", "checks"


def _listed(tags: Iterable[str]) -> str:
    return ", ".join(tags)


def _instruments(site: MineSite, period: Period) -> list[str]:
    """The channels in use that measure something, which an on/off contact does not."""
    return [
        tag
        for tag, channel in site.channels.items()
        if tag in site.roles and channel.measures != "status" and period.share_of(*_service(site, tag, period))
    ]


def _service(site: MineSite, tag: str, period: Period) -> tuple[int, int]:
    installed, removed = site.channels[tag].service(site.zone)
    return max(installed, period.start), min(removed, period.end)


def _end(site: MineSite, tag: str, period: Period) -> int:
    return _service(site, tag, period)[1]


def _check_window(site: MineSite, tag: str, period: Period) -> tuple[int, int]:
    """From two months before the period's last day. An instrument that was removed is checked before it goes."""
    last_day = local_date(max(period.start, _end(site, tag, period) - 1), site.zone)
    closes = last_day + timedelta(days=1 + site.rules.check_grace_days)
    return midnight(add_months(last_day, -2), site.zone), midnight(closes, site.zone)


def _checks(site: MineSite, tag: str) -> list[tuple[int, float]]:
    return [(site.instant(c.time), c.drift) for c in site.records_of(MineFieldCheck) if c.channel == tag]


def _checked_at_end(site: MineSite, tag: str, period: Period) -> bool:
    start, end = _check_window(site, tag, period)
    return any(start <= time < end for time, _ in _checks(site, tag))


def _passed_since(site: MineSite, tag: str, since: int) -> bool:
    return any(time >= since and abs(drift) <= DRIFT_TOLERANCE for time, drift in _checks(site, tag))


def _first_used(site: MineSite, tag: str) -> int:
    return max(site.begins, site.channels[tag].service(site.zone)[0])


def _visits(site: MineSite, tag: str, period: Period) -> list[int]:
    """When an instrument was seen to, in order. With no record before the period, the count starts with the period."""
    kinds = Inspection, MineFieldCheck, MineCalibration
    times = sorted(site.instant(r.time) for r in site.records if isinstance(r, kinds) and r.channel == tag)
    start = _service(site, tag, period)[0]
    return [max((time for time in times if time <= start), default=start), *(time for time in times if time > start)]


def _quarter_after(site: MineSite, time: int) -> int:
    return _months_after(site, time, 3)


def _months_after(site: MineSite, time: int, months: int) -> int:
    """The end of the day that lies that many months on."""
    return midnight(add_months(local_date(time, site.zone), months) + timedelta(days=1), site.zone)


def _missed_a_quarter(site: MineSite, tag: str, period: Period) -> bool:
    end = _end(site, tag, period)
    visits = [time for time in _visits(site, tag, period) if time < end]
    return any(later > _quarter_after(site, earlier) for earlier, later in pairwise([*visits, end]))


def _calibration_due(site: MineSite, tag: str, before: int | None) -> int | None:
    """None if the maker asks for no calibration. With no record, five years run from the instrument's first use."""
    records = [
        record
        for record in site.records_of(MineCalibration)
        if record.channel == tag and (before is None or site.instant(record.time) < before)
    ]
    if not records:
        return _months_after(site, _first_used(site, tag), _CALIBRATION_MONTHS)
    last = max(reversed(records), key=lambda record: site.instant(record.time))
    if last.interval_months == "never":
        return None
    return _months_after(site, site.instant(last.time), min(last.interval_months, _CALIBRATION_MONTHS))
