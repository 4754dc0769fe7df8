import pytest

from tests import cases

NAMES = [name for name in cases.NAMES if "livestock" not in name and "nitric" not in name and "vmr" not in name]


@pytest.mark.parametrize("name", NAMES)
def test_a_worked_case_gives_its_expected_figures(name):
    wanted = cases.expected(name)
    cases.check(name, cases.state(cases.document(name), cases.readings(name), wanted["from"], wanted["to"]))
