import io
import json
from pathlib import Path

import pytest

from firedamp import protocols
from firedamp.ingest.draft import draft_site
from firedamp.ingest.files import FileError, read_file
from firedamp.site import parse_document
from firedamp.site.files import FileSettings
from tests.cli.test_commands import failure, firedamp

__all__ = ["firedamp"]

MISREADS = Path(__file__).parents[1] / "misreads" / "inputs"


def log(header, row, rows=16, minutes=15):
    """`row` makes the cells of the nth row."""
    stamps = (f"2026-04-21 {6 + n * minutes // 60:02}:{n * minutes % 60:02}" for n in range(rows))
    return f"time,{header}\n" + "".join(f"{stamp},{row(n)}\n" for n, stamp in enumerate(stamps))


def drafted(text, **options):
    """The draft and its site, which must be valid and must read every column that it declares."""
    draft = draft_site([(io.BytesIO(text.encode()), "log.csv")], site_id="new", **options)
    site = protocols.load_site(parse_document(draft.text))
    report = read_file(io.BytesIO(text.encode()), site).check()
    assert (draft.problems, report.unreadable, len(report.absent)) == ([], [], len(draft.missing))
    return draft, site


def test_a_unit_that_no_channel_may_have_is_replaced_by_one_of_its_size_or_left_out():
    draft, site = drafted(log("Gas (MCFD),CH4 %,Room CH4_LEL", lambda n: f"{576 + n % 3},{50 + n % 2},{n % 4}"))
    assert site.channels["Gas"].unit == "Mscf/d"
    assert "'MCFD' means Mscf/d" in draft.text
    assert [tag for tag, channel in site.channels.items() if channel.measures == "methane"] == ["CH4"]


FLARE = log("Gas flow (scfm),CH4 %,Flare temp °F,Battery", lambda n: f"{400 + n % 3},{50 + n % 2},{1450 + n % 5},12.6")


@pytest.mark.parametrize(
    "name",
    [
        "date-and-hour",
        "date-given-once",
        "dotted-clock-read-as-date",
        "interval-read-as-offset",
        "query-range-taken-for-time",
        "validity-column-ignored",
        "wrong-cause-named",
    ],
)
def test_two_commands_and_no_edit_give_the_statement_of_the_written_document(firedamp, name):
    [file] = map(str, (MISREADS / name).glob("input.*"))
    outcome = firedamp("site", "draft", file, "--out", "new.toml", "--timezone", "America/New_York")
    assert "firedamp calc new.toml" in outcome.out
    assert "the files state no unit for" in outcome.err
    statement = json.loads(firedamp("calc", "new.toml", file, "--json").out)
    expected = json.loads((MISREADS / name / "expected.json").read_text())["totals"]
    assert statement["reductions_tco2e"] == pytest.approx(expected["reductions_tco2e"], rel=1e-9)


def test_what_the_file_states_is_taken_and_all_else_is_marked():
    draft, site = drafted(FLARE)
    assert (site.protocol, draft.activity, draft.guessed_units, draft.missing) == ("carb-mmc-2014", "drainage", [], [])
    units = {tag: channel.unit for tag, channel in site.channels.items()}
    assert units == {"Gas flow": "scfm", "CH4": "%", "Flare temp": "°F"}
    [stream], [device] = site.streams.values(), site.devices.values()
    assert (stream.flow, stream.methane, stream.pressure, device.operating) == ("Gas flow", "CH4", None, "Flare temp")
    assert '# Battery = { measures = "other"' in draft.text
    lines = draft.text.splitlines()
    unmarked = [
        line.partition(" =")[0]
        for before, line in zip(["", *lines], lines, strict=False)
        if " = " in line and not line.startswith("#") and "GUESS" not in line and not before.startswith("# GUESS")
    ]
    assert unmarked == ["id", "name"]


@pytest.mark.parametrize(
    ("protocol", "activity"),
    [(name, one) for name in protocols.names() for one in protocols.get(name).activities or [None]],
)
def test_the_draft_is_valid_under_every_protocol(protocol, activity):
    draft, site = drafted(FLARE.replace("2026-", "2019-"), protocol=protocol, activity=activity)
    assert (site.protocol, str(site.commenced)) == (protocol, "2019-04-21")
    assert "Gas flow" in protocols.get(protocol).watched(site)
    assert f'protocol = "{protocol}"\n' in draft.text


@pytest.mark.parametrize(
    ("header", "cells", "protocol", "activity"),
    [
        ("Flow [Nm3/h],N2O [ppm]", "90000,400", "car-nitric-acid-2.1", "secondary"),
        ("Flow [Nm3/h],N2O out [ppm],N2O in [ppm]", "90000,40,900", "car-nitric-acid-2.1", "tertiary"),
        ("Flow [scfm],CH4 [%]", "90000,0.6", "carb-mmc-2014", "ventilation-air"),
        ("Digester flow,CH4", "90,60", "car-livestock-4.0", None),
    ],
)
def test_the_columns_suggest_the_protocol(header, cells, protocol, activity):
    draft, _ = drafted(log(header, lambda _: cells))
    assert (draft.protocol, draft.activity) == (protocol, activity)
    if activity == "tertiary":
        assert parse_document(draft.text)["cems"]["inlet_n2o"]["channel"] == "N2O in"


def test_a_totalizer_an_actual_flow_and_a_gauge_pressure():
    header = "Gas total [m3],Gas temp [°C],Line pressure [mbar],CH4,Flame"
    draft, site = drafted(log(header, lambda n: f"{9000 + 40 * n},18,{25 + n % 2},55,ON", minutes=5))
    [stream] = site.streams.values()
    assert (stream.temperature, stream.pressure, draft.guessed_units) == ("Gas temp", "Line pressure", ["CH4"])
    assert (site.channels["Gas total"].totalizer, site.channels["Gas total"].every) == (True, "5m")
    assert (site.channels["Line pressure"].basis, site.channels["Flame"].measures) == ("gauge", "status")


def test_only_a_true_sign_of_operation_is_taken_for_one():
    draft, site = drafted(log("Flow,CH4,Blower running,Flame failure", lambda n: "400,50,1,0"))
    assert [device.operating for device in site.devices.values()] == ["TE-201"]
    assert "a sign of operation" in draft.missing[0] and "# MISSING: no column gives a sign" in draft.text
    _, site = drafted(log("Flow,CH4,Output [kW]", lambda n: "400,50,900"))
    assert [(device.kind, device.operating) for device in site.devices.values()] == [("lean-burn-engine", "Output")]


def test_long_files_two_instruments_and_units_under_the_header():
    rows = log("tag,value,unit", lambda n: ["Q1,400,m3/h", "CH4,50,%"][n % 2])
    assert {tag: (one.unit, one.every) for tag, one in drafted(rows)[1].channels.items()}["Q1"] == ("m3/h", "30m")
    _, site = drafted((MISREADS / "two-meters-averaged" / "input.csv").read_text())
    assert site.channels["FT-101_Flare 2"].columns == ("FT-101@Flare 2",)
    toa5 = '"TOA5","north","CR1000"\n' + log("RECORD,Q_Avg", lambda n: f"{n},7").replace(
        "\n", "\nTS,RN,Nm3/h\n,,Avg\n", 1
    )
    assert drafted(toa5)[1].channels["Q_Avg"].unit == "Nm3/h"


def test_the_zone_the_end_of_the_interval_and_the_flags_go_into_the_document():
    text = "Timezone: Europe/Berlin\n" + FLARE.replace("time,", "Period ending,").replace("2026-04-21", "03/04/2026")
    with pytest.raises(FileError, match="--date-order"):
        drafted(text)
    _, site = drafted(text, settings=FileSettings(date_order="dmy"), zone="America/Denver")
    assert (site.timezone, site.stamps, site.files.date_order) == ("Europe/Berlin", "end", "dmy")


def test_a_heading_stays_text():
    heading = 'Flow ""x"" \\ }\n[evil] (scfm)'
    _, site = drafted(log(f'"{heading}",CH4,Flow\x1b[2J (scfm)', lambda n: "400,50,1"))
    assert [tag for tag, channel in site.channels.items() if channel.unit == "scfm"] == ['Flow "x" \\ } [evil]']


def test_the_command_names_what_is_wrong(firedamp, tmp_path):
    (tmp_path / "notes.txt").write_text("nothing to see\n")
    assert "notes.txt: found no table" in failure(firedamp("site", "draft", "notes.txt"))
    assert "carb-mmc-2014" in failure(firedamp("site", "draft", "log.csv", "--protocol", "carb"))
    assert "did you mean 'drainage'" in failure(firedamp("site", "draft", "log.csv", "--activity", "drain"))
    assert "site.toml: File exists" in failure(firedamp("site", "draft", "log.csv", "--out", "site.toml"))
