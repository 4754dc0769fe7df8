import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site.clock import DAY, HOUR, MINUTE, now
from tests import cases

NAMES = ["car-nitric-secondary", "car-nitric-tertiary"]


def evidence_of(name):
    site = protocols.load_site(cases.document(name))
    return MemoryEvidence(protocols.build_engine(site), cases.readings(name), now())


@pytest.mark.parametrize("name", NAMES)
def test_worked_case(name):
    wanted = cases.expected(name)
    cases.check(name, cases.state(cases.document(name), cases.readings(name), wanted["from"], wanted["to"]))


@pytest.mark.parametrize("name", NAMES)
def test_any_stretch_digested_alone_equals_one_pass(name):
    evidence = evidence_of(name)
    whole = evidence.ledger(*evidence.covered, "hour")

    def load(start, end):
        return evidence.readings(evidence.site.channels, start, end)

    for start in whole.starts[:: len(whole) // 15].tolist():
        alone = evidence.engine.roll_up(load, evidence.extent, "hour", start, start + 2 * HOUR).ledger
        same = whole.between(start, start + 2 * HOUR)
        np.testing.assert_allclose(alone.values, same.values, rtol=1e-12)
        assert list(alone.parts) == list(same.parts)


@pytest.mark.parametrize("name", NAMES)
def test_each_point_of_a_series_equals_a_fresh_calculation(name):
    shared = evidence_of(name)
    readings = shared.readings(shared.site.channels, *shared.covered)
    start = shared.site.start + 2 * DAY
    for end in range(start, shared.covered[1] + DAY, (shared.covered[1] - start) // 3 + 7 * MINUTE):
        fresh = MemoryEvidence(shared.engine, readings, shared.now)
        ours, theirs = (protocols.calculate(evidence, start, end) for evidence in (shared, fresh))
        assert ours.baseline.value == pytest.approx(theirs.baseline.value, rel=1e-12)
        assert ours.project.value == pytest.approx(theirs.project.value, rel=1e-12)
