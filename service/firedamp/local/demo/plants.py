"""What each simulated site's instruments show. NaN is a reading that is not sent.

The first start falls on day `HISTORY_DAYS` of the cycle, so the days before it are the history that a visitor sees.
"""

from collections.abc import Callable

import numpy as np

from firedamp.local.demo.signals import Signals
from firedamp.quantify.readings import Floats
from firedamp.site.clock import MINUTE

HISTORY_DAYS = 30

Values = dict[str, Floats]


def _air_degf(s: Signals, mean: float) -> Floats:
    return mean + 18 * s.season() + 7 * s.daily(15) + 8 * s.wander("weather", 60) + 0.3 * s.noise("air")


def _barometer(s: Signals) -> Floats:
    """Between -1 and 1. Old workings breathe out when it falls."""
    return s.wander("barometer", 44)


def _shaft(s: Signals) -> Values:
    stopped = s.during(11, 7, 9)
    analyser_out = s.during(22, 9, 3.5)
    # The flow climbs between the oxidiser's valve changes. A slot's mean therefore rises with each further reading,
    # and with it the running total, which would otherwise move only once a minute.
    valves = 1 + 0.02 * (s.time % MINUTE) / MINUTE
    flow = (168_000 + 5_000 * s.wander("fan", 30) + 700 * s.noise("flow")) * valves
    methane = 0.78 + 0.07 * s.daily(14) - 0.11 * _barometer(s) + 0.06 * s.wander("face", 9) + 0.008 * s.noise("ch4")
    return {
        "FT-401": np.where(stopped, 0, flow).round(),
        "AT-401": np.where(analyser_out, np.nan, methane).round(3),
        "AT-402": (methane * 290 + 25 * s.wander("slip", 5) + 9 * s.noise("slip")).round(),
        "TT-401": (58 + 4 * s.season() + 1.2 * s.daily(16) + 1.5 * s.wander("weather", 60)).round(1),
        "PT-401": (14.05 + 0.17 * _barometer(s) + 0.004 * s.noise("pressure")).round(3),
        "TE-403": (np.where(stopped, 410, 1_420 + 330 * methane) + 8 * s.noise("bed")).round(),
    }


def _gob_wells(s: Signals) -> Values:
    flame_out = s.during(8, 21, 7) | s.during(26, 3, 10.5)
    meter_out = s.during(15, 13, 14)
    meter_stuck = s.during(12, 7, 9)
    serviced = s.during(19, 8, 6)
    analyser_out = s.during(HISTORY_DAYS - 1, 20, 62)  # still open at the first start
    air = _air_degf(s, 63)
    flow = 760 - 70 * _barometer(s) + 60 * s.wander("north", 70) + 14 * s.daily(15) + 7 * s.noise("north")
    methane = 59 - 2.5 * _barometer(s) + 3.5 * s.wander("north ch4", 50) + 0.3 * s.noise("north ch4")
    engine_flow = np.where(serviced, 0, 335 + 16 * s.wander("south", 36) + 3 * s.noise("south"))
    engine_methane = 71 + 3 * s.wander("south ch4", 55) + 0.25 * s.noise("south ch4")
    flame = 1_180 + 0.011 * flow * methane + 14 * s.noise("flame")
    return {
        "FT-101": np.where(meter_out, np.nan, flow).round(1),
        "AT-101": methane.round(2),
        "TT-101": (48 + 0.45 * air).round(1),
        "PT-101": (15.6 + 0.18 * _barometer(s) + 0.01 * s.noise("pressure")).round(3),
        "TE-102": np.where(flame_out, air + 6, flame).round(),
        "FT-201": np.where(meter_stuck, 356.4, engine_flow).round(1),
        "AT-201": np.where(analyser_out, np.nan, engine_methane).round(2),
        "JT-202": (0.062 * engine_flow * engine_methane).round(),
    }


def _old_workings(s: Signals) -> Values:
    flame_out = s.during(5, 2, 5)
    power_cut = s.during(17, 16, 19)
    air = _air_degf(s, 55)
    flow = 345 - 65 * _barometer(s) + 6 * s.daily(16) + 4 * s.noise("flow")
    methane = 54 - 4 * _barometer(s) + 1.5 * s.wander("ch4", 80) + 0.25 * s.noise("ch4")
    values = {
        "FT-601": flow.round(1),
        "AT-601": methane.round(2),
        "TT-601": (40 + 0.35 * air).round(1),
        "PT-601": (14.75 + 0.2 * _barometer(s) + 0.006 * s.noise("pressure")).round(3),
        "TE-602": np.where(flame_out, air + 4, 1_150 + 0.02 * flow * methane + 16 * s.noise("flame")).round(),
    }
    return {tag: np.where(power_cut, np.nan, series) for tag, series in values.items()}


def _digester(s: Signals) -> Values:
    flaring = s.during(9, 6, 30) | s.during(24, 10, 5)
    meter_out = s.during(14, 11, 4)
    flow = 205 + 22 * s.season() + 13 * s.daily(16) + 14 * s.wander("lagoon", 75) + 3 * s.noise("flow")
    return {
        "FT-701": np.where(meter_out, np.nan, flow).round(1),
        "AT-701": (63 - 0.7 * s.daily(16) + 1.4 * s.wander("ch4", 60) + 0.2 * s.noise("ch4")).round(2),
        "XS-702": np.where(flaring, 0.0, 1.0),
        "TE-703": np.where(flaring, 1_480 + 25 * s.noise("flame"), _air_degf(s, 64)).round(),
    }


PLANTS: dict[str, Callable[[Signals], Values]] = {
    "demo-vam": _shaft,
    "demo-drainage": _gob_wells,
    "demo-abandoned": _old_workings,
    "demo-dairy": _digester,
}
