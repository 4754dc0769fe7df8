"""A simulated site's document and readings."""

from datetime import timedelta
from importlib.resources import files
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.local.demo.plants import HISTORY_DAYS, PLANTS
from firedamp.local.demo.signals import Signals
from firedamp.quantify.readings import Series
from firedamp.site import Site, parse_document
from firedamp.site.clock import MINUTE, SECOND, local_date

TICK = 5 * SECOND


def document(site_id: str, first_start: int) -> dict[str, Any]:
    template = parse_document((files(__package__) / f"{site_id}.toml").read_bytes())
    commenced = local_date(first_start, ZoneInfo(template["timezone"])) - timedelta(days=HISTORY_DAYS)
    return template | {"commenced": commenced.isoformat()}


def readings(site: Site, start: int, end: int, *, live: bool = False) -> dict[str, Series]:
    """One reading at the start of each slot in `[start, end)`. If `live`, one-minute channels have one each `TICK`."""
    step = TICK if live else MINUTE
    time = np.arange(-(-start // step) * step, end, step)
    batch = {}
    for tag, values in PLANTS[site.id](Signals(site.id, time, site.instant(site.commenced))).items():
        cadence = site.channels[tag].cadence or MINUTE
        sent = (time % (step if cadence == MINUTE else cadence) == 0) & ~np.isnan(values)
        if sent.any():
            batch[tag] = Series(time[sent], values[sent], np.ones(sent.sum(), bool))
    return batch
