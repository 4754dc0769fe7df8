"""Closing a period and restating it."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from functools import partial
from zoneinfo import ZoneInfo

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.ingest.lag import Lag
from firedamp.reports.revision import Draft, Files, RevisionRequest, check_bundle, draft_revision, scratch_files
from firedamp.rollup.evidence import ask
from firedamp.site import Site, clock
from firedamp.site.clock import format_instant
from firedamp.store import audit, inventory, periods, sites, stale
from firedamp.store.chunks import ChunksMoved
from firedamp.store.database import Database
from firedamp.store.periods import ClosedPeriod, Frozen, Revision

log = logging.getLogger(__name__)

_POLL_S = 0.05
_ATTEMPTS = 3


class Clash(Exception):
    """The request conflicts with a period or revision that is already there."""


class Behind(Exception):
    """Not all of the readings could be had in time. Nothing was stored, and the same request may succeed later."""


async def catch_up(db: Database, lag: Lag, site_id: str, timeout_s: float) -> None:
    """Wait for what has been accepted so far, and not for what comes meanwhile: a live site is never idle."""
    deadline = time.monotonic() + timeout_s
    if not await lag.wait(site_id, timeout_s):
        why = await lag.why_waiting(site_id)
        raise Behind(f"after {timeout_s:g} s, accepted readings are still waiting in Kafka; {why}")
    waiting = None
    while True:
        async with db.transaction() as conn:
            if not (waiting := await inventory.marks(conn, site_id, waiting)):
                return
        if time.monotonic() >= deadline:
            raise Behind(f"after {timeout_s:g} s, stored readings are still not rolled up; is a worker running?")
        await asyncio.sleep(_POLL_S)


def check_free(closed: Sequence[ClosedPeriod], start: int, end: int, zone: ZoneInfo) -> None:
    for other in closed:
        if other.start < end and start < other.end:
            first, last = format_instant(other.start, zone), format_instant(other.end, zone)
            raise Clash(f"this overlaps the closed period {other.id}, from {first} to {last}; that one can be restated")


async def close(db: Database, site: Site, start: int, end: int, actor: str) -> ClosedPeriod:
    """Freeze `[start, end)` as revision 1 of a new period. Raises Clash or Behind."""
    with scratch_files() as files:
        draft = await _draft(db, site.id, RevisionRequest(start, end, actor), files)
        async with db.transaction() as conn:
            await periods.lock(conn, site.id)
            check_free(await periods.of_site(conn, site.id), start, end, site.zone)
            period = await periods.add(conn, site.id, start, end)
            await _store(conn, period, draft, files, None)
    return period


async def restate(db: Database, site: Site, period: ClosedPeriod, previous: Revision, reason: str, actor: str) -> None:
    """Freeze the period again, as the revision after `previous`. Raises Clash or Behind."""
    with scratch_files() as files:
        draft = await _draft(db, site.id, RevisionRequest(period.start, period.end, actor, previous, reason), files)
        async with db.transaction() as conn:
            await periods.lock(conn, site.id)
            if (latest := (await periods.revisions(conn, period.id))[-1]).revision != previous.revision:
                raise Clash(
                    f"{latest.actor} restated the period meanwhile; see whether revision {latest.revision} will do"
                )
            await _store(conn, period, draft, files, previous)


async def _draft(db: Database, site_id: str, request: RevisionRequest, files: Files) -> Draft:
    """A bundle that lacks readings would verify all the same, so they are first counted outside its snapshot.

    Readings that arrive meanwhile only add to the bundle. After a withdrawal meanwhile, the next attempt agrees.
    """
    for _ in range(_ATTEMPTS):
        counted = await _count(db, site_id, request)
        for file in files.values():
            file.seek(0)
            file.truncate()
        try:
            draft = (await ask(db, site_id, partial(draft_revision, request=request, files=files), raw=True)).value
        except ChunksMoved:
            fault = "readings were being compressed or decompressed by something other than a worker."
        else:
            await asyncio.to_thread(check_bundle, files["bundle"])
            if (shortfall := _shortfall(counted, draft.bundled)) is None:
                return draft
            fault = shortfall
        log.warning("a draft of a period is discarded", extra={"site": site_id, "fault": fault})
    raise Behind(fault)


async def _count(db: Database, site_id: str, request: RevisionRequest) -> dict[str, int]:
    """Each tag's readings in the period, but for those from the future, which no statement reads."""
    edges = request.start, max(request.start, min(request.end, clock.now()))
    async with db.transaction() as conn:
        stored = await sites.load(conn, site_id)
        channels = stored.channel_ids if stored and edges[0] < edges[1] else {}
        return {tag: sum(await inventory.counts(conn, channel, edges)) for tag, channel in channels.items()}


def _shortfall(counted: Mapping[str, int], bundled: Mapping[str, int]) -> str | None:
    for tag, count in counted.items():
        if (found := bundled.get(tag, 0)) < count:
            return f"the database has {count:,} readings of {tag} in the period, but only {found:,} could be read."
    return None


async def _store(
    conn: AsyncConnection, period: ClosedPeriod, draft: Draft, files: Files, previous: Revision | None
) -> None:
    statement = draft.statement
    manifest, digest = draft.seal
    revision = Revision(
        revision=manifest.revision,
        baseline_tco2e=statement.baseline_tco2e,
        project_tco2e=statement.project_tco2e,
        reductions_tco2e=statement.reductions_tco2e,
        held_tco2e=statement.held_tco2e,
        creditable_tonnes=statement.creditable_tonnes,
        warnings=manifest.warnings,
        reason=manifest.reason,
        site_version=manifest.site_version,
        site_revision=manifest.site_revision,
        software=manifest.software,
        manifest_sha256=digest,
        actor=manifest.actor,
        created=manifest.now,
        balance_records=await _post_balances(conn, period, draft, previous.balance_records if previous else []),
    )
    frozen = Frozen(statement.model_dump(mode="json"), draft.inventory.model_dump())
    await periods.add_revision(conn, period.id, revision, frozen)
    for name, file in files.items():
        file.seek(0)
        await periods.add_file(conn, period.id, revision.revision, name, file)
    await stale.mark(conn, statement.site)  # the running total now counts from this period's end
    figures = {"reductions_tco2e", "held_tco2e", "creditable_tonnes"}
    detail = revision.model_dump(include={"revision", *figures, "manifest_sha256", "reason"})
    detail |= {"period": period.id, "from": statement.start, "to": statement.end}
    await audit.log(conn, revision.actor, "period.restate" if previous else "period.close", statement.site, detail)


async def _post_balances(conn: AsyncConnection, period: ClosedPeriod, draft: Draft, before: list[int]) -> list[int]:
    """Put the statement's balances in place of the records `before`. One that has not changed keeps its record."""
    manifest = draft.seal.manifest
    added = await sites.add_records(conn, manifest.site, draft.statement.balances, manifest.actor)
    ours = [record.id for record in added if record.new or record.id in before]
    reason = f"Replaced by revision {manifest.revision} of period {period.id}"
    for record_id in before:
        if record_id not in ours:
            await sites.withdraw_record(conn, manifest.site, record_id, reason, manifest.actor)
    return ours
