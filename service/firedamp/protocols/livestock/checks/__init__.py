"""The checks of the livestock protocols alone. Their thresholds are in `parameters.toml`."""

from firedamp.protocols.livestock.checks import (
    carry_over,
    devices,
    diverted,
    events,
    factors,
    flow,
    methane,
    months,
    shares,
)

CHECKS = (
    *shares.CHECKS,
    *factors.CHECKS,
    *months.CHECKS,
    *carry_over.CHECKS,
    *flow.CHECKS,
    *diverted.CHECKS,
    *methane.CHECKS,
    *devices.CHECKS,
    *events.CHECKS,
)
