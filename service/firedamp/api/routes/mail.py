"""Who gets e-mail about a site, and whether it arrives."""

import asyncio

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.alerts import letters, smtp
from firedamp.api import bodies
from firedamp.api.deps import Db, OperateKey, ReadKey, StoredSiteDep
from firedamp.settings import Settings, SettingsError
from firedamp.store import audit, mail, outbox
from firedamp.store.mail import MailSettings

router = APIRouter(tags=["alerts"])


class MailChange(MailSettings, bodies.Body):
    name: str | None = Field(None, max_length=200, description="Who makes the change.")
    reason: bodies.Reason | None = None


class MailState(MailSettings):
    configured: bool = Field(description="Whether the API has been given a mail server.")
    waiting: int = Field(description="Alerts and summaries that have not gone to all their recipients yet.")
    error: str | None = Field(description="Why the mail server did not take them, if it has been tried.")


class Trial(BaseModel):
    sent: bool = Field(description="Whether the mail server took the message for every recipient.")
    accepted: list[str]
    error: str | None = Field(description="In the mail server's own words, if it gave any.")


async def _state(conn: AsyncConnection, site: str, settings: Settings) -> MailState:
    waiting, error = await outbox.waiting_mail(conn, site)
    chosen = await mail.load(conn, site)
    return MailState(**dict(chosen), configured=bool(settings.smtp_host), waiting=waiting, error=error)


@router.get("/v1/sites/{site}/mail")
async def get_mail(_: ReadKey, stored: StoredSiteDep, db: Db, request: Request) -> MailState:
    """The site's recipients, and what is still to be sent to them."""
    async with db.transaction() as conn:
        return await _state(conn, stored.site.id, request.app.state.settings)


@router.put("/v1/sites/{site}/mail")
async def set_mail(key: OperateKey, stored: StoredSiteDep, db: Db, request: Request, body: MailChange) -> MailState:
    """Replace the site's mail settings. New recipients are told of the open alerts that nobody has acknowledged."""
    chosen = MailSettings(**body.model_dump(include=set(MailSettings.model_fields)))
    why = body.model_dump(include={"name", "reason"}, exclude_none=True)
    async with db.transaction() as conn:
        await mail.save(conn, stored.site.id, chosen, key.actor, why)
        return await _state(conn, stored.site.id, request.app.state.settings)


@router.post("/v1/sites/{site}/mail/test")
async def try_mail(key: OperateKey, stored: StoredSiteDep, db: Db, request: Request) -> Trial:
    """Send a message to the site's recipients now, past the outbox. If that fails, the reply is 200 and says why."""
    settings: Settings = request.app.state.settings
    site = stored.site
    async with db.transaction() as conn:
        recipients = (await mail.load(conn, site.id)).recipients
    if not recipients:
        return Trial(sent=False, accepted=[], error="the site has no recipients")
    try:
        settings.require("smtp_host")
        await asyncio.to_thread(smtp.check, settings)
    except SettingsError as error:
        return Trial(sent=False, accepted=[], error=f"the server cannot send mail: {error}")
    refused = await smtp.send(
        settings, recipients, letters.trial(site.id, site.name, key.actor, settings.dashboard_url)
    )
    accepted = [recipient for recipient in recipients if recipient not in refused]
    trial = Trial(sent=not refused, accepted=accepted, error=_reasons(refused) or None)
    async with db.transaction() as conn:
        await audit.log(conn, key.actor, "mail.test", site.id, trial.model_dump())
    return trial


def _reasons(refused: dict[str, str]) -> str:
    return "; ".join(
        f"{', '.join(recipient for recipient in refused if refused[recipient] == why)}: {why}"
        for why in dict.fromkeys(refused.values())
    )
