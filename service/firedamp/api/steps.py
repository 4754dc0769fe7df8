"""The parameters of the routes that answer step by step."""

from typing import Annotated

from fastapi import Query

from firedamp.api.limits import PAGE_ITEMS

Limit = Annotated[int, Query(ge=1, le=PAGE_ITEMS, description="The most steps on a page.")]
Cursor = Annotated[str | None, Query(max_length=200, description="The `next` of the page before.")]
STEPS_PER_PAGE = 1000
