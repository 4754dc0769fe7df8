"""What crosses periods: held-over gas, an abandoned mine's limits, and drift."""

from datetime import date
from itertools import pairwise

import pytest
from pytest import approx

from tests import cases
from tests.protocols.mines import END, MINUTES, START, K, abandoned, add_stream, live, mine, net, state, terms, warned

WELL = "pre-mining-surface-well"
DAYS = [f"2025-01-0{day}" for day in range(1, 6)]


def mined(day):
    return {"kind": "mined-through", "stream": "gob", "date": day}


def held(day, volume_scf, ch4_scf):
    return {"kind": "held-over", "stream": "gob", "date": day, "volume_scf": volume_scf, "ch4_scf": ch4_scf}


@pytest.mark.parametrize(("protocol", "charged_days"), [("carb-mmc-2014", [1, 1, 1, 1]), ("acr-mmc-1.0", [0, 0, 3, 1])])
@pytest.mark.parametrize("closing", [False, True])
def test_held_over_gas_enters_once_whether_from_balances_or_from_stored_data(protocol, charged_days, closing):
    document, records, figures = mine(protocol=protocol, source=WELL), [mined(DAYS[2])], []
    for start, end in pairwise(DAYS):
        statement = live(document, start, end, days=4, records=records, noise=1e-9, F=100, C=50)
        records += statement["balances"] * closing
        figures.append(cases.terms(statement))
    assert [f["MM_E"] for f in figures] == approx([days * 72_000 * K for days in (0, 0, 3, 1)])
    assert [f["NO"] for f in figures] == approx([days * 72_000 * K * 0.005 for days in charged_days])
    assert sum(f["ER"] for f in figures) == approx(net(4 * 72_000))


def test_the_latest_balance_up_to_the_period_s_start_is_rolled_forward():
    records = [mined(DAYS[3]), held(START, 9e6, 9e6), held(DAYS[1], 5e6, 5e6), held(DAYS[1], 2e6, 1e6)]
    figures = terms(mine(source=WELL), DAYS[2], DAYS[4], 4, [*records, held(DAYS[3], 7e6, 7e6)], F=100, C=50)
    assert figures["MM_E"] == approx((1e6 + 3 * 72_000) * K)


@pytest.mark.parametrize(("percent", "flow", "ch4_scf"), [(40, 100, 1_288_000 * 0.4), (90, 100, 859_200), (90, 0, 6e5)])
def test_well_gas_counts_at_the_lower_of_its_own_and_this_period_s_concentration(percent, flow, ch4_scf):
    statement = state(mine(source=WELL), records=[mined(START), held(START, 1e6, 6e5)], F=flow, C=percent)
    assert cases.terms(statement)["MM_E"] == approx(ch4_scf * K)
    assert [loss["tco2e"] for loss in statement["losses"]] == approx([2e5 * K * 25] * (percent == 40))


def test_acr_shows_the_emissions_that_it_defers():
    statement = state(mine(protocol="acr-mmc-1.0", source=WELL), F=100, C=50)
    assert statement["project_tco2e"] == 0
    assert warned(statement, f"{144_000 * K * (0.995 * 2.744 + 0.005 * 25):.3f} tCO2e", "deferred")


def test_a_well_recorded_as_mined_through_too_late_is_pointed_out():
    statement = state(mine(source=WELL), records=[held(START, 1e6, 6e5), mined("2024-12-01")], F=100, C=50)
    assert statement["reductions_tco2e"] == approx(net(144_000))
    assert warned(statement, "restating")


def curve_t(t_days, days, s=1, b=1.886581, di=0.003519):
    return 100 * s * (1 + b * di * t_days) ** (-1 / b) * days * 42.3 * 0.000454


@pytest.mark.parametrize(
    ("facts", "cap_t", "deduction"),
    [
        ({}, curve_t(3654, 2), 0.8),
        ({"had_drainage": True}, curve_t(3654, 2), 1),
        ({"state": "sealed", "coefficients": {"b": 1.5, "di_per_day": 0.001}}, curve_t(3654, 2, 0.5, 1.5, 0.001), 1),
    ],
)
def test_carb_s_curve_limits_the_baseline_and_not_the_project_s_emissions(facts, cap_t, deduction):
    statement = state(abandoned(**facts), F=100, C=50)
    sent_t = 144_000 * K
    assert statement["reductions_tco2e"] == approx((cap_t * 25 - sent_t * (0.995 * 2.744 + 0.005 * 25)) * deduction)
    assert [(x["cause"], x["tco2e"]) for x in statement["losses"]] == [
        ("cap", approx((sent_t - cap_t) * 25 * deduction))
    ]


def test_several_mines_add_their_curves_and_all_must_be_exempt():
    document = abandoned(had_drainage=True)
    document["mines"]["east"] = {"closed": "2024-01-01", "ventilation_mscf_per_day": 100, "state": "sealed"}
    statement = state(document, F=100, C=50)
    figures = cases.terms(statement)
    assert figures["AMM_DC"] == approx(curve_t(3654, 2) + curve_t(367, 2, 0.5, 2.016746, 0.000835))
    assert figures["UD"] == 0.8
    assert warned(statement, "central meter")


def test_an_abandoned_mine_that_fed_a_pipeline_may_neither_inject_nor_drill():
    document = abandoned(pipeline_sources=[WELL], ventilation_mscf_per_day=1e5)
    add_stream(document, "new", "2", "flare", source="new-surface-well")
    add_stream(document, "sales", "3", "pipeline", "pipeline")
    statement = state(document, F=100, C=50, F2=200, C2=50, F3=400, C3=50)
    figures = cases.terms(statement)
    assert (figures["MM_E"], figures["MM_P"]) == approx((50 * MINUTES * K, 150 * MINUTES * K))
    assert warned(statement, "must not draw on new wells")


@pytest.mark.parametrize("closing", [False, True])
def test_acr_s_allowance_is_spent_once(closing):
    since_closure = [(date(2025 + year, 1, 1) - date(2015, 1, 1)).days for year in range(11)]
    allowance = sum(curve_t((since_closure[k] + since_closure[k + 1]) / 2, 365) for k in range(10))
    day_t, opening = 72_000 * K, {"kind": "allowance-used", "date": START, "baseline_ch4_t": 100}
    records, baselines = [opening | {"project_ch4_t": allowance - 100 - 2.5 * day_t}], []
    for start, end in pairwise(DAYS):
        statement = state(abandoned("acr-mmc-1.0", state="sealed"), start, end, 4, records, F=100, C=50)
        records += statement["balances"] * closing
        baselines.append(statement["baseline_tco2e"])
    assert baselines == approx([day_t * 25, day_t * 25, day_t * 12.5, 0], abs=1e-9)
    assert statement["balances"][0]["baseline_ch4_t"] == 100


def allowance_used(day):
    return {"kind": "allowance-used", "date": day, "project_ch4_t": 0}


@pytest.mark.parametrize("records", [[], [allowance_used("2024-01-01")], [allowance_used(END)]])
def test_acr_credits_nothing_while_the_allowance_s_earlier_use_is_unknown(records):
    document = abandoned("acr-mmc-1.0") | {"commenced": "2020-01-01"}
    unknown = state(document, records=records, F=100, C=50)
    assert (unknown["baseline_tco2e"], unknown["creditable_tonnes"], unknown["balances"]) == (0, 0, [])
    assert any(f"allowance-used record dated {START}" in reason for reason in unknown["provisional"])
    assert [(loss["cause"], loss["tco2e"]) for loss in unknown["losses"]] == [("cap", approx(144_000 * K * 25))]
    known = state(document, records=[*records, allowance_used(START)], F=100, C=50)
    assert known["reductions_tco2e"] == approx(144_000 * K * 0.995 * (25 - 2.744))
    assert not any("allowance-used" in reason for reason in known["provisional"])


def check(tag, time, drift):
    return {"kind": "field-check", "channel": tag, "time": time, "drift": drift}


@pytest.mark.parametrize(
    ("checks", "factor"),
    [
        ([check("F", END, "5%")], 1),
        ([check("F", END, "-8%")], 1),
        ([check("F", "2026-01-01", "10%")], 1 / 1.1),
        ([check("F", "2025-01-02", 0), check("F", END, "10%")], 0.5 + 0.5 / 1.1),
        ([check("F", START, "10%"), check("F", "2025-01-02", 0)], 0.5 + 0.5 / 1.1),
        ([check("F", START, "6%"), check("F", "2025-01-02", "20%"), check("F", END, "-30%")], 1 / 1.2),
        ([check("F", END, "10%"), check("C", END, "25%")], 1 / 1.1 / 1.25),
    ],
)
def test_a_failed_check_restates_its_span_if_that_lowers_the_reductions(checks, factor):
    statement = state(mine(), records=checks, F=100, C=50)
    metered = net(144_000)
    assert statement["reductions_tco2e"] == approx(metered * factor)
    assert cases.terms(statement).get("ER_unscaled", metered) == approx(metered)
    wanted = [("drift", approx(metered * (1 - factor)))] * (factor < 1)
    assert [(loss["cause"], loss["tco2e"]) for loss in statement["losses"]] == wanted


def test_a_meter_that_reads_low_is_corrected_where_more_gas_costs_reductions():
    figures = terms(abandoned(), records=[check("F", END, "-20%")], F=100, C=50)
    assert figures["ch4_scf:gob"] == approx(144_000 / 0.8)


def test_drift_before_the_period_reaches_the_gas_held_over_from_then():
    records = [mined(DAYS[3]), check("F", START, "25%"), check("F", DAYS[1], 0)]
    figures = terms(mine(source=WELL), "2025-01-04", "2025-01-05", 4, records, F=100, C=50)
    assert figures["MM_E"] == approx((72_000 / 1.25 + 3 * 72_000) * K)
