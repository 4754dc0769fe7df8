"""What a protocol says on the subjects that all protocols share. Each model is one table of its `parameters.toml`.

The rules themselves are written once, in the modules of the same names. A table that is left out takes the defaults.
"""

from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict

Keys = tuple[str, ...]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class EnergyRules(_Table):
    fuel_table: str = "part-98"
    """The table of `data/fuels.toml` that the protocol prints."""
    grid_table: str | None = None
    """The table of `data/grids.toml` that it prints. Without one, each record gives its own factor."""


class RecordRules(_Table):
    """Each entry names a kind of record."""

    required: Keys = ()
    """Records of these kinds must cover the whole period."""
    expected: Keys = ()
    """These should, but a project may well have nothing to record."""
    forecast: Keys = ()
    """These are estimates made beforehand, so they may cover many years, and time that is still to come."""
    earning: Mapping[str, Keys] = {}
    """The amounts that raise the reductions, and so must not be counted twice."""
    replaced: Mapping[str, Keys] = {}
    """A later record replaces an earlier one that has the same values for these keys."""
    repeated: Mapping[str, Keys] = {}
    """Two records are the same one if these keys agree. For other kinds every key must."""


class DriftRules(_Table):
    tolerance: float = 0.05
    judged_as_found: bool = True
    """Whether a field check passes or fails before the instrument is cleaned, rather than after."""
    calibration_ends_scaling: bool = False
    """Whether a calibration proves the instrument right by itself. Otherwise a passed check must follow it."""
    cleaning_is_corrective: bool = True
    """Whether cleaning or maintenance may take the place of a calibration after a failed check."""
    calibrate_within_days: int | None = None
    """After this long without an effort to calibrate a failed instrument, its gas counts as not destroyed."""


class CheckWindow(_Table):
    """When the field check that closes a period may be made, counted from the period's last day."""

    months_before: int = 0
    days_before: int = 0
    days_after: int = 0
    calibration_counts: bool = False
    """Whether a calibration may take the check's place."""
    least_days_in_service: int = 0
    """An instrument that was removed sooner than this needs no check."""


class InstrumentRules(_Table):
    inspection_months: int | None = None
    field_check: CheckWindow | None = None
    calibration_months: int = 60
    """The longest time between calibrations, if the maker asks for no less."""
    portable_calibration_months: int = 12
    maker_may_waive_calibration: bool = False
    check_before_calibration: bool = False
    check_on_installation: bool = False


class EligibilityRules(_Table):
    crediting_years: int = 10
    renewal_window_months: int | None = None
    """A second and last crediting period must be asked for this soon before the first ends.

    None if the text leaves renewal to the registry's other rules. Later time is then held rather than excluded.
    """
    period_months: tuple[int, int] | None = None
    """The shortest and the longest reporting period."""
    first_period_months: tuple[int, int] | None = None
    report_fields: Keys = ()
    """The headings that the site's `[report]` should have."""


class OverrideRules(_Table):
    highest_gwp: float = 21
    """The GWP of methane that the text prints, or the highest under the rules to which it refers."""
    efficiency_approval: str = "a test by an independent body"
    """What an efficiency above the default needs, as the end of a sentence."""
    efficiency_test_months: int | None = None
    """How long a test of efficiency stays current."""
    lowest_of_stopped_devices: bool = True
    """Whether a shared meter takes the lowest efficiency of all its devices, rather than of those that operate."""


class SharedRules(_Table):
    energy: EnergyRules = EnergyRules()
    records: RecordRules = RecordRules()
    drift: DriftRules = DriftRules()
    instruments: InstrumentRules = InstrumentRules()
    eligibility: EligibilityRules = EligibilityRules()
    overrides: OverrideRules = OverrideRules()
