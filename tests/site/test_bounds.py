"""No small document is costly to refuse. Memory stands for the cost, since it does not depend on the machine."""

import io
import json
import tomllib
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from firedamp.api.routes.rejected import Dismissal
from firedamp.ingest.files import FileError, read_records
from firedamp.protocols import load_site
from firedamp.site import SiteError, model, parse_document
from firedamp.site.errors import MOST_PROBLEMS
from tests import cases
from tests.pipeline import document

MANY = 15_000
SITE = document("north")
INSPECTION = {"kind": "inspection", "channel": "FT", "time": "2025-02-01"}


def changed(**changes):
    return json.dumps(SITE | changes)


def numbered(value):
    return {f"key{number}": value for number in range(MANY)}


COSTLY = {
    "dotted key": ("a." * MANY + "a = 1", "line 1: the key 'a.a.a"),
    "quoted parts": ("x = 1\n" + '"a.\\"" . \'b\' .' * MANY + "a = 1", "line 2: the key"),
    "table header": ("[" + "a." * MANY + "a]", "nested too deeply"),
    "inline table": ("x = {" + "a." * MANY + "a = 1}", "nested too deeply"),
    "after a long string": ('x = """\\"""\n""""\n' + "a." * MANY + "a = 1", "line 3: the key"),
    "many tables": ("".join(f"k{n}.b.c.d.e.f.g.h.i.j = 1\n" for n in range(MANY)), "different keys"),
    "long number": ("a = 1." + "9" * 20 * MANY, "too long for a key or a number"),
    "long key": (changed(devices={"k" * MANY: {"efficiency": [{}] * 99}}), "devices: the key 'kkk"),
    "empty tables": ('{"a": [' + "{}," * 20 * MANY + "{}]}", "too many for its size"),
    "bad records": (changed(records=[INSPECTION] * 250 + [{"kind": "field-check"}] * MANY), "records[251].channel"),
    "bad channels": (changed(channels=numbered({})), "channels.key0.measures: is required"),
    "bad names": (changed(streams={"gob": SITE["streams"]["gob"] | {"to": [1] * MANY}}), "streams.gob.to[1]"),
    "unknown keys": (changed(**numbered(1)), "unknown key 'key0'"),
    "unknown settings": (changed(files=numbered(1)), "files.key0: is not a known key"),
}


@pytest.mark.parametrize(("text", "told"), COSTLY.values(), ids=COSTLY)
def test_a_refusal_is_cheap_and_short_and_names_the_place(text, told):
    load_site(SITE)  # so that the protocol is imported
    tracemalloc.start()
    try:
        with pytest.raises(SiteError) as refusal:
            load_site(parse_document(text))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert told in str(refusal.value)
    assert len(str(refusal.value)) < 10_000
    assert peak < 12_000_000


@pytest.mark.parametrize("name", ["carb-vam", "vmr0002-sealed", "car-livestock-metered"])
def test_a_near_name_is_sought_only_for_the_problems_that_are_told(name, monkeypatch):
    sought = []
    monkeypatch.setattr(model, "suggest", lambda word, _: sought.append(word))
    with pytest.raises(SiteError, match="there is no channel 'FT'"):
        load_site(cases.document(name) | {"records": [INSPECTION] * 3 * MOST_PROBLEMS})
    assert len(sought) == MOST_PROBLEMS + 1


def test_a_body_with_very_many_unknown_keys_gets_few_errors():
    with pytest.raises(ValidationError) as refusal:
        Dismissal.model_validate(numbered(1) | {"reason": "noise"})
    assert {error["type"] for error in refusal.value.errors()} == {"extra_forbidden"}
    assert refusal.value.error_count() <= 100


def test_a_records_file_with_an_endless_heading_is_refused_at_its_header():
    file = io.BytesIO(b"kind,a" + b" " * MANY + b"b\n" + b"fuel,1\n" * 100)
    with pytest.raises(FileError, match=r"line 1: .* is over 500 characters long"):
        read_records(file, "records.csv", site=load_site(SITE))


def test_a_long_document_is_taken_whole():
    tags = [f"T{number}" for number in range(990)]
    records = [INSPECTION | {"channel": tag} for tag in tags]
    site = load_site(parse_document(json.dumps(document("north", *tags, records=records))))
    assert (len(site.channels), len(site.records)) == (993, 990)


@given(st.lists(st.sampled_from(['"', "'", "\\", "\n", "#", "=", "[", "a." * 20]), max_size=8).map("".join))
def test_dots_in_text_and_comments_are_no_key(inside):
    for quote in ('"', "'", '"""', "'''"):
        text = f"x = {quote}{inside}{'b.' * 20}{inside}{quote} # {'c.' * 20}\ny.z = [\n[1.5]]"
        try:
            expected = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        if list(expected) == ["x", "y"]:
            assert parse_document(text) == expected
