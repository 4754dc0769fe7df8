"""The records of a nitric acid project."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from firedamp.protocols.nitric.factors import TCO2_PER_T
from firedamp.site.base import Amount, Day, Fraction, Moment, Name, Positive
from firedamp.site.channels import Bounds
from firedamp.site.records import Calibration, Event, FieldCheck, IntervalRecord, Record


def _divisor(efficiency: float) -> float:
    if efficiency < 0.01:
        raise ValueError('should be at least 1 %; write 85 % as 0.85 or "85%"')
    return efficiency


Efficiency = Annotated[Fraction, AfterValidator(_divisor)]
Percent = Annotated[float, Field(gt=0, le=100)]


class Campaign(Event):
    """The life of one charge of primary gauze. A later record with the same `from` replaces this one."""

    kind: Literal["campaign"]


class Reported(Record):
    """What a campaign's periods have reported up to a date. Closing a period posts it."""

    kind: Literal["reported"]
    date: Moment
    tco2e: Amount
    forfeited_tco2e: Amount = Field(0, description="The reductions of tertiary periods that failed the half-time test.")


class Maintenance(IntervalRecord):
    """A stop with no ammonia flowing. Within it, a missing plant status counts as off."""

    affects_rollups = True

    kind: Literal["maintenance"]


class Upgrade(Record):
    """A change that raises production, and the allowable conditions from the manuals that hold from that day."""

    affects_rollups = True

    kind: Literal["upgrade"]
    date: Day
    temperature: Bounds
    pressure: Bounds
    highest_ratio_pct: Percent


class Ammonia(IntervalRecord):
    """Ammonia fed to the tertiary unit."""

    kind: Literal["ammonia"]
    tonnes: Amount


class Hydrocarbon(IntervalRecord):
    """One hydrocarbon fed to the tertiary unit. Natural gas takes one record for each of its components."""

    kind: Literal["hydrocarbon"]
    gas: Literal["methane", "ethane", "propane", "butane", "pentane", "other"]
    volume_m3: Amount
    density_t_per_m3: Annotated[float, Field(gt=0, le=1)]
    tco2_per_t: Positive | None = Field(None, description="EF_HC; without it, that of complete combustion.")

    @model_validator(mode="after")
    def _has_factor(self) -> Self:
        if self.gas == "methane" and self.tco2_per_t:
            raise ValueError("methane counts as released unburnt (Eq. 5.16), so it takes no `tco2_per_t`")
        if self.gas == "other" and not self.tco2_per_t:
            raise ValueError('gas = "other" needs `tco2_per_t`')
        return self

    @property
    def factor(self) -> float:
        """EF_HC in tCO2/t; zero for methane, which has none."""
        return self.tco2_per_t or TCO2_PER_T.get(self.gas, 0.0)


class Heating(IntervalRecord):
    """Outside energy that heated the tail gas and was not recovered."""

    kind: Literal["heating"]
    energy_mwh: Amount
    efficiency: Efficiency
    tco2e_per_mwh: Amount


class Recalibration(Calibration):
    """An instrument calibrated by its maker or a certified service. It ends a flow meter's drift."""

    affects_rollups = True


class CemsTest(Record):
    """A quality-assurance test of a monitor. The flow meter's calibration error test is a `field-check`."""

    kind: Literal["cems-test"]
    test: Literal["daily-calibration", "linearity", "rata", "bias", "leak", "flow-to-load"]
    channel: Name
    time: Moment
    passed: bool = True


class Attestation(IntervalRecord):
    """A signed attestation and the time that it covers."""

    kind: Literal["attestation"]
    of: Literal["title", "voluntary-implementation", "regulatory-compliance"]


class NonCompliance(IntervalRecord):
    """Time that a verifier found to be in recurrent, negligent or wilful breach of the law."""

    kind: Literal["non-compliance"]


NitricRecord = Annotated[
    Campaign
    | Reported
    | Maintenance
    | Upgrade
    | Ammonia
    | Hydrocarbon
    | Heating
    | FieldCheck
    | Recalibration
    | CemsTest
    | Attestation
    | NonCompliance,
    Field(discriminator="kind"),
]
