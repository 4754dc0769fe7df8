"""`firedamp imports`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from firedamp.cli.changes import DryRun, Name, Reason, SiteId, post
from firedamp.cli.terminal import say, table

app = typer.Typer(help="List the files that were imported, fetch one, or withdraw one.", no_args_is_help=True)

ImportId = Annotated[int, typer.Argument(metavar="IMPORT", min=1, help="The import's id, as `imports list` shows it.")]

_HASH_SHOWN = 12


@app.command("list")
def list_imports(site: SiteId) -> None:
    """List a site's imported files, oldest first."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        found = list(api.pages(api.site_path(site, "imports")))
    if not found:
        say(f"No file has been imported into {site}.")
        return
    table(["Import", "File", "Readings", "Sent (UTC)", "By", "SHA-256", "Withdrawn"], map(_row, found))


def _row(item: dict[str, Any]) -> list[str]:
    return [
        str(item["id"]),
        item["name"],
        "unfinished" if item["accepted"] is None else f"{item['accepted']:,}",
        item["created"][: len("2026-03-01T12:00")],
        item["actor"],
        item["sha256"][:_HASH_SHOWN],
        f"{item['withdrawn_by']}: {item['withdrawn_reason']}" if item["withdrawn"] else "",
    ]


@app.command()
def download(
    site: SiteId, import_id: ImportId, out: Annotated[Path, typer.Option(dir_okay=False, help="A new file to write.")]
) -> None:
    """Save a file as it was sent."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        content = api.request("GET", api.site_path(site, "imports", import_id, "file")).content
    with out.open("xb") as file:
        file.write(content)
    say(f"Wrote {out}.")


@app.command()
def withdraw(site: SiteId, import_id: ImportId, name: Name, reason: Reason, dry_run: DryRun = False) -> None:
    """Make the site as if a file had never come. The file is kept, and can be imported again."""
    reply = post(site, "imports", import_id, "withdraw", body={"name": name, "reason": reason}, dry_run=dry_run)
    if not dry_run:
        say(f"Withdrew import {import_id}, {reply['name']}.")
