"""Periods worked out in memory, and bundles taken apart and put together again."""

import hashlib
import io
import json
import zipfile
from functools import cache

from firedamp import protocols
from firedamp.cli import main
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site.clock import now, parse_instant
from tests import cases


def dates(name):
    return {end: cases.expected(name)[end] for end in ("from", "to")}


def work_out(document, readings, period):
    """The evidence, result and statement that the documents are written from."""
    site = protocols.load_site(document)
    evidence = MemoryEvidence(protocols.build_engine(site), readings, now())
    result = protocols.calculate(evidence, *(parse_instant(period[end], site.zone) for end in ("from", "to")))
    return evidence, result, protocols.explain(evidence, result)


@cache
def worked_case(name):
    return work_out(cases.document(name), cases.readings(name), dates(name))


def renamed(names, **settings):
    """The clean drainage case with other names for some of its tags and streams."""
    text = json.dumps(cases.document("carb-drainage-clean"))
    for old, new in names.items():
        assert json.dumps(old) in text
        text = text.replace(json.dumps(old), json.dumps(new))
    readings = {names.get(tag, tag): series for tag, series in cases.readings("carb-drainage-clean").items()}
    return json.loads(text) | settings, readings


def members(bundle):
    with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    """From a dictionary, or from pairs if a name is to be there twice."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method, compresslevel=1) as archive:
        for name, content in files.items() if isinstance(files, dict) else files:
            archive.writestr(name, content)
    return packed.getvalue()


def resealed(files, /, **changes):
    """The files under a manifest that has their present digests, as a careful forger would make it."""
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items() if name != "manifest.json"}
    return files | {"manifest.json": json.dumps(json.loads(files["manifest.json"]) | {"files": digests} | changes)}


def one_digit_changed(files, tag, time):
    """The name of a channel's file, and the files with the last digit of one of its readings changed."""
    name = json.loads(files["manifest.json"])["readings"][tag]
    before, line = files[name].split(f"\n{time},".encode())
    value, rest = line.split(b",", 1)
    value = value[:-1] + str((int(value[-1:]) + 1) % 10).encode()
    return name, files | {name: before + f"\n{time},".encode() + value + b"," + rest}


def run(capsys, *arguments):
    """The command in this process: its exit status and all that it printed."""
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code, "".join(capsys.readouterr())
    raise AssertionError("the command did not exit")
