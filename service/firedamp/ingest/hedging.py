"""Asking several servers the same question, so that a silent one costs only a moment."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

Server = TypeVar("Server")
Answer = TypeVar("Answer")


async def first_answer(
    servers: Iterable[Server], ask: Callable[[Server], Awaitable[Answer | None]], head_start_s: float
) -> Answer | None:
    """Ask the next server as soon as one gives None, or once the last has had its head start. None if all do."""
    unasked = list(servers)
    asking: set[asyncio.Future[Answer | None]] = set()
    try:
        while unasked or asking:
            if unasked:
                asking.add(asyncio.ensure_future(ask(unasked.pop(0))))
            timeout = head_start_s if unasked else None
            done, asking = await asyncio.wait(asking, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                if (answer := task.result()) is not None:
                    return answer
        return None
    finally:
        for task in asking:
            task.cancel()
