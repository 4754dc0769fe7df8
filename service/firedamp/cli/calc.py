"""`firedamp calc`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.file_options import FILES_HELP, with_file_settings
from firedamp.cli.site import read_site
from firedamp.cli.terminal import progress, warn
from firedamp.limits import RANGE_DAYS
from firedamp.site import Site
from firedamp.site.clock import DAY, MINUTE, SECOND, now, parse_instant, to_datetime
from firedamp.site.files import FileSettings

if TYPE_CHECKING:
    from firedamp.ingest.files import FileReader
    from firedamp.ingest.spool import ReadingSpool
    from firedamp.quantify.evidence import Unreadable

_JITTER = 5 * SECOND
_MOMENT = "A date (midnight at the site) or an ISO 8601 time."


@with_file_settings
def calc(
    document: Annotated[Path, typer.Argument(metavar="SITE", help="The site document, in TOML or JSON.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=FILES_HELP)],
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help=f"Included. {_MOMENT} Without it, the first reading.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help=f"Excluded. {_MOMENT} Without it, the last reading.")
    ] = None,
    records: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A spreadsheet of further records. May be repeated.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the statement as JSON.")] = False,
    full: Annotated[bool, typer.Option("--full", help="Print every finding, term, gap and loss.")] = False,
    workbook: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Also write the workbook.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.pdf", help="Also write the report.")] = None,
    *,
    file_settings: FileSettings,
) -> None:
    """Compute a statement from files. Needs no server."""
    from firedamp import protocols
    from firedamp.cli.statement import print_statement
    from firedamp.ingest.spool import SpooledEvidence, temporary_spool

    site = read_site(document, records or [], file_settings)
    given = _instant(site, "--from", start), _instant(site, "--to", end)
    if None not in given:
        _period(site, *given, None)  # a mistyped date should not wait for the files
    with temporary_spool() as spool:
        reader = _read(site, files, file_settings, spool)
        notes = _notes(reader, spool)
        period = _period(site, *given, spool)
        evidence = SpooledEvidence(protocols.build_engine(site), spool, now(), unreadable=_unreadable(reader))
        with progress() as bars:
            for stride in bars.track(evidence.engine.strides(*period), description="Calculating"):
                evidence.ledger(*stride)
            result = protocols.calculate(evidence, *period)
            statement = protocols.explain(evidence, result)
        if workbook or report:
            from firedamp.reports.pdf import write_report
            from firedamp.reports.workbook import write_workbook

            for path, write in ((workbook, write_workbook), (report, write_report)):
                if path:
                    write(evidence, result, statement, path)
    if reader.report.absent and statement.reductions_tco2e <= 0:
        notes.append(f"no file has the channels {', '.join(reader.report.absent)}")
    for note in notes:
        warn(note)
    if as_json:
        typer.echo(statement.model_dump_json(indent=2))
    else:
        print_statement(statement, site, full=full)


def _instant(site: Site, flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_instant(text, site.zone)
    except ValueError as error:
        raise CommandError(f"{flag}: {error}") from None


def _period(site: Site, start: int | None, end: int | None, spool: "ReadingSpool | None") -> tuple[int, int]:
    if start is None or end is None:
        span = _span(site, spool) if spool else None
        if span is None:
            raise CommandError("the files hold no reading up to the present; give --from and --to")
        start = span[0] if start is None else start
        end = span[1] if end is None else end
        if end <= start:
            first, last = (to_datetime(instant, site.zone).isoformat() for instant in span)
            raise CommandError(f"the period is empty, since the readings run from {first} to {last}")
    if not 0 < end - start <= RANGE_DAYS * DAY:
        raise CommandError("--to must come after --from, by 40 years at most; --to itself is excluded")
    return start, end


def _span(site: Site, spool: "ReadingSpool") -> tuple[int, int] | None:
    """From the first slot that has a reading to the last, leaving out any time before the project commenced."""
    from firedamp.quantify.grid import ceil_slot, floor_slot

    extent = spool.extent_before(now())
    if extent is None:
        return None
    starts = []
    ends = []
    for tag, channel in site.channels.items():
        cadence = channel.cadence or MINUTE
        # A stamp at the end of a slot belongs to the instant before it; any stamp may be a few seconds off.
        nudge = -_JITTER if (channel.stamps or site.stamps) == "end" else _JITTER
        for time in spool.read(tag, extent.first, extent.first + DAY).time[:1].tolist():
            starts.append(floor_slot(site.zone, cadence, time + nudge))
        for time in spool.read(tag, extent.last - DAY, extent.last + 1).time[-1:].tolist():
            ends.append(ceil_slot(site.zone, cadence, time + nudge + 1))
    start = min(starts)
    end = max(ends)
    commenced = site.instant(site.commenced)
    return (commenced if start < commenced < end else start), end


def _read(site: Site, files: list[Path], settings: FileSettings, spool: "ReadingSpool") -> "FileReader":
    """Put the files' readings in the spool."""
    from firedamp.ingest.files import read_files

    with progress() as bars:
        bar = bars.add_task("Reading", total=1)
        reader = read_files(files, site, settings=settings, on_progress=lambda done: bars.update(bar, completed=done))
        for batch in reader.batches():
            spool.add(batch)
    return reader


def _notes(reader: "FileReader", spool: "ReadingSpool") -> list[str]:
    """What a user should know about the files."""
    from firedamp.ingest.files import describe

    notes = []
    if reader.report.unreadable or reader.report.notes or reader.report.passed_over:
        notes.append("\n".join(describe(reader.report)))
    for tag, count in spool.conflicts().items():
        notes.append(f"{tag}: {count:,} values differ from an earlier one for the same instant; the first stands")
    return notes


def _unreadable(reader: "FileReader") -> list["Unreadable"]:
    from firedamp.quantify.evidence import Unreadable

    return [
        Unreadable(report.name, report.unreadable_rows + report.unreadable_cells, report.unreadable[0].reason)
        for report in reader.reports
        if report.unreadable
    ]
