from itertools import pairwise

import pytest
from pytest import approx

from firedamp import protocols
from firedamp.site import SiteError
from tests import cases
from tests.protocols.mines import END, START, flow, lost, methane, state, status, steady, terms, warned

T_PER_M3 = 0.67 / 1000
SPAN = {"from": START, "to": END}


def site(every="15m", factors=None, **facts):
    facts = {
        "closed": "2021-01-01",
        "state": "venting",
        "closure_m3_per_day": 50_000,
        "b": 2,
        "di_per_year": 1,
        **facts,
    }
    return {
        "id": "test",
        "timezone": "UTC",
        "protocol": "vcs-vmr0002-1.0",
        "commenced": START,
        "mine": {"option": "B", "basin": "Illinois", "publication": "An inventory", **facts},
        "factors": {"nmhc_ratio": 0, "nmhc_t_co2_per_t": 0, **(factors or {})},
        "channels": {
            "F": normal(every),
            "C": methane(every=every),
            "ON": status(every="1h" if every == "1d" else every),
        },
        "devices": {"flare": {"kind": "flare", "operating": "ON", "efficiency": 0.9}},
        "streams": {"flare": {"flow": "F", "methane": "C", "to": "flare"}},
    }


def normal(every):
    return flow("m3/h", standard_temperature="20 degC", every=every)


def curve_t(t_years, days):
    return 50_000 * T_PER_M3 * days * (1 + 2 * t_years) ** -0.5


def test_every_statement_says_that_it_is_inactive_and_unconfirmed():
    statement = state(site(), F=100, C=50)
    assert warned(statement, "no longer active")
    assert warned(statement, "ACM0008", "unconfirmed")
    assert statement["terms"][0]["equation"] == "U7 (unconfirmed)"
    missing = [finding["subject"] for finding in statement["findings"] if finding["code"] == "record-missing"]
    assert missing == ["baseline-use", "energy", "leakage"]


def test_a_leap_year_counts_365_days_and_a_longer_period_is_cut_at_its_anniversary():
    document = site("1d") | {"commenced": "2024-01-01"}
    readings = steady(document, 397, "2024-01-01", F=(5000, (366 * 24, 9999, 100)), C=50)
    statement = cases.state(document, readings, "2024-01-01", "2025-02-01")
    figures = cases.terms(statement)
    assert figures["amm_t"] == approx(curve_t((1095 + 183) / 365, 365) + 50 * 24 * 31 * T_PER_M3)
    assert figures["amm_dc_t:2"] == approx(curve_t((1461 + 15.5) / 365, 31))
    assert statement["details"]["limit"] == "curve"


@pytest.mark.parametrize("flows", [(5000,), (5000, (0, 100 * 24, 100))])
@pytest.mark.parametrize("cuts", [["2025-04-01", "2025-09-01"], ["2025-06-01", "2026-02-01", "2026-07-01"]])
def test_closed_periods_add_up_to_their_crediting_years(flows, cuts):
    document, records, added = site("1d"), [], 0
    edges = [START, *cuts, f"{int(cuts[-1][:4]) + 1}-01-01"]
    readings = steady(document, 730, F=flows, C=50)
    for start, end in pairwise(edges):
        statement = cases.state(document, readings, start, end, records)
        records += statement["balances"]
        added += statement["reductions_tco2e"]
    assert abs(cases.terms(statement)["true_up_tco2e"]) > 0.1
    assert statement["balances"] == []
    assert added == approx(cases.state(document, readings, START, edges[-1], records)["reductions_tco2e"], rel=1e-12)
    assert "true_up_tco2e" not in cases.terms(cases.state(document, readings, *edges[-2:]))


def test_gas_to_a_cold_flare_nets_to_nothing_while_capture_binds():
    statement = state(site(), F=100, C=50, ON=(1, (0, 10, 0), (10, 12, None)))
    per_hour = 50 * T_PER_M3 * 0.9 * (21 - 2.75)
    assert statement["reductions_tco2e"] == approx(36 * per_hour)
    assert lost(statement) == [("device-off", 10, False), ("signal-missing", 2, False)]
    assert statement["losses"][0]["tco2e"] == approx(10 * per_hour)
    assert warned(statement, "0.402 t of methane went to flare")


def test_coverage_is_the_time_in_which_every_use_is_measured():
    document = site()
    document["channels"]["F2"] = normal("2m")
    document["devices"]["plant"] = {"kind": "reject"}
    document["streams"]["reject"] = {"flow": "F2", "methane": "C", "to": "plant"}
    figures = terms(document, F=(5000, (1, 1.25, None)), C=50, F2=(10, (1.23, 1.26, None)))
    assert figures["coverage"] == approx(1 - 16 / 2880)
    assert figures["amm_t"] == approx(curve_t(1462 / 365, 2) * (1 - 16 / 2880))
    assert figures["pe_um_tco2e"] == approx(21 * T_PER_M3 * (2500 * 47.75 * 0.1 + 5 * (48 - 2 / 60)))


def test_displaced_heat_and_fuel_and_factors_that_change():
    document = site(factors={"heat_t_per_gj": 0.06, "vehicle_fuel_t_per_gj": 0.07, "heating_value_gj_per_t": 50})
    document["channels"]["Q"] = {"measures": "heat", "unit": "kW", "every": "1h"}
    document["devices"]["flare"]["kind"] = "vehicle-fuel"
    records = [
        {"kind": "factors", "from": "2025-01-02", "to": "2026-01-01", "nmhc_ratio": 0.1, "nmhc_t_co2_per_t": 3},
        {"kind": "baseline-use", "from": START, "to": "2025-01-11", "ch4_t": 1},
    ]
    document["factors"]["nmhc_t_co2_per_t"] = 3
    figures = terms(document | {"delivered": {"heat": ["Q"]}}, records=records, F=100, C=50, Q=(500, (0, 8, None)))
    assert figures["be_use_tco2e"] == approx(500 * 40 * 0.0036 * 0.06 + 2400 * T_PER_M3 * 50 * 0.07)
    assert figures["be_md_tco2e"] == approx((2.75 + 0.05 * 3) * 0.2)


def test_a_mass_meter_needs_no_density():
    document = site()
    document["channels"]["F"] = flow("kg/h")
    document["streams"]["flare"]["methane_by_mass"] = True
    assert terms(document, F=100, C=40)["amm_pj_t"] == approx(1.92)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (site() | {"factors": {}}, "factors.nmhc_ratio: is required"),
        (site() | {"devices": {"flare": {"kind": "flare", "operating": "ON"}}}, "efficiency: is required"),
        (site(state="sealed"), "sealed_m3_per_day: is required"),
        (site(state="sealed", sealed_m3_per_day=50_000), "must be below"),
        (site(factors={"electricity_t_per_mwh": 0.5}), "delivered.electricity: must name a meter"),
        (site(factors={"gas_grid_t_carbon_per_tj": 15}), "heating_value_gj_per_t: is required"),
        (site() | {"records": [{"kind": "factors", **SPAN, "heat_t_per_gj": 1}]}, "can only replace"),
    ],
)
def test_no_unconfirmed_factor_has_a_default(document, message):
    with pytest.raises(SiteError, match=message):
        protocols.load_site(document)


def surveys(*starts):
    return [{"from": f"{month}-01", "to": f"{month}-04"} for month in starts]


@pytest.mark.parametrize(
    ("facts", "doubt"),
    [
        ({}, None),
        ({"state": "flooded"}, "flooded"),
        ({"new_pumping": True}, "pumping"),
        ({"basin": ""}, "`basin`"),
        ({"option": "A", "surveys": surveys("2022-01", "2022-06", "2022-11")}, None),
        ({"option": "A", "surveys": surveys("2022-01", "2022-05", "2022-11")}, "2 qualify"),
        ({"option": "A", "closed": "2024-06-01", "surveys": [{"from": "2024-06-01", "to": START}]}, None),
        ({"option": "A", "closed": "2024-06-01", "surveys": surveys("2024-06")}, "must cover all the time"),
    ],
)
def test_eligibility(facts, doubt):
    found = protocols.document_warnings(protocols.load_site(site(**facts)))
    found = [text for text in found if "no longer active" not in text and "ACM0008" not in text]
    assert [doubt in text and "(VMR0002 " in text for text in found] == [True] * bool(doubt)
