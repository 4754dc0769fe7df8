"""Field checks and calibrations: the corrections that they call for, and what is still due."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple

from firedamp.protocols.base import Duty
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.records import Calibration, CalibrationAttempt, FieldCheck
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.grid import Period
from firedamp.site.clock import DAY, NEVER, add_months, local_date, midnight, quarter_of
from firedamp.site.records import Inspection

TOLERANCE = 0.05
_Visit = FieldCheck | Calibration | CalibrationAttempt | Inspection


class _Finding(NamedTuple):
    tag: str
    time: int
    failed: bool
    left_right: bool
    """Whether the instrument was within tolerance when the visit ended."""
    drift: float


def _findings(site: LivestockSite) -> Iterator[_Finding]:
    for check in site.records_of(FieldCheck):
        left = check.drift if check.as_left is None else check.as_left
        left_right = abs(left) <= TOLERANCE
        failed = not left_right or (site.rules.judges_checks_as_found and abs(check.drift) > TOLERANCE)
        yield _Finding(check.channel, _when(site, check), failed, left_right, max(check.drift, left, key=abs))
    for calibration in site.records_of(Calibration):
        drift = calibration.drift or 0.0
        yield _Finding(calibration.channel, _when(site, calibration), abs(drift) > TOLERANCE, True, drift)


def corrections(site: LivestockSite) -> list[DriftCorrection]:
    """One correction, by the greatest drift, for each stretch between two proofs that an instrument was right."""
    findings = list(_findings(site))
    drifts: dict[tuple[str, int, int], float] = {}
    for failure in findings:
        if failure.failed:
            proofs = [other.time for other in findings if other.tag == failure.tag and other.left_right]
            start = max((time for time in proofs if time < failure.time), default=-NEVER)
            end = min((time for time in proofs if time >= failure.time), default=NEVER)
            key = failure.tag, start, end
            drifts[key] = max(drifts.get(key, 0.0), failure.drift, key=abs)
    return [DriftCorrection(*key, drift) for key, drift in sorted(drifts.items())]


def uncalibrated(site: LivestockSite) -> list[tuple[str, int, int]]:
    """Each instrument and stretch, from a failed check to calibration, in which no gas counts as destroyed."""
    if not site.rules.demands_calibration:
        return []
    stretches = []
    for tag, time, _, left_right, _ in _findings(site):
        efforts = _times(site, tag, Calibration, CalibrationAttempt)
        deadline = midnight(local_date(time, site.zone) + timedelta(days=31), site.zone)
        if not left_right and not any(time <= effort < deadline for effort in efforts):
            calibrated = min((other for other in _times(site, tag, Calibration) if other >= time), default=NEVER)
            stretches.append((tag, time, calibrated))
    return stretches


def _when(site: LivestockSite, record: _Visit) -> int:
    """A record's instant. One that has only a date follows that day's failed checks, as a remedy would."""
    time = site.instant(record.time)
    if isinstance(record.time, datetime):
        return time
    checks = [c for c in site.records_of(FieldCheck) if c.channel == record.channel and abs(c.drift) > TOLERANCE]
    times = [site.instant(check.time) for check in checks]
    return max([time, *(other for other in times if local_date(other, site.zone) == record.time)])


def _times(site: LivestockSite, tag: str, *kinds: type[_Visit]) -> list[int]:
    return [_when(site, record) for record in site.records if isinstance(record, kinds) and record.channel == tag]


def duties(site: LivestockSite, period: Period) -> list[Duty]:
    """What each meter and analyser in service still needs, and by when."""
    section, zone = site.rules.cite("instruments"), site.zone
    found = []
    for tag in _in_service(site, period):
        installed, removed = site.channels[tag].service(zone)
        since = max(installed, midnight(site.commenced, zone))
        calibrated = local_date(max(_times(site, tag, Calibration), default=since), zone)
        months = 12 if site.is_sampled(tag) else 60
        owed = {"calibration": midnight(add_months(calibrated, months), zone)}
        if not site.is_sampled(tag):
            cleaned = local_date(max(_times(site, tag, Inspection, FieldCheck, Calibration), default=since), zone)
            owed["cleaning and inspection"] = midnight(add_months(quarter_of(cleaned), 6), zone)
            first, last = _check_window(site, period)
            if not _checked(site, tag, first, last):
                owed["field check"] = last
        if failed := _awaiting_calibration(site, tag):
            owed["calibration"] = min(owed["calibration"], failed + 30 * DAY)
        found += [Duty(tag, what, due, section) for what, due in owed.items() if due < removed]
    return sorted(found, key=lambda duty: duty.due)


def objections(site: LivestockSite, period: Period) -> Iterator[str]:
    """What a verifier would miss among the period's instrument records."""
    section, zone = site.rules.cite("instruments"), site.zone
    first, last = _check_window(site, period)
    for tag in _in_service(site, period):
        installed, removed = site.channels[tag].service(zone)
        years = 1 if site.is_sampled(tag) else 5
        oldest = midnight(add_months(local_date(period.end, zone), -12 * years), zone)
        if not any(oldest <= time < last for time in _times(site, tag, Calibration)):
            span = "year" if years == 1 else f"{years} years"
            yield f"{tag} has no calibration on record in the {span} to the period's end ({section})."
        if (failed := _awaiting_calibration(site, tag)) and failed < last:
            yield f"{tag} failed its check on {local_date(failed, zone)} and must be calibrated ({section})."
        if site.is_sampled(tag):
            continue
        if removed >= period.end and not _checked(site, tag, first, last):
            days = f"from {local_date(first, zone)} to {local_date(last - 1, zone)}"
            yield f"{tag} has no field check {days} ({section})."
        if site.rules.checks_on_installation:
            if removed < period.end and removed - installed >= 60 * DAY and not _checked(site, tag, removed - 60 * DAY):
                yield f"{tag} was removed without a field check or calibration ({section})."
            if installed >= period.start and not _checked(site, tag, -NEVER, installed + DAY):
                yield f"{tag} has no record that it was accurate when installed ({section})."
        visits = {quarter_of(local_date(time, zone)) for time in _times(site, tag, Inspection, FieldCheck, Calibration)}
        served = Period(zone, max(period.start, installed), min(period.end, removed))
        ended = {q for q in map(quarter_of, served.months()) if midnight(add_months(q, 3), zone) <= served.end}
        if missed := sorted(ended - visits):
            quarters = ", ".join(map(quarter_name, missed))
            yield f"{tag} has no cleaning and inspection on record for {quarters} ({section})."


def _in_service(site: LivestockSite, period: Period) -> list[str]:
    spans = {tag: site.channels[tag].service(site.zone) for tag in (*site.flow_tags, *site.methane_tags)}
    return [tag for tag, (start, end) in spans.items() if start < period.end and end > period.start]


def _check_window(site: LivestockSite, period: Period) -> tuple[int, int]:
    last, following = period.last_day, local_date(period.end, site.zone)
    first, end = site.rules.pick(
        car=(last - timedelta(days=60), last + timedelta(days=61)),
        carb=(add_months(following, -2), last + timedelta(days=1)),
    )
    return midnight(first, site.zone), midnight(end, site.zone)


def _checked(site: LivestockSite, tag: str, start: int, end: int = NEVER) -> bool:
    kinds: tuple[type[_Visit], ...] = site.rules.pick(car=(FieldCheck, Calibration), carb=(FieldCheck,))
    return any(start <= time < end for time in _times(site, tag, *kinds))


def _awaiting_calibration(site: LivestockSite, tag: str) -> int | None:
    """When the instrument was first left out of tolerance since its last calibration."""
    calibrated = max(_times(site, tag, Calibration), default=-NEVER)
    times = [f.time for f in _findings(site) if f.tag == tag and not f.left_right and f.time > calibrated]
    return min(times, default=None)


def quarter_name(quarter: date) -> str:
    return f"{quarter.year} Q{(quarter.month + 2) // 3}"
