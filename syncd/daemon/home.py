"""The folder that holds a node's config, key and state, and the locks on it."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from syncd.daemon.whereabouts import API_FILE, find_home, try_lock
from syncd.descriptors import opened
from syncd.errors import SyncdError


class HomeBusy(SyncdError):
    """A daemon or another command is at work in the home."""


class Home:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "config.toml"
        self.identity = path / "identity.pem"
        self.api = path / API_FILE
        self.invites = path / "invites"
        self.state = path / "state"
        self.transfer = path / "transfer"

    @classmethod
    def find(cls, given: str | None) -> "Home":
        return cls(Path(find_home(given)).absolute())

    def __fspath__(self) -> str:
        return str(self.path)

    def create(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise SyncdError(f"{self.path} is a file; give --home a folder")
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        # A folder with other things in it is not ours to close to other users.
        if set(self.path.iterdir()) <= {self.config}:
            self.path.chmod(0o700)
        self.state.mkdir(mode=0o700, exist_ok=True)

    def require(self) -> None:
        for file in (self.config, self.identity):
            if not file.exists():
                raise SyncdError(f"{self.path} has no {file.name}; run `syncd init`, or check --home")

    def lock(self) -> FileIO:
        """Takes the right to work in the home, until the result is closed."""
        file = _open_private(self.path / "home.lock")
        if not try_lock(file, fcntl.LOCK_EX):
            file.close()
            raise HomeBusy(f"another syncd process is at work in {self.path}")
        return file

    def lock_daemon(self) -> FileIO:
        """Takes the right to be the home's only daemon, until the result is closed."""
        file = _open_private(self.path / "daemon.lock")
        if not try_lock(file, fcntl.LOCK_EX):
            with file:
                pid = file.read(20).decode(errors="replace")
            raise SyncdError(
                f"a daemon is already running in {self.path} (process {pid or 'starting'}); "
                "stop it first, or give this one another --home"
            )
        file.truncate(0)
        file.write(str(os.getpid()).encode())
        return file

    @contextmanager
    def transferring(self) -> Iterator[None]:
        """Keeps the transfer folder from being swept."""
        self.transfer.mkdir(mode=0o700, exist_ok=True)
        self.sweep()
        with opened(self.transfer) as folder:
            fcntl.flock(folder, fcntl.LOCK_SH)
            yield

    def sweep(self) -> None:
        """Deletes what killed imports and exports left behind, unless one is under way."""
        with suppress(OSError), opened(self.transfer) as folder:
            if try_lock(folder, fcntl.LOCK_EX):
                for file in self.transfer.iterdir():
                    with suppress(OSError):
                        file.unlink()


def write_private(path: Path, data: bytes) -> None:
    """Replaces a file whole or not at all, durably, with one that only its owner can read."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        with opened(path.parent) as folder:
            os.fsync(folder)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise SyncdError(f"cannot write {path}: {error.strerror}; check the disk and permissions") from None


def _open_private(path: Path) -> FileIO:
    return FileIO(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+")
