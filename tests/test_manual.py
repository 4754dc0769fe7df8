"""The tutorial does what it shows, the worked statement adds up, and the manual's links lead somewhere."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from firedamp.ingest.draft import draft_site
from tests.cli.test_commands import firedamp

__all__ = ["firedamp"]

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "examples" / "tutorial"
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])


def read(page):
    return (ROOT / page).read_text("utf-8")


def matches(quoted, printed):
    """Lines may wrap differently, and `…` stands for anything."""
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in quoted.split("…"))
    return re.fullmatch(pattern, " ".join(printed.split()))


def test_the_tutorials_commands_print_what_it_quotes(stack, tmp_path):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    env = stack.env | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    sessions = "".join(re.findall(r"^```console\n(.*?)^```", read("docs/tutorial.md"), re.MULTILINE | re.DOTALL))
    steps = [step.partition("\n") for step in re.split(r"(?m)^\$ ", sessions)[1:]]
    assert steps[-1][0] == "firedamp verify bundle.zip"
    for command, _, quoted in steps:
        done = subprocess.run(
            ["bash", "-c", command], env=env, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        assert done.returncode == 0, (command, done.stdout)
        assert matches(quoted, done.stdout), (command, done.stdout)


def rounds_to(value, written):
    return round(Decimal(value), -Decimal(written).as_tuple().exponent) == Decimal(written)


def worked_out(arithmetic):
    assert re.fullmatch(r"[\d.()+−×/ ]+", arithmetic)
    return eval(arithmetic.replace("×", "*").replace("−", "-"))


def test_the_statement_worked_by_hand_adds_up_and_is_the_engines(firedamp):
    page = read("docs/worked-statement.md")
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\| [\d`].*", page)]
    for *_, arithmetic, result in rows:
        assert rounds_to(worked_out(arithmetic), result), arithmetic

    Path("site.toml").write_text(draft_site([(INPUTS / "flare.csv", "flare.csv")], site_id="north-flare").text, "utf-8")
    with Path("five.csv").open("w", newline="") as file:
        readings = [[f"2025-06-02 {row[0]}", *row[1:4]] for row in rows if ":" in row[0]]
        csv.writer(file).writerows([["time", "FT-101", "AT-101", "TE-102"], *readings])
    statement = json.loads(firedamp("calc", "site.toml", "five.csv", "--json").out)
    terms = {term["symbol"]: term for term in statement["terms"]}
    for symbol, _, equation, _, tonnes in rows[len(readings) :]:
        assert rounds_to(terms[symbol]["value"], tonnes), symbol
        assert terms[symbol]["equation"] == f"Eq. {equation}"
    [(arithmetic, held)] = re.findall(r": ([^:=]+) = ([\d.]+) t\.", page)
    assert rounds_to(worked_out(arithmetic), held)
    assert rounds_to(statement["held_tco2e"], held)
    assert f"so {statement['creditable_tonnes']} tonnes are creditable" in page


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
