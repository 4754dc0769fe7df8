"""The modelled side of time that is forfeited or does not report.

On the modelled side, gas only costs: the less is metered, the less seems to leak. Taking doubted gas out would thus
raise the credit. Instead, forfeited time is taken to have made the digester's usual gas at least, and its baseline is
cut to its project emissions, as CAR erratum 2 does for a shutdown. It then earns nothing, and a net loss stands.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common.checks.twins import agree
from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.columns import StreamRows, share
from firedamp.protocols.livestock.metering import Metered
from firedamp.protocols.livestock.parameters import T_PER_SCF
from firedamp.quantify.readings import Floats, Mask

LOST_DAYS = "emissions-on-lost-days"
"""The hold on days that do not report, though they would have lowered the reductions."""


class DailyModel(NamedTuple):
    """What the model gives for a whole day, on each day of the sheet, in tCO2e."""

    baseline: Floats
    manure: Floats
    """The project emissions that no meter sees: effluent, and manure that bypasses the digester."""
    bce: float
    gwp: float

    def leakage(self, methane_scf: Floats, bde: Floats) -> Floats:
        """Equation 5.6 without venting."""
        return methane_scf * T_PER_SCF * (1 / self.bce - bde) * self.gwp


class Forfeited(NamedTuple):
    """In tCO2e on each day."""

    baseline: Floats
    """To be taken off the baseline."""
    leakage: Floats
    """To be added to the project emissions, for the usual gas that the meters did not show."""


def forfeited(gas: Metered, model: DailyModel, venting: Mask, metered_twice: Collection[str]) -> Forfeited | None:
    """What the forfeited hours take off the modelled side; None if there are none.

    A stream that repeats another's gas stands for no manure of its own, so it is forfeited on the metered side only.
    """
    rows = {name: StreamRows(gas.sheet, name) for name in gas.meters}
    own_gas = {name: ~_repeats(gas, name) if name in metered_twice else True for name in gas.meters}
    times = {name: np.where(own_gas[name], rows[name][columns.FORFEITED_HOURS] / gas.days.hours, 0.0) for name in rows}
    time = np.where(gas.reporting, np.minimum(np.max(list(times.values()), axis=0), gas.days.shares), 0.0)
    if not time.any():
        return None
    doubted = np.zeros(len(time))
    sound = np.zeros(len(time))
    leakage = np.zeros(len(time))
    for name in gas.meters:
        biogas, methane, times_bde = gas.streams[name].high
        methane = np.where(own_gas[name], methane, 0.0)
        part = methane * np.minimum(share(rows[name][columns.FORFEITED_BIOGAS], biogas), 1.0)
        doubted += part
        leakage += model.leakage(part, share(times_bde, biogas))
        # What this stream carried beyond doubt while another was forfeited.
        sound += (methane - part) * share(np.maximum(time - times[name], 0.0), gas.days.shares - times[name])
    unseen, unseen_leakage = _unseen(gas, model, np.where(venting, 0.0, time), doubted + sound, time)
    share_of_site = np.where(sound > 0, share(doubted + unseen, doubted + unseen + sound), 1.0)
    earned = (model.baseline - model.manure) * time * share_of_site - leakage - unseen_leakage
    return Forfeited(np.maximum(earned, 0.0), unseen_leakage)


def _repeats(gas: Metered, name: str) -> Mask:
    """The days on which a stream has the volume of another, or of all the others."""
    own = gas.streams[name].high.biogas
    others = [gas.streams[other].high.biogas for other in gas.meters if other != name]
    repeats: Mask = np.any([agree(own, rest) for rest in (*others, np.sum(others, axis=0))], axis=0)
    return repeats


def lost_day_emissions(gas: Metered, model: DailyModel, venting: Mask) -> Floats:
    """CAR section 6.3.1: by how much the project emitted more than the baseline on each day that does not report."""
    lost = ~gas.reporting & ~gas.excluded["shutdown"]
    time = np.where(lost, gas.days.shares, 0.0)
    biogas, methane, times_bde = gas.added("high")
    leakage = np.where(lost, model.leakage(methane, share(times_bde, biogas)), 0.0)
    missing = np.max([StreamRows(gas.sheet, name)[columns.MISSING_HOURS] for name in gas.meters], axis=0)
    _, unseen_leakage = _unseen(gas, model, np.where(venting, 0.0, time), methane, missing / gas.days.hours)
    return np.maximum(leakage + unseen_leakage - (model.baseline - model.manure) * time, 0.0)


def _unseen(gas: Metered, model: DailyModel, time: Floats, seen: Floats, unwatched: Floats) -> tuple[Floats, Floats]:
    """The scf of methane by which `seen` falls short of the usual for that `time`, and the tCO2e that it leaks.

    It passed in the `unwatched` part of each day, and nothing destroyed it while every device was inoperable.
    """
    methane = np.zeros(len(time))
    bde = np.zeros(len(time))
    days = np.flatnonzero(time)
    _, methane[days], bde[days] = gas.usual(days)
    unseen = np.maximum(methane * time - seen, 0.0)
    hours_off = []
    for name in gas.meters:
        rows = StreamRows(gas.sheet, name)
        hours_off.append(rows[columns.INOPERABLE_HOURS] + rows[columns.ELAPSED_HOURS] - rows["hours"])
    share_off = np.minimum(share(np.min(hours_off, axis=0) / gas.days.hours, unwatched), 1.0)
    return unseen, model.leakage(unseen, bde * (1 - share_off))
