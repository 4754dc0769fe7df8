"""Made-up signals. A value depends on nothing but its name and time, so sending it again is never a conflict."""

from zlib import crc32

import numpy as np

from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, MINUTE

CYCLE = 35 * DAY
"""A site's mishaps come round again after this long."""

_YEAR = 365.25 * DAY
_WARMEST = 200 * DAY


class Signals:
    """Waves, noise and scheduled events at the instants `time`, for a site that commenced at `origin`."""

    def __init__(self, site: str, time: Instants, origin: int) -> None:
        self._site = site
        self.time = time
        self._origin = origin
        self._minute = time - time % MINUTE

    def _random(self, name: str, steps: Instants) -> Floats:
        """Evenly spread between -1 and 1."""
        bits = steps.astype(np.uint64) + np.uint64(crc32(f"{self._site} {name}".encode()) << 32)
        for _ in range(3):
            bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
        return (bits >> np.uint64(11)) / 2.0**52 - 1

    def noise(self, name: str) -> Floats:
        """Between -1 and 1, and new each minute."""
        return self._random(name, self._minute // MINUTE)

    def wander(self, name: str, hours: float) -> Floats:
        """Between -1 and 1, taking a new course about every `hours`, with smaller turns on top."""
        total = np.zeros(len(self.time))
        for weight, length in ((0.75, hours), (0.25, hours / 4.3)):
            step, part = np.divmod(self._minute, round(length * HOUR))
            eased = (1 - np.cos(np.pi * part / (length * HOUR))) / 2
            before, after = (self._random(f"{name} {length}", step + ahead) for ahead in (0, 1))
            total += weight * (before + (after - before) * eased)
        return total

    def daily(self, peak_hour: float) -> Floats:
        """1 at that hour of the site's day, and -1 twelve hours later."""
        return np.cos(2 * np.pi * ((self._minute - self._origin) / DAY - peak_hour / 24))

    def season(self) -> Floats:
        """1 in July and -1 in January."""
        return np.cos(2 * np.pi * (self._minute - _WARMEST) / _YEAR)

    def during(self, day: int, hour: float, hours: float) -> Mask:
        """An event that starts on that day of each cycle, counted from 0."""
        return (self.time - self._origin - day * DAY - round(hour * HOUR)) % CYCLE < hours * HOUR
