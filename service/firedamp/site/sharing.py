"""One object for channels that are declared alike. They are most of a site's memory, and a worker keeps thousands."""

from collections.abc import Mapping
from hashlib import sha256
from weakref import WeakValueDictionary

from firedamp.site.channels import Channel

_IN_USE: WeakValueDictionary[tuple[type[Channel], bytes], Channel] = WeakValueDictionary()


def shared_channels(channels: Mapping[str, Channel]) -> dict[str, Channel]:
    return {tag: _shared(channel) for tag, channel in channels.items()}


def _shared(channel: Channel) -> Channel:
    declared = channel.model_dump_json(exclude_unset=True)
    return _IN_USE.setdefault((type(channel), sha256(declared.encode()).digest()), channel)
