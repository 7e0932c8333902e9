"""Writes one batch: each file once, all flushed together."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from itertools import count
from typing import TypeVar

from msgspec import Struct, msgpack
from msgspec.structs import replace

from syncd.replica.source import MAX_RECORD_BYTES, Outcome, Refused, Stale, Write, Written
from syncd.sources.calendar import files
from syncd.sources.calendar.catalog import HIDDEN, NO_FILE, FileState
from syncd.sources.calendar.document import Document
from syncd.sources.calendar.shelf import modified
from syncd.sources.calendar.text import Broken
from syncd.sources.calendar.tracker import Tracker

_PLAIN_UID = re.compile(r"[a-z0-9][a-z0-9_.@+-]{0,99}")
_FILES_PER_DRAIN = 500

_T = TypeVar("_T")
_Edits = dict[bytes, Document | None]


class _Staged(Struct, frozen=True):
    name: str
    edits: _Edits
    document: Document | None
    swap: files.Swap
    status: os.stat_result | None


class Batch:
    """The tracker must have been refreshed just before."""

    def __init__(self, tracker: Tracker, attachment: str) -> None:
        self._tracker = tracker
        self._shelf = tracker.shelf
        self._catalog = tracker.catalog
        self._attachment = attachment
        self._edits: dict[str, _Edits] = {}
        self._outcomes: dict[bytes, Outcome] = {}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        for write in writes:
            if outcome := self._plan(write):
                self._outcomes[write.key] = outcome
        staged = [
            each for name, edits in self._paced(self._edits.items()) if (each := self._stage(name, edits))
        ]
        swaps = [each.swap for each in staged]
        try:
            files.flush_staged(swaps)
        except OSError:
            for swap in swaps:
                files.discard(swap)
            raise
        done = [each for each in self._paced(staged) if self._commit(each)]
        files.flush_names(swaps)
        if done:
            created = {each.name: each.status for each in done if each.status and not each.swap.old}
            self._tracker.take_own({each.name: self._confirm(each) for each in done}, created)
        return [self._outcomes[write.key] for write in writes]

    def _paced(self, items: Iterable[_T]) -> Iterator[_T]:
        """Our own writes would overflow the watch's queue, which costs a look at every file."""
        for number, item in enumerate(items, 1):
            yield item
            if number % _FILES_PER_DRAIN == 0:
                self._tracker.watch.drain()

    def _plan(self, write: Write) -> Outcome | None:
        key, document = write.key, None
        if write.value is not None:
            if len(key) + len(write.value) > MAX_RECORD_BYTES:
                return Refused(f"the event is larger than {MAX_RECORD_BYTES >> 20} MiB")
            try:
                document = Document(write.value)
            except Broken as error:
                return Refused(f"the peer's event {error}")
            if not document.lone or key not in document.digests:
                return Refused("the peer's event does not have the one UID that it was sent under")
        names, digest = self._catalog.homes.get(key, ()), self._catalog.digest(key)
        if len(names) > 1:
            return Refused(f"its UID is in {' and '.join(map(repr, sorted(names)))}; keep one of them")
        if digest == HIDDEN:
            return Refused(f"it cannot be read in {names[0]!r}; mend or remove that file")
        if digest != write.expected:
            return Stale()
        if not names and not document:
            return Written(None)
        name = names[0] if names else self._shelf.single or self._free_name(msgpack.decode(key))
        self._edits.setdefault(name, {})[key] = document
        return None

    def _free_name(self, uid: str) -> str:
        """Lower case, so that names stay distinct where the file system ignores case."""
        stem = uid
        if not _PLAIN_UID.fullmatch(uid):
            readable = re.sub(r"[^a-z0-9]+", "-", uid[:60].lower()).strip("-")
            stem = f"{readable}-{blake2b(uid.encode(), digest_size=8).hexdigest()}".lstrip("-")
        names = (f"{stem}-{number}.ics" if number > 1 else f"{stem}.ics" for number in count(1))
        return next(
            name
            for name in names
            if name not in self._edits
            and name not in self._catalog.files
            and not os.path.lexists(self._shelf.path(name))
        )

    def _stage(self, name: str, edits: _Edits) -> _Staged | None:
        state = self._catalog.files.get(name)
        document = next(iter(edits.values()))
        if state:
            current = self._shelf.document(name, state)
            if not current:
                self._fail(name, Stale())
                return None
            # The cached document is about to differ from the file, and the write may yet fail.
            self._shelf.forget(name)
            if self._shelf.single or not current.lone or (document and current.foreign - document.foreign):
                current.edit(edits)
                emptied = not (self._shelf.single or current.digests or current.nameless or current.foreign)
                document = None if emptied else current
        if document and len(document.raw) > files.MAX_FILE_BYTES:
            self._fail(name, Refused(f"with it, {name!r} {files.TOO_LARGE}; use a folder"))
            return None
        try:
            raw = document.raw if document else None
            swap = files.stage(
                self._shelf.path(name), state.checksum if state else None, raw, self._attachment
            )
            return _Staged(name, edits, document, swap, os.stat(swap.spare) if document else None)
        except OSError as error:
            self._fail(name, _outcome(name, error))
            return None

    def _commit(self, staged: _Staged) -> bool:
        try:
            if files.commit(staged.swap):
                return True
            self._fail(staged.name, Stale())
        except OSError as error:
            self._fail(staged.name, _outcome(staged.name, error))
        return False

    def _confirm(self, staged: _Staged) -> FileState | None:
        document, total, record = staged.document, staged.swap.new, None
        for key, origin in staged.edits.items():
            record = document.record(key, verbatim=not self._shelf.single) if document and origin else None
            self._outcomes[key] = Written(record)
        if not (document and total and staged.status):
            return None
        self._shelf.keep(staged.name, total, document, record)
        state = self._shelf.state_of(document, total, self._catalog.files.get(staged.name, NO_FILE))
        return replace(state, modified=modified(staged.status))

    def _fail(self, name: str, outcome: Outcome) -> None:
        self._tracker.due.add(name)
        self._outcomes |= dict.fromkeys(self._edits[name], outcome)


def _outcome(name: str, error: OSError) -> Outcome:
    if isinstance(error, FileNotFoundError):
        return Stale()
    return Refused(f"{name!r} cannot be written: {error.strerror}")
