"""A stream's columns in the ledger, and what a forfeit does to them.

Both protocols fill a gap twice. The lower confidence limit goes into the *low* series, which gives the methane
destroyed. The upper limit goes into the *high* series, which gives leakage and venting.

Two values are known only once a whole month or period is: a methane sample, and CARB's substitute for a long gap. So
the ledger leaves them out, and keeps what they are to be multiplied by. `missing_data` then puts them in.
"""

from typing import Literal

import numpy as np

from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats

Side = Literal["low", "high"]
SIDES: tuple[Side, Side] = ("low", "high")

# In scf, once for each series.
BIOGAS = "biogas_{}_scf"
"""Measured, or substituted from the readings around a gap."""
METHANE = "methane_{}_scf"
"""The methane in that biogas, as far as its concentration is known."""
BIOGAS_TIMES_BDE = "biogas_times_bde_{}_scf"
BIOGAS_WITHOUT_CONCENTRATION = "biogas_without_concentration_{}_scf"
"""The part of the biogas that waits for a sample or for the period's substitute."""
MEASURED_BIOGAS = "measured_biogas_{}_scf"
MEASURED_BIOGAS_TIMES_BDE = "measured_biogas_times_bde_{}_scf"

# Time without a flow reading, as the scf that would pass if the meter read 1.
FLOW_SUBSTITUTED = "flow_substituted"
"""Filled from the readings around the gap."""
FLOW_MISSING = "flow_missing"
"""Waits for the period's substitute."""
FLOW_MISSING_TIMES_CONCENTRATION = "flow_missing_times_concentration"
FLOW_AND_CONCENTRATION_MISSING = "flow_and_concentration_missing"

# In hours.
ELAPSED_HOURS = "elapsed_hours"
"""In service or not."""
MISSING_HOURS = "missing_hours"
"""The readings around the gap may not fill it."""
PROPOSED_HOURS = "proposed_hours"
"""On a concentration that the developer proposes."""
INOPERABLE_HOURS = "inoperable_hours"
"""Known to have a BDE of 0."""

# Zero until a forfeit fills them.
FORFEITED_HOURS = "forfeited_hours"
FORFEITED_BIOGAS = "forfeited_biogas_scf"
"""It has left the low series. It stays in the high one, since doubt is no reason to think that less gas leaked."""

_EACH_SERIES = (
    BIOGAS,
    METHANE,
    BIOGAS_TIMES_BDE,
    BIOGAS_WITHOUT_CONCENTRATION,
    MEASURED_BIOGAS,
    MEASURED_BIOGAS_TIMES_BDE,
)


class StreamRows:
    """One stream's columns in some rows of a ledger."""

    def __init__(self, ledger: Ledger, stream: str) -> None:
        self._ledger = ledger
        self._stream = stream

    def __getitem__(self, quantity: str) -> Floats:
        return self._ledger[f"{self._stream}:{quantity}"]

    def __setitem__(self, quantity: str, values: Floats | float) -> None:
        self[quantity][:] = values


def forfeit(ledger: Ledger, given_up: Forfeit) -> None:
    """Take a stream's gas out of the metered side, in all of these rows. `doubt` sees to the modelled side."""
    rows = StreamRows(ledger, given_up.stream)
    if given_up.part == "efficiency":
        _lower_efficiency(rows, given_up.factor)
    elif given_up.part == "operation":
        _lower_efficiency(rows, 0.0)
    elif given_up.part == "substitutes":
        _give_up(rows, rows["substituted_hours"], share(rows["volume_substituted_scf"], rows[BIOGAS.format("low")]))
    else:
        _give_up(rows, rows["hours"], np.ones(len(ledger)))


def share(part: Floats, whole: Floats) -> Floats:
    """The quotient, or zero where there is no whole."""
    return part / np.where(whole > 0, whole, np.inf)


def _lower_efficiency(rows: StreamRows, factor: float) -> None:
    for side in SIDES:
        rows[BIOGAS_TIMES_BDE.format(side)] *= factor
        rows[MEASURED_BIOGAS_TIMES_BDE.format(side)] *= factor
    if factor == 0:
        rows[INOPERABLE_HOURS] = rows["hours"]


def _give_up(rows: StreamRows, hours: Floats, part: Floats) -> None:
    """Forfeit `hours` of each row, which hold that `part` of its gas."""
    rows[FORFEITED_HOURS] = np.maximum(rows[FORFEITED_HOURS], hours)
    rows[FORFEITED_BIOGAS] = np.maximum(rows[FORFEITED_BIOGAS], rows[BIOGAS.format("high")] * part)
    for quantity in _EACH_SERIES:
        rows[quantity.format("low")] *= 1 - part
    for quantity in ("volume", "ch4"):
        rows[f"{quantity}_excluded_scf"] += rows[f"{quantity}_scf"] * part
        rows[f"{quantity}_scf"] *= 1 - part
        rows[f"{quantity}_substituted_scf"] = 0.0
