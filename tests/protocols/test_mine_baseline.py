"""Non-qualifying devices, ineligible gas and energy."""

import pytest
from pytest import approx

from tests import cases
from tests.protocols.mines import END, MINUTES, START, K, add_air, add_stream, lost, mine, net, state, terms, warned

GAS = {"F": 300, "C": 50, "F2": 100, "C2": 40}
AIR = {"F": 80_000, "C": 1, "X": 200, "F2": 20_000, "C2": 0.5, "X2": 500}


def with_boiler(*histories, **more):
    document = mine(**more)
    add_stream(document, "old", "2", "boiler", "boiler", qualifying=False)
    document["records"] = [{"kind": "history", "stream": "old", "days": 100, **history} for history in histories]
    return document


@pytest.mark.parametrize(
    ("three_years_scf", "mandate_scf", "volume_scf", "fraction"),
    [
        (14_400_000, 1_000_000, 288_000, 0.4),  # a tie goes to the period
        (20_000_000, 20_000_000, 400_000, 0.3),
        (20_000_000, 25_000_000, 500_000, 0.2),  # the most gas wins, though it holds the least methane
    ],
)
def test_the_largest_volume_brings_its_own_concentration(three_years_scf, mandate_scf, volume_scf, fraction):
    mandate = {"during": "mandate", "volume_scf": mandate_scf, "methane": 0.2}
    figures = terms(with_boiler({"volume_scf": three_years_scf, "methane": 0.3}, mandate), **GAS)
    assert figures["baseline_volume_scf:old"] == approx(volume_scf)
    assert figures["BE_MD"] == approx(volume_scf * fraction * K * 0.98 * 2.744)
    assert figures["BE_MR"] == approx((190 * MINUTES - volume_scf * fraction) * K * 25)


def test_volumes_are_compared_per_source_and_a_removed_device_still_counts():
    document = with_boiler({"volume_scf": 10_000_000, "methane": 0.3})
    document["devices"]["dryer"] = {"kind": "open-flare", "qualifying": False}
    history = {"kind": "history", "device": "dryer", "source": "post-mining-gob-well", "days": 100, "methane": 0.6}
    assert terms(document, records=[history | {"volume_scf": 4_000_000}], **GAS)["MM_B"] == approx(288_000 * 0.4 * K)
    figures = terms(document, records=[history | {"volume_scf": 5_000_000}], **GAS)
    assert figures["MD_B"] == approx((200_000 * 0.3 * 0.98 + 100_000 * 0.6 * 0.96) * K)


def test_lost_history_takes_the_highest_day_and_the_richest_hour_of_any_device():
    statement = state(with_boiler(), **GAS | {"F": (300, (0, 24, 400)), "C2": (40, (5, 5.5, 80))})
    assert cases.terms(statement)["MM_B"] == approx(400 * 1440 * 2 * 0.6 * K)
    assert warned(statement, "No history record gives volume_scf, methane for old", "5.2.1")
    assert terms(with_boiler({"volume_scf": 20_000_000}), **GAS)["MM_B"] == approx(400_000 * 0.5 * K)


def test_a_device_that_was_idle_in_the_prior_year_has_no_baseline():
    document = with_boiler({"volume_scf": 20_000_000, "methane": 0.3})
    document["devices"]["boiler"]["ran_in_prior_year"] = False
    statement = state(document, **GAS)
    assert statement["reductions_tco2e"] == approx(net(150 * MINUTES) + net(40 * MINUTES, 0.98))
    assert warned(statement, "idle in the prior year")


def test_acr_ignores_an_older_device_at_an_active_mine():
    figures = terms(with_boiler({"volume_scf": 20_000_000, "methane": 0.3}, protocol="acr-mmc-1.0"), **GAS)
    assert figures["ER"] == approx(net(150 * MINUTES))
    assert "volume_scf:old" not in figures


def with_old_oxidiser(**history):
    document = mine("ventilation-air")
    add_air(document, "air", "", "oxidiser")
    add_air(document, "old", "2", "older", qualifying=False)["cooling_air"] = {"capacity_scfm": 1000}
    add_stream(document, "extra", "3", "older", source="supplemental-gas")
    document["records"] = [{"kind": "history", "stream": "old", "days": 100, **history}]
    return document


def test_an_older_oxidiser_keeps_its_supplement_in_the_baseline_and_pays_for_its_exhaust():
    figures = terms(with_old_oxidiser(volume_scf=1), **AIR, F3=20, C3=50)
    sent, unburnt = (100 + 10) * MINUTES * K, 21_000 * 500e-6 * MINUTES * K
    assert (figures["MM_B"], figures["MD_B"]) == approx((sent, sent - unburnt))
    assert figures["ER"] == approx((800 - 16) * MINUTES * K * (25 - 2.744) - unburnt * 25)


def test_an_older_oxidiser_s_history_brings_all_its_own_figures():
    history = {"methane": 0.006, "operating_hours": 2000, "cooling_air_per_min": 500, "exhaust_methane": 0.0003}
    document = with_old_oxidiser(volume_scf=4e9, supplement_scf=1e6, supplement_methane=0.4, **history)
    statement = state(document, **AIR, F3=20, C3=50)
    figures, sent = cases.terms(statement), (8e7 * 0.006 + 2e4 * 0.4) * K
    assert (figures["MM_B"], figures["MD_B"]) == approx((sent, sent - (8e7 + 500 * 60 * 40) * 0.0003 * K))
    air = next(table for table in statement["tables"] if table["title"] == "Ventilation air")
    assert air["rows"][-1] == approx(["Baseline", "old", 40, 8e7 / 2400, 500, "history", 0.03])


def test_an_older_oxidiser_without_history_takes_the_highest_hours():
    values = AIR | {"F": (80_000, (3, 4, 90_000)), "ON": (1, (0, 2, 0)), "ON2": (1, (0, 8, 0))}
    figures = terms(with_old_oxidiser(), **values, F3=20, C3=50)
    air = 90_000 * 60 * 46
    sent = (air * 0.01 + 20 * 60 * 40 * 0.5) * K
    assert (figures["MM_B"], figures["MD_B"]) == approx((sent, sent - (air + 1000 * 60 * 46) * 500e-6 * K))


def charge(ch4_scf):
    return ch4_scf * K * (0.995 * 2.744 + 0.005 * 25)


def test_carb_leaves_injected_gas_out_and_its_source_is_ineligible_from_then_on():
    document = mine()
    add_stream(document, "sales", "2", "pipeline", "pipeline")["from"] = "2025-01-02"
    statement = state(document, **GAS)
    assert statement["reductions_tco2e"] == approx(150 * 1440 * K * 25 - charge(150 * MINUTES))
    assert [(loss["cause"], loss["tco2e"]) for loss in statement["losses"]] == [
        ("ineligible", approx(216_000 * K * 25))
    ]
    assert warned(statement, "gob", "from 2025-01-02", "pipeline")


def test_injection_of_another_source_costs_the_flare_nothing():
    document = mine()
    add_stream(document, "sales", "2", "pipeline", "pipeline", source="pre-mining-in-mine-borehole")
    assert terms(document, **GAS)["ER"] == approx(net(150 * MINUTES))


@pytest.mark.parametrize("more", [{"protocol": "acr-mmc-1.0"}, {"activity": "surface"}])
def test_acr_and_surface_mines_may_inject(more):
    source = "pre-mining-in-mine-borehole"
    document = mine(**more, source=source, mines={"main": {"pipeline_sources": [source]}})
    add_stream(document, "sales", "2", "pipeline", "pipeline", source=source)
    assert terms(document, **GAS)["ER"] == approx(net(150 * MINUTES) + net(40 * MINUTES, 0.981))


def test_ineligible_gas_is_charged_and_earns_nothing():
    piped = mine(mines={"main": {"pipeline_sources": ["post-mining-gob-well"]}})
    connected = mine()
    connected["streams"]["gob"]["fed_non_qualifying"] = True
    for document in (piped, connected):
        statement = state(document, F=300, C=50, ON=(1, (0, 24, 0)))
        assert statement["reductions_tco2e"] == approx(-charge(150 * 1440))
        assert (statement["creditable_tonnes"], lost(statement)) == (0, [("ineligible", 48, False)])


def electricity(used_mwh, generated_mwh=0, start=START, end=END, **more):
    return {
        "kind": "electricity",
        "from": start,
        "to": end,
        "used_mwh": used_mwh,
        "generated_mwh": generated_mwh,
        **more,
    }


@pytest.mark.parametrize(
    ("records", "tco2e"),
    [
        ([electricity(10, 10)], 6.9),
        ([electricity(10, 10.001)], 0),
        ([electricity(10, grid="MROE"), electricity(4, t_per_mwh=0.5)], 7.22 + 2),
        ([electricity(40, start="2024-12-29", end="2025-01-02"), electricity(3, start="2025-01-02")], 13 * 0.69),
        ([electricity(10), electricity(0, 30, end="2025-01-09")], 6.9),  # 7.5 MWh of that generation is the period's
        ([electricity(9, start=END, end="2025-02-01")], 0),
    ],
)
def test_electricity_is_shared_by_days_and_then_compared_with_generation(records, tco2e):
    assert terms(mine(), records=records, F=100, C=50)["PE_EC"] == approx(tco2e)


def test_generation_offsets_neither_fuel_nor_a_ventilation_air_project():
    span = {"from": START, "to": END}
    records = [
        electricity(10, 50, activity="drainage"),
        electricity(4, 50),
        {"kind": "fuel", **span, "fuel": "bituminous", "amount": 2, "unit": "short-ton"},
        {"kind": "fuel", **span, "fuel": "red diesel", "amount": 100, "unit": "l", "kg_per_unit": 2.7},
        {"kind": "heat", **span, "fuel": "propane", "amount": 30, "unit": "gal", "boiler_efficiency": "80%"},
    ]
    figures = terms(mine("ventilation-air-and-drainage", "acr-mmc-1.0"), records=records, F=100, C=50)
    assert figures["PE_EC"] == approx(4 * 0.564 + (2 * 2328.462 + 270 + 30 * 5.593 / 0.8 * 44 / 12) / 1000)


def test_time_without_an_electricity_record_makes_the_figure_provisional():
    def reasons(*records):
        return [why for why in state(mine(), records=records, F=100, C=50)["provisional"] if "electricity" in why]

    assert reasons(electricity(0)) == []
    [reason] = reasons(electricity(1, start="2025-01-02"))
    assert "from 2025-01-01 to 2025-01-02" in reason
