"""Long lists, a page at a time. A cursor holds the sort key of the last item, so a page is as quick as the first."""

import base64
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field

from firedamp.api.limits import PAGE_ITEMS
from firedamp.queries.errors import InvalidQuery, bad_cursor

Item = TypeVar("Item")
Position = int | str | tuple[int, ...]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Send it as `cursor` for the following page. Null on the last page.")


@dataclass(frozen=True)
class Paging:
    """Fetch `fetch` items that follow `after`, then hand them to `page`."""

    limit: int
    after_text: str | None
    """The sort key of the last item seen, in a list sorted by a name."""

    @property
    def fetch(self) -> int:
        """One item more than is shown, which tells whether a further page exists."""
        return self.limit + 1

    @property
    def after(self) -> int | None:
        """The same, in a list sorted by one number."""
        position = self.after_all(1)
        return position[0] if position else None

    def after_all(self, length: int) -> tuple[int, ...] | None:
        """The same, in a list sorted by `length` numbers."""
        if self.after_text is None:
            return None
        parts = self.after_text.split(",")
        if len(parts) != length or not all(re.fullmatch(r"-?[0-9]{1,18}", part) for part in parts):
            raise bad_cursor()
        return tuple(map(int, parts))

    def page(self, items: Sequence[Item], position: Callable[[Item], Position] = attrgetter("id")) -> Page[Item]:
        shown = list(items[: self.limit])
        return Page(items=shown, next=cursor_after(position(shown[-1])) if len(items) > self.limit else None)


def cursor_after(position: Position) -> str:
    text = ",".join(map(str, position)) if isinstance(position, tuple) else str(position)
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


async def _paging(
    limit: Annotated[int, Query(ge=1, le=PAGE_ITEMS, description="The most items on a page.")] = 100,
    cursor: Annotated[str | None, Query(max_length=200, description="The `next` of the page before.")] = None,
) -> Paging:
    if not cursor:
        return Paging(limit, None)
    try:
        position = base64.urlsafe_b64decode(cursor + "==").decode()
    except ValueError:
        raise bad_cursor() from None
    if cursor_after(position) != cursor or not position.isprintable():
        raise bad_cursor()
    return Paging(limit, position)


PagingDep = Annotated[Paging, Depends(_paging)]


async def _optional_paging(
    limit: Annotated[int | None, Query(ge=1, le=PAGE_ITEMS, description="Without it, the list comes whole.")] = None,
    cursor: Annotated[str | None, Query(max_length=200, description="The `next` of the page before.")] = None,
) -> Paging | None:
    if limit is None and cursor:
        raise InvalidQuery("limit", "is required with `cursor`")
    return None if limit is None else await _paging(limit, cursor)


OptionalPagingDep = Annotated[Paging | None, Depends(_optional_paging)]
"""For a list whose callers may know nothing of pages."""
