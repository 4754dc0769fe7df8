"""Request bodies: small ones as models, large ones spooled to disk."""

import asyncio
import gzip
import re
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import Annotated, BinaryIO, NamedTuple, cast

from fastapi import Request
from pydantic import ConfigDict, Field
from starlette.datastructures import UploadFile

from firedamp.api.limits import MIB
from firedamp.api.problems import Problem, invalid, unavailable
from firedamp.site.files import FileSettings
from firedamp.site.first_errors import StopsEarly

_GZIP = b"\x1f\x8b"
_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[{\]])")
_SNIFFED_BYTES = 1024
UNNAMED = "upload"

Reason = Annotated[str, Field(min_length=1, max_length=2000, pattern=r"\S", description="Why, for a verifier to read.")]


class Body(StopsEarly):
    """A misspelt key is an error, since ignoring one could widen what a request does."""

    model_config = ConfigDict(extra="forbid")


class FileOptions(FileSettings):
    """The query of an upload."""

    name: str | None = Field(None, max_length=255, description="The name of a file that is sent as the raw body.")

    def settings(self) -> FileSettings:
        return FileSettings(**self.model_dump(include=set(FileSettings.model_fields)))


class Upload(NamedTuple):
    """What a request carried: its body, or the one file of its form."""

    file: BinaryIO
    name: str
    is_json: bool
    gzipped: bool

    async def read(self, most_bytes: int) -> bytes:
        """All of it, decompressed; but no more than the limit is ever unpacked."""
        try:
            if self.gzipped:
                data = await asyncio.to_thread(gzip.GzipFile(fileobj=self.file, mode="rb").read, most_bytes + 1)
            else:
                data = self.file.read(most_bytes + 1)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise Problem(400, f"the body is damaged gzip: {error}") from None
        if len(data) > most_bytes:
            state = " once decompressed" if self.gzipped else ""
            raise Problem(413, f"the body is larger than {most_bytes // MIB} MiB{state}; send it in parts")
        return data


def declares_json(request: Request) -> bool:
    return "json" in _media_type(request)


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def begins_as_json(start: bytes) -> bool:
    return _JSON_START.match(start, 0, _SNIFFED_BYTES) is not None


async def small_and_plain(request: Request, most_bytes: int) -> bytes | None:
    """The body, if its headers promise that it is short, no form and not encoded. `received` may still follow."""
    headers = dict(request.scope["headers"])
    length = headers.get(b"content-length", b"")
    if not length.isdigit() or int(length) > most_bytes or b"content-encoding" in headers:
        return None
    if b"multipart" in headers.get(b"content-type", b"").lower():
        return None
    return await request.body()


@asynccontextmanager
async def received(request: Request, name: str | None = None) -> AsyncIterator[Upload]:
    """Take in the body. JSON is also known by its first bytes, since gateways and curl label it as text or a form."""
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        detail = f"Content-Encoding {encoding[:40]!r} is not supported; use gzip"
        raise Problem(415, detail, headers={"Accept-Encoding": "gzip"})
    try:
        upload = await (_only_part(request) if _media_type(request) == "multipart/form-data" else _spooled(request))
    except OSError as error:
        raise unavailable("the server's temporary disk space") from error
    try:
        await upload.seek(0)
        start = await upload.read(_SNIFFED_BYTES)
        await upload.seek(0)
        if not start:
            raise invalid([("body", "is empty")])
        gzipped = start.startswith(_GZIP)
        is_json = declares_json(request) or begins_as_json(_unpacked(start) if gzipped else start)
        yield Upload(upload.file, name or upload.filename or UNNAMED, is_json, gzipped)
    finally:
        await upload.close()


async def _spooled(request: Request) -> UploadFile:
    upload = UploadFile(cast(BinaryIO, SpooledTemporaryFile(MIB)))  # noqa: SIM115 (`received` closes it)
    try:
        async for chunk in request.stream():
            await upload.write(chunk)
    except BaseException:
        upload.file.close()
        raise
    return upload


async def _only_part(request: Request) -> UploadFile:
    form = await request.form(max_files=1, max_fields=100)
    parts = [part for _, part in form.multi_items()]
    if len(parts) != 1 or not isinstance(parts[0], UploadFile):
        await form.close()
        raise invalid([("file", "the form should hold one file and nothing else; settings are query parameters")])
    return parts[0]


def _unpacked(start: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(start, _SNIFFED_BYTES)
    except zlib.error:
        return b""
