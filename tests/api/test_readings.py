import csv
import gzip
import io
import json
from datetime import UTC, datetime, timedelta

import pytest

from firedamp.api import limits
from tests.api.sample import CSV, DOCUMENT, LATER, NOON, items, problem, stored

FIRST = {"time": NOON, "values": {"FT-101": 412.5, "AT-101": 61.2}}
SECOND = {"time": LATER, "values": {"FT-101": 410, "AT-101": 61}}
EXPECTED = {(m["time"], tag): value for m in (FIRST, SECOND) for tag, value in m["values"].items()}
ARRAY = json.dumps([FIRST, SECOND]).encode()
LINES = f"{json.dumps(FIRST)}\n{json.dumps(SECOND)}\n".encode()
TELEGRAF = {
    "metrics": [
        {"name": "modbus", "tags": {"host": "gw"}, "fields": m["values"], "timestamp": 1772366400 + 900 * step}
        for step, m in enumerate((FIRST, SECOND))
    ]
}
INFLUX = b"modbus FT-101=412.5,AT-101=61.2 1772366400000000000\nmodbus FT-101=410i,AT-101=61 1772367300000000000\n"


def body(content, kind=None, **headers):
    return {"content": content, "headers": ({"Content-Type": kind} if kind else {}) | headers}


FORMS = {
    "array": body(ARRAY, "application/json"),
    "array with no content type": body(ARRAY),
    "array as curl -d labels it": body(ARRAY, "application/x-www-form-urlencoded"),
    "lines": body(LINES, "application/x-ndjson"),
    "gzipped lines": body(gzip.compress(LINES), "application/x-ndjson", **{"Content-Encoding": "gzip"}),
    "telegraf": body(gzip.compress(json.dumps(TELEGRAF).encode()), "text/plain", **{"Content-Encoding": "gzip"}),
    "line protocol": body(INFLUX, "text/plain; charset=utf-8"),
    "gzipped line protocol": body(gzip.compress(INFLUX), "text/plain", **{"Content-Encoding": "gzip"}),
    "line protocol labelled as JSON": body(INFLUX, "application/json"),
    "line protocol in seconds": body(INFLUX.replace(b"000000000\n", b"\n")) | {"params": {"precision": "s"}},
    "csv under a line like line protocol": body(b"Logger id=5\n" + CSV, "text/plain"),
    "csv": body(CSV, "text/csv"),
    "gzipped csv": body(gzip.compress(CSV), "text/csv", **{"Content-Encoding": "gzip"}),
    "csv in a form": {"files": {"file": ("log.csv", CSV)}},
    "lines in a form": {"files": {"file": ("log.jsonl.gz", gzip.compress(LINES))}},
}


def post(service, site, **options):
    return service.client.post(f"/v1/sites/{site}/readings", **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_body_stores_the_same_readings(service, site, form):
    reply = post(service, site, **FORMS[form])
    assert reply.status_code == 202, reply.text
    assert (reply.json()["accepted"], reply.json()["rejected"]) == (4, 0)
    assert stored(service, site) == EXPECTED


@pytest.mark.parametrize("form", ["array", "line protocol", "csv"])
def test_a_dry_run_counts_and_stores_nothing(service, site, form):
    reply = post(service, site, params={"dry_run": True}, **FORMS[form])
    assert (reply.status_code, reply.json()["accepted"]) == (200, 4)
    assert stored(service, site) == {}


def test_a_misspelt_option_is_refused_rather_than_ignored(service, site):
    assert "dryrun" in problem(post(service, site, params={"dryrun": True}, content=CSV), 422)
    assert stored(service, site) == {}


def test_the_reply_says_what_was_refused_and_that_is_kept(service, site):
    sent = [
        {"time": NOON, "values": {"FT-101": 1, "FT-999": 2, "AT-101": "much"}},
        {"time": "soon", "values": {"FT-101": 3}},
    ]
    receipt = post(service, site, json=sent).json()
    assert (receipt["accepted"], receipt["rejected"]) == (1, 3)
    assert [(p["message"], p["tag"]) for p in receipt["problems"]] == [(1, "FT-999"), (1, "AT-101"), (2, None)]
    assert stored(service, site) == {(NOON, "FT-101"): 1}
    (reject,) = items(service, f"/v1/sites/{site}/rejected")
    kept = service.client.get(f"/v1/sites/{site}/rejected/{reject['id']}/payload").text.splitlines()
    assert list(map(json.loads, kept)) == [{"time": NOON, "values": {"FT-999": 2, "AT-101": "much"}}, sent[1]]


def test_a_post_cannot_speak_for_another_site(service, site):
    other = service.apply(DOCUMENT, id="neighbour")
    assert post(service, site, json=FIRST | {"site": other}).json()["accepted"] == 0
    assert stored(service, other) == stored(service, site) == {}


def test_lines_without_timestamps_get_a_202_that_names_the_cure(service, site):
    reply = post(service, site, content=b"modbus FT-101=1,AT-101=2\n")
    assert (reply.status_code, reply.json()["accepted"], reply.json()["rejected"]) == (202, 0, 2)
    assert "no timestamp" in reply.json()["problems"][0]["reason"]


def test_a_body_that_is_not_json_is_an_error_and_is_still_kept(service, site):
    assert "not JSON" in problem(post(service, site, **body(b'{"time": "2026', "application/json")), 422)
    assert [reject["preview"] for reject in items(service, f"/v1/sites/{site}/rejected")] == ['{"time": "2026']


def test_values_that_json_cannot_hold_come_back_as_null(service, site):
    text = b'{"time": "%b", "values": {"FT-101": NaN, "AT-101": "NaN", "TT-101": 1e999}}' % NOON.encode()
    assert post(service, site, content=text).status_code == 202
    assert list(stored(service, site).values()) == [None] * 3


def test_unreadable_rows_are_reported_by_line_and_kept_once(service, site):
    for _ in range(2):
        receipt = post(service, site, params={"name": "log.csv"}, content=CSV + b"00-???-00,1,2\n").json()
    assert (receipt["accepted"], receipt["rejected"]) == (4, 1)
    assert receipt["file"]["unreadable"][0]["line"] == 4
    (reject,) = items(service, f"/v1/sites/{site}/rejected")
    assert (reject["origin"], reject["preview"], reject["kind"]) == ("file log.csv, line 4", "00-???-00,1,2", "file")
    assert items(service, f"/v1/sites/{site}/conflicts") == []


def test_a_row_from_a_reset_clock_is_not_counted_as_accepted(service, site):
    receipt = post(service, site, content=CSV + b"1970-01-01T00:00:00Z,1,2\n").json()
    assert (receipt["accepted"], receipt["file"]["unreadable"][0]["line"]) == (4, 4)


def test_an_ambiguous_file_names_the_setting_that_a_query_parameter_then_gives(service, site):
    text = b"time,FT-101\n01/02/2026 07:00,5\n01/02/2026 07:15,-1\n"
    refused = post(service, site, content=text)
    problem(refused, 422)
    assert refused.json()["errors"][0]["field"] == "date_order"
    post(service, site, content=text, params={"date_order": "dmy", "no_value": ["-1", "OFF"]})
    assert stored(service, site) == {("2026-02-01T12:00:00Z", "FT-101"): 5, ("2026-02-01T12:15:00Z", "FT-101"): None}


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (body(b""), 422, "empty"),
        (body(gzip.compress(ARRAY)[:-12], "application/json"), 400, "gzip"),
        (body(ARRAY, **{"Content-Encoding": "br"}), 415, "use gzip"),
        (body(gzip.compress(b"[]" + b" " * limits.MESSAGES_BYTES)), 413, "16 MiB once decompressed"),
        (body(b"--x\r\nnot a part", "multipart/form-data; boundary=x"), 400, "multipart"),
        ({"files": {"file": ("a.csv", CSV)}, "data": {"dry_run": "true"}}, 422, "query parameters"),
        ({"content": CSV, "params": {"timezone": "Mars/Olympus"}}, 422, "timezone"),
    ],
    ids=["empty", "cut gzip", "brotli", "gzip bomb", "broken form", "field in form", "bad setting"],
)
def test_a_body_that_cannot_be_used_is_refused_with_the_cause(service, site, options, status, words):
    assert words in problem(post(service, site, **options), status)


@pytest.mark.parametrize("chunked", [False, True])
def test_too_large_a_body_is_refused_whether_or_not_it_declares_its_length(service, site, chunked):
    text = b"[]" + b" " * limits.MESSAGES_BYTES
    assert "16 MiB" in problem(post(service, site, **body(iter([text]) if chunked else text, "application/json")), 413)


def test_readings_come_back_by_tag_and_by_half_open_local_range(service, site):
    times = ["2026-03-01T04:59:59Z", "2026-03-01T05:00:00Z", "2026-03-02T04:59:59Z", "2026-03-02T05:00:00Z"]
    post(service, site, json=[{"time": time, "values": {"FT-101": 1, "AT-101": 2}} for time in times])
    day = stored(service, site, tag="FT-101", **{"from": "2026-03-01", "to": "2026-03-02"})
    assert list(day) == [(times[1], "FT-101"), (times[2], "FT-101")]
    assert len(stored(service, site, limit=3)) == 8
    unescaped_plus = service.client.get(f"/v1/sites/{site}/readings?from=2026-03-02T06:00:00+01:00")
    assert [reading["time"] for reading in unescaped_plus.json()["items"]] == [times[3]] * 2


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"tag": "FT-1O1"}, "did you mean 'FT-101'"),
        ({"from": "yesterday"}, "from: "),
        ({"to": "9999-12-31"}, "to: "),
        ({"from": "2026-03-01", "to": "2026-03-01"}, "must come after"),
        ({"from": "1900-01-01", "to": "2026-03-01"}, "longer than"),
        ({"cursor": "!"}, "cursor"),
        ({"cursor": "MQ"}, "cursor"),
        ({"limit": 10**30}, "limit"),
    ],
)
def test_a_bad_query_names_its_parameter(service, site, params, words):
    assert words in problem(service.client.get(f"/v1/sites/{site}/readings", params=params), 422)


def test_csv_streams_every_reading_once_and_can_be_imported_elsewhere(service, site):
    # Dense stretches years apart, so that batches end in the middle of an instant and windows come back empty.
    starts = [datetime(year, 1, 1, tzinfo=UTC) for year in (2021, 2026)]
    times = [start + timedelta(seconds=step) for start in starts for step in range(2_000)]
    sent = [
        {"time": t.isoformat(), "values": {"FT-101": n, "AT-101": -0.5, "TT-101": None}} for n, t in enumerate(times)
    ]
    post(service, site, json=sent)
    service.settle()
    reply = service.client.get(f"/v1/sites/{site}/readings", headers={"Accept": "text/csv"})
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert [(row["time"], row["tag"], float(row["value"]) if row["value"] else None) for row in rows] == [
        (message["time"], tag, value) for message in sent for tag, value in message["values"].items()
    ]
    again = post(service, site, content=reply.content, params={"dry_run": True}).json()
    assert (again["file"]["rows"], again["rejected"]) == (len(rows), 0)


def test_a_tag_cannot_become_a_spreadsheet_formula(service):
    site = service.apply(
        DOCUMENT.replace("[channels]", '[channels]\n"=1+1" = { measures = "status", every = "1h" }'), id="sums"
    )
    post(service, site, json={"time": NOON, "values": {"=1+1": -1}})
    service.settle()
    assert ",'=1+1,-1.0," in service.client.get(f"/v1/sites/{site}/readings", params={"format": "csv"}).text


def test_a_conflict_stays_visible_until_a_person_corrects_the_reading(service, site):
    path = f"/v1/sites/{site}"
    for value in (100, 200):
        post(service, site, json={"time": NOON, "values": {"FT-101": value}})
    (conflict,) = items(service, f"{path}/conflicts")
    assert (conflict["standing"], conflict["value"]) == (100, 200)
    assert items(service, f"{path}/conflicts", **{"from": "2026-03-02"}) == []

    correction = {"tag": "FT-101", "time": conflict["time"], "value": 200, "name": "Ada", "reason": "PLC restart"}
    made = service.client.post(f"{path}/corrections", json=correction)
    assert made.status_code == 201
    assert items(service, f"{path}/conflicts") == []
    assert items(service, f"{path}/conflicts", status="settled")[0]["correction"] == made.json()["id"]
    assert items(service, f"{path}/corrections") == [made.json()]
    (reading,) = items(service, f"{path}/readings")
    assert (reading["value"], reading["corrected"], reading["corrected_value"]) == (100, True, 200)
    assert items(service, f"{path}/audit")[-1]["action"] == "correction.add"


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("tag", "FT\0"),
        ("time", LATER),
        ("time", "9999-12-31T23:59:59-12:00"),
        ("time", "2025-11-02T01:30"),
        ("value", float("nan")),
        ("value", 10**400),
        ("name", " "),
        ("reason", ""),
        ("reason", "\ud800"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_correction_names_its_field(service, site, field, value):
    correction = {"tag": "FT-101", "time": NOON, "value": 1, "name": "Ada", "reason": "why", field: value}
    reply = service.client.post(f"/v1/sites/{site}/corrections", **body(json.dumps(correction), "application/json"))
    assert problem(reply, 422).startswith(f"{field}: ")


def test_a_reject_is_replayed_once_the_site_knows_its_tag(service, site):
    path = f"/v1/sites/{site}/rejected"
    post(service, site, json={"time": NOON, "values": {"XS-301": True}})
    assert service.client.post(f"{path}/replay").json() == {"replayed": 0, "remaining": 1, "readings": 0}
    service.apply(DOCUMENT.replace("[channels]", '[channels]\nXS-301 = { measures = "status", every = "1h" }'), id=site)
    assert service.client.post(f"{path}/replay").json() == {"replayed": 1, "remaining": 0, "readings": 1}
    assert stored(service, site) == {(NOON, "XS-301"): 1}
    assert [reject["status"] for reject in items(service, path, status="all")] == ["replayed"]


def test_only_the_named_rejects_of_that_site_are_dismissed(service, site):
    path, other = f"/v1/sites/{site}/rejected", service.apply(DOCUMENT, id="bystander")
    for tag in "AB":
        post(service, site, json={"time": NOON, "values": {tag: 1}})
    first, second = items(service, path)
    dismissal = {"ids": [first["id"]], "reason": "commissioning test"}
    assert service.client.post(f"/v1/sites/{other}/rejected/dismiss", json=dismissal).json() == {"dismissed": 0}
    problem(service.client.get(f"/v1/sites/{other}/rejected/{first['id']}/payload"), 404)
    problem(service.client.post(f"{path}/dismiss", json={"id": first["id"], "reason": "a typo must not mean all"}), 422)
    assert service.client.post(f"{path}/dismiss", json=dismissal).json() == {"dismissed": 1}
    assert items(service, path) == [second]
