import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from firedamp.cli import create_app

FOLDERS = sorted((Path(__file__).parent / "inputs").iterdir())
each_input = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def calc(folder, prefix=""):
    """What is expected of a folder, and its statement. A file with the prefix stands in for the one without."""
    expected = json.loads((folder / "expected.json").read_text())

    def file(name):
        return folder / (prefix + name) if (folder / (prefix + name)).exists() else folder / name

    records = ["--records", file("records.csv")] if file("records.csv").exists() else []
    arguments = ["calc", file("site.toml"), file("readings.csv.gz"), *records, *expected["args"], "--json"]
    done = CliRunner().invoke(create_app("calc"), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return expected, json.loads(done.stdout)


def told(statement):
    return [(f["level"], f["code"], f["subject"], round(f["tco2e"]), f["message"]) for f in statement["findings"]]


@each_input
def test_a_fault_earns_no_more_than_the_evidence_supports(folder):
    expected, statement = calc(folder)
    tonnes = statement["creditable_tonnes"]
    assert expected.get("at_least", 0) <= tonnes <= expected.get("at_most", tonnes), told(statement)
    if expected.get("provisional"):
        assert statement["provisional"]
    for word in expected.get("names", []):
        assert word.lower() in json.dumps(statement["findings"]).lower(), told(statement)


@each_input
def test_its_clean_twin_keeps_every_tonne(folder):
    expected, statement = calc(folder, "clean-")
    assert abs(statement["creditable_tonnes"] - expected["clean"]) <= 1, told(statement)
    assert statement["held_tco2e"] == 0, told(statement)
    if expected.get("provisional"):
        assert statement["provisional"] == []


def test_the_manuals_example_is_a_real_finding():
    page = (Path(__file__).parents[2] / "docs" / "findings.md").read_text("utf-8")
    code, message = re.search(r"the finding `(.*?)`:\n\n> (.*)", page).groups()
    _, statement = calc(Path(__file__).parent / "inputs" / "mine-stuck-flow-meter")
    finding = statement["findings"][0]
    assert (finding["code"], finding["message"]) == (code, message)
