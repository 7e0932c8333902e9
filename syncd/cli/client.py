"""Runs a command through the home's daemon, or in this process if there is none."""

import _socket
import fcntl
import json
import os
import time
from collections.abc import Callable
from contextlib import closing, suppress
from io import FileIO
from typing import TYPE_CHECKING, Any

import click

from syncd.cli.output import note
from syncd.cli.progress import Bars
from syncd.daemon.whereabouts import API_FILE, find_home, try_lock
from syncd.errors import SyncdError

if TYPE_CHECKING:
    from syncd.daemon.home import Home

Folder = str | os.PathLike[str]
Result = dict[str, Any]
Progress = Callable[[str, int, int | None], None]

_POLL = 0.02
_KEYWORDS = {"low": "from", "high": "to"}
"""`from` cannot name an argument in Python."""


def current_home() -> "Home":
    return _home(_current_folder())


def call(command: str, /, **arguments: object) -> Result:
    """Arguments that are None are left out, so that the command's own defaults apply."""
    with Bars() as bars:
        return call_home(_current_folder(), command, arguments, bars.update)


def call_home(folder: Folder, command: str, arguments: dict[str, object], progress: Progress) -> Result:
    given = {_KEYWORDS.get(name, name): value for name, value in arguments.items() if value is not None}
    try:
        body = json.dumps(given, ensure_ascii=False, allow_nan=False).encode()
    except UnicodeEncodeError:
        raise SyncdError("an argument is not valid UTF-8; check the terminal's encoding") from None
    except ValueError:
        raise SyncdError("an argument is NaN or infinite; give an ordinary number") from None
    if daemon := _connect(folder):
        return daemon.ask(command, body, progress)
    return _work_alone(_home(folder), command, body, progress)


def wait_for_daemon(home: "Home", seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not (daemon := _connect(home)):
        if not time.monotonic() < deadline:
            home.require()
            raise SyncdError(f"no daemon came up in {home.path} in {seconds:g} s; start one with `syncd run`")
        time.sleep(_POLL)
    daemon.close()


def _current_folder() -> str:
    return find_home(click.get_current_context().find_root().params["home"])


def _home(folder: Folder) -> "Home":
    from syncd.daemon.home import Home

    return Home.find(os.fspath(folder))


class _Daemon(_socket.socket):
    """Speaks HTTP/1.0, whose answers are not chunked, because http.client and socket are slow to import."""

    port: int
    token: str

    def ask(self, command: str, body: bytes, progress: Progress) -> Result:
        """Also hangs up."""
        head = (
            f"POST /v1/{command} HTTP/1.0\r\nHost: 127.0.0.1:{self.port}\r\n"
            f"Authorization: Bearer {self.token}\r\nAccept: application/x-ndjson\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        with closing(self), suppress(ConnectionError, ValueError):
            self.sendall(head.encode() + body)
            with open(self.fileno(), "rb", closefd=False) as answer:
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
        raise SyncdError("the daemon went away before it answered; check its log, and run the command again")


def _connect(folder: Folder) -> _Daemon | None:
    try:
        published = FileIO(os.path.join(folder, API_FILE))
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


def _work_alone(home: "Home", command: str, body: bytes, progress: Progress) -> Result:
    """Waits while the home is busy, and turns to a daemon that comes up meanwhile."""
    from syncd.daemon.home import HomeBusy

    tell_at: float | None = time.monotonic() + 1
    while True:
        try:
            return _run_node(home, command, body, progress)
        except HomeBusy as busy:
            if tell_at and time.monotonic() > tell_at:
                note(f"waiting: {busy}")
                tell_at = None
        time.sleep(_POLL)
        if daemon := _connect(home):
            return daemon.ask(command, body, progress)


def _run_node(home: "Home", command: str, body: bytes, progress: Progress) -> Result:
    home.require()
    home.lock().close()  # spares the imports below while a daemon is starting

    import asyncio

    from syncd.daemon.run import run_command

    result: Result = json.loads(asyncio.run(run_command(home, command, body, progress)))
    return result
