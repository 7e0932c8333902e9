"""The long run. A seed fixes the order of a round's faults; timing still varies."""

import argparse
import random
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from tests.chaos.faults import KILLS, OTHERS, lock_for_a_minute, strike
from tests.chaos.world import World
from tests.postgres import Server


def play(seed):
    faults = KILLS * 11 + OTHERS + [lock_for_a_minute] * (seed % 16 == 0)
    random.Random(seed).shuffle(faults)
    folder, done = Path(tempfile.mkdtemp(prefix=f"syncd-chaos-{seed}-")), Counter()
    try:
        with Server() as server, World(folder, server, seed) as world:
            strike(world, faults)
            found = world.faults()
            done = world.done + Counter(writes=world.checker.writes)
    except Exception:
        found = [traceback.format_exc()]
    if found:
        print(f"seed {seed} FAILED; its files are in {folder}", *found[:10], sep="\n  ", flush=True)
        return Counter(failed=1)
    print(f"seed {seed} lost nothing", flush=True)
    shutil.rmtree(folder)
    return done


def main():
    parser = argparse.ArgumentParser("python -m tests.chaos", description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(16))
    with ProcessPoolExecutor(4, get_context("fork")) as pool:
        total = sum(pool.map(play, parser.parse_args().seeds), Counter())
    print(*(f"{count:7,} {what}" for what, count in sorted(total.items())), sep="\n")
    return bool(total["failed"])


if __name__ == "__main__":
    sys.exit(main())
