"""Several files, a folder and a zip archive."""

import gzip
import io
import zipfile

import pytest

from firedamp.ingest.files import FileError, describe, limits, read_files
from firedamp.site.clock import to_datetime
from tests.ingest.files.support import CLEAN, READINGS, SITE, read, read_whole, refusal, stamped, workbook, zipped


@pytest.fixture(params=["folder", "zip", "zip in a folder"])
def many(request, tmp_path):
    """Reads files, given by name, and returns the days of their flow readings and the report."""

    def run(files):
        contents = {"logs": files, "zip": {"logs.zip": zipped(files)}}["logs" if request.param == "folder" else "zip"]
        for name, content in contents.items():
            path = tmp_path / "logs" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        reader = read_files([tmp_path / ("logs/logs.zip" if request.param == "zip" else "logs")], SITE)
        found = [time for batch in reader.batches() for time in batch["FT-101"].time.tolist()]
        return [str(to_datetime(time, SITE.zone).date()) for time in found], reader.report

    return run


def test_every_file_is_read_and_those_without_readings_are_named(many):
    days, report = many(
        {
            "2026/b.csv.gz": gzip.compress(stamped("2026-04-22 06:00", "junk").encode()),
            "2026/a.csv": stamped("2026-04-21 06:00"),
            "c.xlsx": workbook(log=[["time", "FT-101"], ["2026-04-23 06:00", 1]]),
            "header.csv": "time;FT-101\n",
            "units.csv": "time;FT-101\nTS;scfm\n",
            "nothing.csv": "",
            "README.txt": "Logs of the north flare\n",
            "scan.pdf": "%PDF-1.4",
            "__MACOSX/._a.csv": "\0\5",
            "~$c.xlsx": "lock",
            "d.csv.part": stamped("2026-04-24 06:00"),
        }
    )
    assert days == ["2026-04-21", "2026-04-22", "2026-04-23"]
    assert (report.files, report.readings, len(report.matched)) == (3, 3, 1)
    names = [text.partition(":")[0].rpartition("/")[2] for text in report.passed_over]
    assert names == ["README.txt", "header.csv", "nothing.csv", "scan.pdf", "units.csv"]
    assert "2026/b.csv.gz, line 3: 'junk' is not a time" in "\n".join(describe(report))


@pytest.mark.parametrize(
    "dates",
    [
        ("04/11/2026", "04/12/2026", "04/13/2026"),
        ("11.04.26", "12.04.26", "13.04.26"),
        ("26-04-11", "26-04-12", "26-04-13"),
    ],
)
@pytest.mark.parametrize("form", ["time;FT-101\n{} 06:00;1\n", "Date;{}\nTime;FT-101\n06:00;1\n"])
def test_the_order_of_day_and_month_is_settled_across_the_files(many, dates, form):
    files = {f"{number}.csv": form.format(date) for number, date in enumerate(dates)}
    assert many(files)[0] == ["2026-04-11", "2026-04-12", "2026-04-13"]


def test_a_file_with_a_further_column_settles_the_order(many):
    files = {"a.csv": stamped("12/04/2026 06:00"), "b.csv": "time;FT-101;Battery\n13/04/2026 06:00;1;12\n"}
    assert many(files)[0] == ["2026-04-12", "2026-04-13"]


def test_another_loggers_file_does_not_settle_the_order(many):
    with pytest.raises(FileError, match=r"a\.csv, line 2: '04/11/2026' may be"):
        many({"a.csv": stamped("04/11/2026 06:00"), "b.csv": "Zeit;AT-101\n13/04/2026 06:00;50\n"})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time;FT-101 [m3/h]\n2026-04-22 06:00;1\n", "the channel is in scfm"),
        ("n;FT-101\n1;1\n", "no column with dates"),
    ],
)
def test_a_file_of_readings_that_cannot_be_read_stops_all(many, content, words):
    with pytest.raises(FileError, match=rf"b\.csv, line \d: .*{words}"):
        many({"a.csv": stamped("2026-04-21 06:00"), "b.csv": content})


def test_two_instruments_with_a_file_each_never_go_into_one_channel(many):
    form = "time;Device;FT-101\n2026-04-21 06:00:{0};{1};1\n2026-04-21 06:15:{0};{1};1\n"
    with pytest.raises(FileError, match="the column 'Device' tells apart"):
        many({"a.csv": form.format("00", "north"), "b.csv": form.format("20", "south")})
    assert len(many({"a.csv": form.format("00", "north"), "b.csv": form.format("20", "North")})[0]) == 4


def test_files_without_a_reading_are_refused(many):
    with pytest.raises(FileError, match="no column is a channel"):
        many({"a.csv": "", "b.csv": "time,Flow\n2026-04-21 06:00,1\n"})


def test_a_named_file_may_be_empty_but_not_of_another_site(tmp_path):
    for name, text in {"a.csv": CLEAN, "b.csv": "", "c.csv": "time,Flow\n2026-04-21 06:00,1\n"}.items():
        (tmp_path / name).write_text(text)
    report = read_files([tmp_path / "a.csv", tmp_path / "b.csv"], SITE).check()
    assert (report.readings, report.passed_over) == (4, ["b.csv: the file is empty"])
    with pytest.raises(FileError, match=r"c\.csv"):
        read_files([tmp_path / "a.csv", tmp_path / "c.csv"], SITE).check()


def test_a_name_in_a_zip_archive_is_only_a_name(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert read_whole(zipped({"../a.csv": CLEAN})) == READINGS
    assert [path.name for path in tmp_path.rglob("*")] == ["here"]


def bzipped():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", CLEAN)
    return file.getvalue()


def test_zip_archives_that_are_refused():
    assert "holds no files" in refusal(zipped({}))
    assert "inner.zip: the file is a zip archive" in refusal(zipped({"inner.zip": zipped({"a.csv": CLEAN})}))
    assert "unusual method" in refusal(bzipped())
    assert "damaged or cut short" in refusal(zipped({"a.csv": CLEAN})[:-10])
    assert "500 times its size" in refusal(zipped({"a.csv": bytes(20 * limits.MB)}))


def test_the_limits_of_a_zip_archive_count_all_its_files(monkeypatch):
    packed = gzip.compress(CLEAN.encode() + b" " * 100_000)
    archive = zipped({f"{number}.csv.gz": packed for number in range(5)})
    assert read(archive)[1].files == 5
    monkeypatch.setattr(limits, "FILE_BYTES", 300_000)
    assert "the zip archive unpacks to over" in refusal(archive)
    monkeypatch.setattr(limits, "ZIP_FILES", 4)
    assert "over 4 files" in refusal(archive)
