"""An uploaded file of readings on its way to Kafka, and its unreadable rows on theirs to `rejected`."""

import asyncio
from collections.abc import Iterator, Mapping
from itertools import islice
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np
from pydantic import Field

from firedamp.api.bodies import Upload
from firedamp.api.limits import MIB
from firedamp.ingest.files import FileReport, Unreadable, read_file
from firedamp.ingest.post import Receipt
from firedamp.ingest.producer import Producer
from firedamp.quantify.readings import Series
from firedamp.site import Site
from firedamp.site.clock import DAY
from firedamp.site.files import FileSettings
from firedamp.store import audit, readings, rejected
from firedamp.store.database import Database
from firedamp.store.rows import GOOD, Rows
from firedamp.store.sites import StoredSite

_REJECTS_AT_ONCE = 2_000
_COMPARED_AT_ONCE = 7 * DAY


class PostReceipt(Receipt):
    """What became of a post. In a dry run: what would."""

    file: FileReport | None = Field(None, description="How a file was understood, with its unreadable rows.")
    conflicts: int | None = Field(
        None, description="In a dry run: good readings whose value differs from one stored for the same time."
    )


async def check_file(db: Database, upload: Upload, stored: StoredSite, settings: FileSettings) -> PostReceipt:
    reader = read_file(upload.file, stored.site, name=upload.name, settings=settings, for_storing=True)
    batches = reader.batches()
    conflicts = 0
    while (batch := await asyncio.to_thread(next, batches, None)) is not None:
        conflicts += await count_conflicts(db, stored.channel_ids, batch)
    return _receipt(reader.report, reader.report.readings).model_copy(update={"conflicts": conflicts})


async def count_conflicting_rows(db: Database, channel_ids: Mapping[str, int], rows: Rows) -> int:
    """`count_conflicts` for the readings of messages."""
    batch = {}
    for tag, channel in channel_ids.items():
        own = rows[rows["channel"] == channel]
        batch[tag] = Series(own["time"], own["value"], own["quality"] == GOOD)
    return await count_conflicts(db, channel_ids, batch)


async def count_conflicts(db: Database, channel_ids: Mapping[str, int], batch: Mapping[str, Series]) -> int:
    """How many good readings differ from a good one that is stored for the same instant."""
    count = 0
    for tag, series in batch.items():
        sound = series.good & ~np.isnan(series.value)
        windows = series.time // _COMPARED_AT_ONCE
        for window in np.unique(windows[sound]).tolist():
            times = series.time[sound & (windows == window)]
            values = series.value[sound & (windows == window)]
            async with db.transaction() as conn:
                span = int(times.min()), int(times.max()) + 1
                theirs = (await readings.series(conn, {tag: channel_ids[tag]}, *span, corrected=False))[tag]
            if len(theirs.time):
                at = theirs.time.searchsorted(times).clip(max=len(theirs.time) - 1)
                stands = (theirs.time[at] == times) & theirs.good[at] & ~np.isnan(theirs.value[at])
                count += int((stands & (theirs.value[at] != values)).sum())
    return count


async def accept_file(
    db: Database, producer: Producer, upload: Upload, site: Site, settings: FileSettings, actor: str
) -> PostReceipt:
    """Once this returns, every row is in Kafka or in `rejected`. If it raises, sending the file again is harmless."""
    with SpooledTemporaryFile(MIB) as faults:  # there may be as many as the file has rows

        def note(fault: Unreadable) -> None:
            faults.write(fault.model_dump_json().encode() + b"\n")

        reader = read_file(upload.file, site, name=upload.name, settings=settings, on_unreadable=note, for_storing=True)
        batches = reader.batches()
        accepted = 0
        while (batch := await asyncio.to_thread(next, batches, None)) is not None:
            accepted += await producer.send_batch(site.id, batch)
        rejects = _rejects(faults, site.id, upload.name)
        while some := list(islice(rejects, _REJECTS_AT_ONCE)):
            async with db.transaction() as conn:
                await rejected.keep(conn, some)
    receipt = _receipt(reader.report, accepted)
    detail = {"name": upload.name, "accepted": accepted, "rejected": receipt.rejected}
    async with db.transaction() as conn:
        await audit.log(conn, actor, "file.import", site.id, detail | settings.model_dump(exclude_none=True))
    return receipt


def _receipt(report: FileReport, accepted: int) -> PostReceipt:
    refused = report.unreadable_rows + report.unreadable_cells
    return PostReceipt(accepted=accepted, rejected=refused, problems=[], file=report)


def _rejects(faults: IO[bytes], site: str, name: str) -> Iterator[rejected.Reject]:
    faults.seek(0)
    for fault in map(Unreadable.model_validate_json, faults):
        # No key and no time in the origin, so that a second import of the file adds no rejects.
        place = [f"file {fault.file or name}", fault.sheet and f"sheet {fault.sheet}", f"line {fault.line}", fault.tag]
        yield rejected.Reject(site, ", ".join(filter(None, place)), fault.text.encode(), fault.reason, "file")
