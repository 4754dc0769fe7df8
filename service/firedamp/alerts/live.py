"""A site's present state: its latest readings, and what they say of its devices."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from firedamp.alerts.silence import overdue_at
from firedamp.quantify.readings import Series
from firedamp.quantify.slots import valid_values
from firedamp.site import Site
from firedamp.site.clock import to_datetime
from firedamp.store.readings import Reading

State = Literal["on", "off", "unknown", "out-of-service"]


class LatestReading(BaseModel):
    tag: str
    measures: str
    unit: str
    time: datetime = Field(description="When it was measured.")
    value: float | None = Field(description="In `unit` if it is valid; otherwise as sent. Corrections are applied.")
    valid: bool = Field(description="False if it has no value, is flagged bad or is out of range.")
    late: bool = Field(description="Whether the next reading is overdue.")


class DeviceState(BaseModel):
    name: str
    kind: str = Field(description="As the site's protocol spells it.")
    common_kind: str = Field(description="The kind, by one name under every protocol.")
    state: State = Field(description="`unknown` if it has no signal, or the latest one is late or not valid.")
    signal: str | None
    time: datetime | None = Field(description="Of the signal's latest reading.")


def latest_readings(site: Site, latest: Mapping[str, Reading], now: int) -> dict[str, LatestReading]:
    """In the order of the site document."""
    return {tag: _shown(site, latest[tag], now) for tag in site.channels if tag in latest}


def _shown(site: Site, reading: Reading, now: int) -> LatestReading:
    channel = site.channels[reading.tag]
    series = Series(np.array([reading.time]), np.array([reading.effective], np.float64), np.array([True]))
    value = float(valid_values(site, reading.tag, series)[0])
    valid = not np.isnan(value)
    return LatestReading(
        tag=reading.tag,
        measures=channel.measures,
        unit=channel.unit,
        time=to_datetime(reading.time, site.zone),
        value=value if valid else reading.corrected_value if reading.corrected else reading.value,
        valid=valid,
        late=overdue_at(site, reading.tag, reading.time) < now < channel.service(site.zone)[1],
    )


def device_states(site: Site, readings: Mapping[str, LatestReading], now: int) -> list[DeviceState]:
    states = []
    for name, device in site.devices.items():
        signal = readings.get(device.operating or "")
        installed, removed = device.service(site.zone)
        state: State = "unknown" if installed <= now < removed else "out-of-service"
        if state == "unknown" and signal and signal.valid and not signal.late and signal.value is not None:
            value = np.floor(signal.value) if signal.measures == "status" else signal.value
            state = "on" if value > site.threshold(device) else "off"
        time = signal.time if signal else None
        states.append(
            DeviceState(
                name=name,
                kind=device.kind,
                common_kind=device.common_kind,
                state=state,
                signal=device.operating,
                time=time,
            )
        )
    return states
