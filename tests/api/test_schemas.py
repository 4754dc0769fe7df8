import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from firedamp.api.schemas import generate
from firedamp.site import parse_document

ROOT = Path(__file__).parents[2]


def validator(name):
    schema = json.loads((ROOT / "schemas" / name).read_text(encoding="utf-8"))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schemas_are_those_of_the_models():
    published = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "schemas").glob("*.json")}
    generated = generate()
    stale = sorted(name for name in published | generated if published.get(name) != generated.get(name))
    assert not stale, "run `python -m firedamp.api.schemas`"


def test_the_message_schema_tells_a_message_from_what_is_not():
    values = {"FT-101": 412.5, "XS-301": True, "TT-101": {"value": 71.3, "quality": "bad"}, "PT-101": None}
    message = {"site": "north-gob", "time": "2026-03-01T12:15:00Z", "values": values}
    is_valid = validator("message.schema.json").is_valid
    assert is_valid(message)
    assert is_valid([message, message | {"time": 1772366400}])
    assert not is_valid({"values": values})
    assert not is_valid(message | {"values": {"FT-101": [1]}})


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_an_editor_with_the_site_schema_accepts_each_example(example):
    document = parse_document(example.read_bytes())
    site_schema = validator(f"site-{document['protocol']}.schema.json")
    site_schema.validate(document)
    assert not site_schema.is_valid(document | {"timezon": "UTC"})
