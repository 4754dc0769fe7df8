"""`firedamp rejects`."""

from typing import Annotated, Any, Literal

import typer

from firedamp.cli.changes import Name, Reason
from firedamp.cli.terminal import say, table

app = typer.Typer(help="List, replay, dismiss or purge what could not be stored.", no_args_is_help=True)

Site = Annotated[str | None, typer.Argument(metavar="[SITE]", help="The site's id.")]
Everywhere = Annotated[bool, typer.Option("--all-sites", help="Those of every site, and of none. Needs an admin key.")]
Ids = Annotated[list[int] | None, typer.Option("--id", min=1, help="Only this reject. May be repeated.")]


@app.command("list")
def list_rejects(
    site: Site = None,
    everywhere: Everywhere = False,
    status: Annotated[Literal["open", "replayed", "dismissed", "all"], typer.Option(help="Which to list.")] = "open",
) -> None:
    """List rejects, oldest first."""
    from firedamp.cli.client import Api

    _check_choice(site, everywhere)
    with Api.connect() as api:
        found = list(api.pages(api.site_path(site, "rejected") if site else "/v1/rejected", status=status))
    if not found:
        say("There are no such rejects.")
        return
    table(["Reject", "Site", "Received (UTC)", "Bytes", "Status", "Reason"], map(_row, found))


def _row(item: dict[str, Any]) -> list[str]:
    received = item["received"][: len("2026-03-01T12:00")]
    return [str(item["id"]), item["site"] or "", received, f"{item['size']:,}", item["status"], item["reason"]]


@app.command()
def replay(site: Site = None, everywhere: Everywhere = False, ids: Ids = None) -> None:
    """Judge open rejects again by the site document as it is, and store what passes."""
    reply = _post(site, everywhere, "replay", {"ids": ids or None})
    say(f"Replayed: {reply['replayed']:,}. New readings: {reply['readings']:,}. Still refused: {reply['remaining']:,}.")


@app.command()
def dismiss(reason: Reason, site: Site = None, everywhere: Everywhere = False, ids: Ids = None) -> None:
    """Close open rejects without storing them. Their bytes stay until they are purged."""
    reply = _post(site, everywhere, "dismiss", {"ids": ids or None, "reason": reason})
    say(f"Dismissed: {reply['dismissed']:,}.")


@app.command()
def purge(name: Name, reason: Reason, site: Site = None, everywhere: Everywhere = False, ids: Ids = None) -> None:
    """Delete dismissed rejects for good. Needs an admin key."""
    reply = _post(site, everywhere, "purge", {"ids": ids or None, "name": name, "reason": reason})
    say(f"Purged: {reply['purged']:,}, of {reply['bytes']:,} bytes.")


def _check_choice(site: str | None, everywhere: bool) -> None:
    if bool(site) == everywhere:
        raise typer.BadParameter("give either a site or --all-sites")


def _post(site: str | None, everywhere: bool, action: str, body: dict[str, Any]) -> dict[str, Any]:
    from firedamp.cli.client import Api

    _check_choice(site, everywhere)
    with Api.connect() as api:
        path = api.site_path(site, "rejected", action) if site else f"/v1/rejected/{action}"
        reply: dict[str, Any] = api.request("POST", path, json=body).json()
    return reply
