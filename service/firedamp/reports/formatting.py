"""Numbers, times and lists in words, the same in every document."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from math import floor, log10
from typing import Any

from firedamp import protocols
from firedamp.protocols import Finding, Statement
from firedamp.quantify.grid import Period
from firedamp.reports.bundle.manifest import Seal
from firedamp.reports.software import software
from firedamp.site import Site
from firedamp.site.clock import to_datetime

OPEN = "Not closed: these figures can still change"
SMALLEST_FIXED = 1e-5
LARGEST_FIXED = 1e15
"""Numbers outside these are written with an exponent."""
THOUSAND = 1e3
MILLION = 1e6


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def decimals(value: float) -> int:
    """How many decimals show a value to at least six significant digits."""
    return max(0, 5 - floor(log10(abs(value)))) if value else 0


def number(value: float) -> str:
    if value and not SMALLEST_FIXED <= abs(value) < LARGEST_FIXED:
        return f"{value:.5e}"
    if abs(value) < THOUSAND:
        places = decimals(value)
    elif abs(value) < MILLION:
        places = 2
    else:
        places = 0
    text = f"{value + 0.0:,.{places}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def days_of(period: Period) -> str:
    """A period with both ends included, as people write one."""
    start, end = (to_datetime(instant, period.zone) for instant in (period.start, period.end))
    if any(moment.hour or moment.minute or moment.second for moment in (start, end)):
        return f"{start:%Y-%m-%d %H:%M} until {end:%Y-%m-%d %H:%M}"
    return f"{period.first_day} to {period.last_day} inclusive"


def utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def particulars(site: Site, period: Period, now: int, seal: Seal | None) -> list[tuple[str, str]]:
    """What identifies a document: whose it is, for when, and what it was made from."""
    rows = [("Site", f"{site.name} ({site.id})" if site.name else site.id)]
    rows.append(("Protocol", f"{protocols.get(site.protocol).title} ({site.protocol})"))
    if activity := getattr(site, "activity", None):
        rows.append(("Activity", activity if isinstance(activity, str) else ", ".join(activity)))
    rows.append(("Reporting period", f"{days_of(period)}, {site.timezone} time"))
    rows.append(("Project commenced", site.commenced.isoformat()))
    if seal is None:
        return [*rows, ("Status", OPEN), ("Worked out", f"{utc(to_datetime(now))} by Firedamp {software()}")]
    manifest = seal.manifest
    rows.append(("Status", f"Closed, revision {manifest.revision}, {utc(manifest.now)}, by {manifest.actor}"))
    if manifest.reason:
        rows.append(("Reason for restating", manifest.reason))
    rows.append(("Made from", f"Site version {manifest.site_version}, by Firedamp {manifest.software}"))
    return [*rows, ("Manifest SHA-256", seal.sha256)]


def sentence(finding: Finding) -> str:
    """As the statement's warnings give it."""
    return f"{finding.message.removesuffix('.')} ({finding.section})."


def other_warnings(statement: Statement, seal: Seal | None) -> list[str]:
    """The warnings that no finding has already given."""
    told = set(map(sentence, statement.findings))
    warnings = seal.manifest.warnings if seal else dict.fromkeys([*statement.provisional, *statement.warnings])
    return [warning for warning in warnings if warning not in told]


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of a JSON value, each with its dotted path. A list of plain values is one leaf."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from flatten(item, f"{path}.{key}" if path else str(key))
    elif isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
        for position, item in enumerate(value, start=1):
            yield from flatten(item, f"{path}[{position}]")
    else:
        yield path, ", ".join(map(str, value)) if isinstance(value, list) else value


def plain(value: object) -> str:
    """A setting as it was typed: 49.2% is stored as 0.49200000000000005."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def in_a_line(record: Mapping[str, Any], *without: str) -> str:
    return ", ".join(f"{key} = {plain(value)}" for key, value in flatten(record) if key not in without)
