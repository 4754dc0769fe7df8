"""The report, by the text that a reader finds in it."""

import io

import pytest
from pypdf import PdfReader

from firedamp.reports.pdf import write_report
from tests import cases
from tests.reports.support import dates, renamed, work_out, worked_case

CLEAN = "carb-drainage-clean"


def pages(worked):
    stream = io.BytesIO()
    write_report(*worked, stream)
    return PdfReader(stream).pages


def words(pages):
    return " ".join(" ".join(page.extract_text() for page in pages).split())


@pytest.mark.parametrize(
    "name", ["carb-drainage-gaps", "carb-vam", "vmr0002-sealed", "carb-livestock-modelled", "car-nitric-secondary"]
)
def test_the_report_has_the_statements_figures(name):
    statement, text = worked_case(name)[2], words(pages(worked_case(name)))
    assert f"{cases.expected(name)['reductions_tco2e']:,.2f}" in text
    assert statement.tables
    wanted = ["Reductions so far", "Valid data by channel", *(table.title for table in statement.tables)]
    wanted += [f"{year} {tonnes:,.2f}" for year, tonnes in statement.vintages.items()]
    wanted += [f"{gap.tag} {gap.start[:16].replace('T', ' ')}" for gap in statement.gaps if gap.hours >= 1]
    wanted += [*statement.warnings, *(loss.detail for loss in statement.losses)]
    assert [phrase for phrase in wanted if phrase not in text] == []


def test_time_after_the_last_reading_counts_against_availability():
    twice_as_long = dates(CLEAN) | {"to": "2025-06-16"}
    text = words(pages(work_out(cases.document(CLEAN), cases.readings(CLEAN), twice_as_long)))
    assert "FT-101 flow 15m 336 168 50 " in text and "gob-flare 336 168 0 168 50 " in text


def test_a_period_without_readings_has_a_report():
    assert "The site has no readings for this time" in words(pages(work_out(cases.document(CLEAN), {}, dates(CLEAN))))


def test_users_text_is_no_markup_and_any_script_can_be_printed():
    markup = '<a href="http://x">a</a><img src="x.png"/> &amp; <b'
    report = {"Шахта": "Łódź Ωμέγα", markup: "खान\x07", "Long": "line\n" * 400, "Unbroken": "x" * 2000}
    document, readings = renamed({"gob-flare": "<i>瓦斯", "FT-101": "w" * 128}, name="山西煤矿 탄광", report=report)
    found = pages(work_out(document, readings, dates(CLEAN)))
    text = words(found)
    assert "Шахта Łódź Ωμέγα" in text and "山西煤矿" in text and "탄광" in text
    assert markup.replace(" ", "") in text.replace(" ", "") and not any("/Annots" in page for page in found)
    assert "[U+0916][U+093E][U+0928][U+0007]" in text
