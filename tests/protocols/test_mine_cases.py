"""The worked cases beyond their figures, the starters, and the equations' numbers."""

import re
from importlib.resources import files

import pytest

from firedamp import protocols
from firedamp.protocols.mine import parameters
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site import parse_document
from firedamp.site.clock import HOUR, now, parse_instant
from tests import cases

STARTERS = [(name, part) for name in ("carb-mmc-2014", "acr-mmc-1.0") for part in protocols.get(name).activities]


def test_a_running_total_ends_at_any_instant():
    name = "carb-drainage-clean"
    site = protocols.load_site(cases.document(name))
    evidence = MemoryEvidence(protocols.build_engine(site), cases.readings(name), now())
    start = parse_instant("2025-06-02", site.zone)
    result = protocols.calculate(evidence, start, start + HOUR // 4)
    ch4_scf = 913.3 * 15 * 519.67 / (76.1 + 459.67) * 15.04 / 14.7 * 0.6106
    assert result.baseline.value == pytest.approx(ch4_scf * 0.0423 * 0.000454 * 25, rel=1e-12)


@pytest.mark.parametrize(("name", "activity"), STARTERS)
def test_the_records_in_a_starter_s_comments_are_valid(name, activity):
    text = protocols.get(name).starter(activity, "new-site")
    blocks = re.findall(r"^# \[\[records\]\]\n(?:# .*\n)+", text, re.MULTILINE)
    records = "".join(
        re.sub(r"(?m)^# ", "", block) for block in blocks if not re.search("old-boiler|surface-well", block)
    )
    assert len(protocols.load_site(parse_document(text + records)).records) >= 4


@pytest.mark.parametrize(
    ("rules", "numbers"),
    [
        (parameters.CARB, [*(f"5.{number}" for number in range(1, 51)), "A.1"]),
        (parameters.ACR, [*map(str, range(1, 45)), "46", "47"]),
    ],
)
def test_a_search_for_any_equation_finds_its_function(rules, numbers):
    folder = files("firedamp.protocols.mine")
    source = "".join((folder / name).read_text("utf-8") for name in ("equations.py", "abandoned.py", "energy.py"))
    named = set()
    for line in re.findall(rf"\b{rules.name} Equation .*", source):
        named.update(re.findall(r"Equation ([A\d][\d.]*\d|\d)", line))
    assert set(numbers) <= named
