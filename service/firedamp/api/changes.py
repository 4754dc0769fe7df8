"""What the routes that undo something have in common: who answers for it, and the dry run."""

from contextlib import suppress
from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, Field

from firedamp.api import bodies
from firedamp.ingest.lag import Lag
from firedamp.ingest.topics import KafkaUnavailable
from firedamp.limits import NAME_LENGTH
from firedamp.queries.previews import Effect

DRY_RUN = "Store nothing, and answer in `preview` what this would do to the tonnes."
DryRun = Annotated[bool, Query(description=DRY_RUN)]
Person = Annotated[
    str, Field(min_length=1, max_length=NAME_LENGTH, pattern=r"\S", description="The person who answers for it.")
]

_CONSUMER_WAIT_S = 10


class Signed(bodies.Body):
    name: Person
    reason: bodies.Reason


class Previewed(BaseModel):
    preview: Effect | None = Field(None, description="Only in a dry run.")


async def let_readings_arrive(lag: Lag, site_id: str) -> None:
    """A file that was imported a moment ago may still be in Kafka. If that takes long, go on with what is stored."""
    with suppress(KafkaUnavailable):
        await lag.wait(site_id, _CONSUMER_WAIT_S)
