"""The livestock checks: each fault is held and earns no more than the truth, and its sound twin keeps every tonne."""

import numpy as np
import pytest
from pytest import approx

from firedamp.quantify.readings import Series
from tests.protocols.livestock.farm import (
    CAR,
    CARB,
    FLOW,
    SAMPLES,
    STATUS,
    Readings,
    at,
    document,
    event,
    monthly,
    state,
)

JUNE = "2023-06-01", "2023-07-01"
SUMMER = "2023-06-01", "2023-09-01"
WEEK = "2023-06-10", "2023-06-17"
COWS = {"baseline": {"lagoon": 1}, "project": {"digester": 1}}
each_protocol = pytest.mark.parametrize("protocol", [CAR, CARB])


def lively(span=JUNE, **levels):
    """Readings with noise. At 60 scfm the model binds, and at 20 scfm from 3000 cows the meter."""
    readings = Readings(*span, **{"FT": 60, **levels})
    random = np.random.default_rng(7)
    for tag, series in readings.items():
        if not tag.startswith("X"):
            series.value[:] *= random.normal(1, 0.01, len(series.value))
    return readings


def scaled(readings, tag, start, end, factor):
    readings[tag].between(at(start), at(end)).value[:] *= factor
    return readings


def farm(protocol, months=("2023-06",), **changes):
    """The dairy, from the first of `months`. Each is a month or a monthly record."""
    records = [monthly(month) if isinstance(month, str) else month for month in months]
    return document(protocol, **{"commenced": f"{records[0]['month']}-01", "records": records, **changes})


def held(statement):
    return {finding["code"] for finding in statement["findings"] if finding["level"] == "held"}


def kept(statement):
    return statement["reductions_tco2e"] - statement["held_tco2e"]


def assert_caught(code, faulty, sound, keeps=0.0):
    """`keeps` is the share of the sound figure that the hold must leave."""
    assert held(sound) == set()
    assert code in held(faulty)
    assert faulty["reductions_tco2e"] > sound["reductions_tco2e"]
    assert kept(faulty) <= sound["reductions_tco2e"] + 1e-9
    assert max(kept(faulty), 0) >= keeps * sound["reductions_tco2e"] - 1e-9


def cows(**values):
    return {"herd": {"dairy cows": {**COWS, **values}}}


def systems(**more):
    return {"systems": {"lagoon": {"kind": "anaerobic-lagoon", "retention_days": 120}, **more}}


def screened(removes):
    separator = {"kind": "stationary-screen", "removes": removes, "to": "heap"}
    return systems(
        heap={"kind": "solid-storage"},
        lagoon={"kind": "anaerobic-lagoon", "retention_days": 120, "separator": separator},
    )


HEAP = systems(heap={"kind": "solid-storage"})
SPLIT = {"baseline": {"lagoon": 0.8, "heap": 0.2}}


@pytest.mark.parametrize(
    ("protocol", "code", "faulty", "sound", "keeps"),
    [
        (CARB, "vs-unapproved", cows(vs=12), cows(vs=11.41), 1),
        (CAR, "vs-unapproved", cows(vs=12), cows(vs=11.27), 1),
        (CAR, "vs-unapproved", cows(vs=17, source="Table of 2023"), cows(vs=12, source="Table of 2023"), 0.9),
        (CAR, "vs-unapproved", {**cows(vs=24), "state": "WI"}, {**cows(vs=11), "state": "WI"}, 0.9),
        (CAR, "live-mass-implausible", cows(mass_kg=1400), cows(mass_kg=636), 0.99),
        (CARB, "b0-unapproved", cows(b0=0.3), cows(b0=0.24), 1),
        (CARB, "mcf-unapproved", {"effluent": {"pond": {"kind": "slurry", "mcf": 0.042}}}, {}, 1),
        (
            CARB,
            "mcf-unapproved",
            {**cows(**SPLIT), **systems(heap={"kind": "dry-lot", "mcf": 0.15})},
            {**cows(**SPLIT), **systems(heap={"kind": "dry-lot", "mcf": 0.02})},
            1,
        ),
        (CAR, "shares-not-whole", {**cows(baseline={"lagoon": 1, "heap": 0.2}), **HEAP}, {**cows(**SPLIT), **HEAP}, 1),
        (CAR, "shares-not-whole", cows(project={"digester": 0.9}), cows(), 0.5),
        (CARB, "shares-not-whole", {"effluent": {"pond": {"kind": "slurry", "share": 0.1}}}, {}, 1),
        (CAR, "separation-implausible", screened("0.17%"), screened(0.17), 0.99),
    ],
)
def test_a_flattering_setting_is_held(protocol, code, faulty, sound, keeps):
    faulty, sound = (state(farm(protocol, **changes), lively(), *JUNE) for changes in (faulty, sound))
    assert_caught(code, faulty, sound, keeps)


@pytest.mark.parametrize(
    ("code", "lagoon"),
    [("lagoon-too-shallow", {"depth_m": 0.5}), ("retention-contradicted", {"kind": "pit-under-a-month"})],
)
def test_a_lagoon_that_is_none_loses_what_it_would_earn(code, lagoon):
    changes = systems(lagoon={"kind": "anaerobic-lagoon", "retention_days": 120, **lagoon})
    result = state(farm(CAR, ("2023-06", "2023-07", "2023-08"), **changes), lively(SUMMER), *SUMMER)
    assert held(result) == {code} and result["held_tco2e"] > 0.3 * result["reductions_tco2e"]


def summer(protocol, july, flow=100):
    months = "2023-06", july, "2023-08"
    return state(farm(protocol, months), lively(SUMMER, FT=flow), *SUMMER)


@pytest.mark.parametrize("head", [1900, 10_000])
def test_one_month_with_too_many_cows(head):
    faulty, sound = summer(CARB, monthly("2023-07", cows=head)), summer(CARB, "2023-07")
    assert_caught("head-count-implausible", faulty, sound, keeps=1)
    assert faulty["balances"] == sound["balances"]


def test_a_herd_that_grows_and_stays_is_not_held():
    months = "2023-06", monthly("2023-07", cows=2000), monthly("2023-08", cows=2000)
    assert held(state(farm(CAR, months), lively(SUMMER), *SUMMER)) == set()


def test_a_herd_ten_times_too_large_in_every_month_is_told_by_its_gas():
    faulty, sound = (state(farm(CAR, [monthly("2023-06", cows=n)]), lively(FT=40), *JUNE) for n in (10_000, 1000))
    assert "herd-beyond-gas" in held(faulty) and held(sound) == set()
    assert kept(faulty) <= sound["reductions_tco2e"]


@each_protocol
@pytest.mark.parametrize("cows", [100_000, 1_000_000])
def test_one_wild_head_count_leaves_the_other_months_alone(protocol, cows):
    faulty, sound = summer(protocol, monthly("2023-07", cows=cows)), summer(protocol, "2023-07")
    assert held(faulty) == {"head-count-implausible"}
    assert kept(faulty) == approx(sound["reductions_tco2e"])


@each_protocol
def test_a_gap_is_not_filled_with_gas_that_another_meter_counted(protocol):
    site = farm(
        protocol,
        [monthly("2023-06", cows=4500)],
        channels={"F2": FLOW, "X2": STATUS},
        devices={"boiler": {"kind": "boiler", "operating": "X2"}},
        streams={"heat": {"flow": "F2", "methane": "AT", "to": "boiler"}},
    )
    days = "2023-06-10", "2023-06-15"

    def readings(to_boiler):
        return scaled(lively(FT=20, F2=10, X2=1), "F2", *days, to_boiler).put("FT", *days)

    faulty, sound = state(site, readings(3), *JUNE), state(site, readings(1.2), *JUNE)
    assert_caught("substitute-metered-elsewhere", faulty, sound, keeps=0.97)


@each_protocol
@pytest.mark.parametrize("celsius", [2, 45])
def test_a_temperature_that_the_season_rules_out_never_pays(protocol, celsius):
    faulty, sound = summer(protocol, monthly("2023-07", celsius)), summer(protocol, "2023-07")
    assert "temperature-implausible" in held(faulty)
    assert kept(faulty) <= sound["reductions_tco2e"]


def test_a_monthly_record_that_replaces_another_earns_no_more_than_the_first():
    sound = state(farm(CAR), lively(), *JUNE)
    assert_caught("record-overruled", state(farm(CAR), lively(), *JUNE, monthly("2023-06", 24, 1200)), sound, keeps=1)


def test_a_herd_entered_twice_under_two_names():
    def two_groups(head):
        herd = {"dairy cows": COWS, "barn 2": COWS | {"category": "dairy cows"}}
        month = monthly("2023-06")
        month["head"] = month["head"] | {"barn 2": head or month["head"]["dairy cows"]}
        return state(farm(CAR, [month], herd=herd), lively(FT=100), *JUNE)

    assert_caught("herd-entered-twice", two_groups(None), state(farm(CAR, **cows()), lively(FT=100), *JUNE), keeps=1)
    assert held(two_groups(640)) == set()


def balance(day, kg):
    return {"kind": "carry-over", "date": day, "vs_kg": {"lagoon": {"dairy cows": kg}}}


def test_a_carry_over_beyond_what_the_herd_could_leave():
    site = farm(CAR, commenced="2020-01-01")
    faulty, sound = (state(site, lively(FT=100), *JUNE, balance("2023-06-01", kg)) for kg in (1_500_000, 150_000))
    assert_caught("carry-over-implausible", faulty, sound)


def test_a_carry_over_from_before_the_project():
    faulty = state(farm(CAR), lively(FT=100), *JUNE, balance("2023-06-01", 150_000))
    assert_caught("carry-over-before-start", faulty, state(farm(CAR), lively(FT=100), *JUNE), keeps=1)


def test_a_carry_over_beyond_what_the_months_before_leave():
    site, readings = farm(CAR, ("2023-05", "2023-06"), commenced="2023-01-01"), lively(("2023-05-01", "2023-07-01"))
    opening = balance("2023-05-01", 50_000)
    [closing] = state(site, readings, "2023-05-01", "2023-06-01", opening)["balances"]
    in_pounds = balance("2023-06-01", closing["vs_kg"]["lagoon"]["dairy cows"] * 2.2)
    faulty, sound = (state(site, readings, *JUNE, opening, record) for record in (in_pounds, closing))
    assert_caught("carry-over-implausible", faulty, sound, keeps=1)


def test_a_carb_month_cut_in_two_earns_what_the_whole_does():
    site, readings = farm(CARB, ("2023-05", "2023-06")), lively(("2023-05-01", "2023-07-01"), FT=100)
    first, second = state(site, readings, "2023-06-01", "2023-06-16"), state(site, readings, "2023-06-16", "2023-07-01")
    whole = state(site, readings, *JUNE)
    assert held(second) == {"carry-over-degrades-twice"}
    assert first["modelled_tco2e"] + kept(second) == approx(whole["modelled_tco2e"])


@each_protocol
@pytest.mark.parametrize("factor", [0, 0.01, 0.1])
def test_a_meter_that_reads_low_loses_its_time_and_no_more(protocol, factor):
    sound = state(farm(protocol), lively(), *JUNE)
    faulty = state(farm(protocol), scaled(lively(), "FT", "2023-06-10T06:00", "2023-06-12T18:00", factor), *JUNE)
    assert_caught("gas-flow-low", faulty, sound)
    assert kept(faulty) == approx(sound["reductions_tco2e"] * 27.5 / 30, rel=0.002)


def test_one_of_two_meters_that_reads_low_loses_its_share_of_the_time():
    site = farm(
        CAR,
        channels={"F2": FLOW, "X2": STATUS},
        devices={"boiler": {"kind": "boiler", "operating": "X2"}},
        streams={"heat": {"flow": "F2", "methane": "AT", "to": "boiler"}},
    )
    sound = state(site, lively(FT=45, F2=15, X2=1), *JUNE)
    faulty = state(site, scaled(lively(FT=45, F2=15, X2=1), "F2", *WEEK, 0.01), *JUNE)
    assert_caught("meter-idle", faulty, sound, keeps=0.9)


def test_a_worse_device_that_is_shown_as_off_does_not_raise_the_efficiency():
    site = farm(
        CAR,
        channels={"XB": STATUS},
        devices={"boiler": {"kind": "boiler", "operating": "XB"}},
        streams={"gas": {"flow": "FT", "methane": "AT", "to": ["flare", "boiler"], "automatic_shutoff": True}},
    )
    faulty = state(site, lively(XB=1).put("XS", *WEEK, 0), *JUNE)
    assert_caught("stop-raises-efficiency", faulty, state(site, lively(XB=1), *JUNE), keeps=1)
    assert held(state(site, scaled(lively(XB=1).put("XS", *WEEK, 0), "FT", *WEEK, 0.6), *JUNE)) == set()


@each_protocol
def test_a_frozen_thermocouple_counts_as_a_cold_flare(protocol):
    flare = {"devices": {"flare": {"kind": "open-flare", "operating": "TE"}}}
    site = farm(protocol, channels={"TE": {"measures": "temperature", "unit": "degF", "every": "15m"}}, **flare)
    frozen, cold = (state(site, lively(TE=1400).put("TE", *WEEK, degrees), *JUNE) for degrees in (1400, 70))
    assert kept(frozen) == approx(cold["reductions_tco2e"])


def dark(start, end):
    return lively().put("FT", start, end, 0).put("XS", start, end, 0)


@each_protocol
def test_a_dark_digester_is_held_unless_a_record_or_its_storage_explains_it(protocol):
    sound = state(farm(protocol), lively(), *JUNE)
    assert_caught("digester-dark", state(farm(protocol), dark(*WEEK), *JUNE), sound)
    assert held(state(farm(protocol), dark(*WEEK), *JUNE, event("venting", *WEEK))) == set()
    assert held(state(farm(protocol), dark("2023-06-10T06:00", "2023-06-10T18:00"), *JUNE)) == set()


def test_a_venting_record_that_starts_late_does_not_take_its_flow_from_the_venting():
    readings = dark("2023-06-10", "2023-06-20")
    late, true = (
        state(farm(CAR), readings, *JUNE, event("venting", day, "2023-06-20")) for day in ("2023-06-17", WEEK[0])
    )
    assert held(late) == {"digester-dark", "venting-flow-low"}
    assert kept(late) == approx(true["reductions_tco2e"], abs=0.1 * late["held_tco2e"])


def test_storage_in_thousands_of_scf():
    vent = event("venting", "2023-06-10", "2023-06-11")
    faulty, sound = (state(farm(CAR), lively(), *JUNE, vent | {"storage_scf": scf}) for scf in (50, 50_000))
    assert_caught("gas-storage-low", faulty, sound)


def test_deleting_the_days_of_a_cold_flare_does_not_pay():
    cold = state(farm(CAR), lively().put("XS", *WEEK, 0), *JUNE)
    deleted = state(farm(CAR), lively().put("XS", *WEEK, 0).put("FT", *WEEK).put("AT", *WEEK), *JUNE)
    assert "emissions-on-lost-days" in held(deleted) and deleted["reductions_tco2e"] > cold["reductions_tco2e"]
    assert kept(deleted) == approx(cold["reductions_tco2e"], abs=0.5)
    assert held(state(farm(CAR), lively().put("FT", *WEEK).put("AT", *WEEK), *JUNE)) == set()


ENGINE = {
    "channels": {"JT": {"measures": "power", "unit": "kW", "every": "15m"}},
    "devices": {"flare": {"kind": "lean-burn-engine", "operating": "JT"}},
}


@pytest.mark.parametrize(("flow", "kw", "factor"), [(60, 200, 0.5), (20, 55, 4)])
def test_output_that_the_methane_cannot_have_given(flow, kw, factor):
    site = farm(CAR, [monthly("2023-06", cows=1000 if factor < 1 else 3000)], **ENGINE)
    sound = state(site, lively(FT=flow, JT=kw), *JUNE)
    faulty = state(site, scaled(lively(FT=flow, JT=kw), "FT", *WEEK, factor), *JUNE)
    assert_caught("output-contradicts-gas", faulty, sound, keeps=0.75)


def sampled(*percents, months=("2023-06", "2023-07", "2023-08")):
    readings = lively(SUMMER, FT=20).only("AT", {f"{m}-05": v for m, v in zip(months, percents, strict=True)})
    return state(
        farm(CARB, [monthly(month, cows=3000) for month in months], channels={"AT": SAMPLES}), readings, *SUMMER
    )


def test_a_sample_that_no_digester_gives_holds_only_its_month():
    faulty, sound = sampled(60.2, 96.1, 59.4), sampled(60.2, 61.9, 59.4)
    assert_caught("sample-implausible", faulty, sound, keeps=0.65)


def test_a_sample_that_is_copied_forward():
    copied = sampled(64.3, 64.3, 64.3)
    assert held(copied) == {"sample-repeated"} and held(sampled(64, 64, 64)) == set()
    assert kept(copied) == approx(copied["destroyed_tco2e[2023-06]"])


def test_a_proposed_concentration_above_the_readings():
    def proposing(fraction, high):
        proposal = event("proposed-methane", *JUNE, channel="AT", fraction=fraction, high=high)
        return state(
            farm(CAR, [monthly("2023-06", cows=3000)]),
            lively(FT=20).put("AT", "2023-06-10", "2023-06-20"),
            *JUNE,
            proposal,
        )

    assert_caught("proposed-methane-flattering", proposing(0.75, 0.75), proposing(0.55, 0.65), keeps=0.65)


@pytest.mark.parametrize(
    ("runs", "group"),
    [([0.6, 0.62, 0.61] * 2, "dairy cows"), ([0.3, 0.31, 0.32] * 2, "dairy cows"), ([0.012] * 3, None)],
)
def test_an_assay_that_no_laboratory_gave(runs, group):
    span = "2023-09-01", "2023-10-01"
    assay = {"kind": "b0-assay", "date": "2023-09-12", "group": group, "samples": 6, "runs": runs, "control_error": 0}
    faulty, sound = (state(farm(CAR, ["2023-09"]), lively(span), *span, *records) for records in ([assay], []))
    assert_caught("assay-implausible", faulty, sound, keeps=1)


def test_baseline_electricity_in_kwh_offsets_no_fuel():
    def using(baseline_mwh):
        power = event("electricity", *JUNE, baseline_mwh=baseline_mwh, project_mwh=40, t_per_mwh=0.3)
        return state(farm(CAR), lively(), *JUNE, power, event("fuel", *JUNE, fuel="diesel", unit="gal", project=900))

    assert_caught("baseline-energy-implausible", using(30_000), using(30), keeps=0.8)


@pytest.mark.parametrize(("capacity", "holds"), [(80, False), (50, True)])
def test_the_devices_that_run_must_have_the_capacity(capacity, holds):
    site = farm(
        CAR,
        channels={"XB": STATUS},
        devices={
            "flare": {"kind": "open-flare", "operating": "XS", "capacity_scfm": capacity},
            "boiler": {"kind": "boiler", "operating": "XB", "capacity_scfm": 40},
        },
        streams={"gas": {"flow": "FT", "methane": "AT", "to": ["flare", "boiler"], "automatic_shutoff": True}},
    )
    result = state(site, lively(XB=1).put("XB", *WEEK, 0), *JUNE)
    assert (held(result) == {"capacity-exceeded"}) is holds and (result["held_tco2e"] > 0) is holds


def test_a_flow_rate_once_an_hour_is_held_and_an_hourly_volume_is_not():
    readings = lively()
    readings["FT"] = Series(readings["FT"].time[::4], readings["FT"].value[::4], readings["FT"].good[::4])
    rate = state(farm(CAR, channels={"FT": {**FLOW, "every": "1h"}}), readings, *JUNE)
    assert held(rate) == {"flow-read-too-seldom"} and rate["creditable_tonnes"] == 0
    readings["FT"].value[:] *= 60
    assert held(state(farm(CAR, channels={"FT": {**FLOW, "unit": "scf", "every": "1h"}}), readings, *JUNE)) == set()


def test_a_release_lifts_the_hold():
    release = event("release", *WEEK, code="digester-dark", subject="digester", name="Plant", reason="Trucked away.")
    result = state(farm(CARB), dark(*WEEK), *JUNE, release)
    assert result["held_tco2e"] == 0 and result["findings"][0]["released"]["reason"] == "Trucked away."


@each_protocol
def test_time_past_the_crediting_period_earns_nothing(protocol):
    site = farm(protocol, commenced="2013-06-21")
    assert kept(state(site, lively(), *JUNE)) == approx(
        state(site, lively(), JUNE[0], "2023-06-21")["reductions_tco2e"], rel=0.01
    )
