"""The documents that records name as their evidence."""

import re
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from starlette.datastructures import FormData, UploadFile

from firedamp.api import limits, openapi, tables
from firedamp.api.deps import Db, OperateKey, ReadKey, StoredSiteDep, TurnsDep
from firedamp.api.middleware import allow_body
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import Problem, invalid, unavailable
from firedamp.store import attachments
from firedamp.store.attachments import Attachment

router = APIRouter(tags=["records"])

_LONGEST_FILENAME = 200
_LONGEST_TEXT = {"name": 200, "reason": 2000}
_BYTES = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "properties": {"file": _BYTES}
    | {key: {"type": "string", "maxLength": most} for key, most in _LONGEST_TEXT.items()},
    "required": ["file"],
}
_OPAQUE = "application/octet-stream"
_TOO_LARGE = f"an attachment may have {limits.ATTACHMENT_BYTES // limits.MIB} MiB at most; compress or split the file"


@router.post(
    "/v1/sites/{site}/attachments",
    status_code=201,
    responses={200: {"model": Attachment, "description": "The site has this file already."}},
    openapi_extra=openapi.request_body({"multipart/form-data": _FORM}),
)
async def add_attachment(
    key: OperateKey, turns: TurnsDep, stored: StoredSiteDep, db: Db, request: Request, response: Response
) -> Attachment:
    """Keep a certificate, an approval or an invoice of up to 25 MiB, for records to name by its `sha256`."""
    form = await _form(request)
    try:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            raise invalid([("file", "send a form (multipart/form-data) with the file in this field")])
        if not file.size:
            raise invalid([("file", "is empty")])
        if file.size > limits.ATTACHMENT_BYTES:
            raise Problem(413, _TOO_LARGE)
        why = _why(form)
        async with turns.upload(), db.transaction() as conn:
            content = await file.read()
            attachment, new = await attachments.add(conn, stored.site.id, _filename(file), content, key.actor, why)
    finally:
        await form.close()
    if not new:
        response.status_code = 200
    return attachment


async def _form(request: Request) -> FormData:
    allow_body(request, limits.ATTACHMENT_BYTES + limits.MIB)  # with room for the rest of the form
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return FormData()
    try:
        return await request.form(max_files=1, max_fields=10)
    except Problem as problem:
        if problem.status_code == 413:
            raise Problem(413, _TOO_LARGE) from None
        raise
    except OSError as error:
        raise unavailable("the server's temporary disk space") from error


def _why(form: FormData) -> dict[str, str]:
    why = {}
    for field, text in form.multi_items():
        if isinstance(text, UploadFile):
            continue
        if field not in _LONGEST_TEXT:
            raise invalid([(field[:100], "is not known here; the form may have `file`, `name` and `reason`")])
        if len(text) > _LONGEST_TEXT[field]:
            raise invalid([(field, f"may have {_LONGEST_TEXT[field]:,} characters at most")])
        if text.strip():
            why[field] = text
    return why


def _filename(file: UploadFile) -> str:
    """Without folders, and without characters that would hide a part of it. The end is kept, for its extension."""
    last = re.split(r"[/\\]", file.filename or "")[-1]
    shown = "".join(character if character.isprintable() else " " for character in last)
    return shown[-_LONGEST_FILENAME:].strip(" .") or "attachment"


@router.get("/v1/sites/{site}/attachments")
async def list_attachments(_: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep) -> Page[Attachment]:
    """The site's attachments, oldest first, whether a record names them or not."""
    async with db.transaction() as conn:
        return paging.page(await attachments.page(conn, stored.site.id, after=paging.after, limit=paging.fetch))


@router.get(
    "/v1/sites/{site}/attachments/{sha256}",
    response_class=Response,
    responses={200: {"description": "The file.", "content": {_OPAQUE: {"schema": _BYTES}}}},
)
async def download_attachment(
    _: ReadKey, stored: StoredSiteDep, db: Db, sha256: Annotated[str, Path(max_length=64)]
) -> Response:
    """An attachment as it was sent. Whatever it holds, a browser saves it and does not show it."""
    sha256 = sha256.lower()
    async with db.transaction() as conn:
        found = await attachments.find(conn, stored.site.id, [sha256])
        if not found:
            raise Problem(404, f"the site has no attachment {sha256!r}")
        content = await attachments.content(conn, stored.site.id, sha256)
    headers = tables.attachment(found[sha256].filename) | {"Content-Security-Policy": "default-src 'none'; sandbox"}
    return Response(content, media_type=_OPAQUE, headers=headers)
