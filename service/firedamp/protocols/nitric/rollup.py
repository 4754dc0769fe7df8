"""The sums that each hour and day keep, and the figures shown from them.

A substitute rests on up to a year of earlier hours, so no row can hold it. Rows keep what it will be multiplied by.
"""

import numpy as np

from firedamp.protocols.figures import Figure, Role, condition_figures, time_figures
from firedamp.protocols.nitric.document import STREAM, NitricSite, Quantity
from firedamp.protocols.nitric.missing_data import short_hours
from firedamp.protocols.nitric.parameters import T_PER_MG
from firedamp.protocols.nitric.plant import Plant
from firedamp.quantify import grid
from firedamp.quantify.arrays import zero_if_missing
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import fill_gaps
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.streams import add_time, mark_loss
from firedamp.site.clock import HOUR


def column(name: str) -> str:
    return f"{STREAM}:{name}"


def quantity_in(rows: Ledger, name: str) -> Floats:
    return rows[column(name)]


def roll_up(site: NitricSite, frame: Frame) -> None:
    plant = Plant(site, frame)
    slots = plant.slots
    operating = plant.operating
    for tag in dict.fromkeys([*(monitor.channel for monitor in site.monitors.values()), *site.signals]):
        fill_gaps(frame, tag, frame.slots(tag))
    counted = plant.has_acid & plant.nscr[0] if site.activity == "tertiary" else operating
    complete = ~np.isnan(np.sum(list(plant.measured.values()), axis=0))
    add_time(frame, STREAM, slots, np.ones_like(operating), operating, counted, complete)
    _add(plant, "operating_slots", operating)
    _add(plant, "outside_slots", plant.outside)
    _add(plant, "acid_slots", plant.has_acid)
    _add(plant, "acid_t", plant.acid_t)
    for name, values in [*plant.measured.items(), *plant.conditions.items()]:
        valid = operating & ~np.isnan(values)
        _add(plant, f"{name}_slots", valid)
        _add(plant, f"{name}_sum", np.where(valid, values, 0.0))
    for quantity, monitor in site.monitors.items():
        frame.mark("substituted", monitor.channel, STREAM, slots, operating & np.isnan(plant.measured[quantity]))
    _add_valid_hours(plant)
    _add_bounds(plant)
    volume = plant.measured["flow"] * slots.hours
    n2o = volume * plant.measured["inlet" if site.activity == "tertiary" else "outlet"] * T_PER_MG
    for key, amount in (("volume_m3", volume), ("n2o_t", n2o)):
        known = zero_if_missing(amount)
        _add(plant, key, np.where(counted, known, 0.0))
        _add(plant, f"excluded_{key}", np.where(counted, 0.0, known))
    _add(plant, "analysed_m3", np.where(counted & ~np.isnan(n2o), volume, 0.0))
    _add_status(plant, n2o)
    if site.activity == "tertiary":
        _add_tertiary(plant, n2o)
    else:
        unknown = np.full(len(operating), np.nan)
        mark_loss(frame, STREAM, "gap", slots, operating & ~plant.has_acid, unknown, site.production.acid)


def _add_valid_hours(plant: Plant) -> None:
    frame = plant.frame
    slots = plant.slots
    hours = grid.edges(plant.site.zone, HOUR, int(slots.edges[0]), int(slots.edges[-1]))
    # A row may hold part of an hour, and its points are still judged with all the others.
    first, last = grid.floor_slot(plant.site.zone, HOUR, frame.start), grid.ceil_slot(plant.site.zone, HOUR, frame.end)
    frame.needed.include(first - frame.margin, last + frame.margin)
    operating = plant.operating & (slots.starts < frame.covered[1])
    for quantity, values in plant.measured.items():
        short, single = short_hours(slots, hours, operating, operating & ~np.isnan(values))
        _add(plant, f"{quantity}_short_hour_slots", short)
        _add(plant, f"{quantity}_single_point_slots", single)


def _add_bounds(plant: Plant) -> None:
    """What readings that do not count still show of the gas."""
    for quantity, measured in plant.measured.items():
        at_least = plant.at_least(quantity)
        for side, values in (("under", plant.at_most(quantity)), ("over", at_least)):
            bounded = plant.operating & np.isnan(measured) & ~np.isnan(values)
            _add(plant, f"{quantity}_{side}_slots", bounded)
            _add(plant, f"{quantity}_{side}_sum", np.where(bounded, values, 0.0))
        _add(plant, f"{quantity}_understated_sum", np.fmax(at_least - measured, 0.0) * plant.operating)


def _add_status(plant: Plant, n2o_t: Floats) -> None:
    """What the plant's status says, beside what its flow meter and analyser show."""
    on, unknown = plant.status
    hours = plant.slots.hours
    _add(plant, "stopped_hours", ((~on & (~unknown | plant.at_rest)) | plant.burner_out) * hours)
    _add(plant, "presumed_slots", plant.presumed)
    _add(plant, "unrecorded_stop_hours", (unknown & plant.at_rest) * hours)
    _add(plant, "on_at_rest_slots", on & plant.at_rest)
    _add(plant, "not_operating_n2o_t", np.where(plant.operating, 0.0, zero_if_missing(n2o_t)))


def forfeit(rows: Ledger) -> None:
    """Show the rows' gas and time as excluded. The sums that `Stretch` calculates with stay as they are."""
    for name in ("volume_m3", "n2o_t"):
        rows[column(f"excluded_{name}")][:] += rows[column(name)]
    rows[column("excluded_hours")][:] = rows[column("hours")]
    for name in ("volume_m3", "n2o_t", "analysed_m3", "measured_hours", "substituted_hours"):
        rows[column(name)][:] = 0


def _add_tertiary(plant: Plant, inlet_t: Floats) -> None:
    site = plant.site
    frame = plant.frame
    slots = plant.slots
    operating = plant.operating
    running, known = plant.nscr
    no_acid = operating & running & ~plant.has_acid
    _add(plant, "earning_acid_t", np.where(running, plant.acid_t, 0.0))
    _add_products(plant, "earning", "inlet", running & plant.has_acid)
    _add_products(plant, "no_acid", "inlet", no_acid)
    _add_products(plant, "emitted", "outlet", operating)
    destroyed_t = inlet_t - plant.measured["flow"] * plant.measured["outlet"] * slots.hours * T_PER_MG
    mark_loss(frame, STREAM, "signal-missing", slots, plant.status[1], destroyed_t, site.status)
    mark_loss(frame, STREAM, "gap", slots, no_acid, inlet_t, site.production.acid)
    if site.nscr:
        signal = site.devices[site.nscr].operating
        mark_loss(frame, STREAM, "device-off", slots, operating & known & ~running, inlet_t, signal)
        mark_loss(frame, STREAM, "signal-missing", slots, operating & ~known, inlet_t, signal)


def _add_products(plant: Plant, name: str, quantity: Quantity, mask: Mask) -> None:
    """Flow × concentration × hours over `mask`, in four sums by which of the two is missing and so left out."""
    flow = plant.measured["flow"]
    n2o = plant.measured[quantity]
    no_flow = np.isnan(flow)
    no_n2o = np.isnan(n2o)
    product = np.where(no_flow, 1.0, flow) * np.where(no_n2o, 1.0, n2o) * plant.slots.hours * mask
    _add(plant, f"{name}_measured_mg", product * (~no_flow & ~no_n2o))
    _add(plant, f"{name}_lacking_n2o_m3", product * (~no_flow & no_n2o))
    _add(plant, f"{name}_lacking_flow_mg_h_per_m3", product * (no_flow & ~no_n2o))
    _add(plant, f"{name}_lacking_both_h", product * (no_flow & no_n2o))
    _add(plant, f"{name}_h", plant.slots.hours * mask)


def _add(plant: Plant, name: str, values: Floats | Mask) -> None:
    plant.frame.add(column(name), plant.slots, values)


def figures(site: NitricSite) -> list[Figure]:
    def amount(key: str, label: str, unit: str, role: Role, in_statement: bool = True) -> Figure:
        return Figure(STREAM, key, label, unit, role, column(key), in_statement=in_statement)

    def quotient(key: str, label: str, unit: str, role: Role, top: str, per: str, scale: float = 1.0) -> Figure:
        return Figure(STREAM, key, label, unit, role, column(top), column(per), scale)

    where = "at the inlet" if site.activity == "tertiary" else "in the stack"
    shown = [
        amount("volume_m3", "Measured tail gas", "Nm³", "volume"),
        amount("n2o_t", f"Measured N2O {where}", "t", "gas"),
        quotient("n2o_mg_per_m3", f"N2O {where}", "mg/m³", "concentration", "n2o_t", "analysed_m3", 1 / T_PER_MG),
        amount("acid_t", "Acid produced", "t", "other"),
        amount("excluded_volume_m3", "Excluded tail gas", "Nm³", "other", in_statement=False),
        amount("excluded_n2o_t", "Excluded N2O", "t", "other", in_statement=False),
        *condition_figures(site, STREAM, site.burner.temperature, site.burner.pressure),
        quotient("ratio_pct", "Mean ammonia-to-air ratio", "%", "other", "ratio_sum", "ratio_slots"),
        quotient("share_outside_aoc", "Share outside the AOC", "fraction", "other", "outside_slots", "operating_slots"),
        *time_figures(STREAM),
    ]
    if site.activity == "tertiary":
        label = "Measured N2O at the outlet"
        source = column("emitted_measured_mg")
        shown.append(Figure(STREAM, "outlet_n2o_t", label, "t", "other", source, None, T_PER_MG, in_statement=True))
    return shown
