"""Tables as streamed CSV."""

import asyncio
import csv
import io
import math
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Sequence
from contextlib import nullcontext
from datetime import date
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, Query, Request
from fastapi.responses import StreamingResponse

from firedamp.api.shares import querying

Rows = Iterable[Sequence[object]]

CSV_REPLY: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
"""For the `responses` of a route that can answer in CSV."""

_FORMULA_STARTS = ("=", "+", "-", "@")


async def _wants_csv(
    request: Request,
    format: Annotated[
        Literal["json", "csv"] | None, Query(description="`csv` streams the whole range, as `Accept: text/csv` does.")
    ] = None,
) -> bool:
    return format == "csv" if format else request.headers.get("accept", "").startswith("text/csv")


WantsCsv = Annotated[bool, Depends(_wants_csv)]


def csv_response(filename: str, header: Sequence[str], batches: AsyncIterable[Rows]) -> StreamingResponse:
    """Stream batches of rows. None and NaN are empty cells, times are ISO 8601, and text never becomes a formula."""

    turns = querying.get()

    async def chunks() -> AsyncIterator[bytes]:
        yield _lines([header])
        coming = aiter(batches)
        while True:
            async with turns.rest_of_query() if turns else nullcontext():  # given up while a slow client reads
                if (rows := await anext(coming, None)) is None:
                    return
                lines = await asyncio.to_thread(_lines, rows)
            yield lines

    return StreamingResponse(chunks(), media_type="text/csv", headers=attachment(filename))


def attachment(filename: str) -> dict[str, str]:
    """The header that makes a browser save a reply under this name."""
    name = quote(filename, safe="")
    disposition = f'attachment; filename="{name}"'
    if name != filename:
        disposition += f"; filename*=UTF-8''{name}"  # RFC 6266: only this form is sure to be decoded
    return {"Content-Disposition": disposition}


def _lines(rows: Rows) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r")) else value
    if isinstance(value, float):
        return None if math.isnan(value) else value
    return value.isoformat() if isinstance(value, date) else value
