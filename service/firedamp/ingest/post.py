"""Messages posted over HTTP: judged at once, so that the sender learns what was refused, then sent to Kafka."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial
from typing import NamedTuple

from pydantic import BaseModel, Field

from firedamp.ingest import forwarded, ordinary
from firedamp.ingest.intake import Intake, Target, rejects
from firedamp.ingest.line_protocol import Precision
from firedamp.ingest.message import decode
from firedamp.ingest.producer import Producer
from firedamp.store import rejected
from firedamp.store.channels import SiteChannels
from firedamp.store.prompt import PromptWrites
from firedamp.store.rows import Rows
from firedamp.store.sites import StoredSite

log = logging.getLogger(__name__)

_PROBLEMS_SHOWN = 100
SMALL_BYTES = 20_000
"""A smaller body is judged sooner than a thread could be handed it."""


class Refusal(BaseModel):
    """Why a reading, or a whole message, was not accepted."""

    message: int = Field(description="Its position among the messages sent, from 1.")
    tag: str | None = Field(description="Null when the whole message is refused.")
    reason: str


class Receipt(BaseModel):
    accepted: int = Field(description="Readings that Kafka has confirmed.")
    rejected: int = Field(description="Readings kept as a reject instead. An unreadable message counts as one.")
    problems: list[Refusal] = Field(description=f"The first {_PROBLEMS_SHOWN}.")


class Destination(NamedTuple):
    """All that a post needs to know of its site."""

    site: str
    target: Target
    tags: dict[int, str]

    @classmethod
    def of(cls, known: SiteChannels) -> "Destination":
        return cls(known.site, Target(known), {channel: tag for tag, channel in known.ids.items()})

    @classmethod
    def of_stored(cls, stored: StoredSite) -> "Destination":
        site = stored.site
        aliases = {tag: channel.aliases for tag, channel in site.channels.items()}
        return cls.of(SiteChannels(site.id, stored.version, site.timezone, stored.channel_ids, aliases))


async def accept(
    writes: PromptWrites | None,
    producer: Producer,
    to: Destination,
    body: bytes,
    origin: str,
    precision: Precision | None = None,
    thread_turn: Callable[[], AbstractAsyncContextManager[None]] = nullcontext,
) -> Receipt:
    """Once this returns, every reading in the body is in Kafka or in `rejected`. Raises KafkaUnavailable.

    Without `writes`, or if the database does not take them, the rejects go through Kafka too.
    """
    if len(body) < SMALL_BYTES:
        if short := ordinary.record(to.site, to.target, body):
            record, readings = short
            await producer.send(to.site, [record])
            return Receipt(accepted=readings, rejected=0, problems=[])
        rows, refused, receipt = judge(to, body, origin, precision)
    else:
        async with thread_turn():
            rows, refused, receipt = await asyncio.to_thread(judge, to, body, origin, precision)
    await producer.send_rows(to.site, to.tags, rows)
    if refused:
        await _keep(writes, producer, to.site, refused)
    if refused and not receipt.accepted:
        # The sender gets a 202, which a gateway does not log.
        about = {"site": to.site, "origin": origin, "reason": refused[0].reason}
        log.warning("nothing in a post was accepted", extra=about)
    return receipt


async def _keep(writes: PromptWrites | None, producer: Producer, site: str, refused: list[rejected.Reject]) -> None:
    if writes is not None and await writes.attempt(partial(rejected.keep, rejects=refused)):
        return
    await producer.send_marked(site, await asyncio.to_thread(forwarded.encode, refused), [forwarded.HEADER])


def judge(
    to: Destination, body: bytes, origin: str, precision: Precision | None = None
) -> tuple[Rows, list[rejected.Reject], Receipt]:
    """What to send, what to keep as rejects, and what to tell the sender. Changes nothing."""
    intake = Intake({to.site: to.target})
    messages = decode(body, precision)
    faults = intake.add(messages, to.site, confined=True)
    rows = intake.rows()
    receipt = Receipt(
        accepted=len(rows),
        rejected=sum(fault.readings for fault in faults),
        problems=[Refusal(message=f.position, tag=f.tag, reason=f.reason) for f in faults[:_PROBLEMS_SHOWN]],
    )
    return rows, rejects(body, messages, faults, origin, to.site, confined=True, precision=precision), receipt
