"""Conflicts between readings, and the corrections that settle them."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from firedamp.api import bodies
from firedamp.api.changes import DryRun, Previewed, Signed, let_readings_arrive
from firedamp.api.deps import Db, LagDep, OperateKey, RangeDep, ReadKey, StoredSiteDep, TurnsDep, channels_named
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import invalid
from firedamp.ingest.values import read_time
from firedamp.limits import NAME_LENGTH, TAGS_PER_MESSAGE
from firedamp.queries import previews
from firedamp.queries.ranges import time_range
from firedamp.site.renames import present_tags
from firedamp.store import conflicts, corrections
from firedamp.store.conflicts import Conflict
from firedamp.store.corrections import Correction, CorrectionError, Keep

router = APIRouter(tags=["data quality"])


class NewCorrection(bodies.Body):
    tag: str = Field(max_length=NAME_LENGTH)
    time: str = Field(max_length=60, description="Of the stored reading, exactly; ISO 8601.")
    value: float | None = Field(
        strict=True, allow_inf_nan=False, description="In the channel's unit; null strikes the reading out."
    )
    name: str = Field(min_length=1, max_length=NAME_LENGTH, description="The person who answers for it.")
    reason: bodies.Reason


class Settlement(Signed):
    start: str | None = Field(None, alias="from", max_length=60, description="A date or a time; included.")
    end: str | None = Field(None, alias="to", max_length=60, description="Excluded.")
    keep: Keep = Field(description="`first` keeps the value that stands, and `last` the latest that differed from it.")
    tags: list[str] | None = Field(None, min_length=1, max_length=TAGS_PER_MESSAGE, description="Only these channels.")


class Settled(Previewed):
    settled: int = Field(description="How many conflicts.")


@router.get("/v1/sites/{site}/conflicts")
async def list_conflicts(
    _: ReadKey,
    stored: StoredSiteDep,
    db: Db,
    span: RangeDep,
    paging: PagingDep,
    status: Annotated[Literal["open", "settled", "all"], Query()] = "open",
) -> Page[Conflict]:
    """Good values that differ from the one standing for their instant. A correction of that reading settles them."""
    settled = None if status == "all" else status == "settled"
    async with db.transaction() as conn:
        found = await conflicts.page(
            conn, stored.site.id, *span.bounds(), settled=settled, after=paging.after, limit=paging.fetch
        )
    return paging.page(found)


@router.post("/v1/sites/{site}/conflicts/settle")
async def settle_conflicts(
    key: OperateKey,
    turns: TurnsDep,
    stored: StoredSiteDep,
    db: Db,
    lag: LagDep,
    body: Settlement,
    dry_run: DryRun = False,
) -> Settled:
    """Settle all open conflicts, or those of some time or channels. Each instant gets a correction."""
    site_id = stored.site.id
    change = partial(
        corrections.settle,
        site=site_id,
        channel_ids=channels_named(stored, body.tags, "tags") if body.tags else None,
        span=time_range(body.start, body.end, stored.site.zone).bounds(),
        keep=body.keep,
        name=body.name,
        reason=body.reason,
        actor=key.actor,
    )
    await let_readings_arrive(lag, site_id)
    async with turns.change(dry_run):
        settled, preview = await previews.make(db, site_id, change, dry_run=dry_run)
    return Settled(settled=settled, preview=preview)


@router.get("/v1/sites/{site}/corrections")
async def list_corrections(
    _: ReadKey, stored: StoredSiteDep, db: Db, span: RangeDep, paging: PagingDep
) -> Page[Correction]:
    """Corrections in the order they were made. `from` and `to` go by the time of the reading."""
    async with db.transaction() as conn:
        found = await corrections.page(conn, stored.site.id, *span.bounds(), after=paging.after, limit=paging.fetch)
    return paging.page(found)


@router.post("/v1/sites/{site}/corrections", status_code=201)
async def add_correction(key: OperateKey, stored: StoredSiteDep, db: Db, body: NewCorrection) -> Correction:
    """Say which value counts for a stored reading. The reading itself stays as it was sent."""
    try:
        time = read_time(body.time, stored.site.zone)
    except ValueError as error:
        raise invalid([("time", str(error))]) from None
    tag = present_tags(stored.site.channels).get(body.tag, body.tag)
    try:
        async with db.transaction() as conn:
            return await corrections.add(
                conn, stored.site.id, tag, time, body.value, name=body.name, reason=body.reason, actor=key.actor
            )
    except CorrectionError as error:
        raise invalid([(error.field, str(error))]) from None
