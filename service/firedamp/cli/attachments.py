"""`firedamp attachments`."""

from pathlib import Path
from typing import Annotated

import typer

from firedamp.cli.terminal import say, table

app = typer.Typer(help="Keep certificates, approvals and invoices for records to name.", no_args_is_help=True)

SiteId = Annotated[str, typer.Argument(help="The site's id.")]


@app.command()
def add(
    site: SiteId,
    file: Annotated[Path, typer.Argument(help="Any file of up to 25 MiB.")],
    name: Annotated[str, typer.Option(help="Who attaches it, for the audit log.")] = "",
    reason: Annotated[str, typer.Option(help="What it shows.")] = "",
) -> None:
    """Attach a file, and print the SHA-256 that a record's `attachments` names it by."""
    from firedamp.cli.client import Api

    with file.open("rb") as source, Api.connect() as api:
        added = api.request(
            "POST",
            api.site_path(site, "attachments"),
            data={"name": name, "reason": reason},
            files={"file": (file.name, source)},
            repeatable=True,
        ).json()
    say(added["sha256"])


@app.command("list")
def list_attachments(site: SiteId) -> None:
    """List a site's attachments."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        found = list(api.pages(api.site_path(site, "attachments")))
    rows = [(each["sha256"], each["created"][:10], f"{each['size']:,}", each["filename"]) for each in found]
    table(("SHA-256", "ADDED", "BYTES", "FILE"), rows)


@app.command()
def download(
    site: SiteId,
    sha256: Annotated[str, typer.Argument(help="The attachment's SHA-256.")],
    out: Annotated[Path, typer.Option(help="Where to save it.")],
) -> None:
    """Save an attachment."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        out.write_bytes(api.request("GET", api.site_path(site, "attachments", sha256)).content)
    say(f"Saved {out}.")
