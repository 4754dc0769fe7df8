"""The points of a running total are calculated together, and each must be what it is alone."""

import math

import numpy as np
import pytest

from firedamp import protocols
from firedamp.protocols.assessment import Assessment
from firedamp.quantify import grid, lockstep
from firedamp.quantify.cautious import CautiousEvidence
from firedamp.quantify.drift import AS_METERED
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.grid import Period
from firedamp.quantify.growing import ledger_until
from firedamp.site.clock import DAY, HOUR, MINUTE
from tests.protocols import samples
from tests.protocols.samples import healthy, sample

pytestmark = pytest.mark.usefixtures("made_up_protocol")
IN_LOCKSTEP = [name for name in samples.NAMES if not name.startswith("carb-livestock")]


def hours_of(case, start, end):
    return grid.edges(case.site.zone, HOUR, start, end)[1:].clip(start, end).tolist()


def assert_each_point_is_as_alone(case, start, end, points=8):
    ends = hours_of(case, start, end)
    evidence = case.evidence()
    together = protocols.running(evidence, start, ends)
    alone = Assessment(protocols.get(case.site.protocol), evidence, Period(case.site.zone, start, end))
    for number in {0, len(ends) - 1, *np.random.default_rng(0).integers(len(ends), size=points).tolist()}:
        result = alone.until(ends[number])
        wanted = result.baseline.value, result.project.value, result.reductions.value, result.held_tco2e
        assert together[number] == pytest.approx(wanted, rel=1e-10, abs=1e-9), number
    return together


@pytest.mark.parametrize("name", IN_LOCKSTEP)
def test_a_worked_case_takes_few_runs_and_gives_each_point_its_own_figures(name, monkeypatch):
    runs = []
    until = Assessment.until
    monkeypatch.setattr(Assessment, "until", lambda self, end: runs.append(end) or until(self, end))
    points = assert_each_point_is_as_alone(sample(name), *sample(name).period)
    assert len(runs) < len(points) / 5


@pytest.mark.parametrize(("name", "tag"), [("mine-stuck-flow-meter", "FT-101"), (samples.MADE_UP, "AT-1")])
def test_under_a_hold_and_from_before_the_first_reading_to_after_the_last(name, tag):
    start, end = healthy(name).period
    level = healthy(name).readings[tag].value[0]
    stuck = healthy(name).changed(tag, start + DAY + 5 * HOUR, start + 4 * DAY + 9 * HOUR, level)
    points = assert_each_point_is_as_alone(stuck, start - 3 * HOUR - 7 * MINUTE, end + DAY + MINUTE, points=30)
    assert points[0].held_tco2e == 0 < points[-1].held_tco2e


@pytest.mark.parametrize("name", ["nitric-acid-as-60-percent-solution", "nitric-non-compliance"])
def test_a_nitric_plant_with_a_gap_and_forfeited_hours_of_high_emissions(name):
    case = healthy(name)
    start, end = case.period
    analyser = case.site.cems.n2o.channel
    bypassed = case.changed(analyser, start + 2 * DAY + 5 * HOUR, start + 3 * DAY, case.site.cems.n2o.potential[1])
    silent = bypassed.changed(case.site.cems.flow.channel, start + 5 * DAY, start + 5 * DAY + 200 * MINUTE, np.nan)
    stopped = silent.changed(case.site.status, start + 4 * DAY, start + 4 * DAY + 9 * HOUR, 0)
    assert stopped.result().cautious.history.evidence.forfeits
    assert_each_point_is_as_alone(stopped, start + 7 * MINUTE, end + 3 * HOUR, points=30)


def test_a_day_so_far_is_forfeited_as_the_cautious_ledger_does_it():
    case = sample(samples.MADE_UP)
    start = case.period[0]
    source = case.evidence()
    column = f"{next(iter(case.site.streams))}:hours"
    forfeits = [Forfeit("", start + 5 * HOUR, start + 2 * DAY + 3 * HOUR)]

    def square(rows, _):  # so that the hours of a day do not add up to it
        rows[column][:] **= 2

    view = CautiousEvidence(source, case.site, forfeits, frozenset(), square)
    ends = hours_of(case, start, start + 4 * DAY)
    totals = lockstep.run(lambda end: [ledger_until(view, start, end, "day", AS_METERED).total(column)], ends)
    assert totals[:, 0].tolist() == [view.ledger(start, end).total(column) for end in ends]


@pytest.mark.parametrize(
    "figure",
    [
        lambda end: min(end, 7) * 2 - max(3, end / 2),
        lambda end: 1 / (end - 4) if end - 4 else abs(-end),
        lambda end: np.float64(3) * end // 2,
        lambda end: lockstep.at_each(math.pow, end, 0.5),
        lambda end: math.sqrt(end),
        lambda end: end % 3,
        lambda end: {4: 1}.get(end, 0),
        lambda end: (np.arange(10) < end).sum(),
        lambda end: np.array([0, end]).sum(),
        lambda end: np.arange(10).searchsorted(end),
        lambda end: len(f"{end}"),
        lambda end: end.bit_length(),
    ],
)
def test_whatever_is_done_with_a_varying_end_gives_what_plain_ones_do(figure):
    ends = list(range(1, 13))
    assert lockstep.run(lambda end: [figure(end)], ends)[:, 0].tolist() == list(map(figure, ends))


def test_a_fault_at_one_point_is_raised():
    with pytest.raises(ZeroDivisionError):
        lockstep.run(lambda end: [1 / (end - 2)], [1, 2, 3])
    with pytest.raises(TypeError):
        lockstep.run(lambda end: [len(end)], [1, 2, 3])
