"""What every site has. A protocol extends these models with its own settings and records."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from datetime import date, datetime
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self, TypeVar, cast
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from firedamp.site.base import Day, Fraction, InService, Model, Name, Names, Number, Text
from firedamp.site.channels import AirPressure, Channel, Stamps
from firedamp.site.clock import HOUR, locate
from firedamp.site.errors import Problem, suggest
from firedamp.site.files import FileSettings
from firedamp.site.records import Calibration, Exclusion, FieldCheck, Inspection, Record
from firedamp.site.renames import rename_problems
from firedamp.site.units import Measures, parse_quantity

SITE_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"  # it must also be valid in a Kafka topic's name
PIPELINE_SPELLINGS = ("pipeline", "pipeline-injection", "gas-grid")
FLAME_K = (500 + 459.67) / 1.8
_SIGNALS: tuple[Measures, ...] = ("status", "temperature", "power", "heat", "flow", "production")

T = TypeVar("T")
R = TypeVar("R", bound=Record)


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; {suggest(name, sorted(available_timezones()))}") from None
    return name


def _dated(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value if isinstance(value, dict) else {"value": value}]


class Efficiency(InService):
    """A tested destruction efficiency. Outside its dates the protocol's default applies."""

    value: Fraction
    source: Text = Field("", description="Who tested it, how, and who approved it.")


class Device(InService):
    kind: Name
    operating: Name | None = Field(None, description="The channel that shows whether it operates.")
    above: Number | None = Field(None, description="A higher operating threshold, in that channel's unit.")
    efficiency: Annotated[tuple[Efficiency, ...], BeforeValidator(_dated, float | str | list[Efficiency])] = ()

    pipeline: ClassVar[str] = PIPELINE_SPELLINGS[0]
    """What the protocol's own tables call injection into a pipeline."""

    @field_validator("kind", mode="before")
    @classmethod
    def _any_spelling(cls, kind: Any) -> Any:
        return cls.pipeline if kind in PIPELINE_SPELLINGS else kind

    @property
    def common_kind(self) -> str:
        """Its kind, by the one name that serves under every protocol."""
        return PIPELINE_SPELLINGS[0] if self.kind == self.pipeline else self.kind


class Stream(InService):
    """One flow meter with its analyser, carrying gas to one device or group of devices."""

    flow: Name
    methane: Name
    temperature: Name | None = None
    pressure: Name | None = None
    to: Names = Field(min_length=1)
    automatic_shutoff: bool = Field(
        False, description="No gas can pass a stopped device behind this meter, and the others can take the peak flow."
    )


class Site(Model):
    id: Annotated[str, Field(pattern=SITE_ID_PATTERN)]
    name: Annotated[str, Field(max_length=200)] = ""
    timezone: Annotated[Name, AfterValidator(_timezone)]
    protocol: str
    commenced: Day = Field(description="The project's start; reporting periods run from its anniversaries.")
    simulated: bool = Field(False, description="Marks a site whose readings are not real.")
    stamps: Stamps = Field("start", description="Which end of its interval a reading's time marks.")
    atmospheric_pressure: AirPressure | None = Field(None, description='For gauge pressures, such as "14.2 psia".')
    report: Mapping[Name, Text] = Field({}, description="Headings and text to print in the report, such as contacts.")
    files: FileSettings = FileSettings()
    channels: Mapping[Name, Channel] = Field(min_length=1, max_length=1000)
    devices: Mapping[Name, Device] = Field({}, max_length=200)
    streams: Mapping[Name, Stream] = Field({}, max_length=200)
    records: tuple[Record, ...] = ()

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def exclusions(self) -> list[Exclusion]:
        return self.records_of(Exclusion)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two states of a site whose rollups are the same."""
        parts = [self.model_dump_json(exclude={"name", "report", "files", "records"})]
        parts += [record.model_dump_json(exclude={"attachments"}) for record in self.records if record.affects_rollups]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()

    @property
    def attachments(self) -> dict[str, list[str]]:
        """The SHA-256 of each attachment that a record names, with the kinds of those records."""
        named: dict[str, list[str]] = {}
        for record in self.records:
            for sha256 in record.attachments:
                named.setdefault(sha256, []).append(record.kind)
        return named

    def amended(self, **changes: Any) -> Self:
        """The same site with other values for some keys. They are not validated."""
        values = {name: getattr(self, name) for name in type(self).model_fields}
        return cast(Self, self.model_construct(**values | changes))

    def instant(self, moment: date | datetime) -> int:
        return locate(moment, self.zone)

    def records_of(self, kind: type[R]) -> list[R]:
        """The records of one class: the document's first, then those posted, in the order they came."""
        return list(self.remembered(kind, lambda: [record for record in self.records if isinstance(record, kind)]))

    def remembered(self, question: Hashable, work: Callable[[], T]) -> T:
        """An answer that follows from the site alone, and that each pass of the worker would work out again."""
        if question not in self._answers:
            self._answers[question] = work()
        answer: T = self._answers[question]
        return answer

    @cached_property
    def _answers(self) -> dict[Hashable, Any]:
        return {}

    def conversion(self, tag: str) -> tuple[float, float]:
        """The scale and offset that take a channel's values to their base unit; pressures come out absolute."""
        channel = self.channels[tag]
        if channel.basis == "gauge" and self.atmospheric_pressure:
            return channel.scale.scale, parse_quantity("pressure", self.atmospheric_pressure)
        return channel.scale.scale, channel.scale.offset

    def threshold(self, device: Device) -> float:
        """The value, in its signal's unit, above which a device operates."""
        if device.above is not None:
            return device.above
        return self._least_threshold(device.operating) if device.operating else 0.0

    def _least_threshold(self, tag: str) -> float:
        if self.channels[tag].measures != "temperature":
            return 0.0
        scale, offset = self.conversion(tag)
        return round((FLAME_K - offset) / scale, 6)  # so that exactly 500 °F or 260 °C is not above it

    def problems(self) -> Iterator[Problem]:
        """Faults that involve more than one table. A protocol's site adds its own to these."""
        yield from rename_problems(self.channels)
        for tag, channel in self.channels.items():
            if channel.basis == "gauge" and not self.atmospheric_pressure:
                yield Problem(
                    f"channels.{tag}", 'a gauge pressure needs the site\'s atmospheric_pressure = "14.2 psia"'
                )
        for name, device in self.devices.items():
            yield from self._device_problems(f"devices.{name}", device)
        for name, stream in self.streams.items():
            yield from self._stream_problems(f"streams.{name}", stream)
        for number, record in enumerate(self.records, start=1):
            if isinstance(record, FieldCheck | Calibration | Inspection | Exclusion):
                yield from self.check_name(f"records[{number}].channel", record.channel, self.channels, "channel")

    def check_name(self, path: str, name: str, known: Mapping[str, object], noun: str) -> Iterator[Problem]:
        if name not in known:
            yield Problem(path, f"there is no {noun} {name!r}; {suggest(name, known)}")

    def check_channel(
        self, path: str, tag: str | None, *measures: Measures, samples: bool = False
    ) -> Iterator[Problem]:
        """Check that `tag`, if given, names a channel that measures one of `measures`."""
        if tag is None:
            return
        yield from self.check_name(path, tag, self.channels, "channel")
        if (channel := self.channels.get(tag)) is None:
            return
        if channel.measures not in measures:
            yield Problem(path, f"{tag} measures {channel.measures}, but this needs {' or '.join(measures)}")
        if channel.cadence is None and not samples:
            yield Problem(path, f"{tag} holds spot samples, but this needs a channel with a cadence")
        if channel.hold_length > (longest := self.longest_hold(channel)):
            minutes = longest * 60 // HOUR
            yield Problem(f"channels.{tag}.hold", f"may be {minutes}m at most, as {self.protocol} needs it that often")

    def longest_hold(self, channel: Channel) -> int:
        """How long the protocol lets one reading stand for a channel that it uses."""
        return HOUR // 4 if channel.measures in ("flow", "methane", "n2o") else HOUR

    def allows_samples(self) -> bool:
        """Whether spot samples may stand in for a stream's methane analyser."""
        return False

    def _device_problems(self, path: str, device: Device) -> Iterator[Problem]:
        yield from self.check_channel(f"{path}.operating", device.operating, *_SIGNALS)
        signal = device.operating or ""
        if device.above is not None and signal in self.channels and device.above < self._least_threshold(signal):
            yield Problem(f"{path}.above", f"cannot be under {self._least_threshold(signal):g}")
        spans = sorted(efficiency.service(self.zone) for efficiency in device.efficiency)
        if any(earlier[1] > later[0] for earlier, later in pairwise(spans)):
            yield Problem(f"{path}.efficiency", "two values overlap in time; give each its `from` and `until`")

    def _stream_problems(self, path: str, stream: Stream) -> Iterator[Problem]:
        yield from self.check_channel(f"{path}.flow", stream.flow, "flow")
        yield from self.check_channel(f"{path}.methane", stream.methane, "methane", samples=self.allows_samples())
        yield from self.check_channel(f"{path}.temperature", stream.temperature, "temperature")
        yield from self.check_channel(f"{path}.pressure", stream.pressure, "pressure")
        for device in stream.to:
            yield from self.check_name(f"{path}.to", device, self.devices, "device")
        flow = self.channels.get(stream.flow)
        if flow and flow.basis == "actual" and not (stream.temperature and stream.pressure):
            yield Problem(
                path,
                f"{stream.flow} is an actual flow, so the stream needs `temperature` and `pressure`; "
                "if the meter corrects itself, give the channel a standard unit or a `standard_temperature`",
            )
        start, end = stream.service(self.zone)
        for name, other in self.streams.items():
            if other is stream:
                break
            other_start, other_end = other.service(self.zone)
            if other.flow == stream.flow and start < other_end and other_start < end:
                yield Problem(
                    f"{path}.flow", f"{stream.flow} is also the meter of {name}, so its gas would count twice"
                )
