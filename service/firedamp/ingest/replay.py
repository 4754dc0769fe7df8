"""Judging rejects again, against the site documents as they now are."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from typing import cast

from pydantic import BaseModel, Field

from firedamp.ingest.intake import Intake, Target, Targets, reason, site_of
from firedamp.ingest.line_protocol import Precision
from firedamp.ingest.message import Decoded, decode
from firedamp.store import audit, imports, rejected, writing
from firedamp.store.database import Database
from firedamp.store.rejected import Reject
from firedamp.store.rows import NO_IMPORT, Rows, by_chunks

_BATCH_BYTES = 1024 * 1024


class Replay(BaseModel):
    replayed: int = Field(0, description="Rejects that are now wholly stored, and closed.")
    remaining: int = Field(0, description="Rejects that were tried and stay open, with their present reason.")
    readings: int = Field(0, description="Readings stored that were not there before.")


async def replay(database: Database, site: str | None, actor: str, ids: Collection[int] | None = None) -> Replay:
    """Replay a site's open rejects, or with None everyone's; or only those in `ids`. Safe to interrupt and repeat."""
    outcome = Replay()
    targets = Targets()
    after = 0
    while True:
        async with database.transaction() as conn:
            batch = await rejected.replayable(conn, site, ids, after, _BATCH_BYTES)
        if not batch:
            return outcome
        after = max(batch)
        decoded = await asyncio.to_thread(_decode, batch)
        named = {reject.site for reject in batch.values()}
        named |= {site_of(message, None) for messages in decoded for message in messages}
        async with database.transaction() as conn:
            known = await targets.current(conn, named)
            of_files = await imports.of_rejects(conn, batch)
        rows, reasons = await asyncio.to_thread(_judge, known, batch, decoded, of_files)
        await _widen_imports(database, rows)
        stored = 0
        for part in by_chunks(rows):
            async with database.transaction() as conn:
                written = await writing.write(conn, part, expect_repeats=True)
            stored += written.new + written.corrected
        async with database.transaction() as conn:
            closed = await rejected.note_replay(conn, batch, reasons, actor)
            if closed or stored:
                await audit.log(conn, actor, "rejected.replay", site, {"closed": closed, "readings": stored})
        outcome.replayed += len(closed)
        outcome.remaining += len(reasons) - len(closed)
        outcome.readings += stored


async def _widen_imports(database: Database, rows: Rows) -> None:
    for import_id in set(rows["import_id"].tolist()) - {NO_IMPORT}:
        time = rows["time"][rows["import_id"] == import_id]
        async with database.transaction() as conn:
            await imports.widen(conn, import_id, time.min(), time.max())


def _decode(batch: dict[int, Reject]) -> list[Sequence[Decoded]]:
    return [decode(reject.payload, cast(Precision | None, reject.precision)) for reject in batch.values()]


def _judge(
    targets: Mapping[str, Target],
    batch: dict[int, Reject],
    decoded: list[Sequence[Decoded]],
    of_files: Mapping[int, list[int]],
) -> tuple[Rows, dict[int, str | None]]:
    intake = Intake(targets)
    reasons = {}
    for (reject_id, reject), messages in zip(batch.items(), decoded, strict=True):
        if reject_id in of_files:
            for import_id in of_files[reject_id]:
                faults = intake.add_imported(messages, reject.site, import_id)
        else:
            # Confined to the site it is filed under, or a replay would let through what a site's topic may not say.
            faults = intake.add(messages, reject.site, confined=reject.site is not None)
        reasons[reject_id] = reason(faults, len(messages) > 1) if faults else None
    return intake.rows(), reasons
