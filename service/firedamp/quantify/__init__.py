"""From readings to additive quantities: slots, gaps, standard conditions, drift and totals. No I/O."""
