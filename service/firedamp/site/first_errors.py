"""Validation that stops soon after the first error in a long list or table.

Pydantic reports every error, at a kilobyte each, and three bytes of input can make several.
"""

from functools import cache
from itertools import islice
from typing import Any, Self

from pydantic import BaseModel, ModelWrapValidatorHandler, TypeAdapter, ValidationError, model_validator

_STEP = 100


class StopsEarly(BaseModel):
    """Accepts exactly what a BaseModel does. Of a long list or table, it reports only the first errors."""

    @model_validator(mode="wrap")
    @classmethod
    def _try_the_start_first(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, dict) and (len(data) > _STEP or any(map(_is_long, data.values()))):
            start = _up_to_first_errors(cls, data)
            if start is not data:
                handler(start)
        return handler(data)


def _is_long(value: Any) -> bool:
    return isinstance(value, list | dict) and len(value) > _STEP


def _up_to_first_errors(model: type[BaseModel], data: dict[str, Any]) -> dict[str, Any]:
    """`data` itself if none of its long parts has an error."""
    names = {field.alias or name: name for name, field in model.model_fields.items()}
    start = data
    if len(data) > _STEP + len(names):
        start = dict(islice(data.items(), _STEP)) | {key: data[key] for key in names if key in data}
    for key, name in names.items():
        value: Any = data.get(key)
        if _is_long(value) and (end := _end_of_first_errors(_adapter(model, name), value)):
            start = start | {key: dict(islice(value.items(), end)) if isinstance(value, dict) else value[:end]}
    return start


@cache
def _adapter(model: type[BaseModel], name: str) -> TypeAdapter[Any]:
    field = model.model_fields[name]
    annotation: Any = field.rebuild_annotation()
    return TypeAdapter(annotation)


def _end_of_first_errors(adapter: TypeAdapter[Any], value: Any) -> int | None:
    items = list(value.items()) if isinstance(value, dict) else value
    for first in range(0, len(items), _STEP):
        some = items[first : first + _STEP]
        try:
            adapter.validate_python(dict(some) if isinstance(value, dict) else some)
        except ValidationError as error:
            # One without a place is about the whole, such as its length, and may be true only of this part.
            if any(each["loc"] for each in error.errors(include_url=False)):
                return first + _STEP
    return None
