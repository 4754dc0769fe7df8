"""`firedamp site`."""

import os
import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firedamp.cli.changes import DryRun, Name, Reason, SiteId, flag, post, show_preview
from firedamp.cli.errors import CommandError, listed
from firedamp.cli.file_options import FILES_HELP, with_file_settings
from firedamp.cli.terminal import say, table, warn
from firedamp.site.files import FileSettings, named_zone

if TYPE_CHECKING:
    from firedamp.site import Site

app = typer.Typer(help="Write, check and apply site documents, and list and archive sites.", no_args_is_help=True)

Document = Annotated[Path, typer.Argument(metavar="FILE", help="A site document, in TOML or JSON.")]


def read_site(path: Path, record_files: Iterable[Path] = (), settings: FileSettings | None = None) -> "Site":
    """The site of a local document and of spreadsheets of records; a fault is reported under its own file's name."""
    from firedamp.protocols import load_site
    from firedamp.site import SiteError, parse_document

    try:
        document = parse_document(path.read_bytes())
        site = load_site(document)
    except SiteError as error:
        raise CommandError(listed(f"{path} is not a valid site document", error.problems)) from None
    records: list[dict[str, Any]] = []
    for file in record_files:
        records += _records(file, site, settings or FileSettings())
        try:
            site = load_site(document, records)
        except SiteError as error:
            faults = [(_renumbered(where, len(site.records)), message) for where, message in error.problems]
            raise CommandError(listed(f"{file} holds records that are not valid", faults)) from None
    return site


def _records(file: Path, site: "Site", settings: FileSettings) -> list[dict[str, Any]]:
    """The flags describe the logger's files, so they apply to records only where those leave the same thing open."""
    from firedamp.ingest.files import FileError, read_records

    needed: dict[str, Any] = {}
    while True:
        try:
            return read_records(file, settings=FileSettings(**needed), site=site)
        except FileError as error:
            if error.setting is None or error.setting in needed or getattr(settings, error.setting) is None:
                raise
            needed[error.setting] = getattr(settings, error.setting)


def _renumbered(path: str, earlier: int) -> str:
    """Count a file's records from its own first one, not from the site's."""
    match = re.match(r"records\[(\d+)\]", path)
    return f"records[{int(match[1]) - earlier}]{path[match.end() :]}" if match and int(match[1]) > earlier else path


@app.command()
def init(
    protocol: Annotated[str | None, typer.Option(help="The protocol's id. Leave it out to see the choices.")] = None,
    activity: Annotated[str | None, typer.Option(help="The kind of project, where the protocol has several.")] = None,
    site_id: Annotated[str, typer.Option("--id", help="The site's id.")] = "my-site",
    out: Annotated[Path | None, typer.Option(help="Write to this new file instead of printing.")] = None,
) -> None:
    """Write a commented site document to start from."""
    from firedamp import protocols

    chosen = protocols.get(_choose("--protocol", protocol, protocols.names()))
    if activity and not chosen.activities:
        raise CommandError(f"{protocol} has only one kind of project; leave out --activity")
    if chosen.activities:
        activity = _choose("--activity", activity, list(chosen.activities))
    _check_id(site_id)
    text = chosen.starter(activity, site_id)
    if out is None:
        typer.echo(text, nl=False)
        return
    with out.open("x", encoding="utf-8") as file:
        file.write(text)
    say(f"Wrote {out}. Edit it, then run: firedamp site check {out}")


@app.command()
@with_file_settings
def draft(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=FILES_HELP)],
    protocol: Annotated[str | None, typer.Option(help="The protocol's id. Without it, the columns decide.")] = None,
    activity: Annotated[str | None, typer.Option(help="The kind of project, where the protocol has several.")] = None,
    site_id: Annotated[str, typer.Option("--id", help="The site's id.")] = "my-site",
    out: Annotated[Path | None, typer.Option(help="Write to this new file instead of printing.")] = None,
    *,
    file_settings: FileSettings,
) -> None:
    """Write a site document from a logger's files, with every guess marked. Needs no server."""
    from firedamp import protocols
    from firedamp.ingest.draft import draft_site
    from firedamp.ingest.files.reader import named_paths

    _check_id(site_id)
    if protocol:
        activities = list(protocols.get(_choose("--protocol", protocol, protocols.names())).activities)
        if activity and not activities:
            raise CommandError(f"{protocol} has only one kind of project; leave out --activity")
        if activity:
            _choose("--activity", activity, activities)
    drafted = draft_site(
        named_paths(files),
        site_id=site_id,
        protocol=protocol,
        activity=activity,
        zone=_local_zone(),
        settings=file_settings,
    )
    if out is None:
        typer.echo(drafted.text, nl=False)
    else:
        with out.open("x", encoding="utf-8") as file:
            file.write(drafted.text)
    if drafted.guessed_units:
        warn(f"the files state no unit for {', '.join(drafted.guessed_units)}; check the guess")
    for text in [*drafted.missing, *drafted.problems]:
        warn(text)
    if out:
        under = " ".join(filter(None, [drafted.protocol, drafted.activity]))
        command = shlex.join(["firedamp", "calc", str(out), *map(str, files)])
        say(f"Wrote {out} for {under}. Check the lines marked GUESS, then run: {command}")


def _local_zone() -> str | None:
    """The computer's, if it is that of a place. A server's UTC says nothing of the site."""
    name = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    return name if "/" in name and not name.startswith("Etc/") and named_zone(name) else None


def _check_id(site_id: str) -> None:
    from firedamp.site import SITE_ID_PATTERN

    if not re.fullmatch(SITE_ID_PATTERN, site_id):
        raise CommandError("--id takes up to 64 letters, digits, hyphens and underscores, a letter or digit first")


def _choose(flag: str, given: str | None, choices: list[str]) -> str:
    if given is None and len(choices) == 1:
        return choices[0]
    if given is None or given not in choices:
        fault = f"give {flag}" if given is None else f"{flag} {given!r} is not known"
        raise CommandError(f"{fault}; choose from {', '.join(choices)}")
    return given


@app.command()
def check(file: Document) -> None:
    """Explain what is wrong with a site document, and what a verifier may question. Needs no server."""
    from firedamp import protocols

    site = read_site(file)
    for finding in protocols.document_warnings(site):
        warn(finding)
    parts = {"channels": site.channels, "devices": site.devices, "streams": site.streams, "records": site.records}
    counts = ", ".join(f"{noun}: {len(items)}" for noun, items in parts.items())
    say(f"{file} is a valid document for {site.id} under {site.protocol} ({counts}).")


@app.command()
def apply(file: Document, dry_run: DryRun = False) -> None:
    """Add a site, or store a new version of its document, through the API."""
    from firedamp.cli.client import Api
    from firedamp.site import parse_document

    # The server judges the document: it may rely on records that only the server has.
    document = parse_document(file.read_bytes())
    if not isinstance(site_id := document.get("id"), str) or not site_id:
        raise CommandError(f'{file} needs the site\'s id, such as id = "north-gob"')
    with Api.connect() as api:
        saved = api.request("PUT", api.site_path(site_id), json=document, params=flag(dry_run), repeatable=True).json()
    for warning in saved["warnings"]:
        warn(warning)
    for old, new in saved["renamed"].items():
        say(f"{old} becomes {new}, and keeps its readings, corrections and records.")
    if dry_run:
        show_preview(saved["preview"])
    else:
        say(f"{saved['id']} {'is now at' if saved['changed'] else 'is unchanged at'} version {saved['version']}.")


@app.command("list")
def list_sites(
    archived: Annotated[bool, typer.Option("--archived", help="List the archived sites instead.")] = False,
) -> None:
    """List the sites that the key covers, with the ids that other commands take."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        found = list(api.pages("/v1/sites", archived=archived))
    if not found:
        say("No site is archived." if archived else "No site is in use.")
        return
    rows = ([site["id"], site["name"], site["protocol"], str(site["version"])] for site in found)
    table(["Id", "Name", "Protocol", "Version"], rows)


@app.command()
def archive(site: SiteId, name: Name, reason: Reason, dry_run: DryRun = False) -> None:
    """Take a site out of lists, totals and alerts. Nothing is deleted, and its readings are still stored."""
    post(site, "archive", body={"name": name, "reason": reason}, dry_run=dry_run)
    if not dry_run:
        say(f"{site} is archived; `firedamp site restore` brings it back.")


@app.command()
def restore(site: SiteId, name: Name, reason: Reason, dry_run: DryRun = False) -> None:
    """Bring an archived site back."""
    post(site, "restore", body={"name": name, "reason": reason}, dry_run=dry_run)
    if not dry_run:
        say(f"{site} is in use.")
