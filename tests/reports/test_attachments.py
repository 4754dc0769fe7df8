"""Attachments, from the upload through the records to the bundle and the report."""

import hashlib
import io
import json
from urllib.parse import unquote

import pytest
from pypdf import PdfReader

from firedamp import protocols
from firedamp.api import limits
from firedamp.reports.bundle import archive
from firedamp.reports.bundle.verify import verify
from tests import cases
from tests.api.sample import problem
from tests.reports.support import members, resealed, run, zipped
from tests.reports.test_closing import CLEAN, TWO_DAYS, Site

CERTIFICATE = b"<html><script>alert(1)</script>Calibrated"
SHA256 = hashlib.sha256(CERTIFICATE).hexdigest()
ABSENT = "ab" * 32
CHECK = {"kind": "field-check", "channel": "FT-101", "time": "2025-06-04T09:00", "drift": 0.01}


@pytest.fixture
def site(stack, request):
    return Site(stack, hashlib.sha256(request.node.name.encode()).hexdigest()[:12], cases.document(CLEAN))


def attach(site, content=CERTIFICATE, filename="certificate.html", **fields):
    return site.request("POST", "attachments", files={"file": (filename, content, "text/html")}, data=fields)


def test_a_file_is_kept_once_for_its_own_site_and_only_downloaded(stack, site):
    first = attach(site, name="Ann", reason="Yearly")
    again = attach(site, filename="other.pdf")
    assert (first.status_code, again.status_code, first.json()["sha256"]) == (201, 200, SHA256)
    assert site.get("attachments")["items"] == [first.json()] == [again.json()]
    (logged,) = [entry["detail"] for entry in site.get("audit")["items"] if entry["action"] == "attachment.add"]
    assert (logged["name"], logged["reason"]) == ("Ann", "Yearly")
    reply = site.request("GET", f"attachments/{SHA256.upper()}")
    assert (reply.content, reply.headers["content-type"]) == (CERTIFICATE, "application/octet-stream")
    assert reply.headers["content-disposition"] == 'attachment; filename="certificate.html"'
    assert reply.headers["x-content-type-options"] == "nosniff"

    other = Site(stack, "neighbour", site.document)
    assert other.get("attachments")["items"] == []
    problem(other.request("GET", f"attachments/{SHA256}"), 404)
    refused = other.request("POST", "records", json=[CHECK, CHECK | {"attachments": [SHA256]}])
    assert problem(refused, 422).startswith(f"records[2].attachments: the site has no attachment {SHA256}")
    assert other.get("records")["items"] == []


def test_a_document_that_names_what_the_site_lacks_is_stored_with_a_warning(stack, site):
    path = f"/v1/sites/{site.id}"
    stored = stack.client.put(
        path, json=site.document | {"id": site.id, "records": [CHECK | {"attachments": [SHA256]}]}
    )
    assert SHA256 in str(stored.json()["warnings"])
    attach(site)
    assert SHA256 not in str(stack.client.get(path).json()["warnings"])


@pytest.mark.parametrize(
    ("sent", "kept"),
    [("Prüfschein; Nr. 7.pdf", "Prüfschein; Nr. 7.pdf"), ("../../a.pdf", "a.pdf"), ("a\u202efdp.exe", "a fdp.exe")],
)
def test_a_file_s_name_stays_text(site, sent, kept):
    assert attach(site, filename=sent).json()["filename"] == kept
    kind, *names = site.request("GET", f"attachments/{SHA256}").headers["content-disposition"].split("; ")
    assert (kind, unquote(names[-1].partition("=")[2].removeprefix("UTF-8''").strip('"'))) == ("attachment", kept)


def test_a_wrong_upload_is_explained(site):
    assert problem(attach(site, b""), 422) == "file: is empty"
    assert problem(attach(site, reson="typo"), 422).startswith("reson: ")
    assert problem(site.request("POST", "attachments", content=CERTIFICATE), 422).startswith("file: send a form")
    for excess in (1, 2 * limits.MIB):
        assert "25 MiB" in problem(attach(site, bytes(limits.ATTACHMENT_BYTES + excess)), 413)
    assert site.get("attachments")["items"] == []


def test_a_spreadsheet_names_attachments_by_hash_and_anything_else_is_a_remark(site):
    attach(site)
    table = "kind,channel,time,Attachment\ninspection,FT-101,2025-06-04,{}\ninspection,AT-101,2025-06-04,photo.jpg\n"
    site.post("records", files={"file": ("records.csv", table.format(SHA256))})
    by_hash, by_name = (item["record"] for item in site.get("records")["items"])
    assert (by_hash["attachments"], by_name["note"]) == ([SHA256], "attachment: photo.jpg")
    cut_short = site.request("POST", "records", files={"file": ("records.csv", table.format(SHA256[:-1]))})
    assert "is not an attachment's SHA-256" in problem(cut_short, 422)


def test_naming_an_attachment_recomputes_no_rollups():
    bare, named = (protocols.load_site(cases.document(CLEAN), [r]) for r in (CHECK, CHECK | {"attachments": [SHA256]}))
    assert bare.fingerprint == named.fingerprint


@pytest.fixture(scope="module")
def closed(stack):
    """A site whose document names one attachment that it lacks, and whose field check names one that it has."""
    site = Site.of_case(stack, CLEAN, "attached")
    inspection = {"kind": "inspection", "channel": "FT-101", "time": "2025-06-04", "attachments": [ABSENT]}
    stack.apply(site.document, id=site.id, records=[*site.document.get("records", []), inspection])
    attach(site, filename="Prüfschein <7>.pdf")
    attach(site, b"named by no record")
    site.post("records", CHECK | {"attachments": [SHA256.upper()]})
    return site, site.post("periods", TWO_DAYS)


def test_the_bundle_carries_what_the_records_name_and_the_report_lists_it(closed, tmp_path, capsys):
    site, period = closed
    files = members(site.bundle(period))
    assert json.loads(files["manifest.json"])["version"] == 2
    carried = {name: content for name, content in files.items() if name.startswith("attachments/")}
    assert carried == {f"attachments/Pr_fschein_7-{SHA256}.pdf": CERTIFICATE}
    (imported,) = json.loads(files["imports.json"])["imports"]
    assert imported["sha256"] == hashlib.sha256(cases.readings_path(CLEAN).read_bytes()).hexdigest()
    assert any(ABSENT in warning for warning in period["warnings"])
    (path := tmp_path / "bundle.zip").write_bytes(site.bundle(period))
    status, said = run(capsys, "verify", path)
    assert status == 0 and "Prüfschein <7>.pdf" in said and f"did not have:\n  - {ABSENT}" in said
    for report in (f"periods/{period['id']}/revisions/1/report", "reductions/report"):
        text = "".join("".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(site.get(report))).pages)
        assert f"Prüfschein<7>.pdffield-check{SHA256}" in text and "Missing:" in text


def test_an_attachment_cannot_be_swapped_dropped_or_slipped_in(closed):
    files = members(closed[0].bundle(closed[1]))
    (member,) = (name for name in files if name.startswith("attachments/"))
    forged = CERTIFICATE.upper()
    relisted = files["attachments.json"].replace(
        f'"{SHA256}"'.encode(), f'"{hashlib.sha256(forged).hexdigest()}"'.encode()
    )
    without = {name: content for name, content in files.items() if name != member}
    for words, edited in [
        ("is not the attachment", resealed(files | {member: forged})),
        ("is not the attachment", resealed(without)),
        ("which the bundle lacks", resealed(files | {member: forged, "attachments.json": relisted})),
        ("which the bundle lacks", resealed(without, version=1)),
        ("is not listed in attachments.json", resealed(files | {"attachments/more.pdf": b"more"})),
    ]:
        assert words in verify(io.BytesIO(zipped(edited))).files[0]


def test_the_largest_attachment_goes_from_the_command_line_into_a_bundle(stack, site, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FIREDAMP_URL", stack.url)
    monkeypatch.setenv("FIREDAMP_API_KEY", stack.key)
    monkeypatch.setattr(archive, "ALWAYS_BYTES", limits.MIB)  # as if the bundle had several such files
    scan = tmp_path / "blank.tiff"
    scan.write_bytes(bytes(limits.ATTACHMENT_BYTES))
    sha256 = run(capsys, "attachments", "add", site.id, scan)[1].strip()
    assert sha256 in run(capsys, "attachments", "list", site.id)[1]
    run(capsys, "attachments", "download", site.id, sha256, "--out", tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == scan.read_bytes()
    site.post("records", CHECK | {"attachments": [sha256]})
    site.verified(site.post("periods", TWO_DAYS))
