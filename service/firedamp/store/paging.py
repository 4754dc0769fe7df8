"""Keyset paging, shared by every list that is ordered by a serial id."""

from typing import Any

from sqlalchemy import ColumnElement, Select
from sqlalchemy.ext.asyncio import AsyncConnection


async def by_id(
    conn: AsyncConnection,
    query: "Select[*tuple[Any, ...]]",
    id: ColumnElement[int],
    after: int | None,
    limit: int | None,
) -> list[dict[str, Any]]:
    """The rows after the one with id `after`, oldest first; all of them if `limit` is None."""
    if after is not None:
        query = query.where(id > after)
    return [dict(row) for row in (await conn.execute(query.order_by(id).limit(limit))).mappings()]
