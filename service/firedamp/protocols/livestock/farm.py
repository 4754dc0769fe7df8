"""The tables of a site document that describe the farm: herd, manure systems, digester and effluent."""

import calendar
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from firedamp.protocols.livestock.parameters import CAR, CONSTANTS
from firedamp.protocols.livestock.tables import COLLECTION_EFFICIENCY, DESTRUCTION_EFFICIENCY, PLACES, SEPARATION
from firedamp.site import Device, Stream
from firedamp.site.base import Amount, Day, Fraction, Model, Name, Positive, Text
from firedamp.site.errors import suggest

DIGESTER = "digester"
"""In a category's project shares, this name stands for the digester."""
LAND, COVERED_STORE = "land-application", "covered-store"
PONDS = ("slurry", "slurry-with-crust", "anaerobic-lagoon", "pit-under-a-month", "pit-over-a-month")
GENERATORS = ("lean-burn-engine", "rich-burn-engine", "turbine", "microturbine")
_MONTHS = {name: number for number, name in enumerate(calendar.month_name) if name}


def _one_of(choices: Iterable[str], noun: str) -> Callable[[str], str]:
    known = {choice.casefold(): choice for choice in choices}

    def check(word: str) -> str:
        if word.casefold() not in known:
            raise ValueError(f"{word[:60]!r} is not a known {noun}; {suggest(word, known.values())}")
        return known[word.casefold()]

    return check


def _choice(choices: Iterable[str], noun: str) -> tuple[Any, ...]:
    """The check of a name, and the names as the schema's examples, which a form can offer."""
    names = list(choices)
    return AfterValidator(_one_of(names, noun)), Field(examples=names)


def _state(word: str) -> str:
    return PLACES.get(word.upper()) or _one_of(PLACES.values(), "state or territory")(word)


def _month_number(value: Any) -> Any:
    return _MONTHS[_one_of(_MONTHS, "month")(value)] if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


State = Annotated[Name, AfterValidator(_state)]
Category = Annotated[Name, *_choice(CAR.tables.categories, "livestock category")]
Celsius = Annotated[float, Field(ge=-50, le=45, description="In °C.")]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed, str | list[str])]
Shares = Mapping[Name, Fraction]
MonthNumber = Annotated[int, Field(ge=1, le=12), BeforeValidator(_month_number, int | str)]


class Separator(Model):
    """Takes solids out of the manure before it reaches a system."""

    kind: Annotated[Name, *_choice(SEPARATION, "separator")] | None = None
    removes: Fraction | None = Field(None, description="The share of volatile solids removed, as measured on site.")
    to: Name = Field(description="The system that receives the solids.")

    @model_validator(mode="after")
    def _sized(self) -> Self:
        if self.kind is None and self.removes is None:
            raise ValueError("needs a `kind`, or the share that it `removes`")
        return self


class System(Model):
    """A way of storing or treating manure. In the baseline, one with `retention_days` is modelled as anaerobic."""

    kind: Annotated[Name, *_choice(CAR.tables.systems, "manure system")]
    retention_days: Positive | None = None
    cleaned_in: Annotated[tuple[MonthNumber, ...], BeforeValidator(_listed, str | list[str | int])] = Field(
        (), description="The months in which it would have been drained and cleaned each year."
    )
    depth_m: Positive | None = Field(None, description="At its shallowest.")
    separator: Separator | None = None
    mcf: Fraction | None = Field(None, description="In place of the table's methane conversion factor.")
    source: Text = Field("", description="Where the values given here come from.")

    @property
    def carries_over(self) -> bool:
        """Whether volatile solids stay in it from one month to the next."""
        return (self.retention_days or 0) > CONSTANTS.short_retention_days

    @model_validator(mode="after")
    def _anaerobic(self) -> Self:
        if self.retention_days is not None and self.kind not in PONDS:
            raise ValueError(f"{self.kind} is not anaerobic, so it has no `retention_days`")
        if self.cleaned_in and self.retention_days is None:
            raise ValueError("`cleaned_in` needs `retention_days`")
        return self


class Group(Model):
    """Animals of one category."""

    category: Category | None = Field(None, description="Needed unless the group is named after its category.")
    mass_kg: Annotated[Positive, Field(le=2000)] | None = Field(None, description="Mean live mass, weighed on site.")
    vs: Annotated[Positive, Field(le=50)] | None = Field(None, description="Volatile solids, kg a day per 1000 kg.")
    b0: Annotated[Positive, Field(le=1)] | None = Field(None, description="m³ of methane per kg of volatile solids.")
    source: Text = Field("", description="Where the values given here come from.")
    baseline: Shares = Field({}, description="The share of its manure that each system would have taken.")
    project: Shares = Field(description='The share that each system takes now; "digester" is one of them.')


class Stage(Model):
    kind: Annotated[Name, *_choice(COLLECTION_EFFICIENCY, "digester")]
    covered: Annotated[Fraction, Field(ge=0.01)] = Field(1.0, description="The share of a lagoon's area under cover.")
    meters: Names = Field((), description="With two stages: the flow channels that measure this one's gas.")

    @model_validator(mode="after")
    def _lagoon(self) -> Self:
        if self.covered < 1 and self.kind != "covered-lagoon":
            raise ValueError("`covered` is for a covered-lagoon only")
        return self


class Digester(Stage):
    storage_scf: Amount | None = Field(None, description="The most gas that it holds.")
    separator: Separator | None = None
    second_stage: Stage | None = None


class Effluent(Model):
    """Where a share of the digester's effluent goes."""

    kind: Annotated[Name, *_choice([*CAR.tables.systems, LAND, COVERED_STORE], "effluent system")]
    share: Fraction = 1.0
    mcf: Fraction | None = Field(None, description="In place of the table's methane conversion factor.")
    source: Text = Field("", description="Where the values given here come from.")
    stream: Name | None = Field(None, description="For a covered store: the stream that meters its gas.")
    then: Name | None = Field(None, description="For a covered store: the system that its effluent goes on to.")

    @model_validator(mode="after")
    def _covered(self) -> Self:
        if (self.stream or self.then) and self.kind != COVERED_STORE:
            raise ValueError(f"`stream` and `then` are for a {COVERED_STORE} only")
        return self


class BiogasDevice(Device):
    pipeline = "pipeline-injection"

    kind: Annotated[Name, *_choice([*DESTRUCTION_EFFICIENCY, "other"], "destruction device")]
    safety_shutoff: bool = Field(False, description="A verified safety device stops its gas whenever it is off.")
    capacity_scfm: Positive | None = Field(None, description="The most biogas that it can destroy.")


class BiogasStream(Stream):
    to: Names = Field((), description="The devices that it feeds; none if it meters a covered effluent store.")


class Eligibility(Model):
    """Facts that only the checks of eligibility use."""

    in_united_states: bool = True
    tribal_land: bool = False
    immunity_waived: bool = False
    capcoa: bool = Field(False, description="The project is to be listed in CAPCOA's GHG Rx.")
    rule_2301: bool = Field(False, description="San Joaquin Valley APCD Rule 2301 covers the reductions.")
    farm_since: Day | None = None
    anaerobic_since: Day | None = Field(None, description="Since when the baseline lagoon was in use.")
    first_loaded: Day | None = Field(None, description="When manure first entered the digester, or it was covered.")
    listed: Day | None = None
    renewal_requested: Day | None = None
    required_by_law: bool = False
