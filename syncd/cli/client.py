"""Runs a command through the home's daemon, or in this process if there is none."""

import fcntl
import json
import socket
import time
from collections.abc import Callable
from io import FileIO
from typing import Any

import click

from syncd.cli.output import note
from syncd.cli.progress import Bars
from syncd.daemon.home import Home, HomeBusy, try_lock
from syncd.errors import SyncdError

Result = dict[str, Any]
Progress = Callable[[str, int, int | None], None]

_POLL = 0.02
_KEYWORDS = {"low": "from", "high": "to"}
"""`from` cannot name an argument in Python."""


def current_home() -> Home:
    return Home.find(click.get_current_context().find_root().params["home"])


def call(command: str, /, **arguments: object) -> Result:
    """Arguments that are None are left out, so that the command's own defaults apply."""
    with Bars() as bars:
        return call_home(current_home(), command, arguments, bars.update)


def call_home(home: Home, command: str, arguments: dict[str, object], progress: Progress) -> Result:
    given = {_KEYWORDS.get(name, name): value for name, value in arguments.items() if value is not None}
    try:
        body = json.dumps(given, ensure_ascii=False, allow_nan=False).encode()
    except UnicodeEncodeError:
        raise SyncdError("an argument is not valid UTF-8; check the terminal's encoding") from None
    except ValueError:
        raise SyncdError("an argument is NaN or infinite; give an ordinary number") from None
    tell_at: float | None = time.monotonic() + 1
    while True:
        if daemon := _connect(home):
            with daemon:
                return daemon.ask(command, body, progress)
        try:
            return _work_alone(home, command, body, progress)
        except HomeBusy as busy:
            if tell_at and time.monotonic() > tell_at:
                note(f"waiting: {busy}")
                tell_at = None
        time.sleep(_POLL)


def wait_for_daemon(home: Home, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not (daemon := _connect(home)):
        if not time.monotonic() < deadline:
            home.require()
            raise SyncdError(f"no daemon came up in {home.path} in {seconds:g} s; start one with `syncd run`")
        time.sleep(_POLL)
    daemon.close()


class _Daemon(socket.socket):
    """Speaks HTTP/1.0, whose answers are not chunked, because http.client is slow to import."""

    port: int
    token: str

    def ask(self, command: str, body: bytes, progress: Progress) -> Result:
        head = (
            f"POST /v1/{command} HTTP/1.0\r\nHost: 127.0.0.1:{self.port}\r\n"
            f"Authorization: Bearer {self.token}\r\nAccept: application/x-ndjson\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        try:
            self.sendall(head.encode() + body)
            with self.makefile("rb") as answer:
                while answer.readline().strip():
                    pass
                for line in answer:
                    match json.loads(line):
                        case {"progress": step}:
                            progress(step["label"], step["done"], step["total"])
                        case {"result": dict(result)}:
                            return result
                        case {"error": message}:
                            raise SyncdError(message)
        except (ConnectionError, ValueError):
            pass
        raise SyncdError("the daemon went away before it answered; check its log, and run the command again")


def _connect(home: Home) -> _Daemon | None:
    try:
        published = FileIO(home.api)
    except (FileNotFoundError, NotADirectoryError):
        return None
    with published:
        if not _live(published):
            return None
        found = json.load(published)
        daemon = _Daemon()
        daemon.port, daemon.token = found["port"], found["token"]
        # Asked again, because a daemon that died just now may have left its port to a stranger.
        if daemon.connect_ex(("127.0.0.1", daemon.port)) == 0 and _live(published):
            return daemon
        daemon.close()
        return None


def _live(published: FileIO) -> bool:
    """Whether the daemon that wrote this api.json still holds its lock on it."""
    return not try_lock(published, fcntl.LOCK_SH)


def _work_alone(home: Home, command: str, body: bytes, progress: Progress) -> Result:
    home.require()
    home.lock().close()  # spares the imports below while a daemon is starting

    import asyncio

    from syncd.daemon.run import run_command

    result: Result = json.loads(asyncio.run(run_command(home, command, body, progress)))
    return result
