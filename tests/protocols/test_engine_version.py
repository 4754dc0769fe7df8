import pytest

from firedamp.quantify import engine, statistics
from tests import cases
from tests.protocols import ledgers

ADVICE = "raise quantify.engine.VERSION, and then run `python -m tests.protocols.ledgers`"


@pytest.mark.parametrize("name", cases.NAMES)
def test_a_ledger_changes_only_with_the_engines_version(name):
    recorded = ledgers.recorded()
    assert recorded["version"] == engine.VERSION, "run `python -m tests.protocols.ledgers`"
    assert not ledgers.has_changed(name, recorded), ADVICE


def test_a_changed_rule_is_noticed(monkeypatch):
    monkeypatch.setattr(statistics, "idle_value", lambda channel: 900.0)
    assert ledgers.has_changed("carb-drainage-clean", ledgers.recorded())
