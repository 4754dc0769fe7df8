"""`firedamp keys`. It works on the database itself, so that the first key can be made."""

import json
import re
from collections.abc import Awaitable, Callable
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.terminal import printable, say, table, warn

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncConnection

Result = TypeVar("Result")

app = typer.Typer(help="Create, list and revoke API keys, by FIREDAMP_DATABASE_URL.", no_args_is_help=True)

_ACTOR = "command line"
_EXPIRES_HELP = "When the key stops working: a length such as 90d, a date (at its start, in UTC) or a time."


class Scope(StrEnum):
    INGEST = "ingest"
    READ = "read"
    OPERATE = "operate"
    ADMIN = "admin"


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what holds the key. The audit log shows it.")],
    scope: Annotated[
        list[Scope],
        typer.Option(
            help="ingest posts readings; read reads; operate does both, and records, corrections, replays and "
            "periods; admin does everything. May be repeated."
        ),
    ],
    site: Annotated[
        list[str] | None, typer.Option(help="A site that the key covers. May be repeated. Without it: every site.")
    ] = None,
    expires: Annotated[str | None, typer.Option(help=_EXPIRES_HELP + " Without it: never.")] = None,
) -> None:
    """Make a key and print it, alone on standard output. Only its digest is stored."""
    from firedamp.site import SITE_ID_PATTERN
    from firedamp.store import keys

    if not name.strip() or len(name) > keys.LONGEST_NAME:
        raise CommandError(f"NAME must have 1 to {keys.LONGEST_NAME} characters")
    for site_id in site or ():
        if not re.fullmatch(SITE_ID_PATTERN, site_id):
            raise CommandError(f"--site: {site_id!r} cannot be a site's id; for several sites, repeat --site")
    try:
        end = None if expires is None else keys.parse_expiry(expires)
    except ValueError as error:
        raise CommandError(f"--expires: {error}") from None
    scopes = [known for known in keys.SCOPES if known in scope]

    async def make(conn: "AsyncConnection") -> tuple[keys.Key, str, list[str]]:
        key, secret = await keys.create(conn, name, scopes, site or None, _ACTOR, expires=end)
        return key, secret, (await keys.warnings(conn, [key]))[key.id]

    key, secret, warnings = _on_database(make)
    for warning in warnings:
        warn(warning)
    grant = f"{', '.join(key.scopes)} on {_sites(key.sites)}"
    if key.expires:
        grant += f", until {_minute(key.expires)} UTC"
    typer.echo(printable(f"Key {key.id} for {key.name}: {grant}. It cannot be shown again."), err=True)
    say(secret)


@app.command()
def verifier(
    name: Annotated[str, typer.Argument(help="The verifier's name.")],
    site: Annotated[list[str], typer.Option(help="A site that is being verified. May be repeated.")],
    expires: Annotated[str, typer.Option(help=_EXPIRES_HELP)] = "90d",
) -> None:
    """Make a key that can only read these sites, for ninety days."""
    create(name, [Scope.READ], site, expires)


@app.command("list")
def list_keys(as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """List the keys, without their secrets. Times are in UTC."""
    from firedamp.store import keys

    found = _on_database(keys.list_keys)
    if as_json:
        say(json.dumps([key.model_dump(mode="json") for key in found], indent=2))
        return
    rows = [
        (
            key.id,
            key.name,
            ", ".join(key.scopes),
            _sites(key.sites),
            f"{key.created:%Y-%m-%d}",
            f"{key.revoked:%Y-%m-%d}" if key.revoked else "",
            _minute(key.expires) + (" (expired)" if key.status == "expired" else ""),
            _minute(key.last_used),
        )
        for key in found
    ]
    table(("ID", "NAME", "SCOPE", "SITES", "CREATED", "REVOKED", "EXPIRES", "LAST USED"), rows)


@app.command()
def revoke(key: Annotated[str, typer.Argument(help="The key's id, or its name if no other key has it.")]) -> None:
    """Revoke a key. The API refuses it from the next request on."""
    from firedamp.store import keys

    known = _on_database(keys.list_keys)
    named = [one for one in known if one.name == key and not one.revoked]
    # A key that was renewed shares its name with the expired one.
    meant = [one for one in known if one.id == key] or [one for one in named if one.status == "active"] or named
    if not meant:
        raise CommandError("no key in use has that id or name; see `firedamp keys list`")
    if len(meant) > 1:
        raise CommandError(f"several keys have that name; give one of the ids {', '.join(one.id for one in meant)}")
    _on_database(lambda conn: keys.revoke(conn, meant[0].id, _ACTOR))
    say(f"Revoked {meant[0].actor}.")


def _minute(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M}" if moment else ""


def _sites(sites: list[str] | None) -> str:
    return "every site" if sites is None else ", ".join(sites)


def _on_database(work: "Callable[[AsyncConnection], Awaitable[Result]]") -> Result:
    import asyncio

    from firedamp.settings import Settings
    from firedamp.store.database import Database

    async def run() -> Result:
        database = Database(Settings())
        try:
            async with database.transaction() as conn:
                return await work(conn)
        finally:
            await database.close()

    return asyncio.run(run())
