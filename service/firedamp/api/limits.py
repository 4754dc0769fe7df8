"""What one request may ask of the server. docs/api.md states each figure."""

import math
from time import monotonic

from firedamp.api.problems import Problem

MIB = 1024 * 1024
DOCUMENT_BYTES = 4 * MIB
"""Any body but readings: site documents, records, corrections."""
MESSAGES_BYTES = 16 * MIB
"""JSON messages in one post, as sent and again after decompression."""
FILE_BYTES = 2048 * MIB
"""An uploaded file of readings, as sent."""
ATTACHMENT_BYTES = 25 * MIB
LARGE_POSTS_AT_ONCE = 4
"""Files, and messages over 1 MiB. Further ones wait their turn, which bounds a process's memory."""
RECORDS_AT_ONCE = 10_000
BODY_IDLE_S = 60.0
PAGE_ITEMS = 10_000
BURST_S = 10.0


class RateLimiter:
    """A token bucket for each key, holding `BURST_S` seconds of requests. Each API process counts for itself."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._capacity = max(1.0, per_second * BURST_S)
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, key: str) -> None:
        """Count one request, or raise a 429."""
        if not self._per_second:
            return
        now = monotonic()
        tokens, counted = self._buckets.get(key, (self._capacity, now))
        tokens = min(self._capacity, tokens + (now - counted) * self._per_second)
        if tokens < 1:
            raise Problem(
                429,
                f"this key may make {self._per_second:g} requests a second; put more readings in each request",
                headers={"Retry-After": str(math.ceil((1 - tokens) / self._per_second))},
            )
        self._buckets[key] = (tokens - 1, now)
