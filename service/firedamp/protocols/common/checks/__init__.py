"""The checks of readings that protocols share. They know a protocol only by its `uses` and its figures."""

from firedamp.protocols.common.checks import (
    arrival,
    exclusions,
    magnitude,
    output,
    readings,
    stuck,
    substitutes,
    temperatures,
    twins,
)

SENSORS = (
    arrival.readings_in_future,
    stuck.sensor_stuck,
    magnitude.reading_implausible,
    magnitude.count_as_amount,
    temperatures.temperature_unit_slips,
    temperatures.flame_in_fahrenheit,
    output.output_is_offset,
    output.gas_beyond_output,
    twins.signal_shared,
    twins.channel_copied,
    twins.gas_metered_twice,
    readings.signal_too_slow,
    readings.substitute_contradicted,
    readings.substitute_for_scale_fault,
    readings.readings_out_of_range,
    readings.count_irregular,
    exclusions.readings_excluded,
    arrival.readings_conflict,
    arrival.readings_differ,
    arrival.rows_unreadable,
    arrival.site_simulated,
)
"""For every protocol. Their topics are `monitoring` and `operating`."""

SUBSTITUTES = (substitutes.substitution_chronic, substitutes.substitute_thin, substitutes.substitute_uncorroborated)
"""For a protocol that fills gaps from a table of tiers. Their topic is `substitution`."""
