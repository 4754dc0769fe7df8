"""`firedamp records`."""

from pathlib import Path
from typing import Annotated

import typer

from firedamp.cli.changes import DryRun, Name, Reason, SiteId, post
from firedamp.cli.file_options import with_file_settings
from firedamp.cli.terminal import say
from firedamp.site.files import FileSettings

app = typer.Typer(help="Add records: energy use, field checks, herd counts and the like.", no_args_is_help=True)


@app.command("import")
@with_file_settings
def import_records(
    site: Annotated[str, typer.Argument(help="The site's id.")],
    file: Annotated[Path, typer.Argument(help="A spreadsheet or CSV file with a record in each row.")],
    *,
    file_settings: FileSettings,
) -> None:
    """Add a file's records through the API: all of them or, if one is wrong, none."""
    from firedamp.cli.client import Api

    with file.open("rb") as source, Api.connect() as api:
        added = api.request(
            "POST",
            api.site_path(site, "records"),
            params=file_settings.model_dump(exclude_none=True),
            files={"file": (file.name, source)},
            repeatable=True,
        ).json()
    say(f"{file}: records added: {added['added']:,}; already there: {added['repeated']:,}.")


@app.command()
def exclude(
    site: SiteId,
    channel: Annotated[str, typer.Argument(help="The channel's tag.")],
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="A date or a time; included.")],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="Excluded.")],
    name: Name,
    reason: Reason,
    dry_run: DryRun = False,
) -> None:
    """Have a stretch of a channel's readings count as missing."""
    record = {"kind": "exclusion", "channel": channel, "from": start, "to": end, "name": name, "reason": reason}
    reply = post(site, "records", body=record, dry_run=dry_run)
    if not dry_run:
        say(f"{channel} is excluded from {start} to {end}, by record {reply['ids'][0]}.")


@app.command()
def withdraw(
    site: SiteId,
    record: Annotated[int, typer.Argument(min=1, help="The record's id.")],
    name: Name,
    reason: Reason,
    dry_run: DryRun = False,
) -> None:
    """Take a posted record, such as an exclusion, out of force."""
    post(site, "records", record, "withdraw", body={"name": name, "reason": reason}, dry_run=dry_run)
    if not dry_run:
        say(f"Withdrew record {record}.")
