"""A first document for a site, from a logger's file or from the protocol's starting document."""

import asyncio
import re
from typing import Annotated, Any
from zoneinfo import available_timezones

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from firedamp import protocols
from firedamp.api import bodies, limits, openapi
from firedamp.api.deps import AdminKey, SiteId, TurnsDep
from firedamp.api.middleware import allow_body
from firedamp.api.problems import invalid
from firedamp.ingest.draft import draft_site
from firedamp.ingest.draft.marks import Mark, marks_of, marks_of_starter, unused_columns
from firedamp.ingest.files import FileReport
from firedamp.site import SITE_ID_PATTERN, parse_document
from firedamp.site.errors import suggest

router = APIRouter(tags=["sites"])


class Choice(BaseModel):
    protocol: str | None = Field(None, max_length=60, description="With a file, the columns decide if it is left out.")
    activity: str | None = Field(None, max_length=60, description="The kind of project, if the protocol has several.")


class DraftOptions(bodies.FileOptions, Choice):
    zone: str | None = Field(None, max_length=100, description="The site's time zone, if the file names none.")


class Drafted(BaseModel):
    text: str = Field(description="The document in TOML, with comments.")
    document: dict[str, Any] = Field(description="The same as JSON.")
    marks: list[Mark] = Field(description="What was guessed or is missing, and notes.")
    unused: dict[str, dict[str, Any]] = Field({}, description="Channels for the columns whose meaning is not known.")
    file: FileReport | None = Field(None, description="How the file was understood.")


@router.get("/v1/sites/{site}/draft")
def starting_document(_: AdminKey, site: SiteId, choice: Annotated[Choice, Query()]) -> Drafted:
    """What `firedamp site init` writes. The site need not exist, and nothing is stored."""
    _check(site, choice)
    if choice.protocol is None:
        raise invalid([("protocol", "choose one, or give a file")])
    protocol = protocols.get(choice.protocol)
    if protocol.activities and choice.activity is None:
        raise invalid([("activity", f"choose from {', '.join(protocol.activities)}")])
    text = protocol.starter(choice.activity, site)
    return Drafted(text=text, document=parse_document(text), marks=marks_of_starter(text))


@router.post("/v1/sites/{site}/draft", openapi_extra=openapi.request_body(openapi.FILE_BODIES))
async def draft_from_file(
    _: AdminKey, turns: TurnsDep, site: SiteId, options: Annotated[DraftOptions, Query()], request: Request
) -> Drafted:
    """What `firedamp site draft` writes for a logger's file. The site need not exist, and nothing is stored."""
    allow_body(request, limits.FILE_BYTES)
    async with bodies.received(request, options.name) as upload, turns.upload():
        return await asyncio.to_thread(_drafted, site, upload, options)


def _drafted(site: str, upload: bodies.Upload, options: DraftOptions) -> Drafted:
    _check(site, options)
    draft = draft_site(
        [(upload.file, upload.name)],
        site_id=site,
        protocol=options.protocol,
        activity=options.activity,
        # A browser may know a zone that this server does not. The draft then marks its own as a guess.
        zone=options.zone if options.zone in available_timezones() else None,
        settings=options.settings(),
    )
    return Drafted(
        text=draft.text,
        document=parse_document(draft.text),
        marks=marks_of(draft.text),
        unused=unused_columns(draft.text),
        file=draft.report,
    )


def _check(site: str, choice: Choice) -> None:
    if not re.fullmatch(SITE_ID_PATTERN, site):
        raise invalid([("id", "takes up to 64 letters, digits, hyphens and underscores, a letter or digit first")])
    if choice.protocol is not None:
        activities = protocols.get(choice.protocol).activities
        if choice.activity is not None and choice.activity not in activities:
            raise invalid([("activity", f"{choice.activity!r} is not known; {suggest(choice.activity, activities)}")])
