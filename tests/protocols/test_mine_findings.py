"""The faults that only mines have: each is found, earns nothing, and leaves a healthy mine its tonnes."""

import os

import numpy as np
import pytest
from pytest import approx

from tests import cases
from tests.protocols.mines import (
    END,
    HOT,
    START,
    K,
    abandoned,
    add_air,
    add_stream,
    flow,
    found,
    live,
    mine,
    net,
    sound,
)

ACR = "acr-mmc-1.0"
WELL = "pre-mining-surface-well"
GAS = {"F": 100, "C": 50}
TWO = GAS | {"F2": 60, "C2": 40}
EARLIER = "2024-01-01"


def mined(day=START):
    return {"kind": "mined-through", "stream": "gob", "date": day}


def held_over(ch4_scf, **more):
    return {"kind": "held-over", "stream": "gob", "date": START, "volume_scf": 2 * ch4_scf, "ch4_scf": ch4_scf, **more}


def allowance(tonnes, day=START):
    return {"kind": "allowance-used", "date": day, "project_ch4_t": tonnes}


def history(volume_scf=5e6, methane=0.4, **more):
    return {"kind": "history", "days": 100, "volume_scf": volume_scf, "methane": methane, **more}


def power(used_mwh, generated_mwh=0, **more):
    span = {"from": START, "to": END}
    return {"kind": "electricity", **span, "used_mwh": used_mwh, "generated_mwh": generated_mwh, **more}


def release(code, subject):
    why = {"name": "A. Operator", "reason": "The log shows that the well was shut."}
    return {"kind": "release", "code": code, "subject": subject, "from": START, "to": END, **why}


def two_wells(document, device="flare", **keys):
    add_stream(document, "east", "2", device, **keys)
    return document


def with_boiler(document, volume_scf, methane=0.4):
    document["records"] = [history(volume_scf, methane, stream="east")]
    return two_wells(document, "boiler", kind="boiler", qualifying=False)


def nearly_spent():
    document = abandoned(ACR)
    whole = cases.terms(live(document, **GAS))["AMM_DC10"]
    return document | {"records": [allowance(whole - 2)]}


def with_ineligible_well():
    document = two_wells(mine(), "torch")
    document["streams"]["east"]["fed_non_qualifying"] = True
    return document


LESS_GAS_PAYS = {
    "a binding curve": lambda: two_wells(abandoned(ventilation_mscf_per_day=200), "torch"),
    "a binding allowance": lambda: two_wells(nearly_spent(), "torch"),
    "an older boiler under a curve": lambda: with_boiler(abandoned(ventilation_mscf_per_day=400), 1e6),
    "an older boiler with a lean history": lambda: with_boiler(mine(), 8.4e6, 0.1),
    "a well that waits for mining": lambda: two_wells(mine(), "torch", source=WELL),
    "an ineligible well": with_ineligible_well,
}


@pytest.mark.parametrize("name", LESS_GAS_PAYS)
def test_losing_gas_never_pays(name):
    document = LESS_GAS_PAYS[name]()
    healthy = live(document, **TWO)
    assert found(healthy) == []
    assert healthy["creditable_tonnes"] > 0
    random = np.random.default_rng(7)
    paid = False
    for _ in range(int(os.environ.get("ROUNDS", "1"))):
        first = random.integers(0, 96) / 4
        last = first + random.integers(24, 92) / 4
        for suffix in ("", "2"):
            flows, richness = TWO[f"F{suffix}"], TWO[f"C{suffix}"]
            signal = f"ON{suffix}"
            on = 1 if document["channels"][signal]["measures"] == "status" else HOT
            for fault in (
                {f"F{suffix}": (flows, (first, last, None)), f"C{suffix}": (richness, (first, last, None))},
                {signal: (on, (first, last, 0))},
                {f"F{suffix}": (flows, (int(first), int(last), flows / 100))},
            ):
                faulty = live(document, **TWO | fault)
                assert sound(faulty) <= sound(healthy) + 0.02, fault
                paid |= faulty["reductions_tco2e"] > healthy["reductions_tco2e"] + 0.1
    assert paid


def test_lost_time_takes_just_its_share_of_the_curve_until_it_is_released():
    cold = GAS | {"ON": (HOT, (10.25, 22.25, 60))}
    faulty = live(abandoned(), noise=1e-9, **cold)
    assert found(faulty) == [("lost-gas-pays", "gob")]
    assert sound(faulty) == approx(live(abandoned(), noise=1e-9, **GAS)["reductions_tco2e"] * 0.75)
    assert live(abandoned(), records=[release("lost-gas-pays", "gob")], **cold)["held_tco2e"] == 0


@pytest.mark.parametrize(
    ("document", "tag", "codes"),
    [
        (abandoned(), "ON", ["dropouts-pay"]),
        (abandoned(), "F", []),  # it is filled
        (abandoned(ventilation_mscf_per_day=5000), "ON", []),  # the curve is far off, so it costs credit
        (two_wells(mine(), "torch", source=WELL), "ON2", ["dropouts-pay"]),
    ],
)
def test_a_brief_dropout_gains_nothing_and_only_its_gain_is_held(document, tag, codes):
    values = TWO | {"ON": HOT, "ON2": HOT}
    four_days = {"end": "2025-01-05", "days": 4, "noise": 1e-9}
    whole = live(document, **four_days, **values)
    dropped = live(document, **four_days, **values | {tag: (values[tag], (5, 5.25, None))})
    assert [code for code, _ in found(dropped)] == codes
    assert sound(dropped) == approx(min(whole["reductions_tco2e"], dropped["reductions_tco2e"]))


def test_dropouts_that_add_up_take_their_share_of_the_curve():
    signal = (HOT, *((hour, hour + 0.25, None) for hour in range(5, 8)))
    assert found(live(abandoned(), end="2025-01-05", days=4, ON=signal, **GAS)) == [("lost-gas-pays", "gob")]


@pytest.mark.parametrize(("flow", "flame", "held"), [(0, HOT, True), (1, HOT, True), (0, 650, False), (1, 650, False)])
def test_under_a_curve_a_meter_at_zero_is_held_unless_the_flare_fell_to_its_pilot(flow, flame, held):
    statement = live(abandoned(), **GAS | {"F": (100, (10, 22, flow)), "ON": (HOT, (10, 22, flame))})
    assert found(statement) == ([("low-flow-pays", "gob")] if held else [])
    if held:
        assert sound(statement) <= sound(live(abandoned(), **GAS))


def test_a_mine_that_is_entered_twice_has_one_curve():
    document = abandoned() | {"central_meter": True}
    document["mines"]["again"] = document["mines"]["main"]
    statement = live(document, **GAS)
    assert found(statement) == [("mine-repeated", "mines.again")]
    assert sound(statement) == approx(sound(live(abandoned(), **GAS)))


def test_time_before_the_first_reading_or_after_the_last_takes_its_share_too():
    half = live(abandoned(), days=1, noise=1e-9, **GAS)
    assert sound(half) == approx(live(abandoned(), noise=1e-9, **GAS)["reductions_tco2e"] / 2)


def test_time_that_another_finding_holds_takes_its_share_of_the_curve():
    document = two_wells(abandoned(), "torch")
    whole = live(document, noise=1e-9, **TWO)["reductions_tco2e"]
    document["streams"]["east"]["above_seam_m"] = 200
    assert sound(live(document, noise=1e-9, **TWO)) == approx(whole * 50 / (50 + 24))


@pytest.mark.parametrize(
    ("document", "values"),
    [
        (abandoned(), GAS | {"F": (100, (10, 20, 0)), "ON": (HOT, (10, 20, 60))}),  # a real stop
        (abandoned(ventilation_mscf_per_day=5000), GAS | {"ON": (HOT, (10, 20, 60))}),  # the curve is far off
        (two_wells(mine(), source=WELL), TWO | {"ON": (HOT, (10, 20, 60))}),  # the outage cost more than it saved
    ],
)
def test_a_loss_that_does_not_pay_is_not_held(document, values):
    assert found(live(document, **values)) == []


@pytest.mark.parametrize(("rate", "held"), [(100, False), (100_000, True), (100_000_000, True)])
def test_a_curve_s_rate_in_scf_earns_what_it_would_in_mscf(rate, held):
    statement = live(abandoned(ventilation_mscf_per_day=rate), **GAS)
    assert bool(found(statement)) == held
    assert sound(statement) == approx(sound(live(abandoned(), **GAS)))


@pytest.mark.parametrize("approval", ["", " - "])
def test_a_mine_s_own_curve_needs_its_approval(approval):
    own = {"b": 1.9, "di_per_day": 0.002}
    statement = live(abandoned(coefficients=own | {"approval": approval}), **GAS)
    assert sound(statement) == approx(sound(live(abandoned(), **GAS)))
    assert live(abandoned(coefficients=own | {"approval": "Letter of 3 May"}), **GAS)["held_tco2e"] == 0


def test_an_allowance_that_is_a_tenth_of_what_the_flow_suggests_is_held_and_stays_so_after_closing():
    document = abandoned(ACR, ventilation_mscf_per_day=150) | {"commenced": "2020-01-01"}
    assert found(live(document, records=[allowance(1500)], **GAS)) == []
    slipped = live(document, records=[allowance(150)], **GAS)
    assert (found(slipped), slipped["creditable_tonnes"]) == ([("allowance-understated", "allowance-used")], 0)
    assert slipped["balances"][0]["project_ch4_t"] > cases.terms(slipped)["AMM_DC10"]


@pytest.mark.parametrize(("dark_days", "known"), [(20, True), (35, False)])
def test_more_than_a_month_without_readings_leaves_the_allowance_unknown(dark_days, known):
    values = {"F": (100, (24, 24 * (1 + dark_days), None)), "C": 50}
    statement = live(abandoned(ACR), "2025-02-08", "2025-02-10", 40, **values)
    assert (statement["creditable_tonnes"] > 0, bool(statement["balances"])) == (known, known)
    assert (("allowance-unknown", "allowance-used") in found(statement, "due")) != known


@pytest.mark.parametrize(("factor", "held"), [(1, False), (3, False), (10, True), (1000, True)])
def test_a_balance_far_beyond_the_well_s_flow_is_held(factor, held):
    document = mine(source=WELL, commenced=EARLIER)
    statement = live(document, records=[mined(), held_over(72_000 * 366 * factor)], **GAS)
    assert found(statement) == ([("held-over-unsupported", "gob")] if held else [])
    assert (sound(statement) < net(150_000)) == held


def test_a_balance_cannot_exceed_the_readings_that_it_sums_up():
    records = [mined("2025-01-02"), held_over(100_000) | {"date": "2025-01-02"}]
    statement = live(mine(source=WELL), "2025-01-02", records=records, noise=1e-9, **GAS)
    assert statement["held_tco2e"] == approx(28_000 * K * 25)


def test_under_acr_a_balance_cannot_claim_more_than_its_device_destroys():
    document = mine(protocol=ACR, source=WELL, commenced=EARLIER)
    statement = live(document, records=[mined(), held_over(1e6, efficiency=1)], **GAS)
    assert statement["held_tco2e"] == approx(1e6 * K * 0.005 * (25 - 2.744))


@pytest.mark.parametrize(
    "changes",
    [{"commenced": "2014-12-31"}, {"mines": {"main": {"stimulated": True}}}, {"mines": {"main": {"country": "Peru"}}}],
)
def test_a_balance_earns_nothing_at_a_mine_that_is_barred(changes):
    document = mine(source=WELL, commenced=EARLIER)
    records = [mined(), held_over(1e7)]
    assert live(document, records=records, **GAS)["creditable_tonnes"] > 4000
    assert live(document | changes, records=records, **GAS)["creditable_tonnes"] == 0


def test_a_well_that_was_never_eligible_has_no_balance():
    document = mine(source=WELL, commenced=EARLIER)
    document["streams"]["gob"]["fed_non_qualifying"] = True
    assert live(document, records=[mined(), held_over(1e7)], **GAS)["baseline_tco2e"] == 0


def test_doubted_gas_stays_out_of_the_closing_balance_and_of_a_later_period():
    document = mine(source=WELL)
    values = {"F": (100, (6, 12, 100_000)), "C": 50}
    first = live(document, START, "2025-01-02", **values)
    assert first["balances"][0]["ch4_scf"] == approx(72_000 * 18 / 24, rel=0.01)
    for balances in ([], first["balances"]):
        second = live(document, "2025-01-02", records=[*balances, mined("2025-01-02")], **values)
        assert sound(second) < 2 * 72_000 * K * 25


def test_moving_the_date_of_mining_cannot_credit_a_balance_twice():
    records = [mined(START), mined("2025-01-02")]
    statement = live(mine(source=WELL), "2025-01-02", records=records, noise=1e-9, **GAS)
    assert sound(statement) == approx(net(72_000))


def test_a_gas_analysis_without_its_figures_is_due():
    statement = live(mine(source=WELL), records=[mined() | {"shown_by": "gas-analysis"}], **GAS)
    assert ("gas-analysis-incomplete", "gob") in found(statement, "due")


def combined(source="post-mining-gob-well"):
    document = mine("ventilation-air-and-drainage", ACR, source)
    add_air(document, "air", "1", "oxidiser")
    add_stream(document, "extra", "2", "oxidiser", source="supplemental-gas")["drawn_from"] = "gob"
    return document


COMBINED = TWO | {"F1": 50_000, "C1": 1, "X1": 200}


def test_supplemental_gas_waits_with_its_well_and_then_enters_once():
    document = combined(WELL)
    first = live(document, START, "2025-01-02", noise=1e-9, **COMBINED)
    assert cases.terms(first)["MM_E"] == approx(500 * 1440 * K)
    records = [*first["balances"], mined("2025-01-02")]
    second = live(document, "2025-01-02", records=records, noise=1e-9, **COMBINED)
    assert cases.terms(second)["MM_E"] == approx((500 + 2 * 50) * 1440 * K)
    assert found(second) == []


def test_supplemental_gas_cannot_exceed_its_source():
    statement = live(combined(), **COMBINED | {"F2": 600})
    assert ("supplement-exceeds-source", "gob") in found(statement)
    assert sound(statement) < sound(live(combined(), **COMBINED))


def test_doubt_about_the_air_holds_its_supplement_too():
    document = combined()
    document["channels"]["X1"]["every"] = "1h"
    assert sound(live(document, noise=1e-9, **COMBINED)) == approx(net(26 * 2880))


@pytest.mark.parametrize(("capacity", "held"), [(9000, False), (900, True)])
def test_a_gap_in_cooling_air_is_not_filled_below_what_its_meter_has_read(capacity, held):
    document = mine("ventilation-air", ACR)
    add_air(document, "air", "", "oxidiser")["cooling_air"] = {"flow": "COOL", "capacity_scfm": capacity}
    document["channels"]["COOL"] = flow()
    statement = live(document, F=50_000, C=1, X=200, COOL=(5000, (30, 36, None)))
    assert found(statement) == ([("cooling-capacity-exceeded", "COOL")] if held else [])


@pytest.mark.parametrize(("reference", "due"), [("2%", False), ("50%", True)])
def test_an_air_analyser_must_be_checked_on_lean_gas(reference, due):
    document = mine("ventilation-air", ACR)
    add_air(document, "air", "", "oxidiser")
    check = {"kind": "field-check", "channel": "C", "time": "2025-01-02", "drift": 0, "reference_methane": reference}
    statement = live(document, records=[check], F=50_000, C=1, X=200)
    assert (("reference-gas-too-rich", "C") in found(statement, "due")) == due


@pytest.mark.parametrize(
    ("protocol", "source", "held"),
    [
        ("carb-mmc-2014", "post-mining-gob-well", False),
        ("carb-mmc-2014", "pre-mining-in-mine-borehole", True),
        (ACR, "pre-mining-in-mine-borehole", False),  # one source under ACR
    ],
)
def test_one_analyser_serves_one_kind_of_source(protocol, source, held):
    document = two_wells(mine(protocol=protocol), source=source)
    document["streams"]["east"]["methane"] = "C"
    assert found(live(document, **TWO)) == ([("analyser-shared", "C")] if held else [])


@pytest.mark.parametrize(("capacity", "hours", "note"), [(None, 0, True), (200, 0, False), (150, 12, False)])
def test_the_devices_that_still_run_must_be_able_to_take_the_peak_flow(capacity, hours, note):
    document = mine()
    document["channels"]["RUN"] = {"measures": "status", "every": "15m"}
    document["devices"]["boiler"] = {"kind": "boiler", "operating": "RUN", "capacity_scfm": 100}
    document["devices"]["flare"]["capacity_scfm"] = capacity
    document["streams"]["gob"] |= {"to": ["flare", "boiler"], "automatic_shutoff": True}
    statement = live(document, F=(100, (5, 5.25, 160)), C=50, RUN=(1, (0, 12, 0)))
    assert statement["held_tco2e"] == approx(net(3000 * hours), rel=0.03)
    assert (("capacity-undeclared", "gob") in found(statement, "note")) == note


@pytest.mark.parametrize(
    ("protocol", "device", "held"),
    [
        ("carb-mmc-2014", {}, True),
        ("carb-mmc-2014", {"ran_in_prior_year": False}, False),
        ("carb-mmc-2014", {"until": "2023-06-01"}, False),
        ("carb-mmc-2014", {"kind": "oxidiser"}, False),  # it took no mine gas
        (ACR, {}, False),
    ],
)
def test_an_older_device_with_no_history_is_taken_to_have_used_all_the_gas(protocol, device, held):
    document = mine(protocol=protocol)
    document["devices"]["old"] = {"kind": "boiler", "qualifying": False, **device}
    statement = live(document, **GAS)
    assert (found(statement), statement["creditable_tonnes"] == 0) == (
        [("history-missing", "old")] if held else [],
        held,
    )


@pytest.mark.parametrize("slip", [{"volume_scf": 5000}, {"volume_scf": 0}, {"methane": "0.4%"}])
def test_a_slip_in_a_history_does_not_lower_the_baseline_s_destruction(slip):
    document = mine()
    document["devices"]["old"] = {"kind": "boiler", "qualifying": False}
    true = history(device="old", source="post-mining-gob-well")
    healthy = live(document, records=[true], **GAS)
    slipped = live(document, records=[true | slip], **GAS)
    assert (found(healthy), found(slipped)) == ([], [("history-implausible", "history")])
    assert sound(slipped) <= sound(healthy) < slipped["reductions_tco2e"]


def with_engine():
    document = mine()
    document["devices"]["flare"]["kind"] = "lean-burn-engine"
    document["channels"]["ON"] = {"measures": "power", "unit": "kW", "every": "15m"}
    return document


@pytest.mark.parametrize(
    ("document", "used", "generated", "codes"),
    [
        (with_engine, 10, 14, []),
        (with_engine, 16, 20, ["generation-beyond-meter"]),
        (with_engine, 16, 14_000, ["generation-beyond-gas", "generation-beyond-meter"]),
        (mine, 10, 14, ["generation-beyond-gas"]),  # a flare generates nothing
    ],
)
def test_generation_offsets_use_only_as_far_as_gas_and_meter_bear_it_out(document, used, generated, codes):
    signal = {"ON": 300} if document is with_engine else {}
    statement = live(document(), records=[power(used, generated)], **GAS | signal)
    assert sorted(code for code, _ in found(statement)) == codes
    assert statement["held_tco2e"] == approx(used * 0.69 if codes else 0)


def test_generation_cannot_offset_an_oxidiser_s_power_by_a_label():
    document = combined()
    document["devices"]["flare"]["kind"] = "lean-burn-engine"
    own = power(5, 8, activity="drainage")
    assert live(document, records=[own], **COMBINED)["held_tco2e"] == approx(5 * 0.564)
    assert live(document, records=[own, power(3, activity="ventilation-air")], **COMBINED)["held_tco2e"] == 0


@pytest.mark.parametrize(("grid", "held"), [("NYUP", 10 * (0.69 - 0.226)), ("MROW", 0)])
def test_a_record_cannot_choose_a_cleaner_grid(grid, held):
    assert live(mine(), records=[power(10, grid=grid)], **GAS)["held_tco2e"] == approx(held)


@pytest.mark.parametrize("stream_keys", [{}, {"ineligible_from": "2025-06-01"}])
def test_an_unapproved_efficiency_earns_the_default_s_credit(stream_keys):
    document = mine()
    document["streams"]["gob"] |= stream_keys
    document["devices"]["flare"]["efficiency"] = 0.9999
    assert sound(live(document, noise=1e-9, **GAS)) == approx(net(144_000))


@pytest.mark.parametrize(("ppm", "held"), [(20, False), (0.02, True)])
def test_an_exhaust_in_per_cent_on_a_channel_of_ppm_earns_nothing(ppm, held):
    document = mine("ventilation-air", ACR)
    add_air(document, "air", "", "oxidiser")
    assert (live(document, F=50_000, C=1, X=ppm)["creditable_tonnes"] == 0) == held
