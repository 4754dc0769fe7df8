"""Which slots are credited, and with how much gas."""

import pytest
from pytest import approx

from tests import cases
from tests.protocols.mines import MINUTES, K, add_air, add_stream, flow, lost, mine, net, state, status, terms, warned


def shared(**stream_keys):
    document = mine()
    document["channels"]["RUN"] = status()
    document["devices"]["engine"] = {"kind": "lean-burn-engine", "operating": "RUN"}
    document["streams"]["gob"] |= {"to": ["flare", "engine"], **stream_keys}
    return document


def test_a_shared_meter_takes_the_lowest_efficiency_and_needs_every_device():
    statement = state(shared(), F=100, C=50, RUN=(1, (0, 12, 0)))
    assert statement["reductions_tco2e"] == approx(net(50 * 36 * 60, 0.936))
    assert lost(statement) == [("device-off", 12, False)]


def test_with_automatic_valves_it_takes_the_lowest_of_those_running():
    statement = state(shared(automatic_shutoff=True), F=100, C=50, RUN=(1, (0, 12, 0)), ON=(1, (0, 2, 0)))
    assert statement["reductions_tco2e"] == approx(net(50 * 10 * 60) + net(50 * 36 * 60, 0.936))


def test_a_device_that_is_not_yet_installed_does_not_stop_a_shared_meter():
    document = shared()
    document["devices"]["engine"]["from"] = "2025-01-02"
    assert terms(document, F=100, C=50, RUN=(1, (0, 24, None)))["ER"] == approx(net(72_000) + net(72_000, 0.936))


def test_a_tested_efficiency_holds_within_its_dates():
    document = mine()
    document["devices"]["flare"]["efficiency"] = [{"value": 0.999, "from": "2025-01-02"}]
    statement = state(document, F=100, C=50)
    assert statement["reductions_tco2e"] == approx(net(72_000) + net(72_000, 0.999))
    assert warned(statement, "Executive Officer")


def test_an_unlisted_device_destroys_nothing_outside_its_tests():
    document = mine()
    document["devices"]["flare"] |= {"kind": "kiln", "efficiency": [{"value": 0.9, "until": "2025-01-02"}]}
    assert terms(document, F=100, C=50)["ER"] == approx(net(72_000, 0.9))


@pytest.mark.parametrize(
    ("channel", "scf_per_unit"),
    [
        (flow("Nm3/h"), 48 / 0.028316846592 * 519.67 / 491.67),
        (flow("m3/h", standard_temperature="15 degC"), 48 / 0.028316846592 * 519.67 / 518.67),
        (
            flow(standard_temperature="68 degF", standard_pressure="14.73 psia"),
            MINUTES * 519.67 / 527.67 * 14.73 / 14.7,
        ),
        (flow("scf"), 4 * 48),
    ],
)
def test_other_meters_come_to_sixty_fahrenheit_and_one_atmosphere(channel, scf_per_unit):
    document = mine()
    document["channels"]["F"] = channel
    assert terms(document, F=100, C=50)["volume_scf:gob"] == approx(100 * scf_per_unit, rel=1e-12)


def test_a_mass_meter_replaces_volume_times_density():
    document = mine()
    document["channels"]["F"] = flow("lb/h")
    document["streams"]["gob"]["methane_by_mass"] = True
    figures = terms(document, F=300, C=40)
    assert figures["mass_lb:gob"] == approx(300 * 48)
    assert figures["ER"] == approx(300 * 48 * 0.4 * 0.000454 * 0.995 * (25 - 2.744))


def test_losses_name_their_cause_and_give_tonnes():
    document = mine()
    document["channels"]["F"]["normal"] = [50, 150]
    flows, richness = (100, (10, 11, None), (20, 21, 10)), (50, (10, 11, None), (20, 22, None), (47, 48, None))
    statement = state(document, F=flows, C=richness, ON=(1, (2, 4, 0), (6, 7, None)))
    assert lost(statement) == [
        ("device-off", 2, False),
        ("signal-missing", 1, False),
        ("flow-and-concentration-missing", 1, True),
        ("not-corroborated", 1, True),
        ("gap-open", 1, True),
    ]
    assert [loss["tco2e"] for loss in statement["losses"]] == approx([net(6000), *[net(3000)] * 4])
    assert statement["reductions_tco2e"] == approx(net(3000 * 42))
    rules = ["none-signal", "none-uncorroborated", "none-uncorroborated", "mean-4h", "none-open"]
    assert [gap["rule"] for gap in statement["gaps"]] == rules
    assert warned(statement, "void it whole", "C from 2025-01-01 20:00")
    assert warned(statement, "still open in C")


@pytest.mark.parametrize(("hours", "rule", "credited"), [(168, "lower95-72h", 216), (168.25, "none-too-long", 47.75)])
def test_a_gap_over_a_week_earns_nothing_at_all(hours, rule, credited):
    statement = state(mine(), end="2025-01-10", days=9, F=100, C=(50, (24, 24 + hours, None)))
    assert [gap["rule"] for gap in statement["gaps"]] == [rule]
    assert cases.terms(statement)["credited_hours:gob"] == credited
    assert lost(statement) == [("gap-too-long", hours, True)] * (hours > 168)


def test_a_window_holds_only_slots_in_which_the_device_operated():
    values = {"F": (100, (6, 9.75, 900), (10, 11, None), (11, 11.25, 120)), "C": 50}
    assert state(mine(), **values, ON=(1, (6, 9.75, 0), (11.25, 15, 0)))["gaps"][0]["value"] == 110
    assert state(mine(), **values, ON=(1, (6, 10, 0), (11.25, 15, 0)))["gaps"][0]["rule"] == "none-window"


def test_a_gap_is_uncorroborated_in_a_period_that_credits_none_of_it():
    values = {"F": (100, (23, 25, None)), "C": 50, "ON": (1, (24, 25, 0))}
    assert state(mine(), end="2025-01-02", **values)["gaps"][0]["rule"] == "mean-4h"
    assert state(mine(), start="2025-01-02", **values)["gaps"][0]["rule"] == "none-uncorroborated"


def test_readings_before_commencement_earn_nothing():
    statement = state(mine(commenced="2025-01-02"), F=100, C=50)
    assert statement["reductions_tco2e"] == approx(net(72_000))
    assert lost(statement) == []
    assert warned(statement, "commenced on 2025-01-02")


def test_supplemental_gas_needs_every_air_slot_that_starts_in_its_own():
    document = mine("ventilation-air")
    add_air(document, "air", "", "oxidiser")
    add_stream(document, "extra", "2", "oxidiser", source="supplemental-gas")
    for tag in ("F", "C", "X", "ON"):
        document["channels"][tag]["every"] = "2m"
    out = (1 + 13 / 60, 1.25, None)  # the air slot from 01:14, which runs on into the next quarter of an hour
    figures = terms(document, F=(50_000, out), C=(1, out), X=200, F2=100, C2=50)
    assert figures["credited_hours:air"] == approx(48 - 2 / 60)
    assert figures["credited_hours:extra"] == 47.75
    assert figures["NO"] == approx(50_000 * (MINUTES - 2) * 200e-6 * K)


def test_cooling_air_counts_at_capacity_whenever_it_is_not_metered():
    document = mine("ventilation-air")
    add_air(document, "air", "", "oxidiser")["cooling_air"] = {"flow": "COOL", "capacity_scfm": 9000}
    document["channels"]["COOL"] = flow("scf/h")
    statement = state(document, F=50_000, C=1, X=200, COOL=(60_000, (24, 48, None)))
    assert cases.terms(statement)["NO"] == approx((50_000 * MINUTES + 1000 * 1440 + 9000 * 1440) * 200e-6 * K)
    assert [(gap["rule"], gap["value"]) for gap in statement["gaps"]] == [("capacity", 540_000)]


def combined():
    document = mine("ventilation-air-and-drainage")
    add_air(document, "air", "1", "oxidiser")
    add_stream(document, "extra", "2", "oxidiser", source="supplemental-gas")["drawn_from"] = "gob"
    return document


def test_an_analyser_s_noise_beyond_the_possible_earns_nothing():
    document = mine("ventilation-air")
    add_air(document, "air", "", "oxidiser")
    document["channels"]["X"]["range"] = [-500, 20_000]
    assert terms(document, F=1000, C=1, X=(200, (0, 24, -200)))["NO"] == approx(1000 * 1440 * 200e-6 * K)
    document = mine()
    document["channels"]["C"]["range"] = [0, 105]
    assert terms(document, F=100, C=104)["MM_E"] == approx(100 * MINUTES * K)


@pytest.mark.parametrize(
    ("kind", "signal", "words"),
    [("open-flare", "ON", "thermocouple"), ("boiler", "F", "not that it is destroyed"), ("boiler", "ON", None)],
)
def test_a_signal_that_cannot_show_destruction_holds_the_credit(kind, signal, words):
    document = mine()
    document["devices"]["flare"] = {"kind": kind, "operating": signal}
    statement = state(document, noise=0.02, F=100, C=50)
    assert [words in finding["message"] for finding in statement["findings"] if finding["level"] == "held"] == (
        [True] if words else []
    )
    assert (statement["creditable_tonnes"] == 0) == bool(words)


def test_a_combined_project_counts_supplemental_gas_once():
    figures = terms(combined(), F=300, C=50, F1=50_000, C1=1, X1=200, F2=100, C2=50)
    assert figures["MM_E"] == figures["MM_P"] == approx((500 + 150) * MINUTES * K)
    assert figures["NO"] == approx((50_000 * 200e-6 + 100 * 0.005) * MINUTES * K)
    assert figures["supplied_ch4_scf:gob"] == approx(50 * MINUTES)


def test_gas_sent_on_to_a_cold_oxidiser_is_not_credited_to_the_flare():
    figures = terms(combined(), F=300, C=50, F1=50_000, C1=1, X1=200, F2=100, C2=50, ON1=0)
    assert figures["ER"] == approx(net(100 * MINUTES))
