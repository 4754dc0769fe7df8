import json
import re

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.ledger import Ledger
from firedamp.site import parse_document
from firedamp.site.clock import HOUR, now, parse_instant
from tests import cases

NAMES = [name for name in cases.NAMES if "livestock" not in name and "nitric" not in name]
PROTOCOLS = ["carb-mmc-2014", "acr-mmc-1.0", "vcs-vmr0002-1.0"]
STARTERS = [(name, activity) for name in PROTOCOLS for activity in protocols.get(name).activities or [None]]


@pytest.mark.parametrize("name", NAMES)
def test_a_worked_case_gives_its_expected_figures(name):
    wanted = cases.expected(name)
    statement = cases.state(cases.document(name), cases.readings(name), wanted["from"], wanted["to"])
    cases.check(name, statement)
    assert statement["provisional"] == []
    assert sum(statement["vintages"].values()) == pytest.approx(statement["reductions_tco2e"])
    assert all(len(row) == len(table["columns"]) for table in statement["tables"] for row in table["rows"])
    protocols.load_site(cases.document(name), statement["balances"])


@pytest.mark.parametrize("name", ["carb-drainage-gaps", "carb-vam", "acr-drainage", "vmr0002-venting"])
def test_any_stretch_digested_alone_equals_that_stretch_of_one_pass(name):
    site = protocols.load_site(cases.document(name))
    engine = protocols.build_engine(site)
    evidence = MemoryEvidence(engine, cases.readings(name), now())
    start, end = evidence.covered
    whole = evidence.ledger(start, end, "hour")
    pieces = [
        engine.roll_up(lambda a, b: evidence.readings(site.channels, a, b), evidence.extent, "hour", t, t + 17 * HOUR)
        for t in range(start, end, 17 * HOUR)
    ]
    pieced = Ledger.chain(engine.columns, [piece.ledger for piece in pieces])
    np.testing.assert_allclose(pieced.values, whole.values, rtol=1e-12)
    for kind in ("gap", "loss", "substituted"):
        assert sorted(span[:5] for span in pieced.spans(kind)) == sorted(span[:5] for span in whole.spans(kind))


@pytest.mark.parametrize("name", NAMES)
def test_a_statement_needs_no_readings_and_no_time(name):
    document, wanted = cases.document(name), cases.expected(name)
    for start, end in [(wanted["from"], wanted["to"]), (wanted["from"],) * 2, ("2001-01-01", "2001-02-01")]:
        statement = cases.state(document, {}, start, end)
        assert statement["baseline_tco2e"] <= 0 or "surface" in name or name == "acr-drainage"  # held-over gas
        json.dumps(statement, allow_nan=False)


def test_a_running_total_ends_at_any_instant():
    name = "carb-drainage-clean"
    site = protocols.load_site(cases.document(name))
    evidence = MemoryEvidence(protocols.build_engine(site), cases.readings(name), now())
    start = parse_instant("2025-06-02", site.zone)
    result = protocols.calculate(evidence, start, start + HOUR // 4)
    ch4_scf = 913.3 * 15 * 519.67 / (76.1 + 459.67) * 15.04 / 14.7 * 0.6106
    assert result.baseline.value == pytest.approx(ch4_scf * 0.0423 * 0.000454 * 25, rel=1e-12)


@pytest.mark.parametrize(("name", "activity"), STARTERS)
def test_a_starter_is_valid_and_so_are_the_records_in_its_comments(name, activity):
    text = protocols.get(name).starter(activity, "new-site")
    site = protocols.load_site(parse_document(text))
    assert (site.id, site.protocol, site.records) == ("new-site", name, ())
    assert protocols.get(name).findings(site) == [] or "vmr" in name
    assert cases.state(parse_document(text), {}, "2025-01-01", "2026-01-01")["reductions_tco2e"] == 0
    blocks = re.findall(r"^# \[\[records\]\]\n(?:# .*\n)+", text, re.MULTILINE)
    records = "".join(
        re.sub(r"(?m)^# ", "", block) for block in blocks if not re.search("old-boiler|surface-well", block)
    )
    assert len(protocols.load_site(parse_document(text + records)).records) >= 3
