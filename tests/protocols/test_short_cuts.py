"""What is skipped to save time would have found nothing."""

from typing import get_args

import numpy as np
import pytest

from firedamp import protocols
from firedamp.protocols.faults import Level
from firedamp.protocols.livestock.metering import _nearest
from firedamp.protocols.scope import applicable
from firedamp.site.clock import DAY, HOUR
from tests.protocols.samples import healthy
from tests.quantify.flare import SLOT, START, Flare


@pytest.mark.parametrize(
    "name", ["mine-generation-entered-twice", "livestock-carb-digester-dark", "mine-vmr-power-without-gas"]
)
def test_the_checks_that_a_site_is_spared_find_nothing_there(name):
    assessment = healthy(name).result().assessment
    protocol = assessment.protocol
    made = [check for level in get_args(Level) for check in applicable(protocol, assessment.site, level)]
    spared = [check for check in protocol.checks if check not in made]
    assert spared and "sensor-stuck" in {check.code for check in made}
    assert assessment.raise_all(assessment.review, spared) == []


def test_a_check_is_made_again_once_the_document_gives_it_cause():
    flare = Flare().wobble()
    assert flare.statement()["held_tco2e"] == 0
    flare.document["gwp"] = 84
    assert flare.statement()["held_tco2e"] > 0


def stuck(flare):
    return [finding["subject"] for finding in flare.statement()["findings"] if finding["code"] == "sensor-stuck"]


def steady(flare, tag, start, hours, value):
    time, values, _ = flare.readings[tag]
    values[(time >= start) & (time < start + hours * HOUR)] = value


@pytest.mark.parametrize("hours_before_midnight", [0, 1, 2, 3, 4])
@pytest.mark.parametrize(("hours", "found"), [(4, ["TE"]), (3, [])])
def test_a_stuck_flame_is_found_across_midnight_and_beside_a_stop(hours_before_midnight, hours, found):
    flare = Flare(days=3).wobble()
    steady(flare, "TE", START + DAY - hours_before_midnight * HOUR, hours, 1350)
    steady(flare, "TE", START + 6 * HOUR, 5, 80)
    steady(flare, "TE", START + DAY + 12 * HOUR, 5, 80)
    assert stuck(flare) == found


def test_a_stuck_meter_is_found_although_dropouts_leave_it_few_repeats():
    flare = Flare(days=2).wobble()
    steady(flare, "FT", START + 6 * HOUR, 8, 390)
    flare.readings["FT"].good[6 * HOUR // SLOT : 14 * HOUR // SLOT : 3] = False
    assert stuck(flare) == ["FT"]


def test_a_days_usual_gas_comes_from_the_thirty_nearest_sound_days():
    sound = np.flatnonzero(np.random.default_rng(0).random(300) < 0.5)
    days = np.arange(-5, 305)
    wanted = [sorted(sound, key=lambda other: abs(other - day))[:30] for day in days]
    assert _nearest(sound, days).tolist() == wanted


def test_channels_are_one_object_only_if_they_are_declared_alike():
    flare = Flare()
    first = protocols.load_site(flare.document)
    flare.document["channels"]["FT"]["range"] = [0, 900]
    second = protocols.load_site(flare.document)
    assert second.channels["AT"] is first.channels["AT"]
    assert (first.channels["FT"].range, second.channels["FT"].range) == (None, (0, 900))
