"""`make bench`. Exits with 1 if a target is missed, and with 2 if a result is wrong."""

import argparse
import asyncio
import os
import platform
import signal
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import backlog, live, posts, statements, year
from benchmarks.results import Results, WrongResult
from benchmarks.rig import Bench
from benchmarks.versions import PRESENT, checked_out
from firedamp.local.files import LocalError
from firedamp.local.kafka import Kafka
from firedamp.local.postgres import Postgres

MEASURES = {
    "posts": posts.measure,
    "burst": live.measure_bursts,
    "live": live.measure_spread,
    "backlog": backlog.measure,
    "plants": statements.measure,
    "year": year.measure,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure Firedamp against its targets.")
    parser.add_argument("--only", action="append", choices=MEASURES, help="run just this measure; may be repeated")
    parser.add_argument("--scale", type=float, default=1, help="of the readings, sites and days; the targets are for 1")
    parser.add_argument("--against", metavar="COMMIT", help="also measure this earlier commit, and give the ratios")
    options = parser.parse_args()
    if not 0 < options.scale <= 1:
        parser.error("--scale must be above 0 and at most 1")
    for name in [name for name in os.environ if name.startswith("FIREDAMP_")]:
        del os.environ[name]  # the defaults are what is measured, and never on anyone's own servers
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f} at the start")
    results, began = Results(), time.monotonic()
    try:
        with (
            tempfile.TemporaryDirectory(prefix="firedamp-bench-") as folder,
            Postgres(Path(folder)) as postgres,
            Kafka(Path(folder)) as kafka,
        ):
            earlier = [checked_out(options.against, Path(folder, "earlier"))] if options.against else []
            for name in options.only or MEASURES:
                asyncio.run(MEASURES[name](Bench(kafka, postgres, [*earlier, PRESENT]), results, options.scale))
    except (WrongResult, LocalError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    results.summarise()
    print(f"Took {(time.monotonic() - began) / 60:.1f} minutes at scale {options.scale:g}.")
    return int(any(figure.missed for figure in results.figures))


if __name__ == "__main__":
    sys.exit(main())
