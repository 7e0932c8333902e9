"""Keeps the catalog equal to the files, and tells a deletion from an accident and an edit from a restore."""

import os
import stat
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from msgspec.structs import replace

from syncd.replica.source import SourceReplaced, SourceUnavailable
from syncd.sources.calendar.catalog import HIDDEN, NO_FILE, Catalog, FileState, Stamp
from syncd.sources.calendar.components import NO_CALENDAR
from syncd.sources.calendar.shelf import SECOND, TICK, Clock, Shelf, is_event_file, settled_stamp, stamp_of
from syncd.sources.calendar.watch import Watch

WAITING = "is gone, and its deletion waits for a file that is being written"

_PATIENCE = 30 * SECOND
"""For how long a file that is broken and shows no UID counts as being written."""
_UNWATCHED_PAUSE = 3 * SECOND
"""How often to look at files whose changes nothing announces."""
_SETTLING_ROUNDS = 20
_MANY_REVERTED = 5
_MANY_BACKDATED = 2

_States = dict[str, FileState | None]


class Tracker:
    def __init__(self, shelf: Shelf, catalog: Catalog, clock: Clock) -> None:
        self.shelf = shelf
        self.catalog = catalog
        self.due: set[str] = set()
        """Files to read at the next refresh, whatever their stamps say."""
        self.linked: set[str] = set()
        """Files with another name elsewhere, under which they can change without the watch seeing it."""
        self.watch = Watch(shelf.folder)
        self._clock = clock
        self._gathered = 0

    def refresh(self, trusting: bool = False) -> None:
        """Unless `trusting`, files that look restored raise `SourceReplaced` and leave the catalog as it is."""
        self._gather()
        if not self.due:
            return
        states = self._look(self.due)
        # Editors delete and create again, and a restore goes file by file: let a burst end before judging it.
        for _ in range(_SETTLING_ROUNDS):
            if not self._in_flux(states):
                break
            time.sleep(TICK / SECOND)
            earlier, self.due = self.due, set()
            try:
                self._gather()
                states = {n: s for n, s in states.items() if n not in self.due} | self._look(self.due)
            finally:
                self.due |= earlier
        if states:
            status = self._status()
            self._withhold_deletions(states)
            if not trusting:
                self._check_history(states, status)
            self.catalog.commit(states, str(status.st_ino))
        files = self.catalog.files
        self.due = {n for n in self.catalog.troubled if not files[n].stamp and not files[n].checksum}

    def stirred(self) -> bool:
        """Whether a refresh may find something."""
        if self.due:
            return True
        if single := self.shelf.single:
            try:
                return self.catalog.files.get(single, NO_FILE).stamp != stamp_of(self._status())
            except SourceUnavailable:
                return True
        pending = self.watch.pending()
        unwatched = pending is None or bool(self.linked or self.catalog.troubled)
        return pending or (unwatched and abs(self._clock() - self._gathered) > _UNWATCHED_PAUSE)

    def take_own(self, states: _States, created: Mapping[str, os.stat_result]) -> None:
        """Records syncd's writes. A file that it `created`, with that status, is not read again if untouched."""
        # The kernel merges an event with a like one that is still queued, which hides another file's arrival.
        # The status shows such an arrival before this drain, and a later one has an event of its own.
        self.watch.drain()
        now = self._clock()
        stamps: dict[str, Stamp | None] = {}
        for name, staged in created.items():
            with suppress(OSError):
                status = os.lstat(self.shelf.path(name))
                if stamp_of(status)[:3] == stamp_of(staged)[:3] and status.st_nlink == 1:
                    stamps[name] = settled_stamp(status, now)
        untouched = self.watch.touched_once(stamps)
        stamped = {n: replace(s, stamp=stamps[n]) for n, s in states.items() if s and n in untouched}
        self.catalog.commit(states | stamped, str(os.stat(self.shelf.folder).st_ino))
        self.watch.dismiss(untouched)

    def close(self) -> None:
        self.watch.close()

    def _status(self) -> os.stat_result:
        shelf = self.shelf
        path = shelf.path(shelf.single) if shelf.single else shelf.folder
        try:
            status = os.stat(path)
        except OSError as error:
            raise SourceUnavailable(
                f"{path} cannot be read ({error.strerror}); put it back, or mount it"
            ) from None
        if stat.S_ISDIR(status.st_mode) == bool(shelf.single):
            raise SourceUnavailable(
                f"{path} is no longer a {'file' if shelf.single else 'folder'}; put it back"
            )
        return status

    def _gather(self) -> None:
        self._gathered = self._clock()
        status, files = self._status(), self.catalog.files
        if single := self.shelf.single:
            if files.get(single, NO_FILE).stamp != stamp_of(status):
                self.due.add(single)
            return
        touched = self.watch.touched(status)
        if touched is None:
            try:
                names = {*self.shelf.names(), *files}
            except OSError:
                self.watch.close()
                raise
        else:
            self.due.update(filter(is_event_file, touched))
            names = self.linked | self.due
        for name in names:
            if not self._unchanged(name):
                self.due.add(name)

    def _unchanged(self, name: str) -> bool:
        path = self.shelf.path(name)
        self.linked.discard(name)
        with suppress(OSError):
            status = os.lstat(path)
            if stat.S_ISLNK(status.st_mode) or status.st_nlink > 1:
                self.linked.add(name)
                status = os.stat(path)
            return self.catalog.files.get(name, NO_FILE).stamp == stamp_of(status)
        return False

    def _look(self, names: Iterable[str]) -> _States:
        files = self.catalog.files
        states = ((name, self.shelf.look(name, files.get(name, NO_FILE))) for name in names)
        return {name: state for name, state in states if state != files.get(name)}

    def _age(self, path: str) -> int:
        try:
            return abs(self._clock() - os.stat(path).st_ctime_ns)
        except OSError:
            return _PATIENCE

    def _in_flux(self, states: _States) -> bool:
        """Whether something looks lost, while the calendar changed only a moment ago."""
        files = self.catalog.files
        harmed = [
            name
            for name, state in states.items()
            if (old := files.get(name, NO_FILE)).checksum
            and not (state and state.checksum and state.modified >= old.modified)
        ]
        if not harmed:
            return False
        paths = [self.shelf.path(name) for name in harmed] + [self.shelf.folder] * (not self.shelf.single)
        return any(self._age(path) < TICK for path in paths)

    def _withhold_deletions(self, states: _States) -> None:
        """A file that is gone may have been renamed to one that cannot be read yet."""
        files = self.catalog.files
        gone = [name for name, state in states.items() if state is None]
        if not gone:
            return
        if self.shelf.single:
            raise SourceUnavailable(f"{self.shelf.path(gone[0])} is missing; put it back")
        present = {key for state in states.values() if state and state.checksum for key in state.digests}
        broken = {n: s for n, s in states.items() if s and _just_broke(files.get(n, NO_FILE), s)}
        writing = any(
            not (state := states.get(name, files[name]) or NO_FILE).digests
            and state.fault not in (None, NO_CALENDAR)
            and self._age(self.shelf.path(name)) < _PATIENCE
            for name in self.catalog.troubled
        )
        inherited: dict[str, dict[bytes, bytes]] = {}
        for name in gone:
            lost = dict.fromkeys(files[name].digests.keys() - present, HIDDEN)
            if not lost:
                continue
            heirs = (n for n, s in broken.items() if not s.digests or not lost.keys().isdisjoint(s.digests))
            if heir := next(heirs, None):
                inherited.setdefault(heir, {}).update(lost)
            elif writing:
                states[name] = FileState(lost, modified=files[name].modified, fault=WAITING)
                if states[name] == files[name]:
                    del states[name]
        for name, lost in inherited.items():
            states[name] = replace(broken[name], digests=broken[name].digests | lost)

    def _check_history(self, states: _States, status: os.stat_result) -> None:
        catalog = self.catalog
        if not catalog.head:
            return
        present = {key for state in states.values() if state for key in state.digests}
        reverted = backdated = lost = 0
        for name, state in states.items():
            old, new = catalog.files.get(name, NO_FILE), (state or NO_FILE).digests
            changed = (
                (key, digest) for key, digest in new.items() if digest and old.digests.get(key) != digest
            )
            back = sum(catalog.had(key, digest) for key, digest in changed)
            missing = len(old.digests.keys() - present)
            reverted += back
            lost += missing
            # Deleting a file sets its folder's time, so a folder that is older than the file never held it.
            if (state.modified if state else status.st_mtime_ns) < old.modified:
                backdated += back + missing
        if reverted >= _MANY_REVERTED or backdated >= _MANY_BACKDATED:
            count = max(reverted, backdated)
            raise SourceReplaced(f"{count:,} events went back to an earlier state, as in an older copy")
        if not self.shelf.single and 0 < lost == len(catalog.homes) and catalog.folder != str(status.st_ino):
            raise SourceReplaced(
                f"{self.shelf.folder} is now another folder, with none of the events that it had"
            )


def _just_broke(old: FileState, new: FileState) -> bool:
    """Whether a file that may be a calendar is broken, and was not so, or not in this way, when last seen."""
    if new.checksum or new.fault == NO_CALENDAR:
        return False
    return old.fault != new.fault or old.stamp not in (None, new.stamp)
