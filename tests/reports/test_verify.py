"""`firedamp verify` on a bundle that an earlier release wrote, and on every way of spoiling it."""

import io
import json
import random
import stat
import warnings
import zipfile
from pathlib import Path

import pytest

from firedamp.reports.bundle.manifest import BundleError
from firedamp.reports.bundle.verify import verify
from firedamp.reports.software import software
from tests.reports.support import members, one_digit_changed, resealed, run, zipped

# Never make this file again: verifiers hold bundles like it, and each later release must accept them.
VERSION_1 = Path(__file__).with_name("version-1.zip")
DIGEST = "80515b28f49e3331ad03cb6a090072b664a717d91b11cd66a4cdeb5e1c8b2880"
FLOW = "readings/01-FT-101.csv"
TIME = "2025-06-03T16:00:00Z"


@pytest.fixture
def files():
    return members(VERSION_1.read_bytes())


@pytest.fixture
def refusal(tmp_path, capsys):
    """What the command says of a bundle that it must fail. An exception would fail the test."""

    def check(content):
        (path := tmp_path / "bundle.zip").write_bytes(content if isinstance(content, bytes) else zipped(content))
        status, said = run(capsys, "verify", path)
        assert status == 1 and "\nVerified" not in said
        return said

    return check


def with_json(files, name, edit):
    value = json.loads(files[name])
    edit(value)
    return files | {name: json.dumps(value).encode()}


def test_a_version_1_bundle_verifies_for_ever(capsys):
    status, said = run(capsys, "verify", VERSION_1, "--digest", DIGEST.upper())
    assert status == 0 and f"Manifest SHA-256: {DIGEST}" in said and "2 corrected" in said


def test_a_bundle_packed_again_is_the_same_bundle(files):
    assert verify(io.BytesIO(zipped({"readings/": b""} | files, zipfile.ZIP_STORED)), DIGEST).verified


def test_a_changed_file_is_named(files, refusal):
    for name in files.keys() - {"manifest.json"}:
        assert f"{name} does not match its digest" in refusal(files | {name: files[name] + b"\n"})


def test_readings_and_manifest_both_edited_fail_on_the_term(files, refusal):
    said = refusal(resealed(one_digit_changed(files, "FT-101", TIME)[1]))
    assert "term ch4_scf:gob-flare: stated" in said and f"{FLOW}, 2025-06-03" in said


def test_an_edit_that_moves_no_figure_shows_in_the_daily_totals(files, refusal):
    name, edited = one_digit_changed(files, "TE-102", TIME)
    said = refusal(resealed(edited))
    assert f"{name}, 2025-06-03" in said and "Figures that do not follow" not in said


def test_only_the_digest_catches_an_edit_of_the_manifest_alone(files):
    bundle = zipped(resealed(files, warnings=[]))
    assert verify(io.BytesIO(bundle)).verified
    assert verify(io.BytesIO(bundle), DIGEST).files == [f"manifest.json does not have the digest given, {DIGEST}"]


@pytest.mark.parametrize(
    ("name", "edit", "words"),
    [
        ("statement.json", lambda s: s.update(creditable_tonnes=9999), "creditable_tonnes: stated 9999"),
        ("statement.json", lambda s: s["terms"][1].update(value=1.5), "term BE: stated 1.5"),
        ("statement.json", lambda s: s.update(vintages={"2026": 1}), "vintages.2025: stated nothing"),
        ("statement.json", lambda s: s["terms"].insert(0, s["terms"][0] | {"value": 1}), "lists a term twice"),
        ("statement.json", lambda s: s.update(terms=[3]), "statement.json: terms.0"),
        ("site.json", lambda s: s.update(gwp=28), "term GWP: stated 25.0, recomputed 28.0"),
        ("site.json", lambda s: s.update(protocol="other"), "site.json with records.json is not valid: protocol"),
        ("site.json", lambda s: s.update(id="other"), "not of the manifest's site"),
        ("records.json", lambda r: r.update(records=[]), "project_tco2e: stated"),
        ("records.json", lambda r: r.update(records=[1]), "records.json: records.0"),
    ],
)
def test_a_resealed_edit_of_a_document_fails(files, refusal, name, edit, words):
    assert words in refusal(resealed(with_json(files, name, edit)))


def test_wording_must_match_only_if_this_software_wrote_it(files):
    current = verify(io.BytesIO(zipped(files))).statement.model_dump_json().encode()
    files |= {"statement.json": current}
    assert verify(io.BytesIO(zipped(resealed(files, software=software())))).verified
    files = with_json(files, "statement.json", lambda s: s.update(losses=[]))
    ours, theirs = (verify(io.BytesIO(zipped(resealed(files, software=name)))) for name in (software(), "0.0.1"))
    assert not ours.verified and theirs.verified
    assert ours.figures == theirs.notes and "the number of losses: stated 0" in ours.figures[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (FLOW, b"time,", b"when,", f"{FLOW}, line 1: should read"),
        (FLOW, b",good,", b",fine,", f"{FLOW}, line 2: is not a time"),
        (FLOW, b"-06-03T", b"-06-31T", f"{FLOW}, at or after line 2"),
        (FLOW, b"T00:15", b"T00:00", f"{FLOW}, line 3: its time is not after"),
        (FLOW, b"2025-06-03T", b"1970-01-01T", "outside the manifest's extent"),
        (FLOW, b",good,", b"e999,good,", "line 2: the value is too large"),
        (FLOW, b"received\n", b"received\n" + b"9" * 2_000_000, "a line of over"),
        ("corrections.csv", b"FT-101", b"FT-999", "needs one of the site's tags"),
        ("corrections.csv", b":00Z", b":01Z", "corrects a reading that"),
        ("corrections.csv", b"\n", b"\n\xff", "corrections.csv is damaged"),
        ("daily-totals.csv", b"sum\n", b"sum\n1,2\n", "daily-totals.csv, line 2: should have 4 cells"),
        ("statement.json", b"{", b"[", "statement.json is not a JSON object"),
        ("statement.json", b"{", b'{"reductions_tco2e": 1e6,', "appears twice"),
        ("statement.json", b"{", b'{"a":' + b"[" * 100_000, "statement.json: not valid JSON"),
        ("statement.json", b"{", b'{"a": NaN,', "should be a finite number"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "",
)
def test_a_malformed_member_is_named(files, refusal, name, old, new, words):
    assert old in files[name]
    assert words in refusal(resealed(files | {name: files[name].replace(old, new, 1)}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "attachments.json is missing"),
        ({"version": 3}, "format version 3"),
        ({"format": "other"}, "not that of a Firedamp bundle"),
        ({"from": "1900-01-01T00:00:00Z"}, "at most 3,660 days"),
        ({"to": "9999-01-01T00:00:00Z"}, "manifest.json: to:"),
        ({"now": "2020-01-01T00:00:00Z"}, "end before `now`"),
        ({"extent": None}, "outside the manifest's extent"),
        ({"readings": {"FT-101": FLOW}}, "its own file of readings"),
        ({"files": {}}, "site.json is not listed"),
        ({"revision": 0, "site": "x\nVerified"}, "manifest.json: revision:"),
        ({"site": "x\nVerified"}, "x Verified"),
    ],
)
def test_a_bad_manifest_is_explained(files, refusal, changes, words):
    assert words in refusal(resealed(files, **changes))


def test_years_of_empty_channels_are_refused_before_any_work(files, refusal):
    spare = {f"spare-{number}": f"readings/spare-{number}.csv" for number in range(200)}
    channels = {tag: {"measures": "other", "every": "1m"} for tag in spare}
    files = with_json(files, "site.json", lambda site: site["channels"].update(channels))
    files |= dict.fromkeys(spare.values(), b"time,value,quality,received\n")
    readings = json.loads(files["manifest.json"])["readings"] | spare
    years = {"from": "2016-01-01T05:00:00Z", "extent": ["2000-01-01T00:00:00Z", "2100-01-01T00:00:00Z"]}
    assert "spans far more time" in refusal(resealed(files, readings=readings, **years))


def test_a_bad_archive_is_explained(files, refusal):
    whole = VERSION_1.read_bytes()
    assert "not a readable zip file" in refusal(b"time,value\n")
    assert "not a readable zip file" in refusal(whole[: len(whole) // 2])
    assert "manifest.json is missing" in refusal({"a.txt": b""})
    assert f"{FLOW} is missing" in refusal({name: part for name, part in files.items() if name != FLOW})
    assert "extra.csv is not listed" in refusal(files | {"extra.csv": b""})
    for name in ("../up.csv", "/root.csv", "readings\\a.csv", "C:a.csv", "a/b/c.csv", "a\x1b[2J"):
        assert "a path that no bundle uses" in refusal(files | {name: b""})
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    assert "is a link" in refusal(zipped([*files.items(), (link, b"site.json")]))
    with warnings.catch_warnings(action="ignore"):
        assert "site.json is in the zip twice" in refusal(zipped([*files.items(), ("site.json", b"{}")]))
    assert "another method than deflate" in refusal(zipped(files, zipfile.ZIP_BZIP2))
    assert "at most 11,100" in refusal(files | {f"{number}.csv": b"" for number in range(11_100)})
    with zipfile.ZipFile(bomb := io.BytesIO(whole), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", bytes(40 * 1024 * 1024))
    assert "would unpack to 40 MiB" in refusal(bomb.getvalue())


def test_damaged_bytes_never_raise_or_change_the_verdicts_figure():
    whole, chance, failed = VERSION_1.read_bytes(), random.Random(1), 0
    directory = whole.index(b"PK\x01\x02")
    figure = verify(io.BytesIO(whole)).statement.reductions_tco2e
    for _ in range(120):
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[chance.randrange(chance.choice([0, directory]), len(whole))] = chance.randrange(256)
        try:
            verdict = verify(io.BytesIO(damaged), DIGEST)
        except BundleError:
            failed += 1
        else:
            failed += not verdict.verified
            assert not verdict.verified or verdict.statement.reductions_tco2e == figure
    assert failed > 100
