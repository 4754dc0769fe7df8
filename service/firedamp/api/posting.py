"""A post of readings. A gateway's messages need only Kafka; a file or a dry run needs the database too."""

import asyncio
import gzip
import zlib
from functools import partial

from fastapi import Request
from pydantic import Field

from firedamp.api import bodies, limits, uploads
from firedamp.api.deps import PROMPT_S, Sender, load_site, turns_of
from firedamp.api.middleware import allow_body
from firedamp.api.problems import invalid
from firedamp.api.uploads import PostReceipt
from firedamp.ingest import line_protocol, message, post

_SNIFFED_BYTES = 64 * 1024  # far longer than the lines above a logger file's table


class PostOptions(bodies.FileOptions):
    dry_run: bool = Field(False, description="Say what would be accepted, and store nothing.")
    growing: bool = Field(
        False, description="If the file begins with the bytes last imported under its name, it extends that import."
    )
    precision: line_protocol.Precision | None = Field(
        None, description="The unit of line protocol's timestamps. Without it their size tells s, ms, us or ns."
    )


async def take(request: Request, sender: Sender, options: PostOptions) -> PostReceipt:
    if options.name is None and not options.dry_run and (body := await _small_messages(request)):
        return await _unless_unparsed(await _take_messages(request, sender, body, options.precision), body)
    allow_body(request, limits.MESSAGES_BYTES if bodies.declares_json(request) else limits.FILE_BYTES)
    async with bodies.received(request, options.name) as upload:
        body = None
        if upload.is_json or await asyncio.to_thread(_is_line_protocol, upload):
            body = await upload.read(limits.MESSAGES_BYTES)
        if body is not None and upload.name == bodies.UNNAMED and not options.dry_run:
            receipt = await _take_messages(request, sender, body, options.precision)
        else:
            receipt = await _take_upload(request, sender, upload, body, options)
    return receipt if body is None else await _unless_unparsed(receipt, body)


async def _small_messages(request: Request) -> bytes | None:
    """The body, if it is short and plainly messages, as a gateway's mostly is. It then needs no file and no thread."""
    body = await bodies.small_and_plain(request, post.SMALL_BYTES)
    if body and (bodies.begins_as_json(body) or line_protocol.recognises(body)):
        return body
    return None


def _is_line_protocol(upload: bodies.Upload) -> bool:
    """Told by the content, since Telegraf labels every format as plain text."""
    try:
        source = gzip.GzipFile(fileobj=upload.file, mode="rb") if upload.gzipped else upload.file
        return line_protocol.recognises(source.read(_SNIFFED_BYTES))
    except (EOFError, gzip.BadGzipFile, zlib.error):
        return False  # the reader of files reports the damage
    finally:
        upload.file.seek(0)


async def _take_messages(
    request: Request, sender: Sender, body: bytes, precision: line_protocol.Precision | None
) -> PostReceipt:
    state = request.app.state
    writes = state.prompt_writes if sender.confirmed else None
    origin = f"post by {sender.key.actor}"
    accept = partial(post.accept, writes, state.producer, sender.to, body, origin, precision)
    turns = turns_of(request, sender.key)
    if len(body) <= limits.LARGE_POST_BYTES:
        return PostReceipt(**vars(await accept(turns.batch)))
    await state.producer.check()  # a 503 should come before the waiting, not after
    async with turns.large_post():
        return PostReceipt(**vars(await accept()))


async def _take_upload(
    request: Request, sender: Sender, upload: bodies.Upload, body: bytes | None, options: PostOptions
) -> PostReceipt:
    """`body` is there if the upload holds messages, and not a table."""
    state = request.app.state
    if not sender.confirmed:  # a silent database would hold the upload for much longer
        async with asyncio.timeout(PROMPT_S):
            await state.directory.confirm()
    if not options.dry_run:
        await state.producer.check()
    async with turns_of(request, sender.key).upload():
        stored = await load_site(state.db, sender.to.site)
        if options.dry_run and body is None:
            return await uploads.check_file(state.db, upload, stored, options.settings())
        if options.dry_run and body is not None:
            return await uploads.check_messages(state.db, body, stored, options.precision)
        importing = uploads.Importing(state.db, state.producer, stored, upload, sender.key.actor, options.growing)
        if body is None:
            return await importing.table(options.settings())
        return await importing.messages(body, options.precision)


async def _unless_unparsed(receipt: PostReceipt, body: bytes) -> PostReceipt:
    # Any message at all earns a 202, because a gateway would send a refused batch again for ever.
    if not receipt.accepted and receipt.rejected == 1:
        whole, *_ = await asyncio.to_thread(message.split, body)
        if isinstance(whole, message.Unparsed):
            raise invalid([("body", whole.reason)])
    return receipt
