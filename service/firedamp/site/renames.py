"""Tags that channels had before. Records, files and gateways may go on using them."""

from collections.abc import Iterator, Mapping, Sequence

from firedamp.site.channels import Channel
from firedamp.site.errors import Problem
from firedamp.site.records import Record, Release


def present_tags(channels: Mapping[str, Channel]) -> dict[str, str]:
    """For each former tag, the one that its channel has now."""
    return {former: tag for tag, channel in channels.items() for former in channel.was}


def rename_problems(channels: Mapping[str, Channel]) -> Iterator[Problem]:
    present = present_tags(channels)
    for tag, channel in channels.items():
        for former in channel.was:
            if former in channels:
                yield Problem(f"channels.{tag}.was", f"{former} is still a channel; `was` names a tag that is no more")
            elif present[former] != tag:
                yield Problem(f"channels.{tag}.was", f"{present[former]} also was {former}; only one channel can be")


def with_present_tags(records: Sequence[Record], channels: Mapping[str, Channel]) -> tuple[Record, ...]:
    present = {former: tag for former, tag in present_tags(channels).items() if former not in channels}
    renamed = []
    for record in records:
        key = "subject" if isinstance(record, Release) else "channel"
        tag = getattr(record, key, None)
        renamed.append(record.model_copy(update={key: present[tag]}) if tag in present else record)
    return tuple(renamed)
