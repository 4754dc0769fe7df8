"""The records of a nitric acid project."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from firedamp.protocols.common.balances import Balance
from firedamp.protocols.common.drift import Calibration, FieldCheck
from firedamp.protocols.nitric.parameters import TCO2_PER_T
from firedamp.site.base import Amount, Day, Fraction, Moment, Name, Positive
from firedamp.site.channels import Bounds
from firedamp.site.clock import locate
from firedamp.site.records import Event, Exclusion, IntervalRecord, Record, Release

_LONGEST_LOG_DAYS = 366


def _divisor(efficiency: float) -> float:
    if efficiency < 0.01:
        raise ValueError('should be at least 1 %; write 85 % as 0.85 or "85%"')
    return efficiency


Efficiency = Annotated[Fraction, AfterValidator(_divisor)]
Percent = Annotated[float, Field(gt=0, le=100)]


class Campaign(Event):
    """The life of one charge of primary gauze. A later record with the same `from` replaces this one."""

    kind: Literal["campaign"]


class Reported(Balance):
    """What a campaign's periods have reported up to a date. Closing a period posts it."""

    kind: Literal["reported"]
    tco2e: Amount
    forfeited_tco2e: Amount = Field(0, description="The reductions of tertiary periods that failed the half-time test.")
    held_tco2e: Amount = Field(0, description="The part of `tco2e` that was held, and so not credited.")

    def account(self, site: Any) -> int:
        """The number of its campaign."""
        return sum(run.start < site.instant(self.date) for run in site.campaigns)

    def running_total(self) -> float:
        return self.tco2e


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


class CemsTest(Record):
    """A quality-assurance test of a monitor. The flow meter's calibration error test is a `field-check`."""

    kind: Literal["cems-test"]
    test: Literal["daily-calibration", "linearity", "rata", "bias", "leak", "flow-to-load"]
    channel: Name
    time: Moment
    passed: bool = True
    last_day: Day | None = Field(None, description="For a daily calibration that passed each day from `time` on.")

    @model_validator(mode="after")
    def _is_a_log(self) -> Self:
        if self.last_day and not (self.test == "daily-calibration" and self.passed):
            raise ValueError("`last_day` belongs to a daily calibration that passed")
        if self.last_day and not 0 <= self._further_days <= _LONGEST_LOG_DAYS:
            raise ValueError("`last_day` must be on or after `time`, and at most a year after it")
        return self

    @property
    def _further_days(self) -> int:
        return self.last_day.toordinal() - self.time.toordinal() if self.last_day else 0

    def times(self, zone: ZoneInfo) -> list[int]:
        """The moment of each test that the record stands for."""
        return [locate(self.time + timedelta(days=n), zone) for n in range(self._further_days + 1)]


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
    | Calibration
    | CemsTest
    | Attestation
    | NonCompliance
    | Release
    | Exclusion,
    Field(discriminator="kind"),
]
