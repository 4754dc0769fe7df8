"""The commonest post: one message of ordinary numbers. For so few readings, arrays cost more than all else."""

import orjson
from pydantic import TypeAdapter, ValidationError

from firedamp.ingest import words
from firedamp.ingest.intake import Intake, Target
from firedamp.ingest.message import PlainMessage
from firedamp.ingest.values import read_time
from firedamp.site.clock import to_datetime

_HIGHEST_SENTINEL = max(words.SENTINELS)
_plain = TypeAdapter(PlainMessage).validator.validate_json


def record(site: str, target: Target, body: bytes) -> tuple[bytes, int] | None:
    """The Kafka record that `post.judge` and `message.encode` would give, and its count of readings.

    None unless every value is good and under its channel's own tag.
    """
    try:
        message: PlainMessage = _plain(body)
    except ValidationError:
        return None
    values = {tag: value if value is None else float(value) for tag, value in message["values"].items()}
    if not values or not values.keys() <= target.ids.keys():
        return None
    if not all(value is None or _HIGHEST_SENTINEL < value < words.HUGE for value in values.values()):
        return None
    if Intake({site: target}).add([message], site, confined=True):
        return None
    time = to_datetime(read_time(message["time"], target.zone))
    return orjson.dumps([{"site": site, "time": time, "values": values}], option=orjson.OPT_UTC_Z), len(values)
