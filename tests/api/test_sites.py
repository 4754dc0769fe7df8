import io
import json
from datetime import datetime

import openpyxl
import pytest

from firedamp.site import parse_document
from tests.api.sample import DOCUMENT, FIELD_CHECK, items, problem


def test_each_change_of_a_document_is_a_version_whether_toml_or_json(service):
    path, document = "/v1/sites/north-gob", parse_document(DOCUMENT)
    replies = [
        service.client.put(path, content=DOCUMENT, headers={"Content-Type": "application/toml"}),
        service.client.put(path, json=document),
        service.client.put(path, json=document | {"name": "<b>North</b>"}),
    ]
    outcomes = [(reply.status_code, reply.json()["version"], reply.json()["changed"]) for reply in replies]
    assert outcomes == [(201, 1, True), (200, 1, False), (200, 2, True)]
    assert service.client.get(path).json()["name"] == "<b>North</b>"
    assert [version["version"] for version in items(service, f"{path}/versions", limit=1)] == [1, 2]
    assert service.client.get(f"{path}/versions/1").json()["document"] == document
    problem(service.client.get(f"{path}/versions/{2**62}"), 404)
    log = items(service, f"{path}/audit")
    assert [(entry["action"], entry["actor"].split()[0]) for entry in log] == [("site.apply", "tests")] * 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("timezone", "timezon", "did you mean 'timezone'"),
        ('flow = "FT-101"', 'flow = "FT-102"', "streams.gob-1.flow"),
        ('"north-gob"', '"south-gob"', "the document is for 'south-gob'"),
        ("gwp = 25", "gwp = nan", "gwp"),
        ("gwp = 25", 'gwp = 25\nname = "\\u0000"', "NUL"),
        ("gwp = 25", "gwp = ", "not valid TOML"),
        ("2025-06-01", "9999-12-31", "commenced"),
    ],
)
def test_a_bad_document_is_explained(service, old, new, words):
    assert words in problem(service.client.put("/v1/sites/north-gob", content=DOCUMENT.replace(old, new)), 422)


def test_the_list_of_sites_pages_and_holds_only_what_the_key_covers(service):
    ours = [service.apply(DOCUMENT, id=name) for name in ("list-a", "list-b", "list-c")]
    assert [site["id"] for site in items(service, "/v1/sites", limit=2) if site["id"] in ours] == ours
    with service.client_for(service.new_key("read", ["list-b"])) as client:
        assert [site["id"] for site in client.get("/v1/sites").json()["items"]] == ["list-b"]


def test_an_unknown_site_is_a_404(service):
    assert "no site 'nowhere'" in problem(service.client.get("/v1/sites/nowhere/records"), 404)


def test_a_record_is_added_once_and_withdrawn_with_a_reason(service, site):
    path = f"/v1/sites/{site}/records"
    first = service.client.post(path, json=FIELD_CHECK)
    again = service.client.post(path, json=[FIELD_CHECK])
    assert (first.status_code, first.json()["added"], again.status_code, again.json()["repeated"]) == (201, 1, 200, 1)
    withdraw = f"{path}/{first.json()['ids'][0]}/withdraw"
    assert "reason" in problem(service.client.post(withdraw, json={"reason": " "}), 422)
    assert "Content-Type" in problem(service.client.post(withdraw, data={"reason": "a form"}), 422)
    assert service.client.post(withdraw, json={"reason": "wrong meter"}).status_code == 204
    problem(service.client.post(withdraw, json={"reason": "twice"}), 404)
    (record,) = items(service, path)
    assert (record["record"], record["withdrawn_reason"]) == (FIELD_CHECK, "wrong meter")


def test_a_wrong_record_is_numbered_as_it_was_sent_and_none_is_added(service, site):
    path = f"/v1/sites/{site}/records"
    standing = [FIELD_CHECK | {"drift": drift} for drift in (0.01, 0.02, 0.03)]
    service.client.post(path, json=standing)
    sent = [standing[0], FIELD_CHECK | {"drift": 0.04}, FIELD_CHECK | {"channel": "FT-102"}]
    assert problem(service.client.post(path, json=sent), 422).startswith("records[3].channel: ")
    assert len(items(service, path)) == 3


@pytest.mark.parametrize(
    "text",
    [
        "[1]",
        "{",
        "[" * 100_000,
        json.dumps(FIELD_CHECK | {"drift": float("nan")}),
        json.dumps(FIELD_CHECK | {"note": "\0"}),
    ],
    ids=["no object", "cut", "deep", "nan", "nul"],
)
def test_json_that_is_no_record_is_refused(service, site, text):
    reply = service.client.post(f"/v1/sites/{site}/records", content=text, headers={"Content-Type": "application/json"})
    problem(reply, 422)


def test_records_come_from_csv_and_from_a_workbook(service, site):
    path = f"/v1/sites/{site}/records"
    text = "kind,channel,time,drift\nfield-check,FT-101,2026-03-01 09:00,0.01\n"
    assert service.client.post(path, content=text).status_code == 201
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["kind", "channel", "time"])
    book.active.append(["calibration", "AT-101", datetime.fromisoformat("2026-04-01T10:30")])
    book.save(saved)
    assert service.client.post(path, files={"file": ("checks.xlsx", saved.getvalue())}).status_code == 201
    records = [item["record"] for item in items(service, path)]
    assert [(record["channel"], record["time"][:16]) for record in records] == [
        ("FT-101", "2026-03-01T09:00"),
        ("AT-101", "2026-04-01T10:30"),
    ]
