"""The long run: `python -m tests.faults --help`. The method is in docs/faults.md."""

import argparse
import asyncio
import logging
import random
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

from firedamp.local.files import LocalError
from tests.faults import upgrade
from tests.faults.audit import audit, recovered, summary
from tests.faults.cluster import SHORT_TIMEOUTS, Cluster, Failure, mutate
from tests.faults.faults import BROKER_FAULTS, FAULTS, LONG_OUTAGE, inject
from tests.faults.load import sending
from tests.faults.mutations import MUTATIONS

_OVERLAPPING = 0.4


def parse_options():
    parser = argparse.ArgumentParser(
        "python -m tests.faults", description="Break a private installation, and audit it."
    )
    parser.add_argument("--faults", type=int, default=len(FAULTS) + 1, help="how many (default: each kind once)")
    parser.add_argument("--seed", type=int, default=1, help="for the faults and the readings (default: 1)")
    parser.add_argument("--outage", type=float, default=180, metavar="SECONDS", help="the long one; 0 for none")
    parser.add_argument("--only", choices=FAULTS, action="append", metavar="FAULT", help=", ".join(FAULTS))
    parser.add_argument("--default-timeouts", action="store_true", help="shorten neither ours nor Kafka's")
    parser.add_argument("--break", dest="mutation", choices=MUTATIONS, help="put a bug in; the run should then fail")
    upgrading = parser.add_argument_group("an upgrade under load, in place of the faults")
    upgrading.add_argument("--upgrade-from", metavar="COMMIT", help="the release to start with")
    upgrading.add_argument("--weeks", type=int, default=6, choices=range(1, 41), metavar="1-40", help="of history (6)")
    upgrading.add_argument("--together", type=float, default=90, metavar="SECONDS", help="old beside new (90)")
    upgrading.add_argument("--migrate-late", action="store_true", help="while the new roles run, as Kubernetes may")
    upgrading.add_argument("--database", metavar="URL", help="make and drop a database there, not on a private server")
    options = parser.parse_args()
    if options.database and not options.upgrade_from:
        parser.error("--database needs --upgrade-from, since the faults kill the server")
    return options


def plan(chance, kinds, count, long_outage):
    """Rounds of one fault, or of two at once. Each kind comes as often as any other, give or take one."""
    names = []
    while len(names) < count:
        names += chance.sample(kinds, len(kinds))
    del names[count - long_outage :]
    rounds = []
    while names:
        first = names.pop(0)
        partners = [name for name in names[: len(kinds)] if FAULTS[name].needs.isdisjoint(FAULTS[first].needs)]
        overlap = partners and chance.random() < _OVERLAPPING
        rounds.append([first, names.pop(names.index(partners[0]))] if overlap else [first])
    if long_outage:
        rounds.insert(chance.randint(0, len(rounds)), [LONG_OUTAGE])
    return rounds


async def run(options, folder):
    """Returns what went wrong."""
    kinds, long_outage = options.only or list(FAULTS), options.outage > 0 and not options.only
    chance = random.Random(options.seed)
    rounds = plan(chance, kinds, options.faults, long_outage)
    cluster = Cluster(folder, {} if options.default_timeouts else SHORT_TIMEOUTS)
    if options.mutation:
        mutate(cluster, options.mutation)
    recoveries, stops = defaultdict(list), defaultdict(list)
    async with cluster, sending(cluster, options.seed) as load:
        await recovered(cluster, load)
        began = time.monotonic()
        for number, names in enumerate(rounds, start=1):
            print(f"{time.strftime('%X')} {number:3}/{len(rounds)} {' + '.join(names)}", end="", flush=True)
            await asyncio.sleep(chance.uniform(0, 1))
            struck_at = time.time()
            await inject(cluster, load, names, f"{options.seed} {number}", options.outage)
            mended = time.monotonic()
            await recovered(cluster, load)
            for name in names:
                recoveries[name].append(time.monotonic() - mended)
            print(f": recovered in {recoveries[names[0]][-1]:.1f} s", end="")
            for name in set(names).intersection(BROKER_FAULTS):
                stops[name].append(await load.stored_since(struck_at))
                print(f"; storage stopped for {stops[name][-1]:.1f} s", end="")
            print(flush=True)
        found = await audit(cluster, load)
        summarise(cluster, recoveries, stops, time.monotonic() - began)
        print(summary(load))
        return found


def summarise(cluster, recoveries, stops, taken_s):
    print(f"\n{'Fault':30} Times  Recovery, median  Longest")
    for name, times_s in sorted(recoveries.items()):
        print(f"{name:30} {len(times_s):5} {median(times_s):15.1f} s {max(times_s):6.1f} s")
    print(f"\n{sum(map(len, recoveries.values()))} faults in {taken_s / 60:.1f} minutes")
    for name, times_s in sorted(stops.items()):
        print(f"{name} stopped storage for {max(times_s):.1f} s at most, and {median(times_s):.1f} s in the median")
    if struck := [f"{node_id} {deed} {count} ×" for (deed, node_id), count in sorted(cluster.struck.items())]:
        print(f"Broker {', '.join(struck)}")


def main():
    options = parse_options()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the gateways' complaints about each outage
    folder = Path(tempfile.mkdtemp(prefix="firedamp-faults-"))
    print(f"Seed {options.seed}; data and logs in {folder}", flush=True)
    try:
        found = asyncio.run((upgrade.run if options.upgrade_from else run)(options, folder))
    except (Failure, LocalError) as failure:
        found = [str(failure)]
    if found:
        print("\nFAILED", *found, f"The data and logs stay in {folder}", sep="\n")
        sys.exit(1)
    shutil.rmtree(folder)
    print("\nPassed: each reading is stored once, no good one is rejected, the totals equal calc, every role is ready.")


if __name__ == "__main__":
    main()
