"""A small site, and short ways to read a file of it."""

import io
import zipfile
from datetime import datetime
from math import isnan

import pytest
from openpyxl import Workbook

from firedamp.ingest.files import FileError, read_file
from firedamp.site import Site
from firedamp.site.clock import to_datetime
from firedamp.site.files import FileSettings

CHANNELS = {
    "FT-101": {"measures": "flow", "unit": "scfm", "every": "15m"},
    "AT-101": {"measures": "methane", "unit": "%", "every": "15m"},
    "TT-101": {"measures": "temperature", "unit": "degC", "every": "15m"},
    "XS-301": {"measures": "status", "every": "15m"},
}
CLEAN = "time,FT-101,AT-101\n2026-03-27T00:15:00-04:00,1412.5,61.2\n2026-03-27T13:30:00-04:00,398.25,60.75\n"
TIMES = ["2026-03-27T00:15:00-04:00", "2026-03-27T13:30:00-04:00"]
READINGS = {
    "FT-101": list(zip(TIMES, [1412.5, 398.25], strict=True)),
    "AT-101": list(zip(TIMES, [61.2, 60.75], strict=True)),
}


def make_site(channels=None, **keys):
    """`channels` adds to the keys of the usual ones."""
    merged = {tag: channel | (channels or {}).get(tag, {}) for tag, channel in CHANNELS.items()}
    document = {"id": "s", "timezone": "America/New_York", "protocol": "any", "commenced": "2025-01-01"}
    return Site.model_validate(document | {"channels": merged} | keys)


SITE = make_site()


def reader_of(data, site=SITE, on_unreadable=None, **settings):
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    return read_file(stream, site, name="log.csv", settings=FileSettings(**settings), on_unreadable=on_unreadable)


def read(data, site=SITE, **settings):
    """By tag, (local time, value) in file order, None for a null, "bad" added for bad quality; and the report."""
    reader, readings = reader_of(data, site, **settings), {}
    for batch in reader.batches():
        for tag, series in batch.items():
            for time, value, good in zip(*(array.tolist() for array in series), strict=True):
                reading = (to_datetime(time, site.zone).isoformat(), None if isnan(value) else value)
                readings.setdefault(tag, []).append(reading if good else (*reading, "bad"))
    return readings, reader.report


def read_whole(data, site=SITE, **settings):
    readings, report = read(data, site, **settings)
    assert report.unreadable == []
    return readings


def values(data, tag="FT-101", site=SITE, **settings):
    return [reading[1] for reading in read_whole(data, site, **settings)[tag]]


def times(data, tag="FT-101", site=SITE, **settings):
    return [reading[0] for reading in read_whole(data, site, **settings)[tag]]


def refusal(data, site=SITE, **settings):
    """The message, which must come before any batch."""
    with pytest.raises(FileError) as caught:
        next(reader_of(data, site, **settings).batches())
    return str(caught.value)


def stamped(*stamps):
    """A file with these times."""
    return "time;FT-101\n" + "".join(f"{stamp};{number}\n" for number, stamp in enumerate(stamps))


def column(*cells, tag="FT-101", delimiter=";"):
    """A file with these cells, a minute apart."""
    rows = [f"2026-03-27 00:{minute:02}{delimiter}{cell}\n" for minute, cell in enumerate(cells)]
    return f"time{delimiter}{tag}\n" + "".join(rows)


local = datetime.fromisoformat


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(formats=None, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for address, style in (formats or {}).items():
            sheet[address].number_format = style
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
