"""What one request may ask of the server. docs/api.md states each figure."""

import math
from time import monotonic
from typing import NamedTuple

from firedamp.api.problems import Problem

MIB = 1024 * 1024
DOCUMENT_BYTES = 4 * MIB
"""Any body but readings: site documents, records, corrections."""
MESSAGES_BYTES = 16 * MIB
"""JSON messages in one post, as sent and again after decompression."""
FILE_BYTES = 2048 * MIB
"""An uploaded file of readings, as sent."""
ATTACHMENT_BYTES = 25 * MIB
LARGE_POST_BYTES = MIB
RECORDS_AT_ONCE = 10_000
BODY_IDLE_S = 60.0
PAGE_ITEMS = 10_000
BURST_S = 10.0


class ShareSize(NamedTuple):
    """How many requests of a kind one process works on at once. Each holds a connection, a thread and memory."""

    in_all: int
    per_site: int
    per_key: int


# A key gets more than a site, so that a person's slow queries on one site leave them room on another.
QUERIES = ShareSize(in_all=4, per_site=2, per_key=3)
DOCUMENTS = ShareSize(in_all=2, per_site=1, per_key=1)
UPLOADS = ShareSize(in_all=4, per_site=2, per_key=3)
BATCHES = ShareSize(in_all=3, per_site=1, per_key=2)
"""Posts that are judged in a thread, and are not large."""
LARGE_POSTS = ShareSize(in_all=2, per_site=1, per_key=1)
THREADS = 32
"""Well over the sum of the shares, so that a gateway's post never waits for a thread."""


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
