"""Which kinds of record a site's protocol takes."""

from collections.abc import Iterator
from typing import Any, get_args

from firedamp.site.model import Site
from firedamp.site.records import Record


def classes_by_kind(site: Site) -> dict[str, type[Record]]:
    return {
        kind: record_class
        for record_class in _record_classes(type(site).model_fields["records"].annotation)
        for kind in get_args(record_class.model_fields["kind"].annotation)
    }


def _record_classes(annotation: Any) -> Iterator[type[Record]]:
    if isinstance(annotation, type) and issubclass(annotation, Record):
        yield annotation
    for argument in get_args(annotation):
        yield from _record_classes(argument)
