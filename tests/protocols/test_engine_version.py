import pytest

from firedamp import protocols
from firedamp.quantify import engine, statistics
from firedamp.site import parse_document
from tests import cases
from tests.protocols import ledgers
from tests.protocols.samples import TWINS

ADVICE = "raise quantify.engine.VERSION, and then run `python -m tests.protocols.ledgers`"
FINGERPRINTS = {
    "mine-stuck-flow-meter": "1f97c089bfeb",
    "mine-vmr-power-without-gas": "32204fa9526c",
    "livestock-carb-digester-dark": "2f21877b301a",
    "nitric-acid-as-60-percent-solution": "d6aadae485e8",
}


@pytest.mark.parametrize("name", cases.NAMES)
def test_a_ledger_changes_only_with_the_engines_version(name):
    recorded = ledgers.recorded()
    assert recorded["version"] == engine.VERSION, "run `python -m tests.protocols.ledgers`"
    assert not ledgers.has_changed(name, recorded), ADVICE


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_so_does_a_sites_fingerprint(name):
    """A new key in the document changes it. Workers of one engine would then recompute each other's rollups."""
    site = protocols.load_site(parse_document((TWINS / name / "site.toml").read_bytes()))
    assert site.fingerprint.startswith(FINGERPRINTS[name]), "raise quantify.engine.VERSION, and renew FINGERPRINTS"


def test_a_changed_rule_is_noticed(monkeypatch):
    monkeypatch.setattr(statistics, "idle_value", lambda channel: 900.0)
    assert ledgers.has_changed("carb-drainage-clean", ledgers.recorded())
