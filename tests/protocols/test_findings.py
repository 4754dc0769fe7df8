"""Holds, releases and the shared checks, on a flare whose reductions are plain: methane destroyed, less 3.5 t."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Series
from firedamp.site import SiteError
from firedamp.site.clock import DAY, HOUR, MINUTE, NEVER
from tests.protocols import samples

pytestmark = pytest.mark.usefixtures("made_up_protocol")
T_PER_SCF = 0.0000192 * 0.995 * 25


@pytest.fixture
def flare():
    return samples.flare()


def hours(flare, first, last):
    return flare.period[0] + round(first * HOUR), flare.period[0] + round(last * HOUR)


def worth(flare, first, last):
    """What the gas between two hours earns, where both channels have all their readings."""
    flow, methane = (flare.readings[tag].between(*hours(flare, first, last)).value for tag in ("FT-1", "AT-1"))
    return (flow * 15 * methane / 100).sum() * T_PER_SCF


def held(statement):
    return [(f["code"], f["subject"]) for f in statement["findings"] if f["level"] == "held" and not f["released"]]


def release(code, subject, start, end, **more):
    record = {"kind": "release", "code": code, "subject": subject, "from": start, "to": end}
    return record | {"name": "Ann Example", "reason": "A second meter agrees."} | more


def with_channels(flare, **changes):
    channels = {tag: table | changes.get(tag.replace("-", ""), {}) for tag, table in flare.document["channels"].items()}
    return flare._replace(document=flare.document | {"channels": channels})


@pytest.mark.parametrize(("tag", "value"), [("FT-1", 1010), ("AT-1", 61.5), ("TE-1", 1499)])
def test_a_stuck_channel_holds_its_own_hours_and_no_more(flare, tag, value):
    stuck = flare.changed(tag, *hours(flare, 30, 54), value)
    statement = stuck.state()
    (finding,) = (f for f in statement["findings"] if f["level"] == "held")
    assert (finding["code"], finding["subject"]) == ("sensor-stuck", tag)
    assert (finding["start"], finding["end"]) == ("2025-06-03T06:00:00-06:00", "2025-06-04T06:00:00-06:00")
    assert statement["held_tco2e"] == pytest.approx(worth(stuck, 30, 54)) == finding["tco2e"]
    assert statement["creditable_tonnes"] == int(statement["reductions_tco2e"] - statement["held_tco2e"])
    assert any(finding["message"][:-1] in warning for warning in statement["warnings"])


@pytest.mark.parametrize(("first", "last", "is_held"), [(30, 33.5, False), (30.25, 34.5, True), (22, 26, True)])
def test_four_hours_are_stuck_wherever_they_lie(flare, first, last, is_held):
    assert bool(held(flare.changed("FT-1", *hours(flare, first, last), 1010).state())) == is_held


def test_a_stuck_run_is_seen_from_a_period_that_has_only_its_first_hour(flare):
    stuck = flare.changed("FT-1", *hours(flare, 47, 60), 1010)._replace(end="2025-06-04")
    assert stuck.state()["held_tco2e"] == pytest.approx(worth(stuck, 47, 48))


def test_a_real_stop_is_no_fault(flare):
    for tag, value in {"FT-1": 0, "AT-1": 0, "TE-1": 70}.items():
        flare = flare.changed(tag, *hours(flare, 30, 100), value)
    assert held(flare.state()) == []


def test_a_coarse_analyser_may_keep_a_value_for_hours_but_not_for_a_day(flare):
    coarse = flare.changed("AT-1", -NEVER, NEVER, lambda v: (60 + 2 * np.sin(np.arange(len(v)) / 40)).round())
    assert held(coarse.state()) == []
    assert held(coarse.changed("AT-1", *hours(flare, 100, 130), 61).state()) == [("sensor-stuck", "AT-1")]


def test_overlapping_holds_count_once(flare):
    both = flare.changed("FT-1", *hours(flare, 24, 72), 1010).changed("AT-1", *hours(flare, 48, 96), 61)
    statement = both.state()
    assert statement["held_tco2e"] == pytest.approx(worth(both, 24, 96))
    assert sum(f["tco2e"] for f in statement["findings"]) == pytest.approx(worth(both, 24, 96) + worth(both, 48, 72))


def test_a_release_lifts_its_own_hold_for_its_own_time(flare):
    both = flare.changed("FT-1", *hours(flare, 24, 96), 1010).changed("AT-1", *hours(flare, 48, 60), 61.07)
    statement = both.with_records(release("sensor-stuck", "FT-1", "2025-06-01", "2025-06-05")).state()
    assert statement["held_tco2e"] == pytest.approx(worth(both, 48, 60) + worth(both, 72, 96))
    (lifted,) = (finding for finding in statement["findings"] if finding["released"])
    assert lifted["released"] == {"name": "Ann Example", "reason": "A second meter agrees.", "attachments": []}
    assert (lifted["start"][:10], lifted["end"][:10]) == ("2025-06-03", "2025-06-05")
    assert lifted["tco2e"] == pytest.approx(worth(both, 24, 72))


def test_a_release_of_part_of_a_doubted_input_lifts_that_part_by_its_gas(flare):
    flattered = flare._replace(document=flare.document | {"gwp": 50})
    (finding,) = (f for f in flattered.state()["findings"] if f["level"] == "held")
    assert finding["tco2e"] == pytest.approx(worth(flare, 0, 336))
    lifted = flattered.with_records(release(finding["code"], finding["subject"], "2025-06-02", "2025-06-05"))
    assert lifted.state()["held_tco2e"] == pytest.approx(worth(flare, 72, 336))


def test_an_exclusion_is_a_loss_and_cannot_be_released(flare):
    rules = flare.site.shared
    with pytest.MonkeyPatch.context() as patch:
        eligibility = rules.eligibility.model_copy(update={"renewal_window_months": 6})
        patch.setattr(type(flare.site), "shared", rules.model_copy(update={"eligibility": eligibility}))
        ended = flare._replace(document=flare.document | {"commenced": "2015-06-10"})
        statement = ended.state()
        (finding,) = (f for f in statement["findings"] if f["level"] == "excluded")
        assert statement["baseline_tco2e"] == pytest.approx(worth(flare, 0, 8 * 24))
        assert [loss["tco2e"] for loss in statement["losses"]] == [pytest.approx(worth(flare, 8 * 24, 336))]
        asked = ended.with_records(release(finding["code"], finding["subject"], "2025-06-02", "2025-07-01")).state()
    assert asked["creditable_tonnes"] == statement["creditable_tonnes"]
    assert any("an exclusion cannot be released" in warning for warning in asked["warnings"])


@pytest.mark.parametrize("fault", [{"reason": " "}, {"name": ""}, {"attachments": ["invoice.pdf"]}])
def test_a_release_needs_a_name_and_a_reason(flare, fault):
    with pytest.raises(SiteError, match=next(iter(fault))):
        flare.with_records(release("sensor-stuck", "FT-1", "2025-06-02", "2025-06-03", **fault)).state()


@pytest.mark.parametrize(("first", "last", "factor"), [(50, 51, 10), (50, 74, 1000), (0, 336, 100)])
def test_a_flow_far_beyond_its_history_or_its_kind_is_held(flare, first, last, factor):
    scaled = flare.changed("FT-1", *hours(flare, first, last), lambda values: values * factor)
    statement = scaled.state()
    assert held(statement) == [("reading-implausible", "FT-1")]
    assert statement["held_tco2e"] == pytest.approx(worth(scaled, first, last))


def test_a_thermocouple_that_has_burnt_out_shows_no_flame(flare):
    statement = flare.changed("TE-1", *hours(flare, 50, 74), lambda values: 3120 + values / 10).state()
    assert held(statement) == [("reading-implausible", "TE-1")]
    assert statement["held_tco2e"] == pytest.approx(worth(flare, 50, 74))


def test_a_unit_error_is_held_even_if_it_lasts_most_of_the_time(flare):
    small = flare.changed("FT-1", -NEVER, NEVER, lambda values: values / 10)
    scaled = small.changed("FT-1", *hours(flare, 96, 336), lambda values: values * 60)
    assert scaled.state()["held_tco2e"] == pytest.approx(worth(scaled, 96, 336))


def test_a_new_well_may_treble_the_flow_and_a_declared_range_allows_more(flare):
    assert held(flare.changed("FT-1", *hours(flare, 300, 336), lambda values: values * 3).state()) == []
    tenfold = flare.changed("FT-1", *hours(flare, 300, 336), lambda values: values * 10)
    assert held(tenfold.state()) and not held(with_channels(tenfold, FT1={"normal": [0, 12_000]}).state())


def test_a_gap_that_is_filled_from_a_spike_is_held_with_it(flare):
    spiked = flare.changed("FT-1", *hours(flare, 50, 50.25), 1e5).changed("FT-1", *hours(flare, 53, 58), np.nan)
    assert spiked.state()["creditable_tonnes"] == int(
        worth(flare, 0, 50) + worth(flare, 51, 53) + worth(flare, 58, 336) - 3.5
    )


def test_a_channel_that_comes_too_seldom_keeps_what_it_measured(flare):
    slow = flare.changed("AT-1", -NEVER, NEVER, lambda values: np.where(np.arange(len(values)) % 4, np.nan, values))
    statement = slow.state()
    measured = (flare.readings["FT-1"].value * 15 * flare.readings["AT-1"].value / 100)[::4].sum() * T_PER_SCF
    assert ("substitution-chronic", "AT-1") in held(statement)
    assert statement["creditable_tonnes"] == int(measured - 3.5)


@pytest.mark.parametrize(("nights", "is_held"), [(3, False), (6, True)])
def test_gaps_at_the_same_hour_of_most_days_are_chronic(flare, nights, is_held):
    for night in range(nights):
        flare = flare.changed("FT-1", *hours(flare, 24 * night + 26, 24 * night + 27), np.nan)
    assert held(flare.state()) == ([("substitution-chronic", "FT-1")] if is_held else [])


def test_a_substitute_is_held_while_the_other_reading_is_abnormal(flare):
    gap = flare.changed("AT-1", *hours(flare, 100, 120), np.nan)
    assert held(gap.state()) == []
    drawing_air = gap.changed("FT-1", *hours(flare, 110, 120), lambda values: values * 2).state()
    assert held(drawing_air) == [("substitute-uncorroborated", "AT-1")]
    assert drawing_air["held_tco2e"] == pytest.approx(2 * worth(flare, 110, 120), rel=0.02)


def second_stream(flare, flow, device="flare", signal="TE-1"):
    """A second meter and analyser, whose gas goes to `device`."""
    other = samples.flare(seed=2).readings
    document = dict(flare.document)
    document["channels"] = document["channels"] | {tag.replace("1", "2"): t for tag, t in document["channels"].items()}
    document["devices"] = document["devices"] | {device: {"kind": "enclosed-flare", "operating": signal}}
    document["streams"] = document["streams"] | {"second": {"flow": "FT-2", "methane": "AT-2", "to": device}}
    readings = {tag.replace("1", "2"): series for tag, series in other.items()}
    readings["FT-2"] = readings["FT-2"]._replace(value=flow)
    return flare._replace(document=document, readings=flare.readings | readings)


def test_two_meters_on_one_pipe_are_told_from_two_wells_of_one_size(flare):
    own, other = flare.readings["FT-1"].value, samples.flare(seed=2).readings["FT-1"].value
    assert held(second_stream(flare, other).state()) == []
    statement = second_stream(flare, own * 1.01 + (other - 1000) / 10).state()
    assert held(statement) == [("gas-metered-twice", "second")]
    assert statement["creditable_tonnes"] == flare.state()["creditable_tonnes"]


def test_one_column_or_one_thermocouple_cannot_vouch_for_two(flare):
    own, other = flare.readings["FT-1"].value, samples.flare(seed=2).readings["FT-1"].value
    assert held(second_stream(flare, other, "spare", "TE-2").state()) == []
    assert held(second_stream(flare, own, "spare", "TE-2").state()) == [("channel-copied", "FT-2")]
    shared = second_stream(flare, other, "spare")
    assert held(shared.state()) == [("signal-shared", "TE-1")]
    assert "only sign of operation" in " ".join(protocols.document_warnings(shared.site))


@pytest.mark.parametrize(("kw", "is_held"), [(0.4, True), (0.0, False), (900, False)])
def test_an_offset_is_not_output(flare, kw, is_held):
    engine = with_channels(flare, TE1={"measures": "power", "unit": "kW"})
    statement = engine.changed("TE-1", *hours(flare, 40, 50), lambda values: values / 1500 * kw).state()
    assert held(statement) == ([("output-is-offset", "flare")] if is_held else [])
    assert statement["held_tco2e"] == pytest.approx(worth(flare, 40, 50) if is_held else 0)


def test_a_reading_counts_for_nothing_until_its_time(flare):
    start, end = flare.period
    evidence = MemoryEvidence(protocols.build_engine(flare.site), flare.readings, start + 2 * DAY - 10 * MINUTE)
    statement = protocols.state(evidence, start, end)
    assert statement.baseline_tco2e == pytest.approx(worth(flare, 0, 48))
    assert "readings-in-future" in [finding.code for finding in statement.findings if finding.level == "excluded"]


def test_a_statement_says_why_a_gap_was_one_and_what_each_channel_showed(flare):
    time, value, _ = flare.readings["AT-1"]
    first, last = hours(flare, 50, 52)
    flagged = flare._replace(readings=flare.readings | {"AT-1": Series(time, value, (time < first) | (time >= last))})
    statement = flagged.changed("AT-1", *hours(flare, 52, 53), np.nan).state()
    (gap,) = statement["gaps"]
    window = value[(time >= first - 4 * HOUR) & (time < last + 5 * HOUR) & ((time < first) | (time >= last + HOUR))]
    assert (gap["cause"], gap["causes"]) == ("bad-quality", {"bad-quality": 2, "no-reading": 1})
    assert gap["treatment"] == "window-mean"
    wanted = {"hours": 4, "values": 32, "mean": window.mean(), "standard_deviation": window.std(ddof=1)}
    assert gap["window"] == pytest.approx(wanted)
    flow = next(channel for channel in statement["channels"] if channel["tag"] == "FT-1")
    assert (flow["lowest"], flow["highest"]) == (flare.readings["FT-1"].value.min(), flare.readings["FT-1"].value.max())


def test_checks_and_holds_read_no_readings_once_the_ledger_is_there(flare):
    stuck = flare.changed("FT-1", *hours(flare, 30.5, 54), 1010).changed("AT-1", *hours(flare, 100, 103), np.nan)
    evidence = stuck.evidence()
    for step in ("hour", "day"):
        evidence.ledger(*evidence.covered, step)
    evidence.readings = None
    assert protocols.calculate(evidence, *stuck.period).held_tco2e == pytest.approx(worth(stuck, 30, 54))
