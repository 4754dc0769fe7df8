"""Keyset paging, shared by every list that is ordered by a serial id."""

from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Select, literal
from sqlalchemy.ext.asyncio import AsyncConnection


def big(number: int) -> ColumnElement[int]:
    """A caller's number as a parameter that cannot overflow, whatever column it is compared with."""
    return literal(max(-(2**63), min(number, 2**63 - 1)), BigInteger)


async def by_id(
    conn: AsyncConnection,
    query: "Select[*tuple[Any, ...]]",
    key: ColumnElement[int],
    after: int | None,
    limit: int | None,
) -> list[dict[str, Any]]:
    """The rows whose `key` follows `after`, oldest first; all of them if `limit` is None."""
    if after is not None:
        query = query.where(key > big(after))
    return [dict(row) for row in (await conn.execute(query.order_by(key).limit(limit))).mappings()]
