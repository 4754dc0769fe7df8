"""`firedamp conflicts`."""

from typing import Annotated, Literal

import typer

from firedamp.cli.changes import DryRun, Name, Reason, SiteId, post
from firedamp.cli.terminal import say

app = typer.Typer(help="Settle readings that came with two values.", no_args_is_help=True)


@app.command()
def settle(
    site: SiteId,
    keep: Annotated[Literal["first", "last"], typer.Option(help="The value that stands, or the latest to come.")],
    name: Name,
    reason: Reason,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="A date or a time; included.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Excluded.")] = None,
    tags: Annotated[list[str] | None, typer.Option("--tag", help="Only this channel. May be repeated.")] = None,
    dry_run: DryRun = False,
) -> None:
    """Settle all of a site's open conflicts, or those of some time or channels."""
    body = {"from": start, "to": end, "keep": keep, "tags": tags or None, "name": name, "reason": reason}
    reply = post(site, "conflicts", "settle", body=body, dry_run=dry_run)
    say(f"Conflicts {'that would be settled' if dry_run else 'settled'}: {reply['settled']:,}.")
