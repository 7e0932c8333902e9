"""The demo: two real daemons on loopback, in a temporary folder."""

import random
import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from syncd.cli.client import Result, call_home, wait_for_daemon
from syncd.cli.compare import cost
from syncd.cli.output import say, size
from syncd.daemon.home import Home
from syncd.daemon.setup import init_home
from syncd.errors import SyncdError

ORDERS = 50_000
EVENTS = 365
MARCH = {"low": "2025-03-01", "high": "2025-04-01"}
_IN_MARCH = "placed_at >= '2025-03-01' AND placed_at < '2025-04-01'"


class DemoNode:
    def __init__(self, folder: Path, name: str) -> None:
        self.home = Home(folder / name)
        self.database = folder / f"{name}.db"
        self.calendar = folder / f"{name}-calendar"
        init_home(self.home, name, "127.0.0.1:0")

    def call(self, command: str, **arguments: object) -> Result:
        return call_home(self.home, command, arguments, lambda *_: None)

    def sql(self, statement: str, rows: list[tuple[object, ...]] | None = None) -> list[Any]:
        with closing(sqlite3.connect(self.database, timeout=30)) as db, db:
            return (db.execute(statement) if rows is None else db.executemany(statement, rows)).fetchall()

    @contextmanager
    def running(self) -> Iterator[None]:
        command = [sys.executable, "-m", "syncd", "--home", str(self.home.path), "run"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
            try:
                yield
            finally:
                daemon.terminate()


def run_demo() -> None:
    with TemporaryDirectory(prefix="syncd-demo-") as folder, ExitStack() as stack:
        laptop, office = nodes = DemoNode(Path(folder), "laptop"), DemoNode(Path(folder), "office")
        say('Starting two daemons on loopback, "laptop" and "office", and pairing them by invite.')
        for node in nodes:
            stack.enter_context(node.running())
        for node in nodes:
            wait_for_daemon(node.home, 60)
            _attach_orders(node)
        _attach_calendars(laptop, office)
        laptop.call("join", token=office.call("invite")["token"])
        _table(laptop, office)
        _calendar(laptop, office)
    say("Stopped both daemons and removed their files.")


def _attach_orders(node: DemoNode) -> None:
    chance, start = random.Random(0), datetime.fromisoformat("2025-01-01")
    rows: list[tuple[object, ...]] = [
        (
            number,
            str(start + timedelta(seconds=number * 315)),
            chance.randrange(5000),
            chance.randrange(100, 90_000),
        )
        for number in range(ORDERS)
    ]
    node.sql("CREATE TABLE orders (id INT PRIMARY KEY, placed_at TEXT, customer INT, cents INT)")
    node.sql("INSERT INTO orders VALUES (?, ?, ?, ?)", rows)
    source = {"kind": "sqlite", "location": str(node.database), "table": "orders"}
    node.call("add", name="orders", axes=["placed_at"], every="manual", **source)


def _table(laptop: DemoNode, office: DemoNode) -> None:
    say()
    say(f"Each has an SQLite table of {ORDERS:,} orders ({size(laptop.database.stat().st_size)}).")
    say("Plain SQL now changes, deletes and inserts a few hundred on each side.")
    laptop.sql("UPDATE orders SET cents = cents + 100 WHERE id % 400 = 1")
    laptop.sql("DELETE FROM orders WHERE id % 1000 = 2")
    office.sql("UPDATE orders SET customer = 0 WHERE id % 400 = 3")
    office.sql(
        f"INSERT INTO orders SELECT id + {ORDERS}, placed_at, customer, 1 FROM orders WHERE id % 1000 = 4"
    )

    def differing(where: str) -> int:
        ours, theirs = (set(node.sql(f"SELECT * FROM orders WHERE {where}")) for node in (laptop, office))
        return len({row[0] for row in ours ^ theirs})

    outside = differing(f"NOT ({_IN_MARCH})")
    for arguments, bounds, left in (
        (" --from {low} --to {high}".format(**MARCH), MARCH, outside),
        ("", {}, 0),
    ):
        say()
        say(f"$ syncd sync orders{arguments}")
        synced = laptop.call("sync", name="orders", **bounds)
        say(f"Sent {synced['sent']}, received {synced['received']}. {cost(synced)}")
        march, others = differing(_IN_MARCH), differing(f"NOT ({_IN_MARCH})")
        say(f"Compared row by row: {march} differ in March, {others} in the other months.")
        if (march, others) != (0, left):
            raise SyncdError("the demo's tables are not as they should be; please report this")
    say()


def _event(day: int, title: str, rule: str = "") -> str:
    start = datetime.fromisoformat("2025-01-01T09:00") + timedelta(days=day)
    lines = [
        "BEGIN:VEVENT",
        f"UID:event-{day}",
        "DTSTAMP:20250101T000000Z",
        f"DTSTART:{start:%Y%m%dT%H%M%SZ}",
    ]
    return "\r\n".join([*lines, "DURATION:PT1H", f"SUMMARY:{title}", *filter(None, [rule]), "END:VEVENT", ""])


def _ics(events: str) -> bytes:
    return (
        f"BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//syncd//demo//EN\r\n{events}END:VCALENDAR\r\n".encode()
    )


def _attach_calendars(laptop: DemoNode, office: DemoNode) -> None:
    events = [_event(day, f"Meeting {day}") for day in range(EVENTS)]
    laptop.calendar.mkdir()
    for day, event in enumerate(events):
        (laptop.calendar / f"event-{day}.ics").write_bytes(_ics(event))
    office.calendar = office.calendar.with_suffix(".ics")
    office.calendar.write_bytes(_ics("".join(events)))
    for node in (laptop, office):
        node.call("add", name="calendar", kind="calendar", location=str(node.calendar), every="manual")


def _calendar(laptop: DemoNode, office: DemoNode) -> None:
    say(f"Both also have {EVENTS} events: the laptop as a folder, the office as one .ics file.")
    say("The laptop adds a weekly series that began in December, renames an event in March and one in June.")
    edits = {-20: ("Choir", "RRULE:FREQ=WEEKLY;COUNT=20"), 70: ("Dentist", ""), 160: ("Picnic", "")}
    for day, (title, rule) in edits.items():
        (laptop.calendar / f"event-{day}.ics").write_bytes(_ics(_event(day, title, rule)))
    bounds = "--from {low} --to {high}".format(**MARCH)
    say()
    say(f"$ syncd diff calendar {bounds}")
    for detail in laptop.call("diff", name="calendar", **MARCH)["details"]:
        say(f"{'changed  ' if detail['peer'] else 'only here'}  {detail['local']['label']}")
    say()
    say(f"$ syncd sync calendar {bounds}")
    synced = laptop.call("sync", name="calendar", **MARCH)
    say(f"Sent {synced['sent']}, received {synced['received']}. {cost(synced)}")
    arrived = [title for title, _ in edits.values() if title in office.calendar.read_text()]
    say(f"The office's file now has: {', '.join(arrived)}.")
    if arrived != ["Choir", "Dentist"]:
        raise SyncdError("the demo's calendars are not as they should be; please report this")
    say()
