"""The four worked cases."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site.clock import HOUR, now, parse_instant
from tests import cases

NAMES = [name for name in cases.NAMES if "livestock" in name]


@pytest.mark.parametrize("name", NAMES)
def test_case(name):
    wanted = cases.expected(name)
    statement = cases.state(cases.document(name), cases.readings(name), wanted["from"], wanted["to"])
    cases.check(name, statement)
    assert statement["provisional"] == []
    assert sum(statement["vintages"].values()) == pytest.approx(statement["reductions_tco2e"])


@pytest.mark.parametrize("name", NAMES)
def test_an_hour_digested_alone_equals_that_hour_of_one_pass(name):
    site = protocols.load_site(cases.document(name))
    evidence = MemoryEvidence(protocols.build_engine(site), cases.readings(name), now())
    whole = evidence.ledger(*evidence.covered, "hour")
    for gap in cases.expected(name)["gaps"]:
        first = parse_instant(gap["start"], site.zone)
        for instant in (first, first + int(gap["hours"] * HOUR) - 1):
            start = instant - instant % HOUR
            alone = MemoryEvidence(evidence.engine, evidence.readings(site.channels, 0, now()), now())
            row, wanted = alone.ledger(start, start + HOUR, "hour"), whole.between(start, start + HOUR)
            np.testing.assert_allclose(row.values, wanted.values, rtol=1e-12)
            assert row.parts == wanted.parts
