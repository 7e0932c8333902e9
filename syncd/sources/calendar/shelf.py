"""Reads a calendar's files into states for the catalog, and remembers enough to parse each only once."""

import os
from collections import OrderedDict
from collections.abc import Callable

from msgspec.structs import replace

from syncd.replica.source import MAX_RECORD_BYTES, Record
from syncd.sources.calendar.catalog import HIDDEN, FileState, Stamp
from syncd.sources.calendar.components import salvage_uids
from syncd.sources.calendar.content import key_of
from syncd.sources.calendar.document import BLANK, Document
from syncd.sources.calendar.files import checksum, read_file
from syncd.sources.calendar.text import Broken

SECOND = 1_000_000_000
TICK = SECOND // 20
"""Longer than the step in which a file system with fine times counts them."""

_CACHE_BYTES = 16 << 20
_DOCUMENT_OVERHEAD = 2048

Clock = Callable[[], int]
"""Nanoseconds since 1970."""


def is_event_file(name: str) -> bool:
    """Editors and macOS keep their own files under names that start with a dot."""
    return name[-4:].lower() == ".ics" and not name.startswith(".")


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def settled_stamp(status: os.stat_result, now: int) -> Stamp | None:
    """None if a further edit could leave the stamp as it is. `now` is from before the status was taken."""
    tick = TICK if status.st_ctime_ns % (SECOND // 100) else 2 * SECOND + TICK
    return stamp_of(status) if abs(now - status.st_ctime_ns) > tick else None


def modified(status: os.stat_result) -> int:
    """A file can claim any time, but not a later one than that of its last change."""
    return min(status.st_mtime_ns, status.st_ctime_ns)


class Shelf:
    """The files of one calendar: all the .ics files of a folder, or a `single` one."""

    def __init__(self, location: str, single: bool, clock: Clock, placing: bool = True) -> None:
        """`placing` works out spans during a look, for the records that will be asked for next."""
        self.folder = os.path.dirname(location) if single else location
        self.single = os.path.basename(location) if single else None
        self._prefix = os.path.join(self.folder, "")
        self._clock = clock
        self._cache: OrderedDict[str, tuple[str, Document, int]] = OrderedDict()
        self._cached = 0
        self._placing = placing
        self._placed: dict[str, tuple[str, bytes | None, int]] = {}
        """For files that are one record, too many to cache: a checksum, and the place and time that go with it."""

    def path(self, name: str) -> str:
        return self._prefix + name

    def names(self) -> list[str]:
        return [self.single] if self.single else list(filter(is_event_file, os.listdir(self.folder)))

    def look(self, name: str, old: FileState) -> FileState | None:
        """None if there is no such file. A broken one hides the keys that it had, and those that it shows."""
        path, raw, stamp, now = self.path(name), b"", None, self._clock()
        try:
            raw, status = read_file(path)
            stamp = settled_stamp(status, now)
            total = checksum(raw)
            if total == old.checksum:
                return replace(old, stamp=stamp, modified=modified(status) if stamp and raw else old.modified)
            # A single file starts out with no bytes. Once it has had some, none is a half-written state.
            unused = self.single and not (raw or old.digests or old.modified)
            document = self._parse(name, BLANK if unused else raw, total)
            if self._placing and self._is_record(document):
                self.keep(name, total, document, document.record(next(iter(document.digests)), verbatim=True))
            return replace(
                self.state_of(document, total, old), stamp=stamp, modified=modified(status) if raw else 0
            )
        except Broken as error:
            if os.path.isdir(path) and not self.single:
                return None
            fault = str(error)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and not os.path.islink(path):
                self.forget(name)
                return None
            fault = f"cannot be read ({error.strerror})"
        hidden = dict.fromkeys([*old.digests, *map(key_of, salvage_uids(raw))], HIDDEN)
        return FileState(hidden, None, stamp, old.modified, fault, old.nameless)

    def state_of(self, document: Document, total: str, old: FileState) -> FileState:
        digests, fault = dict(document.digests), None
        if document.nameless:
            # An event that lost its UID was not deleted.
            more = document.nameless > old.nameless
            digests |= {
                k: HIDDEN for k, d in old.digests.items() if k not in digests and (more or d == HIDDEN)
            }
        for key in document.oversized(verbatim=not self.single):
            digests[key], fault = HIDDEN, f"has an event of more than {MAX_RECORD_BYTES >> 20} MiB"
        return FileState(digests, total, None, 0, fault, document.nameless)

    def record(self, name: str, state: FileState, key: bytes) -> Record | None:
        """None if the file is no longer in that state."""
        total, place, time = self._placed.get(name, ("", None, 0))
        if total == state.checksum:
            raw = self._read(name, state)
            return Record(key, raw, state.digests[key], place, time) if raw else None
        document = self.document(name, state)
        return document.record(key, verbatim=not self.single) if document else None

    def document(self, name: str, state: FileState) -> Document | None:
        """None if the file is no longer in that state."""
        if name in self._cache and self._cache[name][0] == state.checksum:
            return self._cache[name][1]
        raw = self._read(name, state)
        if raw is None or state.checksum is None:
            return None
        try:
            return self._parse(name, raw or BLANK, state.checksum)
        except Broken:
            return None

    def keep(self, name: str, total: str, document: Document, record: Record | None = None) -> None:
        """Of a file that is one record, only what is known of that `record` is kept."""
        self.forget(name)
        if self._is_record(document):
            if record:
                self._placed[name] = total, record.place, record.modified
            return
        size = len(document.raw) + _DOCUMENT_OVERHEAD
        self._cache[name] = total, document, size
        self._cached += size
        while self._cached > _CACHE_BYTES and len(self._cache) > 1:
            self.forget(next(iter(self._cache)))

    def forget(self, name: str) -> None:
        self._placed.pop(name, None)
        if name in self._cache:
            self._cached -= self._cache.pop(name)[2]

    def _is_record(self, document: Document) -> bool:
        return document.lone and not self.single

    def _read(self, name: str, state: FileState) -> bytes | None:
        try:
            raw = read_file(self.path(name))[0]
        except (Broken, OSError):
            return None
        return raw if checksum(raw) == state.checksum else None

    def _parse(self, name: str, raw: bytes, total: str) -> Document:
        document = Document(raw, self._cache[name][1] if name in self._cache else None)
        self.keep(name, total, document)
        return document
