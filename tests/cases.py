"""The worked cases: their site documents, readings and expected results."""

import csv
import gzip
import json
from datetime import datetime
from functools import cache
from math import isclose
from pathlib import Path

import numpy as np

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Series
from firedamp.site import parse_document
from firedamp.site.clock import now, parse_instant, to_instant

CASES = Path(__file__).parent / "cases"
EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(path.name for path in CASES.iterdir())


def readings_path(name):
    return CASES / name / "readings.csv.gz"


def expected(name):
    return json.loads(gzip.decompress((CASES / name / "expected.json.gz").read_bytes()))


def document(name):
    """A fresh copy of the case's site document."""
    return parse_document((EXAMPLES / f"{name}.toml").read_bytes())


@cache
def rows(name):
    """Each row as (time, {tag: value}), without its empty cells."""
    with gzip.open(readings_path(name), "rt") as file:
        return [(row.pop("time"), {tag: float(v) for tag, v in row.items() if v}) for row in csv.DictReader(file)]


def readings(name):
    """A fresh copy of the case's readings."""
    return as_series(rows(name))


def as_series(rows):
    """Rows of (ISO time, {tag: value}), in order of time, as the engine's series."""
    pairs = {}
    for time, values in rows:
        instant = to_instant(datetime.fromisoformat(time))
        for tag, value in values.items():
            pairs.setdefault(tag, []).append((instant, value))
    return {
        tag: Series(np.array([t for t, _ in p]), np.array([v for _, v in p], float), np.ones(len(p), bool))
        for tag, p in pairs.items()
    }


def state(document, readings, start, end, records=()):
    """The statement, as JSON values, of a document and readings between two ISO dates or times."""
    site = protocols.load_site(document, records)
    evidence = MemoryEvidence(protocols.build_engine(site), readings, now())
    statement = protocols.state(evidence, parse_instant(start, site.zone), parse_instant(end, site.zone))
    return statement.model_dump(mode="json")


def terms(statement):
    return {term["symbol"]: term["value"] for term in statement["terms"]}


def assert_close(actual, wanted, path="", subset=False):
    """Compare JSON values, numbers to 1e-9. With `subset`, objects in `actual` may have further keys."""
    if isinstance(wanted, dict):
        assert wanted.keys() <= actual.keys() if subset else wanted.keys() == actual.keys(), (path, list(actual))
        for key, value in wanted.items():
            assert_close(actual[key], value, f"{path}.{key}", subset)
    elif isinstance(wanted, list):
        assert len(actual) == len(wanted), (path, actual, wanted)
        for number, (ours, theirs) in enumerate(zip(actual, wanted, strict=True)):
            assert_close(ours, theirs, f"{path}[{number}]", subset)
    elif isinstance(wanted, int | float) and actual is not None:
        assert isclose(actual, wanted, rel_tol=1e-9, abs_tol=1e-9), (path, actual, wanted)
    else:
        assert actual == wanted, (path, actual, wanted)


def check(name, statement):
    """Assert that a statement gives all that the case expects, and that each of its terms explains itself."""
    wanted = expected(name)
    actual = {**statement, "terms": {**statement["details"], **terms(statement)}}
    if "days" in wanted:
        actual["days"] = [day for day in statement["days"] if day["stream"] == wanted["days"][0]["stream"]]
    assert_close(actual, wanted, name, subset=True)
    check_terms(statement)


def check_terms(statement):
    symbols = terms(statement)
    for term in statement["terms"]:
        assert term["equation"] and term["unit"] and term["name"] and term["inputs"], term
        for name in term["inputs"]:
            origin = name.partition(":")[0]
            assert name in symbols or origin in ("rollup", "channel", "site", "record", "table", "protocol", "period")
    assert statement["terms"][0]["value"] == statement["reductions_tco2e"]
