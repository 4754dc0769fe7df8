"""The shared checks of a project's document and records, as one table for a protocol to name."""

from firedamp.protocols.common import balances, drift, eligibility, energy, instruments, overrides, records

PAPERWORK = (
    *eligibility.CHECKS,
    *overrides.CHECKS,
    *energy.CHECKS,
    *records.CHECKS,
    *balances.CHECKS,
    *drift.CHECKS,
    *instruments.CHECKS,
)
"""Their topics are eligibility, crediting, start, period, report, gwp, efficiency, energy, records and instruments."""
