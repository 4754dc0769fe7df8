"""A bundle's attachments: the list of them, and checking it against the files and the records."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel

from firedamp.reports.bundle.manifest import ATTACHMENT_FOLDER, ATTACHMENTS, Digest, Manifest
from firedamp.site import Site

_LONGEST_STEM = 24  # a member's name has 100 characters at most, and the SHA-256 takes 64


class Carried(BaseModel):
    sha256: Digest
    member: str
    filename: str
    size: int
    name: str | None
    reason: str | None
    actor: str
    created: datetime


class Index(BaseModel):
    """Between them, the two lists have every attachment that a record in force names."""

    attachments: list[Carried] = []
    missing: list[Digest] = []
    """Those that the site did not have."""

    @classmethod
    def of(cls, site: Site, stored: Mapping[str, BaseModel]) -> Self:
        """`stored` describes, by SHA-256, those that the site has."""
        carried = [Carried(member=_member(fields), **fields) for fields in map(dict, stored.values())]
        return cls(attachments=carried, missing=[sha256 for sha256 in site.attachments if sha256 not in stored])


def _member(attachment: Mapping[str, Any]) -> str:
    """It keeps the extension, so that a verifier can open the file."""
    parts = re.fullmatch(r"(.*?)(\.[A-Za-z0-9]{1,8})?", attachment["filename"], re.DOTALL)
    assert parts is not None
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", parts[1]).strip("_-")[:_LONGEST_STEM]
    return f"{ATTACHMENT_FOLDER}{stem or 'file'}-{attachment['sha256']}{parts[2] or ''}"


def attachment_faults(index: Index, manifest: Manifest, sizes: Mapping[str, int], site: Site) -> Iterator[str]:
    """The manifest's digests have been checked against the members already."""
    listed = {each.sha256 for each in index.attachments} | set(index.missing)
    for sha256, kinds in site.attachments.items():
        if sha256 not in listed:
            yield f"a record of the kind {kinds[0]} names the attachment {sha256}, which the bundle lacks"
    for sha256 in sorted(listed - site.attachments.keys()):
        yield f"{ATTACHMENTS} lists {sha256}, which no record names"
    for each in index.attachments:
        if (manifest.files.get(each.member), sizes.get(each.member)) != (each.sha256, each.size):
            yield f"{each.member[:200]} is not the attachment {each.sha256} that the records name"
    members = {each.member for each in index.attachments}
    for name in manifest.files:
        if name.startswith(ATTACHMENT_FOLDER) and name not in members:
            yield f"{name[:200]} is not listed in {ATTACHMENTS}"
