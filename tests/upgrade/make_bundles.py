"""Bundles as release 7def6c3 writes them, from files instead of a database. Run it in that release's checkout."""

import json
import sys
from pathlib import Path

import numpy as np

from firedamp import protocols
from firedamp.ingest.files import read_file, read_records
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import EMPTY, merge
from firedamp.reports.bundle.evidence import Recording
from firedamp.reports.bundle.manifest import Heading
from firedamp.reports.bundle.rows import Sent
from firedamp.reports.bundle.writer import Contents, write_bundle
from firedamp.reports.software import software
from firedamp.site import parse_document
from firedamp.site.clock import now, parse_instant, to_datetime

ROOT = Path(__file__).parents[2]
FAULTY = ("mine-stuck-flow-meter", "mine-gwp-84", "livestock-car-gwp")
HEALTHY = {"carb-drainage-clean": ("2025-06-04", "2025-06-06")}


def write(target, document_path, readings_path, first, last):
    document = parse_document(document_path.read_bytes())
    records_path = document_path.with_name("records.csv")
    records = read_records(records_path) if records_path.exists() else []
    site = protocols.load_site(document, records)
    readings = merge(read_file(readings_path, site).batches())[0]
    start, end = (parse_instant(day, site.zone) for day in (first, last))
    evidence = Recording(MemoryEvidence(protocols.build_engine(site), readings, now()))
    statement = protocols.state(evidence, start, end)
    ranges = evidence.ranges(start, end)

    def sent(tag):
        for span in ranges:
            time, value, good = readings.get(tag, EMPTY).between(*span)
            yield Sent(time, value, np.where(good, "good", "bad"), time)

    heading = Heading(
        site=site.id,
        start=to_datetime(start, site.zone),
        end=to_datetime(end, site.zone),
        revision=1,
        reason=None,
        previous_manifest_sha256=None,
        actor="tests",
        now=to_datetime(evidence.now),
        software=software(),
        site_version=1,
        site_revision=1,
        warnings=statement.warnings,
        extent=tuple(map(to_datetime, evidence.extent)),
        ranges=[tuple(map(to_datetime, span)) for span in ranges],
    )
    posted = [{"record": record} for record in records]
    with target.open("wb") as file:
        write_bundle(file, heading, Contents(document, posted, [], statement, list(site.channels), sent, [], []))


def main(target):
    target.mkdir(exist_ok=True)
    for name in FAULTY:
        folder = ROOT / "tests" / "overstatements" / "inputs" / name
        _, first, _, last = json.loads((folder / "expected.json").read_text())["args"]
        write(target / f"{name}.zip", folder / "site.toml", folder / "readings.csv.gz", first, last)
    for name, days in HEALTHY.items():
        readings = ROOT / "tests" / "cases" / name / "readings.csv.gz"
        write(target / f"{name}.zip", Path("examples") / f"{name}.toml", readings, *days)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
