"""How long a channel may go without a reading before that is worth telling anyone."""

from firedamp.quantify.grid import floor_slot
from firedamp.quantify.slots import stamp_shift
from firedamp.site import Site
from firedamp.site.clock import MINUTE, NEVER

_GRACE = 30 * MINUTE


def allowed_silence(cadence: int) -> int:
    """From the start of a gap. A slot's reading may well be sent only when the slot has ended."""
    return cadence + max(_GRACE, cadence // 2) if cadence else NEVER


def overdue_at(site: Site, tag: str, latest: int) -> int:
    """When the reading that should follow one stamped `latest` is overdue."""
    channel = site.channels[tag]
    if channel.cadence is None:
        return NEVER
    in_slot = latest + stamp_shift(site, channel)
    cadence = channel.cadence_at(in_slot, site.zone)
    slot_end = floor_slot(site.zone, cadence, in_slot) + cadence
    return max(slot_end, latest + channel.hold_length) + allowed_silence(channel.cadence_at(slot_end, site.zone))
