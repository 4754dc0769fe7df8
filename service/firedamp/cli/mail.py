"""`firedamp mail`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.terminal import say, warn

app = typer.Typer(help="Choose who gets e-mail about a site, and try it.", no_args_is_help=True)

SiteId = Annotated[str, typer.Argument(help="The site's id.")]


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


@app.command("set")
def set_mail(
    site: SiteId,
    to: Annotated[list[str] | None, typer.Option(help="An address. May be repeated; replaces the whole list.")] = None,
    nobody: Annotated[bool, typer.Option("--nobody", help="Empty the list.")] = False,
    least_severity: Annotated[Severity | None, typer.Option(help="Of the alerts that are mailed.")] = None,
    weekly_summary: Annotated[bool | None, typer.Option(help="Send a summary each Monday.")] = None,
    name: Annotated[str | None, typer.Option(help="Who makes the change, for the audit log.")] = None,
    reason: Annotated[str | None, typer.Option(help="Why.")] = None,
) -> None:
    """Change a site's mail settings. What is not given stays as it is."""
    from firedamp.cli.client import Api

    if to and nobody:
        raise CommandError("give --to or --nobody, not both")
    given = {"recipients": [] if nobody else to, "least_severity": least_severity, "weekly_summary": weekly_summary}
    with Api.connect() as api:
        path = api.site_path(site, "mail")
        current = api.request("GET", path).json()
        body = {key: current[key] if value is None else value for key, value in given.items()}
        _show(api.request("PUT", path, json=body | {"name": name, "reason": reason}, repeatable=True).json())


@app.command()
def show(site: SiteId) -> None:
    """Show a site's mail settings, and whether mail is waiting."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        _show(api.request("GET", api.site_path(site, "mail")).json())


@app.command("test")
def try_mail(site: SiteId) -> None:
    """Send a test message to the site's recipients."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        trial = api.request("POST", api.site_path(site, "mail", "test")).json()
    if trial["accepted"]:
        say(f"The mail server took the message for {', '.join(trial['accepted'])}.")
    if not trial["sent"]:
        raise CommandError(f"not sent: {trial['error']}")


def _show(state: dict[str, Any]) -> None:
    say(f"Recipients:     {', '.join(state['recipients']) or 'nobody'}")
    say(f"Least severity: {state['least_severity']}")
    say(f"Weekly summary: {'yes' if state['weekly_summary'] else 'no'}")
    say(f"Waiting:        {state['waiting']:,}")
    if state["error"]:
        warn(f"the last attempt failed: {state['error']}")
    if not state["configured"]:
        warn("no mail is sent until the API and the workers have FIREDAMP_SMTP_HOST")
