"""What must be done to an instrument by a date."""

from typing import NamedTuple


class Duty(NamedTuple):
    """A field check, an inspection or a calibration that falls due."""

    tag: str
    what: str
    due: int
    section: str
