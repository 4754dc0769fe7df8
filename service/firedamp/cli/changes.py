"""What the commands that undo something share: who answers for it, and the preview."""

from typing import Annotated, Any

import typer

from firedamp.cli.terminal import say, table

SiteId = Annotated[str, typer.Argument(metavar="SITE", help="The site's id.")]
Name = Annotated[str, typer.Option(help="The person who answers for it.")]
Reason = Annotated[str, typer.Option(help="Why, for a verifier to read.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what it would do to the tonnes; change nothing.")]

_FIGURES = {"reductions_tco2e": ",.1f", "held_tco2e": ",.1f", "creditable_tonnes": ","}


def post(site: str, *parts: object, body: dict[str, Any], dry_run: bool) -> dict[str, Any]:
    """The reply to a change of a site, which is empty if the API gives none. A dry run's preview is shown."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        response = api.request("POST", api.site_path(site, *parts), json=body, params=flag(dry_run))
    reply: dict[str, Any] = response.json() if response.content else {}
    if dry_run:
        show_preview(reply["preview"])
    return reply


def flag(dry_run: bool) -> dict[str, bool]:
    return {"dry_run": True} if dry_run else {}


def show_preview(preview: dict[str, Any] | None) -> None:
    if preview:
        rows = [
            [_title(period), period["from"], period["to"], *(_shift(period, key) for key in _FIGURES)]
            for period in preview["periods"]
        ]
        table(["Period", "From", "To", "Reductions (tCO2e)", "Held (tCO2e)", "Creditable (t)"], rows)
    say("Dry run: nothing was changed.")


def _title(period: dict[str, Any]) -> str:
    if period["period"] is not None:
        return f"closed, {period['period']}"
    return "current" if period["current"] else "open"


def _shift(period: dict[str, Any], key: str) -> str:
    before, after = (format(period[side][key], _FIGURES[key]) for side in ("before", "after"))
    return before if before == after else f"{before} -> {after}"
