"""Messages posted over HTTP: judged at once, so that the sender learns what was refused, then sent to Kafka."""

import asyncio

from pydantic import BaseModel, Field

from firedamp.ingest.intake import Intake, Target, rejects
from firedamp.ingest.message import decode
from firedamp.ingest.producer import Producer
from firedamp.store import rejected
from firedamp.store.channels import SiteChannels
from firedamp.store.database import Database
from firedamp.store.rows import Rows
from firedamp.store.sites import StoredSite

_PROBLEMS_SHOWN = 100


class Refusal(BaseModel):
    """Why a reading, or a whole message, was not accepted."""

    message: int = Field(description="Its position among the messages sent, from 1.")
    tag: str | None = Field(description="Null when the whole message is refused.")
    reason: str


class Receipt(BaseModel):
    accepted: int = Field(description="Readings that Kafka has confirmed.")
    rejected: int = Field(description="Readings kept as a reject instead. An unreadable message counts as one.")
    problems: list[Refusal] = Field(description=f"The first {_PROBLEMS_SHOWN}.")


async def accept(database: Database, producer: Producer, stored: StoredSite, body: bytes, origin: str) -> Receipt:
    """Once this returns, every reading in the body is either in Kafka or in `rejected`. Raises KafkaUnavailable."""
    small = len(body) < 20_000
    rows, refused, receipt = (
        judge(stored, body, origin) if small else await asyncio.to_thread(judge, stored, body, origin)
    )
    await producer.send_rows(stored.site.id, {channel: tag for tag, channel in stored.channel_ids.items()}, rows)
    if refused:
        async with database.transaction() as conn:
            await rejected.keep(conn, refused)
    return receipt


def judge(stored: StoredSite, body: bytes, origin: str) -> tuple[Rows, list[rejected.Reject], Receipt]:
    """What to send, what to keep as rejects, and what to tell the sender. Changes nothing."""
    site = stored.site
    aliases = {tag: list(channel.columns) for tag, channel in site.channels.items()}
    intake = Intake(
        {site.id: Target(SiteChannels(site.id, stored.version, site.timezone, stored.channel_ids, aliases))}
    )
    messages = decode(body)
    faults = intake.add(messages, site.id, confined=True)
    rows = intake.rows()
    receipt = Receipt(
        accepted=len(rows),
        rejected=sum(fault.readings for fault in faults),
        problems=[Refusal(message=f.position, tag=f.tag, reason=f.reason) for f in faults[:_PROBLEMS_SHOWN]],
    )
    return rows, rejects(body, messages, faults, origin, site.id, confined=True), receipt
