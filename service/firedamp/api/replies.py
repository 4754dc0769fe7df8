"""Long JSON replies."""

import asyncio

from fastapi import Response
from pydantic import BaseModel


async def json_response(reply: BaseModel) -> Response:
    """Written in a thread, and not validated again, so that the event loop goes on with other requests."""
    return Response(await asyncio.to_thread(reply.model_dump_json, by_alias=True), media_type="application/json")
