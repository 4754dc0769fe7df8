import io
from datetime import date

import pytest

from firedamp.ingest.files import FileError, read_records, read_rows
from firedamp.protocols import load_site
from firedamp.site import SiteError, parse_document
from firedamp.site.files import FileSettings
from tests.api.sample import DOCUMENT
from tests.ingest.files.support import workbook

HERD = {"kind": "month", "month": "2026-03", "temperature_c": 12.5, "head": {"dairy cows": 1200}}


def records(data, **settings):
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    return read_records(stream, "herd.csv", settings=FileSettings(**settings))


@pytest.mark.parametrize(
    "data",
    [
        "kind,month,temperature_c,head.dairy cows,head.heifers\nmonth,2026-03,12.5,1200,\n",
        "Herd counts\n\n Kind ;Month;temperature_c;head.dairy cows\nmonth;2026-03;12,5;1.200\n;;;\n".encode("utf-16"),
        workbook(
            cover=[["Herd"]],
            herd=[["kind", "month", "temperature_c", "head.dairy cows"], ["month", date(2026, 3, 1), 12.5, 1200]],
        ),
    ],
    ids=["csv", "european", "xlsx"],
)
def test_each_row_is_a_record(data):
    assert records(data) == [HERD]


def test_cells_become_what_a_site_document_would_hold():
    text = "kind;channel;time;drift;passed\nfield-check;101;27.03.2026 14:30;7,4 %;TRUE\n"
    assert records(text) == [
        {"kind": "field-check", "channel": "101", "time": "2026-03-27T14:30:00", "drift": "7.4%", "passed": True}
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("month,head\n2026-03,1\n", "a column `kind`"),
        ("kind,head,head.cows\nmonth,1,2\n", "line 1: the columns 'head' and 'head.cows'"),
        ("kind,head\nmonth,1,200\n", "line 2: '200' stands in column 3"),
        ('kind,head\nmonth,"1,200"\n', "--decimal"),
        ("kind,time\ncalibration,01/02/2026\n", "--date-order"),
        ("kind,time\ncalibration,2026-02-30\n", "line 2: 'time': '2026-02-30' is not a time"),
        ("kind,head\nmonth,=A1\n", "no stored result"),
    ],
)
def test_what_is_unclear_is_refused(text, words):
    with pytest.raises(FileError) as caught:
        records(text)
    assert str(caught.value).startswith("herd.csv") and words in str(caught.value)


MINE = parse_document(DOCUMENT) | {"grid": "RFCW"}
SPAN = {"from": "2026-04-21", "to": "2026-04-22"}
FUEL = {"kind": "fuel", **SPAN, "fuel": "propane", "amount": 42.5, "unit": "gal"}
POWER = {"kind": "electricity", **SPAN, "used_mwh": 40}
CHECK = {"kind": "field-check", "channel": "FT-101", "time": "2026-04-21", "drift": "0.8%"}
DAYS = "2026-04-21,2026-04-22"


def typed(text):
    """The site's records, once validated."""
    return load_site(MINE, read_records(io.BytesIO(text.encode()), site=load_site(MINE))).records


@pytest.mark.parametrize(
    ("text", "record"),
    [
        (f"kind,from,to,fuel,amount,unit\nfuel,{DAYS},Propane,42.5,gal", FUEL),
        (f"kind,from,to,fuel,amount,unit,used_mwh\nfuel,{DAYS},Propane,42.5,Gallons,n/a", FUEL),
        (f"kind,from,to,fuel,amount,used_mwh\nfuel,{DAYS},Propane,42.5 gal,-", FUEL),
        (f"KIND,From,To,Fuel,Amount (gal)\nFUEL,{DAYS},PROPANE,42.5", FUEL),
        (
            f"Kind,From,To,Fuel,Amount,Unit\nFuel,{DAYS},Natural Gas,42.5,scf",
            FUEL | {"fuel": "natural-gas", "unit": "scf"},
        ),
        (f"kind,from,to,Used MWh\nElectricity,{DAYS},40", POWER),
        (f"kind,from,to,Used (MWh),Remarks\nelectricity,{DAYS},40,3 meters", POWER | {"note": "3 meters"}),
        (
            f"kind,from,to,used-mwh,Invoice no.,Supplier\nelectricity,{DAYS},40,0071,Acme",
            POWER | {"note": "invoice no.: 0071; supplier: Acme"},
        ),
        ("Kind,Channel,Date,Drift\nField Check,ft-101,2026-04-21,0.8%", CHECK),
        ("kind,channel,time,Drift (%)\nfield_check,FT 101,2026-04-21,0.8", CHECK),
        ("kind,channel,time,drift %\nfield-check,FT-101,2026-04-21,0.8", CHECK),
        ("kind,channel,time,drift\nfield-check,FT-101,2026-04-21,0.008", CHECK),
        ("kind,from,to,used_mwh\nElectricity.,46133,46134,40\nTotal,,,40", POWER),
    ],
)
def test_records_as_people_type_them(text, record):
    [found] = typed(text)
    if "fuel" in record:  # the protocol takes a fuel's name in any spelling, so it stays as typed
        assert found.factor(load_site(MINE)) == load_site(MINE, [record]).records[0].factor(load_site(MINE))
        record = record | {"fuel": found.fuel}
    assert (found,) == load_site(MINE, [record]).records


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "kind,channel,time,drift\nfield-check,FT-101,2026-04-21,0.8",
            "line 2: 'drift': a drift of 0.8 may mean 0.8% or 80%",
        ),
        ("kind,channel,time,Drift\nfield-check,FT-101,2026-04-21,-3", "may mean -3%"),
        (f"kind,from,to,used_mwh,Used MWh\nelectricity,{DAYS},40,41", "two columns give `used_mwh`"),
        (f"kind,from,to,Used kWh\nelectricity,{DAYS},40", "did you mean 'used_mwh'"),
        (f"kind,from,to,used_mwh,Export\nelectricity,{DAYS},40,7", "unknown key 'export'"),
        (f"kind,from,to,used_mwh,Gird\nelectricity,{DAYS},40,RFCE", "did you mean 'grid'"),
        (f"kind,from,to,fuel,amount,unit\nfuel,{DAYS},Propan,1,gal", "'Propan'"),
    ],
)
def test_what_may_change_a_figure_is_never_guessed_or_set_aside(text, words):
    with pytest.raises((FileError, SiteError)) as caught:
        typed(text)
    assert words in str(caught.value)


def test_a_cell_may_hold_a_list():
    assert records('kind,runs\nb0-assay,"[0.21, 0.24]"\n') == [{"kind": "b0-assay", "runs": [0.21, 0.24]}]


@pytest.mark.parametrize("words", ["[Ticket 7] steady", "2026-04-21 was checked", "= the spare meter", "5 %", "true"])
def test_a_reason_and_a_subject_stay_text(words):
    text = f"kind,subject,reason\nrelease,101,{words}\n"
    assert records(text) == [{"kind": "release", "subject": "101", "reason": words}]


def test_plain_rows():
    assert list(read_rows(io.BytesIO(b'a; b\n\n"1;2";3\n'))) == [["a", "b"], ["1;2", "3"]]
    assert list(read_rows(io.BytesIO(workbook(s=[["a", 1.5]])))) == [["a", 1.5]]
