"""`calc` and `import` on folders and zip archives, a dry run's conflicts, and `import --watch`."""

import gzip
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from firedamp.cli import watching
from firedamp.cli.client import Api, Refused
from firedamp.ingest.files.growing import copy_whole_part
from firedamp.site.files import FileSettings
from tests.api.sample import CSV, DOCUMENT, LATER, NOON, items, service, site, stored
from tests.cli.test_commands import closed_port, connected, failure, firedamp
from tests.ingest.files.support import zipped

__all__ = ["closed_port", "connected", "firedamp", "service", "site"]

DAYS = {f"03{day}.csv": f"time,FT-101\n03/{day}/2026 08:00,{day}\n" for day in (11, 12, 13)} | {
    "0314.csv": "time,FT-101\n",
    "0315.csv": "",
    "notes.txt": "Logs of the north flare\n",
}
FLOWS = {(f"2026-03-{day}T12:00:00Z", "FT-101"): day for day in (11, 12, 13)}
FLARE = "time,FT-101,AT-101,TT-101,PT-101,TE-201\n" + "".join(
    f"2026-03-01 {clock},400,50,60,14.7,1450\n" for clock in ("06:15", "06:30", "06:45", "07:00")
)


@pytest.fixture
def logs(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs"


def fill(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


@pytest.mark.parametrize(("stamps", "start", "end"), [("start", "06:15", "07:15"), ("end", "06:00", "07:00")])
def test_calc_without_dates_takes_the_span_of_the_files(firedamp, tmp_path, stamps, start, end):
    fill(tmp_path, {"site.toml": f'stamps = "{stamps}"\n{DOCUMENT}', "log.csv": FLARE})
    span = ["--from", f"2026-03-01T{start}", "--to", f"2026-03-01T{end}"]
    whole, *partly = (
        json.loads(firedamp("calc", "site.toml", "log.csv", "--json", *given).out)
        for given in (span, span[:2], span[2:], [])
    )
    assert whole["reductions_tco2e"] == pytest.approx(122 / 24, rel=0.1)
    assert partly == [whole] * 3
    assert "the readings run from" in failure(firedamp("calc", "site.toml", "log.csv", "--from", "2026-04-01"))


def test_unreadable_rows_reach_the_statement(firedamp, logs):
    fill(logs, {"a.csv": FLARE, "b.csv": FLARE + "00-???-00,400,50,60,14.7,1450\n"})
    firedamp("site", "init", "--protocol", "vcs-vmr0002-1.0", "--out", "mine.toml")
    findings = json.loads(firedamp("calc", "mine.toml", "logs", "--json").out)["findings"]
    assert [finding["subject"] for finding in findings if "could not be read" in finding["message"]] == ["logs/b.csv"]


@pytest.mark.usefixtures("connected")
@pytest.mark.parametrize("given", ["logs", "logs.zip"])
def test_a_folder_or_a_zip_is_imported_with_one_summary(firedamp, service, site, logs, given):
    fill(logs, DAYS)
    Path("logs.zip").write_bytes(zipped(DAYS))
    for outcome in (firedamp("import", "site.toml", given, "--dry-run"), firedamp("import", site, given)):
        assert (outcome.code, outcome.err) == (0, "")
        assert (outcome.out.count("matched"), outcome.out.count("passed over")) == (1, 3)
    assert "Readings accepted: 3." in outcome.out
    assert stored(service, site) == FLOWS


def test_the_rejects_of_a_zip_name_their_files(service, site):
    archive = zipped(dict.fromkeys(("a.csv", "b.csv"), CSV + b"junk,1,2\n"))
    reply = service.client.post(f"/v1/sites/{site}/readings", content=archive, params={"name": "logs.zip"})
    assert (reply.status_code, reply.json()["rejected"], reply.json()["file"]["files"]) == (202, 2, 2)
    origins = sorted(reject["origin"] for reject in items(service, f"/v1/sites/{site}/rejected"))
    assert origins == ["file logs.zip/a.csv, line 4", "file logs.zip/b.csv, line 4"]


@pytest.mark.usefixtures("connected")
def test_a_dry_run_counts_the_readings_that_would_conflict(firedamp, service, site, tmp_path):
    firedamp("import", site, "log.csv", "--no-value", "61")
    before = stored(service, site)
    fill(tmp_path, {"new.csv": f"time,FT-101,AT-101\n{NOON},412.5,60\n{LATER},NaN,59\n2026-04-01T00:00Z,1,2\n"})
    fill(tmp_path, {"new.json": json.dumps({"time": NOON, "values": {"FT-101": 7, "AT-101": 61.2}})})
    for files, count in [(["log.csv"], 0), (["new.csv"], 1), (["new.csv", "new.json"], 2)]:
        assert f"would conflict with stored ones: {count}." in firedamp("import", site, *files, "--dry-run").out
    assert stored(service, site) == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_wherever_a_text_breaks_off_only_whole_lines_are_taken(tmp_path, encoding, line_end):
    lines = ["time,FT-101", "2026-03-01 06:00,412.5", "\u0a20\u0100\u0a0a,7"]
    data = "".join(line + line_end for line in lines).encode(encoding)
    for size in range(len(data) + 1):
        (tmp_path / "log").write_bytes(data[:size])
        copy = io.BytesIO()
        copy_whole_part(tmp_path / "log", copy, at_rest=True, last_line_is_whole=False)
        taken = copy.getvalue().decode(encoding).splitlines()
        assert taken == lines[: len(taken)]
    assert taken == lines


class Folder:
    """A watched folder, with a clock that the test turns."""

    def __init__(self, path, client, site):
        self.path, self.client, self.site = path, client, site
        self.now = 0
        self.posts = []
        client.event_hooks["request"] = [lambda request: self.posts.append(request.url.params["name"])]
        self.restart()

    def restart(self, **settings):
        state = self.path.parent / "state.json"
        self.watcher = watching.Watcher(
            Api(self.client), self.site, self.path, FileSettings(**settings), state, lambda: self.now
        )

    def append(self, name, data):
        with (self.path / name).open("ab") as file:
            file.write(data)

    def look(self, after_s=10):
        """Looks twice, and returns the names of the files that were sent."""
        self.posts.clear()
        for _ in range(2):
            self.watcher.look()
            self.now += after_s
        return list(self.posts)


@pytest.fixture
def folder(service, site, logs):
    with service.client_for(service.new_key("ingest", name=f"logger of {site}")) as client:
        yield Folder(logs, client, site)


def test_a_growing_file_is_followed_and_half_a_line_is_never_stored(folder, service, site):
    folder.append("log.csv", CSV[:9])
    assert folder.look() == []
    folder.append("log.csv", CSV[9:-2])
    assert folder.look() == ["log.csv"]
    assert stored(service, site) == {(NOON, "FT-101"): 412.5, (NOON, "AT-101"): 61.2}
    assert folder.look(after_s=86400) == []
    folder.append("log.csv", CSV[-2:])
    assert folder.look() == ["log.csv"]
    assert stored(service, site, tag="AT-101") == {(NOON, "AT-101"): 61.2, (LATER, "AT-101"): 61}
    assert items(service, f"/v1/sites/{site}/rejected") == []
    assert [(path.name, path.read_bytes()) for path in folder.path.iterdir()] == [("log.csv", CSV)]


def test_a_last_line_without_an_end_is_taken_only_when_asked_and_at_rest(folder, service, site, capsys):
    folder.append("log.csv", CSV[:-1])
    folder.look(after_s=watching.FINISHED_S)
    folder.look()
    assert capsys.readouterr().err.count("--last-line keep") == 1
    folder.restart(last_line="keep")
    assert folder.look() == []
    assert folder.look(after_s=watching.FINISHED_S) == ["log.csv"]
    assert len(stored(service, site)) == 4


def test_a_packed_file_is_taken_once_it_is_whole(folder, service, site):
    packed = gzip.compress(CSV)
    folder.append("log.csv.gz", packed[:-12])
    folder.append("next.csv.filepart", CSV)
    folder.look()
    assert stored(service, site) == {}
    folder.append("log.csv.gz", packed[-12:])
    assert folder.look() == ["log.csv.gz"]
    assert len(stored(service, site)) == 4


def test_a_refused_file_holds_up_no_other_and_is_tried_again(folder, service, site, capsys):
    fill(folder.path, {"0311.csv": DAYS["0311.csv"], "log.csv": CSV.decode()})
    assert folder.look() == ["0311.csv", "log.csv"]
    assert folder.look() == []
    fill(folder.path, {name: DAYS[name] for name in ("0312.csv", "0313.csv", "0314.csv", "0315.csv")})
    folder.look(after_s=watching.RETRY_REFUSED_S)
    assert stored(service, site).items() >= FLOWS.items()
    assert capsys.readouterr().err.count("Error: ") == 1


def test_an_outage_and_a_restart_lose_nothing_and_repeat_nothing(folder, service, site, closed_port, capsys):
    folder.append("a.csv", CSV)
    assert folder.look() == ["a.csv"]
    folder.client.base_url = f"http://127.0.0.1:{closed_port}"
    fill(folder.path, {"0313.csv": DAYS["0313.csv"]})
    folder.look()
    folder.look()
    assert capsys.readouterr().err.count("cannot reach the API") == 1
    folder.path.rename(folder.path.with_name("unmounted"))
    folder.look()
    folder.path.with_name("unmounted").rename(folder.path)
    folder.client.base_url = service.url
    assert folder.look() == ["0313.csv"]
    folder.restart()
    assert folder.look() == []
    assert len(stored(service, site)) == 5


def test_a_wrong_site_ends_the_watch_at_its_start(service, logs):
    with httpx.Client(base_url=service.url, headers=service.client.headers, trust_env=False) as client:
        folder = Folder(logs, client, "nowhere")
        folder.append("a.csv", CSV)
        with pytest.raises(Refused, match="there is no site"):
            folder.look()


def test_the_command_watches_until_it_is_interrupted(service, site, logs, tmp_path):
    command = [sys.executable, "-m", "firedamp", "import", site, "--watch", logs, "--interval", "0.1"]
    env = service.env | {"XDG_STATE_HOME": str(tmp_path / "state")}
    with subprocess.Popen(
        command,
        env=env,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as process:
        try:
            assert process.stdout.readline().startswith("Watching")
            (logs / "log.csv").write_bytes(CSV)
            assert "log.csv: readings accepted: 4" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert len(stored(service, site)) == 4
    assert list((tmp_path / "state" / "firedamp").glob("watch-*.json"))
