"""The tables that the workbook and the report both print."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from math import floor
from typing import NamedTuple

from firedamp import protocols
from firedamp.protocols import Result, Statement
from firedamp.protocols.statement import Loss
from firedamp.quantify.evidence import Evidence
from firedamp.reports.formatting import in_a_line
from firedamp.site import Site
from firedamp.site.base import InService
from firedamp.site.clock import HOUR, parse_instant, to_datetime

Value = str | float | date | None
_PARTS = ("measured", "substituted", "excluded")


class Listing(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]
    note: str = ""


def protocol_tables(statement: Statement) -> list[Listing]:
    return [Listing(table.title, table.columns, table.rows) for table in statement.tables]


def vintages(statement: Statement) -> Listing:
    whole = statement.reductions_tco2e
    rows: list[list[Value]] = [[year, t, 100 * t / whole if whole else None] for year, t in statement.vintages.items()]
    return Listing("Reductions by vintage", ["Calendar year", "Reductions (tCO2e)", "Share (%)"], rows)


def availability(evidence: Evidence, result: Result) -> list[Listing]:
    return [_stream_availability(evidence, result), _channel_availability(evidence, result)]


def _stream_availability(evidence: Evidence, result: Result) -> Listing:
    site = evidence.site
    sheet = result.terms.daily
    shares = {(figure.stream, figure.key): figure for figure in protocols.get(site.protocol).figures(site)}
    rows: list[list[Value]] = []
    for stream in [stream for stream, key in shares if key == "share_measured"]:
        parts = [sheet.total(shares[stream, f"share_{part}"].column) for part in _PARTS]
        hours = max(sum(parts), _hours_due(evidence, result, site.streams.get(stream)))
        parts[-1] += hours - sum(parts)
        rows.append([stream, hours, *parts, _percent(parts[0], hours)])
    columns = ["Stream", "In service (h)", *(f"{part.capitalize()} (h)" for part in _PARTS), "Measured (%)"]
    return Listing("Time by stream", columns, rows, "Excluded time earns nothing, and includes time without readings.")


def _channel_availability(evidence: Evidence, result: Result) -> Listing:
    sheet = result.terms.daily
    rows: list[list[Value]] = []
    for tag, channel in evidence.site.channels.items():
        if channel.cadence:
            valid = sheet.total(f"{tag}:valid_hours")
            hours = max(sheet.total(f"{tag}:due_hours"), _hours_due(evidence, result, channel))
            mean = sheet.total(f"{tag}:value_hours") / valid if valid else None
            rows.append(
                [tag, channel.measures, channel.every, hours, valid, _percent(valid, hours), mean, channel.unit]
            )
    columns = ["Channel", "Measures", "Every", "In service (h)", "Valid (h)", "Valid (%)", "Mean", "Unit"]
    return Listing("Valid data by channel", columns, rows)


def _hours_due(evidence: Evidence, result: Result, thing: InService | None) -> float:
    """The ledger has no rows before a site's first reading or after its last, but data was due then too."""
    start, end = result.period.start, min(result.period.end, evidence.now)
    installed, removed = thing.service(result.period.zone) if thing else (start, end)
    return max(0, min(end, removed) - max(start, installed)) / HOUR


def _percent(part: float, whole: float) -> float | None:
    """Rounded down, so that 100 means that nothing is missing."""
    return floor(10_000 * part / whole + 1e-6) / 100 if whole else None


def gaps(site: Site, statement: Statement) -> Listing:
    fields = {"value": "Substitute", "low": "Lower substitute", "high": "Upper substitute"}
    used = [name for name in fields if any(getattr(gap, name) is not None for gap in statement.gaps)] or ["value"]
    rows: list[list[Value]] = []
    for gap in statement.gaps:
        values = [getattr(gap, name) for name in used]
        filled = gap.tag in site.channels and any(value is not None for value in values)
        unit = site.channels[gap.tag].unit if filled else None
        rows.append([gap.tag, local(site, gap.start), gap.hours, gap.rule, *values, unit])
    columns = ["Channel", "From", "Hours", "Rule", *(fields[name] for name in used), "Unit"]
    note = "Each gap is shown at its whole length, which decides its rule, even where it runs beyond the period."
    return Listing("Gaps and their substitutes", columns, rows, note)


def gaps_by_channel(statement: Statement) -> Listing:
    lengths: dict[str, list[float]] = defaultdict(list)
    for gap in statement.gaps:
        lengths[gap.tag].append(gap.hours)
    rows: list[list[Value]] = [[tag, len(hours), sum(hours), max(hours)] for tag, hours in lengths.items()]
    return Listing("Gaps by channel", ["Channel", "Gaps", "Hours", "Longest (h)"], rows)


def losses(site: Site, statement: Statement) -> Listing:
    rows: list[list[Value]] = [
        [loss.stream, local(site, loss.start), loss.hours, loss.tco2e, _basis(loss), loss.detail]
        for loss in statement.losses
    ]
    return Listing("Each stretch not credited", ["Stream", "From", "Hours", "tCO2e", "Basis", "Cause"], rows)


def _basis(loss: Loss) -> str:
    return "unknown" if loss.tco2e is None else "estimated" if loss.estimated else "measured"


def losses_by_cause(result: Result, statement: Statement) -> Listing:
    causes: dict[str, list[Loss]] = defaultdict(list)
    for loss in statement.losses:
        causes[loss.cause.replace("-", " ").capitalize()].append(loss)
    rows = [_sum_of(cause, found, result) for cause, found in causes.items()]
    if len(rows) > 1:
        rows.append(_sum_of("In all", statement.losses, result))
    columns = ["Cause", "Stretches", "Hours", "Measured (tCO2e)", "Estimated (tCO2e)"]
    note = "Where the gas was not measured the figure is an estimate. No estimate enters the reductions."
    return Listing("Not credited, by cause", columns, rows, note)


def _sum_of(label: str, found: Sequence[Loss], result: Result) -> list[Value]:
    # A cap or a drift spans the whole period, but takes tonnes and not time.
    hours = _total(loss.hours for loss in found if loss.stream or loss.hours < result.period.hours)
    tonnes = [_total(loss.tco2e for loss in found if loss.estimated == estimated) for estimated in (False, True)]
    return [label, len(found), hours, *tonnes]


def _total(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def records(site: Site) -> Listing:
    dumps = [record.model_dump(mode="json", exclude_defaults=True) for record in site.records]
    rows = [[record.kind, in_a_line(dump, "kind")] for record, dump in zip(site.records, dumps, strict=True)]
    return Listing("Records", ["Kind", "Content"], rows)


def attachments(site: Site, stored: Mapping[str, str] | None) -> list[Listing]:
    """No table if no record names one. `stored` has their file names, or is None where there is no server to ask."""
    rows: list[list[Value]] = []
    for sha256, kinds in site.attachments.items():
        if stored is None:
            filename = ""
        elif sha256 in stored:
            filename = stored[sha256]
        else:
            filename = "Missing: the site does not have it"
        rows.append([filename, ", ".join(dict.fromkeys(kinds)), sha256])
    return [Listing("Attachments", ["File", "Evidence for", "SHA-256"], rows)] if rows else []


def balances(statement: Statement) -> Listing:
    rows = [[str(balance.get("kind")), in_a_line(balance, "kind")] for balance in statement.balances]
    return Listing("Balances carried to the next period", ["Kind", "Content"], rows)


def local(site: Site, stamp: str) -> datetime:
    return to_datetime(parse_instant(stamp, site.zone), site.zone)
