"""The checks that only mines have, by subject."""

from firedamp.protocols.mine.checks import gaps, limits, missing_gas, monitoring, older_devices, power, wells

CHECKS = (
    *monitoring.CHECKS,
    *gaps.CHECKS,
    *missing_gas.CHECKS,
    *older_devices.CHECKS,
    *wells.CHECKS,
    *limits.CHECKS,
    *power.CHECKS,
)
