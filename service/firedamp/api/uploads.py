"""An uploaded file of readings on its way to Kafka, and its unreadable rows on theirs to `rejected`."""

import asyncio
from collections.abc import Iterator
from itertools import islice
from tempfile import SpooledTemporaryFile
from typing import IO

from pydantic import Field

from firedamp.api.bodies import Upload
from firedamp.api.limits import MIB
from firedamp.ingest.files import FileReport, Unreadable, read_file
from firedamp.ingest.post import Receipt
from firedamp.ingest.producer import Producer
from firedamp.site import Site
from firedamp.site.files import FileSettings
from firedamp.store import audit, rejected
from firedamp.store.database import Database

_REJECTS_AT_ONCE = 2_000


class PostReceipt(Receipt):
    """What became of a post. In a dry run: what would."""

    file: FileReport | None = Field(None, description="How a file was understood, with its unreadable rows.")


async def check_file(upload: Upload, site: Site, settings: FileSettings) -> PostReceipt:
    reader = read_file(upload.file, site, name=upload.name, settings=settings, for_storing=True)
    report = await asyncio.to_thread(reader.check)
    return _receipt(report, report.readings)


async def accept_file(
    db: Database, producer: Producer, upload: Upload, site: Site, settings: FileSettings, actor: str
) -> PostReceipt:
    """Once this returns, every row is in Kafka or in `rejected`. If it raises, sending the file again is harmless."""
    with SpooledTemporaryFile(MIB) as faults:  # there may be as many as the file has rows

        def note(fault: Unreadable) -> None:
            faults.write(fault.model_dump_json().encode() + b"\n")

        reader = read_file(upload.file, site, name=upload.name, settings=settings, on_unreadable=note, for_storing=True)
        batches, accepted = reader.batches(), 0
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
        place = [f"file {name}", fault.sheet and f"sheet {fault.sheet}", f"line {fault.line}", fault.tag]
        yield rejected.Reject(site, ", ".join(filter(None, place)), fault.text.encode(), fault.reason, "file")
