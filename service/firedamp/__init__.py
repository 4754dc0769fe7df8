"""Telemetry and emission reductions for projects that destroy gas."""
