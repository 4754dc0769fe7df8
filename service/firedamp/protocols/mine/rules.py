"""Where CARB and ACR differ. The rest of this package holds for both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from firedamp.protocols.mine.factors import GRIDS

Activity = Literal["ventilation-air", "drainage", "surface", "abandoned", "ventilation-air-and-drainage"]
Source = Literal[
    "ventilation-air",
    "supplemental-gas",
    "pre-mining-surface-well",
    "pre-mining-in-mine-borehole",
    "post-mining-gob-well",
    "borehole-or-post-mining-well",
    "coal-bed-methane-well",
    "reactivated-well",
    "converted-dewatering-well",
    "new-surface-well",
]

COMBINED = "ventilation-air-and-drainage"
ACTIVITIES = ("ventilation-air", "drainage", "surface", "abandoned")
AWAIT_MINING = {"drainage": ("PSW",), "surface": ("PSW", "ECW", "AWR", "CDW")}
"""The sources whose gas enters the baseline only once the well is mined through."""

_VAM = {"ventilation-air": "VA", "supplemental-gas": "SUPP"}
_PSW = {"pre-mining-surface-well": "PSW"}
_PIB = {"pre-mining-in-mine-borehole": "PIB"}
_PGW = {"post-mining-gob-well": "PGW"}
_NSW = {"new-surface-well": "NSW"}
_REUSED = {"coal-bed-methane-well": "ECW", "reactivated-well": "AWR", "converted-dewatering-well": "CDW"}
_IBPW = dict.fromkeys(("borehole-or-post-mining-well", *_PIB, *_PGW), "IBPW")


class Cited(NamedTuple):
    """Where a protocol says something: once, or once for each of `ACTIVITIES`, separated by spaces."""

    prefix: str
    carb: str
    acr: str


_CITED = {
    "ER": Cited("Eq.", "5.1 5.12 5.24 5.39", "1 9 18 30"),
    "BE": Cited("Eq.", "5.2 5.13 5.25 5.40", "2 10 19 31"),
    # Where ACR has no baseline destruction, the zero follows from its equation for BE.
    "BE_MD": Cited("Eq.", "5.3 5.14 5.26 5.41", "2 10 19 32"),
    "MM_B": Cited("Eq.", "5.4 5.15 5.27 5.42", "2 10 19 33"),
    "BE_MR": Cited("Eq.", "5.5 5.16 5.28 5.43", "3 11 20 34–38"),
    "wells": Cited("Eq.", "5.5 5.17 5.29–5.32 5.43", "3 12 21–24 35"),
    "curve": Cited("Eq.", "5.44", "36"),
    "PE": Cited("Eq.", "5.6 5.18 5.33 5.45", "4 13 25 39"),
    "PE_EC": Cited("Eq.", "5.7 5.19 5.34 5.46", "5 14 26 40"),
    "PE_MD": Cited("Eq.", "5.8 5.20 5.35 5.47", "6 15 27 41"),
    "MM_P": Cited("Eq.", "5.9 5.21 5.36 5.48", "7 16 28 42"),
    "PE_UM": Cited("Eq.", "5.10 5.22 5.37 5.49", "8 17 29 43"),
    "volume": Cited("Eq.", "5.11 5.23 5.38 5.50", "46 47 47 47"),
    "heat": Cited("Eq.", "A.1", "44"),
    "fuels": Cited("Table", "A.1", "10"),
    "grid": Cited("Table", "A.2", "11"),
    "efficiency": Cited("Table", "B.1", "12"),
    "substitution": Cited("Table", "C.1", "13"),
    "activity": Cited("section", "2.1 2.2 2.3 2.4", "2.1 2.2 2.3 2.4"),
    "location": Cited("section", "3.2", "3.2"),
    "additionality": Cited("section", "3.4", "3.3"),
    "boundaries": Cited("section", "3.5", "3.4"),
    "start": Cited("section", "3.6", "3.5"),
    "crediting": Cited("section", "3.7", "3.6"),
    "period": Cited("chapter", "5", "5"),
    "quantifying": Cited("section", "5.1 5.2 5.3 5.4", "5.1 5.2 5.3 5.4"),
    "baseline": Cited("section", "5.1.1 5.2.1 5.3.1 5.4.1", "5.1.1 5.2.1 5.3.1 5.4.1"),
    "project": Cited("section", "5.1.2 5.2.2 5.3.2 5.4.2", "5.1.2 5.2.2 5.3.2 5.4.2"),
    "operating": Cited("section", "6.1", "6.1"),
    "checks": Cited("section", "6.2", "6.2"),
    "monitoring": Cited("section", "6.4 6.5 6.6 6.7", "6.4 6.5 6.6 6.7"),
}


@dataclass(frozen=True)
class Rules:
    id: str
    name: Literal["CARB", "ACR"]
    title: str
    sources: Mapping[str, Mapping[str, str]]
    """For each activity: the sources that a stream may name, and their symbols."""
    air_minutes: int
    """How often ventilation air, its exhaust and cooling air must be logged."""
    baseline_activities: tuple[str, ...]
    """The activities in which non-qualifying devices count. In the others their streams are ignored."""
    mandate_history: bool
    restricts_pipelines: bool
    deferred_sources: tuple[str, ...]
    """The sources whose project emissions also wait until the well is mined through."""
    ten_year_cap: bool
    """One allowance from the venting curve, in place of each period's own curve and the uncertainty deduction."""
    grid: Mapping[str, float]
    check_grace_days: int
    efficiency_approver: str

    def cite(self, topic: str, activity: str) -> str:
        """The equation, table or section on `topic`, such as "Eq. 5.12"."""
        cited = _CITED[topic]
        numbers = (cited.carb if self.name == "CARB" else cited.acr).split()
        if len(numbers) > 1:
            numbers = numbers[:2] if activity == COMBINED else [numbers[ACTIVITIES.index(activity)]]
        return f"{cited.prefix} {' and '.join(numbers)}"


CARB = Rules(
    id="carb-mmc-2014",
    name="CARB",
    title="CARB Compliance Offset Protocol, Mine Methane Capture Projects (2014)",
    sources={
        "ventilation-air": _VAM,
        "drainage": _PSW | _PIB | _PGW,
        "surface": _PSW | _PIB | _REUSED,
        "abandoned": _PSW | _PIB | _PGW | _NSW,
        COMBINED: _VAM | _PSW | _PIB | _PGW,
    },
    air_minutes=2,
    baseline_activities=ACTIVITIES,
    mandate_history=True,
    restricts_pipelines=True,
    deferred_sources=(),
    ten_year_cap=False,
    grid=GRIDS["2009"],
    check_grace_days=1,
    efficiency_approver="the Executive Officer's written approval",
)

ACR = Rules(
    id="acr-mmc-1.0",
    name="ACR",
    title="ACR Capturing and Destroying Methane from U.S. Coal and Trona Mines, version 1.0",
    sources={
        "ventilation-air": _VAM,
        "drainage": _PSW | _IBPW,
        "surface": _PSW | _REUSED,
        "abandoned": _IBPW | dict.fromkeys(_NSW, "IBPW"),
        COMBINED: _VAM | _PSW | _IBPW,
    },
    air_minutes=15,
    baseline_activities=("abandoned",),
    mandate_history=False,
    restricts_pipelines=False,
    deferred_sources=("PSW",),
    ten_year_cap=True,
    grid=GRIDS["2016"],
    check_grace_days=0,
    efficiency_approver="the verifier's acceptance",
)
