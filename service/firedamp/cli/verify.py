"""`firedamp verify`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.terminal import progress, say

if TYPE_CHECKING:
    from firedamp.protocols import Finding, Statement

_MOST_SHOWN = 15


def verify(
    bundle: Annotated[Path, typer.Argument(help="An audit bundle, as `firedamp period close` saves it.")],
    digest: Annotated[
        str | None, typer.Option(metavar="SHA256", help="The manifest's digest, from the period's report.")
    ] = None,
) -> None:
    """Check an audit bundle's digests and work its statement out again from its readings. Needs no server."""
    from firedamp.reports.bundle import verify as checking
    from firedamp.reports.bundle.manifest import BundleError
    from firedamp.reports.formatting import counted
    from firedamp.reports.software import software

    if digest is not None and not re.fullmatch(r"[0-9a-f]{64}", digest := "".join(digest.lower().split())):
        raise CommandError("--digest should be the 64 hexadecimal digits that the report prints")
    with bundle.open("rb") as source, progress() as bars:
        bars.add_task("Verifying", total=None)
        try:
            verdict = checking.verify(source, digest)
        except BundleError as error:
            raise CommandError(f"{bundle}: {error}") from None
    manifest, sha256 = verdict.seal
    statement = verdict.statement
    dates = f"{manifest.start:%Y-%m-%d} to {manifest.end:%Y-%m-%d}"
    say(f"Period:           {_line(manifest.site)}, {dates}, revision {manifest.revision}")
    say(f"Manifest SHA-256: {sha256}")
    say(f"Closed with:      Firedamp {_line(manifest.software)}; this is {software()}")
    if statement:
        say(f"Read:             {counted(verdict.readings, 'reading')}, {verdict.corrected:,} corrected")
        _show_figures(statement, verdict.predates_findings)
    carried = [f"{each.member} ({each.filename})" for each in verdict.attachments.attachments]
    _list("Attachments", carried)
    _list("Attachments that a record names and the site did not have", verdict.attachments.missing)
    _list("Warnings recorded at closing", manifest.warnings)
    _list("Other software wrote the statement, and these parts of it differ", verdict.notes)
    _list("Files that fail", verdict.files)
    _list("Figures that do not follow from the readings", verdict.figures)
    if not verdict.verified:
        raise CommandError(f"{bundle} does not verify: {_line([*verdict.files, *verdict.figures][0])}")
    what = "the totals, terms, vintages and balances follow" if verdict.notes else "the whole statement follows"
    if verdict.predates_findings:
        what = "the reductions follow"
    say(f"\nVerified: all {len(manifest.files)} files match the manifest, and {what} from the readings.")
    if digest:
        say("The manifest has the digest given.")
    else:
        say("To know that this is the bundle that was closed, give the digest in the period's report as --digest.")


def _show_figures(statement: "Statement", predates_findings: bool) -> None:
    reductions = f"{statement.reductions_tco2e:,.3f} tCO2e"
    creditable = f"{statement.creditable_tonnes:,} creditable"
    held = f"{statement.held_tco2e:,.3f} tCO2e"
    findings = [_finding(finding) for finding in statement.findings]
    if predates_findings:
        say(f"Recomputed:       {reductions}")
        say(f"Today's checks:   would hold {held}, leaving {creditable}")
        say("The bundle was closed before Firedamp made these checks, and may lack the weeks of readings around its")
        say("period that they compare with. What they find does not decide whether it verifies.")
        _list("Today's checks find", findings, most=len(findings))
    else:
        say(f"Recomputed:       {reductions} ({creditable})")
        say(f"Held:             {held}")
        _list("Findings", findings, most=len(findings))


def _finding(finding: "Finding") -> str:
    level = f"released by {finding.released.name}" if finding.released else finding.level
    tonnes = f", {finding.tco2e:,.3f} tCO2e" if finding.tco2e else ""
    return f"{finding.code} ({level}{tonnes}): {finding.message}"


def _list(heading: str, lines: list[str], most: int = _MOST_SHOWN) -> None:
    if lines:
        say(f"\n{heading}:")
        for line in lines[:most]:
            say(f"  - {_line(line)}")
        if len(lines) > most:
            say(f"  and {len(lines) - most:,} more")


def _line(text: str) -> str:
    """The bundle's text must not be able to pose as a line of ours."""
    return " ".join(text.split())[:500]
