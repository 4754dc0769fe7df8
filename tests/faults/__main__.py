"""The long run: `python -m tests.faults --help`. The method is in docs/faults.md."""

import argparse
import asyncio
import logging
import random
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from statistics import median

from tests.faults.audit import audit, recovered
from tests.faults.cluster import SHORT_TIMEOUTS, Failure, running
from tests.faults.faults import FAULTS, LONG_OUTAGE, inject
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
    parser.add_argument("--default-timeouts", action="store_true", help="do not shorten the service's timeouts")
    parser.add_argument("--break", dest="mutation", choices=MUTATIONS, help="put a bug in; the run should then fail")
    return parser.parse_args()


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
    timeouts = {} if options.default_timeouts else SHORT_TIMEOUTS
    recoveries = defaultdict(list)
    async with running(folder, timeouts, options.mutation) as cluster, sending(cluster, options.seed) as load:
        await recovered(cluster, load)
        began = time.monotonic()
        for number, names in enumerate(rounds, start=1):
            print(f"{time.strftime('%X')} {number:3}/{len(rounds)} {' + '.join(names)}", end="", flush=True)
            await asyncio.sleep(chance.uniform(0, 1))
            await inject(cluster, names, f"{options.seed} {number}", options.outage)
            mended = time.monotonic()
            await recovered(cluster, load)
            for name in names:
                recoveries[name].append(time.monotonic() - mended)
            print(f": recovered in {recoveries[names[0]][-1]:.1f} s", flush=True)
        found = await audit(cluster, load)
        summarise(load, recoveries, time.monotonic() - began)
        return found


def summarise(load, recoveries, taken_s):
    print(f"\n{'Fault':30} Times  Recovery, median  Longest")
    for name, times_s in sorted(recoveries.items()):
        print(f"{name:30} {len(times_s):5} {median(times_s):15.1f} s {max(times_s):6.1f} s")
    gateways = load.gateways
    replies = sum((gateway.replies for gateway in load.posting), Counter())
    print(
        f"\n{sum(map(len, recoveries.values()))} faults in {taken_s / 60:.1f} minutes",
        f"{sum(len(gateway.readings) for gateway in gateways):,} readings acknowledged, "
        f"and {sum(len(gateway.garbage) for gateway in gateways):,} bad messages",
        f"{sum(gateway.statement['reductions_tco2e'] for gateway in gateways):,.3f} t CO2e by calc, "
        f"with {sum(len(gateway.statement['gaps']) for gateway in gateways):,} gaps",
        f"Posts: {', '.join(f'{count:,} × {kind}' for kind, count in sorted(replies.items()))}; "
        f"the slowest 503 took {max(gateway.slowest_refusal_s for gateway in load.posting):.1f} s",
        sep="\n",
    )


def main():
    options = parse_options()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the gateways' complaints about each outage
    folder = Path(tempfile.mkdtemp(prefix="firedamp-faults-"))
    print(f"Seed {options.seed}; data and logs in {folder}", flush=True)
    try:
        found = asyncio.run(run(options, folder))
    except Failure as failure:
        found = [str(failure)]
    if found:
        print("\nFAILED", *found, f"The data and logs stay in {folder}", sep="\n")
        sys.exit(1)
    shutil.rmtree(folder)
    print("\nPassed: each reading is stored once, no good one is rejected, the totals equal calc, every role is ready.")


if __name__ == "__main__":
    main()
