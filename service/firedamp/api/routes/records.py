"""Records posted after the site document."""

import asyncio
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, ValidationError
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.api import bodies, limits, openapi
from firedamp.api.changes import DRY_RUN, DryRun, Person, Previewed
from firedamp.api.deps import Db, OperateKey, ReadKey, RowId, StoredSiteDep, TurnsDep
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import Problem, invalid
from firedamp.ingest import files
from firedamp.queries import previews
from firedamp.site import Site, SiteError
from firedamp.site.bounds import check_density
from firedamp.site.document import plain
from firedamp.site.errors import explain
from firedamp.site.record_kinds import classes_by_kind
from firedamp.store import attachments, records, sites
from firedamp.store.records import PostedRecord
from firedamp.store.sites import StoredSite

router = APIRouter(tags=["records"])

_NUMBERED = re.compile(r"records\[([0-9]{1,9})\]")
_RECORD = {
    "type": "object",
    "properties": {"kind": {"type": "string"}},
    "required": ["kind"],
    "description": (
        "As in the `records` of a site document; the kinds depend on the site's protocol. "
        "Any kind may have a `name` and a `reason`, for the audit log."
    ),
    "examples": [{"kind": "field-check", "channel": "FT-101", "time": "2026-03-01T09:00", "drift": "1.2%"}],
}


class AddedRecords(Previewed):
    ids: list[int] = Field(description="Of each record sent, in order.")
    added: int
    repeated: int = Field(description="Records equal to one already in force, which are not added again.")


class RecordOptions(bodies.FileOptions):
    dry_run: bool = Field(False, description=DRY_RUN)


class Signature(bodies.Body):
    name: Person | None = None
    reason: bodies.Reason | None = None


class Withdrawal(bodies.Body):
    name: Person | None = None
    reason: bodies.Reason


@router.post(
    "/v1/sites/{site}/records",
    status_code=201,
    responses={200: {"model": AddedRecords, "description": "A dry run, or every record was there already."}},
    openapi_extra=openapi.request_body(
        {"application/json": {"anyOf": [_RECORD, {"type": "array", "items": _RECORD}]}, **openapi.FILE_BODIES}
    ),
)
async def add_records(
    key: OperateKey,
    turns: TurnsDep,
    stored: StoredSiteDep,
    db: Db,
    options: Annotated[RecordOptions, Query()],
    request: Request,
    response: Response,
) -> AddedRecords:
    """Add a record, an array of them, or a spreadsheet or CSV file of them: all or, if one is wrong, none."""
    async with bodies.received(request, options.name) as upload:
        if upload.is_json:
            given = _from_json(await upload.read(limits.DOCUMENT_BYTES))
        else:
            settings = options.settings()
            async with turns.upload():
                given = await asyncio.to_thread(
                    files.read_records, upload.file, name=upload.name, settings=settings, site=stored.site
                )
    if len(given) > limits.RECORDS_AT_ONCE:
        raise Problem(413, f"there are more than {limits.RECORDS_AT_ONCE:,} records; send them in parts")
    given = plain(given, "records")
    signatures = _take_signatures(stored.site, given)

    async def change(conn: AsyncConnection) -> list[sites.AddedRecord]:
        if faults := await attachments.unknown(conn, stored.site.id, given):
            raise invalid(faults)
        return await sites.add_records(conn, stored.site.id, given, key.actor, signatures)

    try:
        async with turns.change(options.dry_run):
            outcome, preview = await previews.make(db, stored.site.id, change, dry_run=options.dry_run)
    except SiteError as error:
        raise invalid(_renumbered(error, stored, given)) from None
    added = sum(record.new for record in outcome)
    if options.dry_run or not added:
        response.status_code = 200
    return AddedRecords(
        ids=[record.id for record in outcome], added=added, repeated=len(outcome) - added, preview=preview
    )


def _take_signatures(site: Site, given: list[dict[str, Any]]) -> list[dict[str, str]]:
    """Each record's `name` and `reason`. They are taken out of a record whose kind has no such keys of its own."""
    classes = classes_by_kind(site)
    signatures = []
    for number, record in enumerate(given, start=1):
        signature = {key: record[key] for key in Signature.model_fields if record.get(key) is not None}
        signatures.append(signature)
        if record_class := classes.get(str(record.get("kind"))):
            extra = {key: record.pop(key) for key in signature if key not in record_class.model_fields}
            try:
                Signature(**extra)
            except ValidationError as error:
                faults = explain(error, extra).problems
                raise invalid((f"records[{number}].{key}", message) for key, message in faults) from None
    return signatures


def _renumbered(error: SiteError, stored: StoredSite, given: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """The site counts its own records first and the repeats not at all; the sender counts only what it sent."""
    standing = Counter(json.dumps(record, sort_keys=True) for record in stored.records)
    sent_as: dict[int, int] = {}
    for number, record in enumerate(given, start=1):
        standing[text := json.dumps(record, sort_keys=True)] -= 1
        if standing[text] < 0:
            sent_as[len(stored.site.records) + len(sent_as) + 1] = number

    def name(match: re.Match[str]) -> str:
        number = int(match[1])
        return f"records[{sent_as[number]}]" if number in sent_as else f"stored records[{number}]"

    for path, message in error.problems:
        yield _NUMBERED.sub(name, path), _NUMBERED.sub(name, message)


def _from_json(body: bytes) -> list[dict[str, Any]]:
    check_density(body.decode("latin-1"))  # which takes any bytes; only punctuation is counted
    try:
        parsed = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise invalid([("body", f"not valid JSON: {error}")]) from None
    given = parsed if isinstance(parsed, list) else [parsed]
    for number, record in enumerate(given, start=1):
        if not isinstance(record, dict):
            raise invalid([(f"records[{number}]", "should be an object with a `kind`")])
    return given


@router.get("/v1/sites/{site}/records")
async def list_records(_: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep) -> Page[PostedRecord]:
    """The posted records, withdrawn ones included. Those that stand in the site document are not among them."""
    async with db.transaction() as conn:
        return paging.page(await records.page(conn, stored.site.id, after=paging.after, limit=paging.fetch))


@router.post(
    "/v1/sites/{site}/records/{record}/withdraw",
    status_code=204,
    responses={200: {"model": Previewed, "description": "A dry run."}},
)
async def withdraw_record(
    key: OperateKey,
    turns: TurnsDep,
    stored: StoredSiteDep,
    db: Db,
    record: RowId,
    body: Withdrawal,
    dry_run: DryRun = False,
) -> Response:
    """Take a record out of force. It stays in the list, with the reason."""

    async def change(conn: AsyncConnection) -> None:
        if not await sites.withdraw_record(conn, stored.site.id, record, body.reason, key.actor, body.name):
            raise Problem(404, f"the site has no record {record} in force")

    async with turns.change(dry_run):
        outcome = await previews.make(db, stored.site.id, change, dry_run=dry_run)
    if dry_run:
        return Response(
            Previewed(preview=outcome.preview).model_dump_json(by_alias=True), media_type="application/json"
        )
    return Response(status_code=204)
