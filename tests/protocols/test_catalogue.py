from pathlib import Path

from firedamp.protocols import catalogue


def test_the_manual_lists_every_finding_as_the_checks_stand():
    published = (Path(__file__).parents[2] / "docs" / "finding-codes.md").read_text("utf-8")
    assert published == catalogue.page(), "run `python -m firedamp.protocols.catalogue > docs/finding-codes.md`"


def test_the_guide_to_adding_a_protocol_quotes_the_made_up_one():
    guide = (Path(__file__).parents[2] / "docs" / "adding-a-protocol.md").read_text("utf-8")
    folder = Path(__file__).with_name("made_up")
    source = "".join((folder / name).read_text("utf-8") for name in ("__init__.py", "parameters.toml"))
    blocks = [block for block in guide.split("```")[1::2] if not block.startswith("sh")]
    quoted = [line for block in blocks for line in block.splitlines()[1:]]
    assert len(quoted) > 10 and [line for line in quoted if line not in source] == []
