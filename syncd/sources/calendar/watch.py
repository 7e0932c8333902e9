"""Asks Linux which names in a folder were touched. Its events are queued by the write itself, so none is late."""

import os
import select
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

if sys.platform == "linux":
    from inotify_simple import INotify, flags  # type: ignore[import-untyped]

    _WANTED = (
        flags.MODIFY | flags.ATTRIB | flags.CLOSE_WRITE | flags.CREATE | flags.DELETE
        | flags.MOVED_FROM | flags.MOVED_TO | flags.DELETE_SELF | flags.MOVE_SELF
    )  # fmt: skip

_LOCAL = frozenset(
    {
        "bcachefs",
        "btrfs",
        "exfat",
        "ext2",
        "ext3",
        "ext4",
        "f2fs",
        "jfs",
        "ntfs3",
        "overlay",
        "tmpfs",
        "vfat",
        "xfs",
        "zfs",
    }
)


def is_local(device: int) -> bool:
    """Whether every write to a file system goes through this kernel."""
    number = f"{os.major(device)}:{os.minor(device)}"
    with suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        kinds = {line.split()[2]: line.partition(" - ")[2].split()[0] for line in mounts}
        # Only the subvolumes of btrfs have device numbers that no mount lists.
        return kinds.get(number, "btrfs" if "btrfs" in kinds.values() else "") in _LOCAL
    return False


class Watch:
    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._identity: tuple[int, int] | None = None
        self._events: INotify | None = None
        self._names: Counter[str] = Counter()

    def touched(self, status: os.stat_result) -> set[str] | None:
        """The names since the last call, or None if they are unknown. `status` is the folder's, just taken."""
        if self._identity == (status.st_dev, status.st_ino):
            if self._events is None:
                return None
            self.drain()
            names, self._names = set(self._names), Counter()
            # An event without a name is about the folder itself, or says that the queue overflowed.
            if "" not in names:
                return names
        self.close()
        self._identity = status.st_dev, status.st_ino
        if sys.platform == "linux" and is_local(status.st_dev):
            try:
                self._events = INotify(nonblocking=True)
                self._events.add_watch(self._folder, _WANTED)
            except OSError:
                self._stop()
        return None

    def drain(self) -> None:
        """Makes room in the kernel's queue, and keeps the names for `touched`."""
        if self._events is not None:
            self._names.update(event.name for event in self._events.read(timeout=0))

    def touched_once(self, names: Iterable[str]) -> set[str]:
        """Those of the names that have had exactly one event since `touched`, as far as is certain."""
        self.drain()
        return set() if "" in self._names else {name for name in names if self._names[name] == 1}

    def dismiss(self, names: Iterable[str]) -> None:
        """Forgets the events that `touched_once` has just counted."""
        for name in names:
            del self._names[name]

    def pending(self) -> bool | None:
        """Whether events are waiting. None if nothing is watching."""
        if self._events is None:
            return None
        # `select.select` cannot take the high descriptors of a process with many collections.
        poll = select.poll()
        poll.register(self._events, select.POLLIN)
        return bool(self._names or poll.poll(0))

    def close(self) -> None:
        self._identity = None
        self._names.clear()
        self._stop()

    def _stop(self) -> None:
        if self._events is not None:
            self._events.close()
            self._events = None
