from pathlib import Path

from firedamp.protocols import catalogue


def test_the_manual_lists_every_finding_as_the_checks_stand():
    published = (Path(__file__).parents[2] / "docs" / "finding-codes.md").read_text("utf-8")
    assert published == catalogue.page(), "run `python -m firedamp.protocols.catalogue > docs/finding-codes.md`"
