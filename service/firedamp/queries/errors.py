"""Questions that have no answer."""


class InvalidQuery(Exception):
    """One parameter of the question is at fault."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


class NotFound(Exception):
    """What the question names does not exist."""


def bad_cursor() -> InvalidQuery:
    return InvalidQuery("cursor", "not a cursor of this list; send the `next` of the page before")
