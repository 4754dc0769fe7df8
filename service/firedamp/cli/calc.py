"""`firedamp calc`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.file_options import with_file_settings
from firedamp.cli.site import read_site
from firedamp.cli.terminal import progress, warn
from firedamp.limits import RANGE_DAYS
from firedamp.site import Site
from firedamp.site.clock import DAY, now, parse_instant
from firedamp.site.files import FileSettings

if TYPE_CHECKING:
    from firedamp.ingest.spool import ReadingSpool

_MOMENT = "A date (midnight at the site) or an ISO 8601 time."


@with_file_settings
def calc(
    document: Annotated[Path, typer.Argument(metavar="SITE", help="The site document, in TOML or JSON.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Readings: CSV, TSV, TOA5 or xlsx.")],
    start: Annotated[str, typer.Option("--from", metavar="DATE", help=f"Included. {_MOMENT}")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help=f"Excluded. {_MOMENT}")],
    records: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A spreadsheet of further records. May be repeated.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the statement as JSON.")] = False,
    full: Annotated[bool, typer.Option("--full", help="Print every term, gap and loss.")] = False,
    workbook: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Also write the workbook.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.pdf", help="Also write the report.")] = None,
    *,
    file_settings: FileSettings,
) -> None:
    """Compute a statement from files. Needs no server."""
    from firedamp import protocols
    from firedamp.cli.statement import print_statement
    from firedamp.ingest.spool import SpooledEvidence, temporary_spool

    site = read_site(document, records or [])
    period = _period(site, start, end)
    with temporary_spool() as spool:
        notes = _read(site, files, file_settings, spool)
        evidence = SpooledEvidence(protocols.build_engine(site), spool, now())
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
    for note in notes:
        warn(note)
    if as_json:
        typer.echo(statement.model_dump_json(indent=2))
    else:
        print_statement(statement, site, full=full)


def _period(site: Site, start: str, end: str) -> tuple[int, int]:
    instants = []
    for flag, text in (("--from", start), ("--to", end)):
        try:
            instants.append(parse_instant(text, site.zone))
        except ValueError as error:
            raise CommandError(f"{flag}: {error}") from None
    if not 0 < instants[1] - instants[0] <= RANGE_DAYS * DAY:
        raise CommandError("--to must come after --from, by 40 years at most; --to itself is excluded")
    return instants[0], instants[1]


def _read(site: Site, files: list[Path], settings: FileSettings, spool: "ReadingSpool") -> list[str]:
    """Put the files' readings in the spool, and return what a user should know about them."""
    from firedamp.ingest.files import describe, read_file

    notes = []
    with progress() as bars:
        bar = bars.add_task("Reading", total=1)
        for path in files:
            bars.reset(bar, description=f"Reading {path.name}")
            reader = read_file(path, site, settings=settings, on_progress=lambda done: bars.update(bar, completed=done))
            for batch in reader.batches():
                spool.add(batch)
            if reader.report.unreadable or reader.report.notes:
                notes.append("\n".join(describe(reader.report)))
    for tag, count in spool.conflicts().items():
        notes.append(f"{tag}: {count:,} values differ from an earlier one for the same instant; the first stands")
    return notes
