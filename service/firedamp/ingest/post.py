"""Messages posted over HTTP: judged at once, so that the sender learns what was refused, then sent to Kafka."""

import asyncio
import logging

from pydantic import BaseModel, Field

from firedamp.ingest.intake import Intake, Target, rejects
from firedamp.ingest.line_protocol import Precision
from firedamp.ingest.message import decode
from firedamp.ingest.producer import Producer
from firedamp.store import rejected
from firedamp.store.channels import SiteChannels
from firedamp.store.database import Database
from firedamp.store.rows import Rows
from firedamp.store.sites import StoredSite

log = logging.getLogger(__name__)

_PROBLEMS_SHOWN = 100
_SMALL_BYTES = 20_000  # judged sooner than a thread could be handed it


class Refusal(BaseModel):
    """Why a reading, or a whole message, was not accepted."""

    message: int = Field(description="Its position among the messages sent, from 1.")
    tag: str | None = Field(description="Null when the whole message is refused.")
    reason: str


class Receipt(BaseModel):
    accepted: int = Field(description="Readings that Kafka has confirmed.")
    rejected: int = Field(description="Readings kept as a reject instead. An unreadable message counts as one.")
    problems: list[Refusal] = Field(description=f"The first {_PROBLEMS_SHOWN}.")


async def accept(
    database: Database,
    producer: Producer,
    stored: StoredSite,
    body: bytes,
    origin: str,
    precision: Precision | None = None,
) -> Receipt:
    """Once this returns, every reading in the body is either in Kafka or in `rejected`. Raises KafkaUnavailable."""
    if len(body) < _SMALL_BYTES:
        rows, refused, receipt = judge(stored, body, origin, precision)
    else:
        rows, refused, receipt = await asyncio.to_thread(judge, stored, body, origin, precision)
    await producer.send_rows(stored.site.id, {channel: tag for tag, channel in stored.channel_ids.items()}, rows)
    if refused:
        async with database.transaction() as conn:
            await rejected.keep(conn, refused)
    if refused and not receipt.accepted:
        # The sender gets a 202, which a gateway does not log.
        about = {"site": stored.site.id, "origin": origin, "reason": refused[0].reason}
        log.warning("nothing in a post was accepted", extra=about)
    return receipt


def judge(
    stored: StoredSite, body: bytes, origin: str, precision: Precision | None = None
) -> tuple[Rows, list[rejected.Reject], Receipt]:
    """What to send, what to keep as rejects, and what to tell the sender. Changes nothing."""
    site = stored.site
    aliases = {tag: channel.aliases for tag, channel in site.channels.items()}
    intake = Intake(
        {site.id: Target(SiteChannels(site.id, stored.version, site.timezone, stored.channel_ids, aliases))}
    )
    messages = decode(body, precision)
    faults = intake.add(messages, site.id, confined=True)
    rows = intake.rows()
    receipt = Receipt(
        accepted=len(rows),
        rejected=sum(fault.readings for fault in faults),
        problems=[Refusal(message=f.position, tag=f.tag, reason=f.reason) for f in faults[:_PROBLEMS_SHOWN]],
    )
    return rows, rejects(body, messages, faults, origin, site.id, confined=True, precision=precision), receipt
