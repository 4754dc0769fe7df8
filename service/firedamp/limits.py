"""Limits on messages and periods. All lie well above real use; docs/data-quality.md and docs/api.md state them."""

from datetime import UTC, datetime, timedelta

MESSAGES_PER_PAYLOAD = 300_000
TAGS_PER_MESSAGE = 2_000
NAME_LENGTH = 200
EARLIEST = datetime(2000, 1, 1, tzinfo=UTC)
FUTURE = timedelta(days=1)
RANGE_DAYS = 40 * 366
