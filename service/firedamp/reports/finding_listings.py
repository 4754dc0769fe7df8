"""What the checks found, and what a verifier asks about the readings, as tables for every document."""

from collections import Counter

from firedamp.protocols import Finding, Statement
from firedamp.protocols.statement import Gap
from firedamp.reports.formatting import number
from firedamp.reports.listings import Listing, Value, local
from firedamp.site import Site
from firedamp.site.clock import parse_instant, to_datetime
from firedamp.site.records import Release

OVERLAP = "Each finding has the tonnes at stake in it alone. Findings can overlap, and what is held counts them once."

_CAUSES = {
    "no-reading": "no reading",
    "bad-quality": "bad quality",
    "out-of-range": "out of range",
    "excluded": "excluded",
}


def status(finding: Finding) -> str:
    return "released" if finding.released else finding.level


def tally(statement: Statement) -> str:
    """Such as "2 held, 1 released, 3 due"."""
    counts = Counter(map(status, statement.findings))
    return ", ".join(f"{count:,} {level}" for level, count in counts.items()) or "None"


def findings(site: Site, statement: Statement) -> Listing:
    rows: list[list[Value]] = [
        [
            status(finding),
            finding.code,
            finding.subject,
            local(site, finding.start),
            local(site, finding.end),
            finding.tco2e,
            finding.section,
            finding.message,
            finding.remedy,
        ]
        for finding in statement.findings
    ]
    columns = ["Level", "Code", "Subject", "From", "Until", "tCO2e", "Section", "Finding", "Remedy"]
    return Listing("Findings", columns, rows, OVERLAP)


def releases(site: Site, statement: Statement) -> Listing:
    """Each release that lifts a hold or covers some of the period."""
    zone = site.zone
    period_start = parse_instant(statement.start, zone)
    period_end = parse_instant(statement.end, zone)
    unclaimed = [finding for finding in statement.findings if finding.released]
    rows: list[list[Value]] = []
    for release in site.records_of(Release):
        start, end = release.span(zone)
        lifted = [finding for finding in unclaimed if _lifts(site, release, finding)]
        unclaimed = [finding for finding in unclaimed if not _lifts(site, release, finding)]
        if lifted or (start < period_end and end > period_start):
            tonnes = sum((finding.tco2e for finding in lifted), 0.0)
            reason = "\n".join([release.reason, *(f"Attachment {digest}" for digest in release.attachments)])
            times = to_datetime(start, zone), to_datetime(end, zone)
            rows.append([release.code, release.subject, *times, tonnes, release.name, reason])
    columns = ["Code", "Subject", "From", "Until", "tCO2e", "Released by", "Reason"]
    return Listing("Releases", columns, rows, "The tonnes are those that the hold would keep back alone.")


def _lifts(site: Site, release: Release, finding: Finding) -> bool:
    """A hold is cut where a release begins or ends, so each part lies wholly inside or outside it."""
    start, end = release.span(site.zone)
    named = (release.code, release.subject) == (finding.code, finding.subject)
    return named and start <= parse_instant(finding.start, site.zone) < end


def why_missing(gap: Gap) -> str:
    if len(gap.causes) < 2:
        return _CAUSES[gap.cause]
    return ", ".join(f"{_CAUSES[cause]} {number(round(hours, 2))} h" for cause, hours in gap.causes.items())


def gap_causes(site: Site, statement: Statement) -> Listing:
    rows: list[list[Value]] = []
    for gap in statement.gaps:
        statistics: list[Value] = [None] * 4
        if window := gap.window:
            statistics = [window.hours, window.values, window.mean, window.standard_deviation]
        rows.append([gap.tag, local(site, gap.start), gap.hours, why_missing(gap), *statistics])
    columns = ["Channel", "From", "Hours", "Why", "Window (h)", "Values", "Mean", "Standard deviation"]
    note = (
        "A substitute rests on the values measured, while the device operated, in the window on each side of its gap."
    )
    return Listing("Why each gap was one", columns, rows, note)


def ranges(statement: Statement) -> Listing:
    rows: list[list[Value]] = [[c.tag, c.lowest, c.mean, c.highest, c.unit] for c in statement.channels]
    columns = ["Channel", "Lowest", "Mean", "Highest", "Unit"]
    return Listing("Lowest and highest values", columns, rows, "Of the valid slots, as metered.")


def conflicts(site: Site, statement: Statement) -> Listing:
    rows: list[list[Value]] = [
        [each.tag, local(site, each.first), local(site, each.last), each.instants, 100 * each.difference]
        for each in statement.conflicts
    ]
    columns = ["Channel", "First", "Last", "Instants", "Widest difference (%)"]
    return Listing("Unsettled conflicts", columns, rows, "Two values came for one instant. The first to arrive counts.")


def unreadable(statement: Statement) -> Listing:
    rows: list[list[Value]] = [[each.source, each.rows, each.reason] for each in statement.unreadable]
    return Listing("Rows of files that could not be read", ["Source", "Rows", "First reason"], rows)


def of_readings(site: Site, statement: Statement) -> list[Listing]:
    return [ranges(statement), conflicts(site, statement), unreadable(statement)]
