"""Three nodes in a ring, each with a table, a calendar and a records collection."""

import itertools
import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from syncd.cli.client import call_home, wait_for_daemon
from syncd.daemon.home import Home, write_private
from syncd.daemon.setup import init_home
from syncd.errors import SyncdError
from tests.chaos import apps
from tests.chaos.checker import Checker
from tests.chaos.daemon import PROCESSES, serve
from tests.chaos.proxy import Proxy
from tests.nodes import free_port, wait_until

KEYS = [f"k{number}" for number in range(60)]
PATIENCE = 90


class Member:
    def __init__(self, folder, name, sabotage):
        self.name, self.home, self.orders = name, Home(folder / name), folder / f"{name}.orders"
        self.orders.mkdir()
        self.port, self.process, self._sabotage = free_port(), None, sabotage
        self.proxy = Proxy(self.port)
        self.init()

    def init(self):
        self.id = init_home(self.home, self.name, f"127.0.0.1:{self.port}").id

    def start(self):
        self.process = PROCESSES.Process(target=serve, args=(self.home.path, self.orders, self._sabotage))
        self.process.start()

    def is_up(self):
        assert self.process.is_alive(), f"{self.name} ended by itself with {self.process.exitcode}"
        with suppress(SyncdError):
            return wait_for_daemon(self.home, 0) is None

    def stop(self, how=signal.SIGKILL):
        if self.process:
            with suppress(ProcessLookupError):
                if self.process.is_alive():
                    os.kill(self.process.pid, how)
            self.process.join(PATIENCE)
            assert not self.process.is_alive(), f"{self.name} does not stop"
        self.process = None

    def call(self, command, /, **arguments):
        wait_until(self.is_up)
        return call_home(self.home, command, arguments, lambda *_: None)

    @contextmanager
    def still(self):
        def stopped():
            tasks = Path(f"/proc/{self.process.pid}/task").glob("*/stat")
            with suppress(OSError):
                return all(each.read_text().rpartition(")")[2].split()[0] in "TZ" for each in tasks)

        running = self.process and self.process.is_alive()
        with suppress(ProcessLookupError):
            if running:
                os.kill(self.process.pid, signal.SIGSTOP)
                while self.process.is_alive() and not stopped():
                    time.sleep(0.0005)
        try:
            yield
        finally:
            with suppress(ProcessLookupError):
                if running:
                    os.kill(self.process.pid, signal.SIGCONT)


class World:
    def __init__(self, folder, server, seed, sabotage=False):
        self.chance, self.checker, self.done = random.Random(seed), Checker(), Counter()
        self.folder, self.resting = folder, None
        self._tokens = (f"w{number}" for number in itertools.count())
        self._stack = ExitStack()
        self.members = a, b, c = [Member(folder, name, sabotage) for name in "abc"]
        tables = (
            apps.Sqlite(folder / "a.db", "DELETE"),
            apps.Postgres(server),
            apps.Sqlite(folder / "c.db", "WAL"),
        )
        for member, table, calendar in zip((a, b, c), tables, ("a.vdir", "b.vdir", "c.ics"), strict=True):
            calendar = apps.Calendar(folder / calendar, member.still)
            member.apps = {"table": table, "calendar": calendar, "records": apps.Records(member.home.path)}
            self._stack.callback(member.proxy.close)
            self._stack.callback(member.stop)

    def __enter__(self):
        with self._stack:
            self.configure()
            for member in self.members:
                member.start()
            self.flush(self.members[0])
            for name, key in itertools.product(self.members[0].apps, KEYS):
                self.write(self.members[0], name, key)
            self.flush(self.members[0])
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def configure(self):
        for at, member in enumerate(self.members):
            before, after = self.members[at - 1], self.members[(at + 1) % 3]
            text = f"[node]\nname = '{member.name}'\nlisten = '127.0.0.1:{member.port}'\n"
            text += f"[peers.{before.name}]\nid = '{before.id}'\n"
            text += f"[peers.{after.name}]\nid = '{after.id}'\naddress = '127.0.0.1:{after.proxy.port}'\n"
            for name, app in member.apps.items():
                text += f"[collections.{name}]\n{app.config}\npeers = ['{before.name}', '{after.name}']\n"
                text += "every = '2s'\nhistory = '9999d'\n"
            write_private(member.home.config, text.encode())

    def write(self, member, name, key, delete=False):
        token = None if delete else next(self._tokens)
        with suppress(apps.NotWritten):
            self.checker.committed(name, key, token, member.apps[name].swap(key, token))

    def carry_on(self, seconds, until=lambda: False):
        """Keeps writing everywhere but at the resting member. Half of the writes go to five keys, and collide."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            member = self.chance.choice([each for each in self.members if each is not self.resting])
            key = self.chance.choice(KEYS[: self.chance.choice((5, len(KEYS)))])
            self.write(member, self.chance.choice(list(member.apps)), key, self.chance.random() < 0.2)
            time.sleep(0.03)

    def flush(self, member):
        """Syncs until the member's peers have all that it has."""
        deadline, outcome = time.monotonic() + PATIENCE, None
        while time.monotonic() < deadline:
            try:
                outcome = member.call("sync")
                if not outcome["error"] and not outcome["held"]:
                    return outcome
                outcome = outcome["error"] or [
                    each["held_records"] for each in member.call("status")["collections"]
                ]
            except SyncdError as error:
                outcome = error
            time.sleep(0.1)
        raise AssertionError(f"{member.name} does not sync: {outcome}")

    def harvest(self, member):
        """Also works while the daemon is stopped, which is when a history that is about to go is complete."""
        for name in member.apps:
            history = call_home(member.home, "history", {"name": name, "limit": 10**9}, lambda *_: None)[
                "history"
            ]
            self.checker.superseded |= {
                each["value"]["title"] for each in history if each["cause"] == "superseded"
            }

    def faults(self):
        """Lets the nodes become equal, and returns all that is wrong then."""
        for _ in range(10):
            if not any([self.flush(member)["estimate"] for member in self.members]):  # noqa: C419
                break
        found = []
        for member in self.members:
            self.harvest(member)
            if "Traceback" in (log := (member.orders / "log").read_text()):
                found.append(f"{member.name} logged {log[log.index('Traceback') :][:3000]}")
        for name in self.members[0].apps:
            conflicts = [
                {
                    conflict["key"]: [
                        each["value"] and each["value"]["title"] for each in conflict["revisions"]
                    ]
                    for conflict in member.call("conflicts", name=name)["conflicts"]
                }
                for member in self.members
            ]
            found += self.checker.faults(
                name, [member.apps[name].read() for member in self.members], conflicts
            )
        return found
