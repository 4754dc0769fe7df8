"""The records of a livestock site. Each is flat enough to be one row of a spreadsheet."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from firedamp.protocols.common.balances import Balance
from firedamp.protocols.common.drift import Calibration, CalibrationAttempt, FieldCheck
from firedamp.protocols.common.energy import ElectricityRecord, FuelRecord
from firedamp.protocols.livestock.farm import Celsius, Names, Shares
from firedamp.site import Record
from firedamp.site.base import Amount, Day, Drift, Fraction, Name, Positive, Text
from firedamp.site.clock import parse_moment
from firedamp.site.records import Event, Exclusion, Inspection, IntervalRecord, Release


def _month(value: Any) -> date:
    """A month from "2026-03", or from any date or time in it, as a spreadsheet gives one."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if match := re.fullmatch(r"(\d{4})[-/](\d{1,2})", text):
        text = f"{match[1]}-{match[2]:0>2}-01"
    try:
        moment = parse_moment(text)
    except ValueError:
        raise ValueError(f"{str(value)[:60]!r} is not a month; write it as 2026-03") from None
    return date(moment.year, moment.month, 1)


def _numbers(value: Any) -> Any:
    return value.replace(";", " ").split() if isinstance(value, str) else value


Month = Annotated[date, BeforeValidator(_month, str)]
Runs = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1)], ...], Field(max_length=200), BeforeValidator(_numbers, str | list[float])
]


class Monthly(Record):
    """A month's herd and weather. It replaces any earlier record for that month."""

    kind: Literal["monthly"]
    month: Month
    temperature_c: Celsius | None = None
    head: Mapping[Name, Annotated[float, Field(ge=0, le=1e8)]] = Field({}, description="Mean head count by group.")


class Yearly(Record):
    """A calendar year's mean air temperature, which selects the methane conversion factors."""

    kind: Literal["yearly"]
    year: Annotated[int, Field(ge=1990, le=2199)]
    temperature_c: Celsius


class HerdChange(Record):
    """Other values for a group, from a day on."""

    kind: Literal["herd"]
    start: Day = Field(alias="from")
    group: Name
    mass_kg: Annotated[Positive, Field(le=2000)] | None = None
    vs: Annotated[Positive, Field(le=50)] | None = None
    baseline: Shares | None = None
    project: Shares | None = None

    @property
    def values(self) -> dict[str, Any]:
        """Those that it changes."""
        return self.model_dump(include={"mass_kg", "vs", "baseline", "project"}, exclude_none=True)


class CarryOver(Balance):
    """The volatile solids in each baseline system, by group, that open a period starting at `date`."""

    may_open_project = True

    kind: Literal["carry-over"]
    vs_kg: Mapping[Name, Mapping[Name, Amount]]


class CleanOut(Record):
    """A baseline system would have been drained and cleaned in this month, outside any yearly schedule."""

    kind: Literal["clean-out"]
    system: Name
    month: Month


class GasEscape(Event):
    """Biogas reached the air."""

    storage_scf: Amount | None = Field(None, description="What the affected vessel holds, if not the whole digester.")
    streams: Names = Field((), description="The streams of the affected vessel, if not all of them.")


class Venting(GasEscape):
    """Gas escaped while the digester went on working."""

    kind: Literal["venting"]


class Shutdown(GasEscape):
    """The digester stopped, and manure went back to open storage."""

    kind: Literal["shutdown"]


class Ineligible(Event):
    """Days that may not be reported, as during a material violation."""

    kind: Literal["ineligible"]


class Electricity(ElectricityRecord):
    baseline_mwh: Amount = 0.0
    project_mwh: Amount = Field(0.0, description="Taken from the grid.")
    t_per_mwh: Annotated[float, Field(ge=0, le=2)] | None = Field(None, description="Else that of the site's grid.")


class Fuel(FuelRecord):
    kind: Literal["fuel"]
    baseline: Amount = 0.0
    project: Amount = 0.0


class ProposedMethane(IntervalRecord):
    """The methane fraction that the developer proposes, and the verifier confirms, for time without readings."""

    affects_rollups = True

    kind: Literal["proposed-methane"]
    channel: Name
    fraction: Fraction
    high: Fraction | None = Field(None, description="A higher fraction for the project emissions.")

    @model_validator(mode="after")
    def _higher(self) -> Self:
        if self.high is not None and self.high < self.fraction:
            raise ValueError("`high` cannot be under `fraction`")
        return self


class Assay(Record):
    """One batch of biochemical methane potential assays, in m³ of methane per kg of volatile solids."""

    kind: Literal["b0-assay"]
    date: Day = Field(description="The day of sampling.")
    group: Name | None = Field(None, description="Whose manure was sampled; leave out for the digester's effluent.")
    samples: Annotated[int, Field(ge=1, le=1000)] = Field(description="How many samples made up the composite.")
    runs: Runs
    flush_water: Runs = ()
    control_error: Drift = Field(description="How far the control assay was from its expected value.")
    laboratory: Text = ""


LivestockRecord = Annotated[
    Monthly
    | Yearly
    | HerdChange
    | CarryOver
    | CleanOut
    | Venting
    | Shutdown
    | Ineligible
    | Electricity
    | Fuel
    | FieldCheck
    | Calibration
    | CalibrationAttempt
    | Inspection
    | ProposedMethane
    | Assay
    | Release
    | Exclusion,
    Field(discriminator="kind"),
]
