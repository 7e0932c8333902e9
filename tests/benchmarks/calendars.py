"""Whole commands on a folder of events, beside vdirsyncer, and at ten times the size."""

import os
import random
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from statistics import median

from tests.benchmarks.kit.cache import cached, scratch, tool
from tests.benchmarks.kit.figures import Figure, timed
from tests.nodes import Cluster, pair

EVENTS = 5000
RUNS = 5
STEPS = ("first copy", "no change", "ten changes")


def measure():
    theirs, ours = times(vdirsyncer, EVENTS), times(syncd, EVENTS)
    for step, target in zip(STEPS, (1, 10, 10), strict=True):
        yield Figure(f"{step}: vdirsyncer", theirs[step], "s")
        yield Figure(f"{step}: syncd", ours[step], "s")
        yield Figure(f"{step}: times faster", theirs[step] / ours[step], "x", at_least=target)
    yield Figure("syncd add, which precedes the first copy", ours["add"], "s")
    larger = times(syncd, 10 * EVENTS)
    for step in ("add", *STEPS):
        yield Figure(
            f"{step}: {10 * EVENTS:,} events against {EVENTS:,}", larger[step] / ours[step], "x", at_most=10
        )


def times(program, count):
    with scratch() as folder, Cluster(folder) as cluster:
        here = shutil.copytree(cached(f"events-{count}", lambda path: generate(path, count)), folder / "here")
        there = folder / "there"
        there.mkdir()
        for name in "ab" * (program is syncd):
            cluster.node(name).start()
        os.sync()
        sync, seconds = timed(program, cluster, here, there)
        found = {"add": seconds, "first copy": timed(sync)[1]}
        assert len(list(there.iterdir())) == count
        found["no change"] = median(timed(sync)[1] for _ in range(RUNS))
        chance, runs = random.Random(1), []
        for run in range(RUNS):
            for number in chance.sample(range(count), 10):
                (here / f"event-{number}.ics").write_bytes(event(number, f"Changed in run {run}"))
            runs.append(timed(sync)[1])
        assert sorted(map(read, here.iterdir())) == sorted(map(read, there.iterdir()))
        return found | {"ten changes": median(runs)}


def syncd(cluster, here, there):
    a, b = cluster.nodes
    for node, path in ((a, here), (b, there)):
        node.ok("add", "events", "--calendar", path, "--every", "manual", timeout=600)
    pair(b, a)
    return lambda: a.ok("sync", "events", timeout=600)


def vdirsyncer(cluster, here, there):
    storages = "".join(
        f'[storage {path.name}]\ntype = "filesystem"\npath = "{path}"\nfileext = ".ics"\n'
        for path in (here, there)
    )
    config = cluster.folder / "vdirsyncer.conf"
    config.write_text(
        f'[general]\nstatus_path = "{cluster.folder / "status"}"\n'
        f'[pair events]\na = "here"\nb = "there"\ncollections = null\n{storages}'
    )
    command = [tool("vdirsyncer", "vdirsyncer"), "-c", config, "-v", "ERROR"]
    subprocess.run([*command, "discover"], check=True)
    return lambda: subprocess.run([*command, "sync"], check=True)


def read(path):
    return path.read_bytes().replace(b"\r\n", b"\n")


def generate(folder, count):
    folder.mkdir()
    for number in range(count):
        (folder / f"event-{number}.ics").write_bytes(event(number, f"Meeting {number}"))


def event(number, title):
    start = datetime(2020, 1, 1, 8, tzinfo=UTC) + timedelta(days=number * 7 % 2500, hours=number % 9)
    lines = [
        *("BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//syncd//benchmark//EN", "BEGIN:VEVENT"),
        *(
            f"UID:event-{number}",
            "DTSTAMP:20200101T000000Z",
            f"SUMMARY:{title}",
            f"LOCATION:Room {number % 40}",
        ),
        f"DTSTART;TZID=Europe/Berlin:{start:%Y%m%dT%H%M%S}",
        f"DTEND;TZID=Europe/Berlin:{start + timedelta(hours=1):%Y%m%dT%H%M%S}",
        *["RRULE:FREQ=WEEKLY;COUNT=10"] * (number % 10 == 0),
        "DESCRIPTION:Go through last week's figures and agree on the next steps.",
        *("END:VEVENT", "END:VCALENDAR", ""),
    ]
    return "\r\n".join(lines).encode()
