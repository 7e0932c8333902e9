"""Runs real `syncd` processes on loopback, for tests and benchmarks.

with Cluster(folder) as cluster:
    a, b = cluster.node("a").start(), cluster.node("b")
    pair(a, b)
    assert b.json("status")["peers"][0]["name"] == "a"
"""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from syncd.cli.client import call_home, wait_for_daemon
from syncd.daemon.home import Home
from syncd.daemon.setup import init_home
from syncd.errors import SyncdError

PATIENCE = 60
_handed_out = set()


def free_port():
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def wait_until(condition, timeout=PATIENCE):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s: {condition}"
        time.sleep(0.02)
    return value


async def until(condition, timeout=PATIENCE):
    """`wait_until` for nodes that run on the test's own event loop."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s: {condition}"
        await asyncio.sleep(0.005)
    return value


@dataclass(frozen=True)
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def syncd(*arguments, timeout=PATIENCE, env=None):
    done = subprocess.run(
        [sys.executable, "-m", "syncd", *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **(env or {})},
    )
    assert "Traceback" not in done.stderr, done.stderr
    return Outcome(done.returncode, done.stdout, done.stderr)


class ProcessNode:
    """A home, and the daemon process that may be running in it."""

    def __init__(self, folder, name):
        self.name = name
        self.home = Home(Path(folder).absolute() / name)
        self.address = f"127.0.0.1:{free_port()}"
        self.id = init_home(self.home, name, self.address).id
        self.log = self.home.path.with_name(f"{name}.log")
        self.process = None

    def run(self, *arguments, timeout=PATIENCE):
        """Runs a command, whatever its exit status."""
        return syncd("--home", self.home.path, *arguments, timeout=timeout)

    def ok(self, *arguments, timeout=PATIENCE):
        """The standard output of a command that must succeed."""
        outcome = self.run(*arguments, timeout=timeout)
        assert outcome.status == 0, outcome
        return outcome.stdout

    def json(self, *arguments, timeout=PATIENCE):
        return json.loads(self.ok(*arguments, "--json", timeout=timeout))

    def call(self, command, /, **arguments):
        """Runs a command of the local API from this process, which is far cheaper than `run`."""
        return call_home(self.home, command, arguments, lambda *_: None)

    def spawn(self, *arguments, **options):
        """Starts a command in the background. The caller ends it."""
        command = [sys.executable, "-m", "syncd", "--home", self.home.path, *map(str, arguments)]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)

    def start(self, wait=True):
        """Starts the daemon and waits until it takes commands."""
        assert self.process is None
        with self.log.open("ab") as log:
            self.process = self.spawn("run", stdout=log, stderr=log)
        if wait:
            wait_until(self.is_up)
        return self

    def is_up(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            wait_for_daemon(self.home, 0)
        except SyncdError:
            return False
        return True

    def stop(self, how=signal.SIGTERM):
        """Returns the daemon's exit status."""
        process, self.process = self.process, None
        process.send_signal(how)
        try:
            return process.wait(PATIENCE)
        finally:
            process.kill()


class Cluster:
    """Makes nodes in one folder, and ends their daemons on exit."""

    def __init__(self, folder):
        self.folder = folder
        self.nodes = []

    def node(self, name):
        self.nodes.append(ProcessNode(self.folder, name))
        return self.nodes[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            if node.process:
                node.stop(signal.SIGKILL)


def pair(inviter, joiner, *collections):
    """Pairs by invite. The inviter's daemon must be running."""
    return joiner.call("join", token=inviter.call("invite", collections=collections)["token"])
