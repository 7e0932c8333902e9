"""The real daemon, with a clock that can jump and places at which it can be told to die."""

import asyncio
import logging
import multiprocessing
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from syncd.daemon.home import Home
from syncd.daemon.node import Node
from syncd.daemon.run import run_daemon
from syncd.replica import revision, writer
from syncd.replica.ledger import Ledger
from syncd.wire import plan

STEPS = [f"{when} {step}" for step in ("intend", "commit", "note") for when in ("before", "after")]
"""Intent, write to the source, commit; and the note of a position, which the source's trimming follows."""

# Forking from a process that has the imports loaded makes a restart several times cheaper.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [__name__, *(f"syncd.sources.{kind}" for kind in ("sqlite", "postgres", "calendar", "records"))]
)


def serve(home, orders, sabotage):
    """`orders` is a folder in which the harness leaves a clock offset, or the step to die at."""
    orders = Path(orders)
    logging.basicConfig(
        filename=orders / "log", level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s"
    )
    logging.raiseExceptions = False

    def clock():
        with suppress(OSError, ValueError):
            return time.time() + float((orders / "offset").read_text())
        return time.time()

    def die_if_told(step):
        with suppress(FileNotFoundError):
            (orders / step).unlink()
            os.kill(os.getpid(), signal.SIGKILL)

    def mortal(name, method):
        def step(*arguments, **options):
            die_if_told(f"before {name}")
            method(*arguments, **options)
            die_if_told(f"after {name}")

        return step

    Node.__init__.__kwdefaults__["clock"] = clock
    for name in ("intend", "commit", "note"):
        setattr(Ledger, name, mortal(name, getattr(Ledger, name)))
    if sabotage:
        writer.merge = plan.merge = lambda *sides: revision.merge(*sides)[:1]
    asyncio.run(run_daemon(Home(Path(home))))
