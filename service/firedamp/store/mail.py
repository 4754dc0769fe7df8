"""Who gets e-mail about a site."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, Field, field_validator
from sqlalchemy import ARRAY, Column, DateTime, ForeignKey, Table, Text, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.addresses import mail_address
from firedamp.site import clock
from firedamp.store import audit, outbox
from firedamp.store.database import driver, metadata
from firedamp.store.sites import sites

MOST_RECIPIENTS = 20

mail_settings = Table(
    "mail_settings",
    metadata,
    Column("site", Text, ForeignKey("sites.id"), primary_key=True),
    Column("recipients", ARRAY(Text), nullable=False),
    Column("least_severity", Text, nullable=False),
    # Weeks that ended by this time get no summary, or have had theirs. Null if the site wants none.
    Column("summarised_until", DateTime(timezone=True)),
)

_SAVE = """
INSERT INTO mail_settings AS old VALUES ($1, $2, $3, $4)
ON CONFLICT (site) DO UPDATE SET recipients = $2, least_severity = $3,
    summarised_until = CASE WHEN $4 IS NOT NULL THEN coalesce(old.summarised_until, $4) END
"""


class MailSettings(BaseModel):
    recipients: list[Annotated[str, AfterValidator(mail_address)]] = Field(max_length=MOST_RECIPIENTS)
    least_severity: Literal["warning", "critical"] = Field("warning", description="Of the alerts that are mailed.")
    weekly_summary: bool = False

    @field_validator("recipients")
    @classmethod
    def _each_once(cls, recipients: list[str]) -> list[str]:
        return list({address.lower(): address for address in recipients}.values())

    def told_of(self, severity: str) -> list[str]:
        """Who is told of an alert of this severity."""
        return self.recipients if severity in (self.least_severity, "critical") else []


class Subscription(NamedTuple):
    """A site that wants the weekly summary."""

    site: str
    timezone: str
    summarised_until: datetime


async def load(conn: AsyncConnection, site: str) -> MailSettings:
    row = await (await driver(conn)).fetchrow("SELECT * FROM mail_settings WHERE site = $1", site)
    if row is None:
        return MailSettings(recipients=[])
    return MailSettings(
        recipients=row["recipients"],
        least_severity=row["least_severity"],
        weekly_summary=row["summarised_until"] is not None,
    )


async def save(conn: AsyncConnection, site: str, settings: MailSettings, actor: str, why: Mapping[str, Any]) -> None:
    """Whoever is added also hears of what is wrong already, and whoever is taken off gets nothing more."""
    before = await load(conn, site)
    if before == settings:
        return
    raw = await driver(conn)
    first_week = clock.to_datetime(clock.now()) if settings.weekly_summary else None
    await raw.execute(_SAVE, site, settings.recipients, settings.least_severity, first_week)
    await outbox.keep_mail_for(conn, site, settings.recipients)
    unseen = "SELECT id, severity FROM alerts WHERE site = $1 AND closed IS NULL AND acknowledged IS NULL"
    for alert_id, severity in await raw.fetch(unseen, site):
        untold = set(settings.told_of(severity)) - set(before.told_of(severity))
        await outbox.add_mail(conn, site, untold, alert_id=alert_id)
    await audit.log(conn, actor, "mail.set", site, {**settings.model_dump(), **why})


async def announce(conn: AsyncConnection, site: str, alert_id: int, severity: str) -> None:
    """Call in the transaction that opens an alert or makes it critical."""
    await outbox.add_mail(conn, site, (await load(conn, site)).told_of(severity), alert_id=alert_id)


async def subscriptions(conn: AsyncConnection) -> list[Subscription]:
    until = mail_settings.c.summarised_until
    query = select(sites.c.id, sites.c.timezone, until).join_from(mail_settings, sites).where(until.is_not(None))
    query = query.where(sites.c.archived.is_(None))
    return [Subscription(*row) for row in await conn.execute(query.order_by(sites.c.id))]


async def add_summary(conn: AsyncConnection, site: str, until: datetime, body: str) -> None:
    """Queue the summary of the week that ends at `until`, unless another worker has."""
    recipients = await conn.scalar(
        update(mail_settings)
        .where(mail_settings.c.site == site, mail_settings.c.summarised_until < until)
        .values(summarised_until=until)
        .returning(mail_settings.c.recipients)
    )
    await outbox.add_mail(conn, site, recipients or (), body=body)
