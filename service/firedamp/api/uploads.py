"""An uploaded file: it is kept as an import, its readings go to Kafka, and its unreadable rows to `rejected`."""

import asyncio
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
from pydantic import Field

from firedamp.api.bodies import Upload
from firedamp.api.limits import MIB
from firedamp.ingest import post
from firedamp.ingest.files import FileReport, Unreadable, read_file
from firedamp.ingest.line_protocol import Precision
from firedamp.ingest.post import Receipt
from firedamp.ingest.producer import Producer
from firedamp.quantify.readings import Instants, Series
from firedamp.site.clock import DAY
from firedamp.site.files import FileSettings
from firedamp.store import audit, imports, readings, rejected
from firedamp.store.database import Database
from firedamp.store.imports import Kept
from firedamp.store.rows import GOOD
from firedamp.store.sites import StoredSite

_REJECTS_AT_ONCE = 2_000
_COMPARED_AT_ONCE = 7 * DAY


class PostReceipt(Receipt):
    """What became of a post. In a dry run: what would."""

    import_id: int | None = Field(
        None, serialization_alias="import", description="The import as which a file is kept, and can be withdrawn."
    )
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


async def check_messages(db: Database, body: bytes, stored: StoredSite, precision: Precision | None) -> PostReceipt:
    rows, _, receipt = await asyncio.to_thread(
        post.judge, post.Destination.of_stored(stored), body, "a dry run", precision
    )
    batch = {}
    for tag, channel in stored.channel_ids.items():
        own = rows[rows["channel"] == channel]
        batch[tag] = Series(own["time"], own["value"], own["quality"] == GOOD)
    return PostReceipt(**dict(receipt), conflicts=await count_conflicts(db, stored.channel_ids, batch))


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


@dataclass(frozen=True)
class Importing:
    """Once a method returns, the file is kept and every row is in Kafka or in `rejected`.

    If one raises, sending the file again is harmless.
    """

    db: Database
    producer: Producer
    stored: StoredSite
    upload: Upload
    actor: str
    growing: bool

    async def table(self, settings: FileSettings) -> PostReceipt:
        """A logger's file, a workbook or an archive of them. One that is refused is not kept."""
        site = self.stored.site
        name = self.upload.name
        given = settings.model_dump(mode="json", exclude_none=True)
        with SpooledTemporaryFile(MIB) as faults:  # there may be as many as the file has rows

            def note(fault: Unreadable) -> None:
                faults.write(fault.model_dump_json().encode() + b"\n")

            file = self.upload.file
            reader = read_file(file, site, name=name, settings=settings, on_unreadable=note, for_storing=True)
            await asyncio.to_thread(reader.check)
            kept = await self._keep(given)
            batches = reader.batches()
            accepted = 0
            while (batch := await asyncio.to_thread(next, batches, None)) is not None:
                await self._widen(kept, [series.time for series in batch.values()])
                accepted += await self.producer.send_batch(site.id, batch, kept.token)
            await self._keep_rejects(kept, _rejects(faults, site.id, name))
        return await self._finish(kept, _receipt(reader.report, accepted), given)

    async def messages(self, body: bytes, precision: Precision | None) -> PostReceipt:
        """A file of JSON messages or of line protocol."""
        origin = f"file {self.upload.name}"
        to = post.Destination.of_stored(self.stored)
        rows, refused, receipt = await asyncio.to_thread(post.judge, to, body, origin, precision)
        given = {"precision": precision} if precision else {}
        kept = await self._keep(given)
        await self._widen(kept, [rows["time"]])
        await self.producer.send_rows(to.site, to.tags, rows, kept.token)
        await self._keep_rejects(kept, iter(refused))
        return await self._finish(kept, PostReceipt(**dict(receipt)), given)

    async def _keep(self, settings: Mapping[str, Any]) -> Kept:
        upload = self.upload
        text = json.dumps(settings, sort_keys=True)
        async with self.db.transaction() as conn:
            return await imports.keep(
                conn, self.stored.site.id, upload.file, upload.name, text, self.actor, growing=self.growing
            )

    async def _widen(self, kept: Kept, times: list[Instants]) -> None:
        if ends := [int(end) for time in times if len(time) for end in (time.min(), time.max())]:
            async with self.db.transaction() as conn:
                await imports.widen(conn, kept.id, min(ends), max(ends))

    async def _keep_rejects(self, kept: Kept, rejects: Iterator[rejected.Reject]) -> None:
        while some := list(islice(rejects, _REJECTS_AT_ONCE)):
            async with self.db.transaction() as conn:
                await imports.keep_rejects(conn, kept.id, some)

    async def _finish(self, kept: Kept, receipt: PostReceipt, settings: Mapping[str, Any]) -> PostReceipt:
        detail = {"name": self.upload.name, "accepted": receipt.accepted, "rejected": receipt.rejected}
        async with self.db.transaction() as conn:
            sha256 = await imports.finish(conn, kept.id, receipt.accepted, receipt.rejected)
            about = {"import": kept.id, "sha256": sha256, **settings}
            await audit.log(conn, self.actor, "file.import", self.stored.site.id, detail | about)
        return receipt.model_copy(update={"import_id": kept.id})


def _receipt(report: FileReport, accepted: int) -> PostReceipt:
    refused = report.unreadable_rows + report.unreadable_cells
    return PostReceipt(accepted=accepted, rejected=refused, problems=[], file=report)


def _rejects(faults: IO[bytes], site: str, name: str) -> Iterator[rejected.Reject]:
    faults.seek(0)
    for fault in map(Unreadable.model_validate_json, faults):
        # No key and no time in the origin, so that a second import of the file adds no rejects.
        place = [f"file {fault.file or name}", fault.sheet and f"sheet {fault.sheet}", f"line {fault.line}", fault.tag]
        yield rejected.Reject(site, ", ".join(filter(None, place)), fault.text.encode(), fault.reason, "file")
