"""Making a revision's statement and files, all from one snapshot of the database."""

import tempfile
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, BinaryIO, NamedTuple

from firedamp import protocols
from firedamp.protocols import Statement
from firedamp.reports.bundle.attachments import Index
from firedamp.reports.bundle.evidence import Recording
from firedamp.reports.bundle.manifest import BundleError, Heading, Seal
from firedamp.reports.bundle.rows import Sent
from firedamp.reports.bundle.verify import verify
from firedamp.reports.bundle.writer import Contents, write_bundle
from firedamp.reports.difference import Inventory, take_inventory
from firedamp.reports.models import Document
from firedamp.reports.pdf import write_report
from firedamp.reports.period_warnings import list_warnings
from firedamp.reports.software import software
from firedamp.reports.workbook import write_workbook
from firedamp.rollup.evidence import StoredEvidence
from firedamp.site.clock import DAY, to_datetime
from firedamp.store import attachments, conflicts, corrections, imports, inventory, records
from firedamp.store.periods import Revision

Files = dict[Document, BinaryIO]
Ranges = Sequence[tuple[int, int]]

_ROWS_AT_ONCE = 50_000
_PAGE = 5_000
_STEP_GROWTH = 4
_LONGEST_STEP_DAYS = 28


class RevisionRequest(NamedTuple):
    """What to freeze, and for whom."""

    start: int
    end: int
    actor: str
    previous: Revision | None = None
    reason: str | None = None


class Draft(NamedTuple):
    statement: Statement
    seal: Seal
    inventory: Inventory
    bundled: Mapping[str, int]
    """Per tag, how many of the bundle's readings lie in the period."""


@contextmanager
def scratch_files() -> Iterator[Files]:
    with ExitStack() as stack:
        names: tuple[Document, ...] = "bundle", "workbook", "report"
        yield {name: stack.enter_context(tempfile.TemporaryFile()) for name in names}


def draft_revision(source: StoredEvidence, request: RevisionRequest, files: Files) -> Draft:
    """Work the period out from its readings and fill `files`. Call it from the evidence's thread."""
    stored = source.stored_site
    zone = source.site.zone
    evidence = Recording(source)
    result = protocols.calculate(evidence, request.start, request.end)
    statement = protocols.explain(evidence, result)
    ranges = evidence.ranges(request.start, request.end)
    heading = Heading(
        site=stored.site.id,
        start=to_datetime(request.start, zone),
        end=to_datetime(request.end, zone),
        revision=request.previous.revision + 1 if request.previous else 1,
        reason=request.reason,
        previous_manifest_sha256=request.previous.manifest_sha256 if request.previous else None,
        actor=request.actor,
        now=to_datetime(source.now),
        software=software(),
        site_version=stored.version,
        site_revision=stored.revision,
        warnings=list_warnings(source, result, statement),
        extent=(to_datetime(source.extent.first), to_datetime(source.extent.last)) if source.extent else None,
        ranges=[(to_datetime(first), to_datetime(last)) for first, last in ranges],
    )
    attached = source.wait(attachments.find(source.conn, stored.site.id, stored.site.attachments))
    bundled: Counter[str] = Counter()

    def readings(tag: str) -> Iterator[Sent]:
        for sent in _readings(source, ranges, tag):
            bundled[tag] += int(((sent.time >= request.start) & (sent.time < request.end)).sum())
            yield sent

    contents = _contents(source, statement, ranges, Index.of(stored.site, attached), readings)
    seal = write_bundle(files["bundle"], heading, contents)
    filenames = {sha256: attachment.filename for sha256, attachment in attached.items()}
    write_workbook(evidence, result, statement, files["workbook"], seal, filenames)
    write_report(evidence, result, statement, files["report"], seal, filenames)
    return Draft(statement, seal, take_inventory(source, result.period, ranges), bundled)


def check_bundle(bundle: BinaryIO) -> None:
    """Raise BundleError if a verifier's check would fail: once stored, a bundle can never be replaced."""
    verdict = verify(bundle)
    if not verdict.verified:
        raise BundleError([*verdict.files, *verdict.figures][0])


def _contents(
    source: StoredEvidence,
    statement: Statement,
    ranges: Ranges,
    index: Index,
    readings: Callable[[str], Iterator[Sent]],
) -> Contents:
    posted = [record.model_dump() for record in source.wait(records.page(source.conn, source.site.id))]
    return Contents(
        document=source.stored_site.document,
        records=[_without_nulls(record) for record in posted if not record["withdrawn"]],
        withdrawn=[record for record in posted if record["withdrawn"]],
        statement=statement,
        tags=list(source.site.channels),
        readings=readings,
        corrections=_listed(source, ranges, corrections.page),
        conflicts=_listed(source, ranges, partial(conflicts.page, settled=None)),
        imports=[file.model_dump() for file in source.wait(imports.page(source.conn, source.site.id))],
        attachments=index,
        attachment=partial(_attachment, source),
    )


def _attachment(source: StoredEvidence, sha256: str) -> Iterator[bytes]:
    """Lazy, so that only one is in memory at a time."""
    yield source.wait(attachments.content(source.conn, source.site.id, sha256))


def _without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _readings(source: StoredEvidence, ranges: Ranges, tag: str) -> Iterator[Sent]:
    """A channel may send far faster than its cadence, so each step's length follows from what the last one held."""
    channel = source.stored_site.channel_ids[tag]
    days = 1
    for start, end in ranges:
        while start < end:
            cut = min(start + days * DAY, end)
            sent = Sent(*source.wait(inventory.as_sent(source.conn, channel, start, cut)))
            yield sent
            start = cut
            days_that_fit = days * _ROWS_AT_ONCE // max(len(sent.time), 1)
            days = max(1, min(days_that_fit, _STEP_GROWTH * days, _LONGEST_STEP_DAYS))


def _listed(
    source: StoredEvidence, ranges: Ranges, page: Callable[..., Awaitable[Sequence[Any]]]
) -> Iterator[dict[str, Any]]:
    async def fetch(start: int, end: int, after: int | None) -> Sequence[Any]:
        return await page(source.conn, source.site.id, start, end, after=after, limit=_PAGE)

    for start, end in ranges:
        after = None
        while items := source.wait(fetch(start, end, after)):
            yield from (item.model_dump() for item in items if item.tag in source.site.channels)
            after = items[-1].id
