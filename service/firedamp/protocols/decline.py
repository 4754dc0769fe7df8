"""The decline curve's names, for the packages that do not yet take them from `common.decline`."""

from firedamp.protocols.common.decline import CurveForm, Survey, survey_faults

__all__ = ["CurveForm", "Survey", "survey_faults"]
