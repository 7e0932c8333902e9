"""A folder of .ics files, or one .ics file, as a source."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from syncd.replica.axis import Axis
from syncd.replica.source import (
    Changes,
    Outcome,
    Record,
    Schema,
    SourceBusy,
    SourceReplaced,
    SourceUnavailable,
    Stale,
    Write,
)
from syncd.sources.calendar.catalog import Catalog, erase
from syncd.sources.calendar.display import label_event, show_event
from syncd.sources.calendar.files import clear_leftovers
from syncd.sources.calendar.problems import list_problems, printable
from syncd.sources.calendar.shelf import Clock, Shelf
from syncd.sources.calendar.tracker import Tracker
from syncd.sources.calendar.writer import Batch
from syncd.sources.rows import show_key

SCHEMA = Schema("calendar", ("uid",), (Axis("time", "time", span=True),))

_SCAN_RECORDS = 2000
_SCAN_BYTES = 4 << 20


class CalendarSource:
    def __init__(self, location: str, attachment: str, own_file: Path | None, clock: Clock) -> None:
        self._location = location
        self._attachment = attachment
        self._own_file = own_file
        self._clock = clock
        self._tracker: Tracker | None = None
        self._own_steps: set[int] = set()
        self._leftovers: list[str] | None = None
        self._reported: bytes | None = None
        """The position that the last `changes` reached. Any other call may take in news that it has not told."""

    @property
    def schema(self) -> Schema:
        return SCHEMA

    def changes(self, position: bytes | None) -> Changes:
        self._reported = None
        with self._open() as tracker:
            catalog = tracker.catalog
            step = None if position is None else catalog.step_of(position)
            self._refresh(tracker, trusting=position is None)
            if step is None:
                # Without its memory, the source cannot tell a file that was cut to nothing from a new one.
                if (
                    position
                    and any(position[8:])
                    and tracker.shelf.single
                    and not os.path.getsize(self._location)
                ):
                    raise SourceUnavailable(
                        f"{self._location} is empty, so it may be half written; restore it"
                    )
                self._reported = catalog.position
                return Changes(catalog.position, rescan=True)
            self._reported = catalog.position
            return Changes(
                catalog.position, [key for key, at in catalog.since(step) if at not in self._own_steps]
            )

    def stirred(self) -> bool:
        tracker = self._tracker
        return not tracker or tracker.catalog.position != self._reported or tracker.stirred()

    def acknowledge(self, position: bytes) -> None:
        if self._tracker and (step := self._tracker.catalog.step_of(position)):
            self._own_steps = {own for own in self._own_steps if own > step}

    def count(self) -> int:
        with self._open() as tracker:
            self._current(tracker)
            return len(tracker.catalog.homes)

    def scan(self) -> Iterator[list[Record]]:
        with self._open() as tracker:
            # A scan is how `verify` finds what tracking missed, so it trusts neither stamps nor the watch.
            tracker.due.update(tracker.shelf.names(), tracker.catalog.files)
            if not self._current(tracker):
                raise SourceBusy(f"{self._location} is being replaced by an older copy")
            batch, size = [], 0
            for key in _by_file(tracker, tracker.catalog.homes):
                if record := _record(tracker, key):
                    batch.append(record)
                    size += len(record.value)
                if len(batch) >= _SCAN_RECORDS or size >= _SCAN_BYTES:
                    yield batch
                    batch, size = [], 0
            if batch:
                yield batch

    def read(self, keys: Sequence[bytes]) -> dict[bytes, Record | None]:
        with self._open() as tracker:
            found: dict[bytes, Record | None] = {}
            if self._current(tracker):
                for key in _by_file(tracker, keys):
                    if key not in tracker.catalog.homes:
                        found[key] = None
                    elif record := _record(tracker, key):
                        found[key] = record
            return {key: found[key] for key in keys if key in found}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        with self._open() as tracker:
            if not self._current(tracker):
                return [Stale()] * len(writes)
            before = tracker.catalog.head
            outcomes = Batch(tracker, self._attachment).write(writes)
            if tracker.catalog.head > before:
                self._own_steps.add(tracker.catalog.head)
            return outcomes

    def show(self, key: bytes, value: bytes) -> dict[str, object]:
        return show_event(show_key(key), value)

    def label(self, value: bytes) -> str | None:
        return label_event(value)

    def problems(self) -> list[str]:
        with self._open() as tracker:
            with suppress(SourceUnavailable):
                self._current(tracker)
            return list_problems(tracker.shelf, tracker.catalog) + [
                f"{printable(path)} holds an edit that a crash set aside; rename it to keep it, or delete it"
                for path in self._leftovers or ()
                if os.path.exists(path)
            ]

    def detach(self) -> None:
        self.close()
        if self._own_file:
            erase(self._own_file)

    def close(self) -> None:
        if self._tracker:
            self._tracker.close()
            self._tracker.catalog.close()
        self._tracker = None
        self._own_steps.clear()

    @contextmanager
    def _open(self) -> Iterator[Tracker]:
        try:
            if not self._tracker:
                if not os.path.exists(self._location):
                    raise SourceUnavailable(f"{self._location} is missing; put it back, or mount it")
                shelf = Shelf(self._location, not os.path.isdir(self._location), self._clock)
                self._tracker = Tracker(shelf, Catalog(self._own_file), self._clock)
            yield self._tracker
        except OSError as error:
            raise SourceUnavailable(f"{error.filename or self._location}: {error.strerror}") from None
        except sqlite3.Error as error:
            raise SourceUnavailable(f"{self._own_file} cannot be used: {error}") from None

    def _refresh(self, tracker: Tracker, trusting: bool = False) -> None:
        tracker.refresh(trusting)
        shelf = tracker.shelf
        if self._leftovers is None:
            names = [shelf.single] if shelf.single else tracker.linked
            folders = {os.path.dirname(os.path.realpath(shelf.path(name))) for name in names}
            folders.add(os.path.realpath(shelf.folder))
            self._leftovers = [path for each in folders for path in clear_leftovers(each, self._attachment)]
        if shelf.single and not tracker.catalog.files[shelf.single].checksum:
            raise SourceUnavailable(list_problems(shelf, tracker.catalog)[0])

    def _current(self, tracker: Tracker) -> bool:
        """False while the files look restored, which is for `changes` to report."""
        try:
            self._refresh(tracker)
        except SourceReplaced:
            return False
        return True


def _by_file(tracker: Tracker, keys: Iterable[bytes]) -> list[bytes]:
    """In an order in which each file is parsed once."""
    return sorted(keys, key=lambda key: tracker.catalog.homes.get(key, ()))


def _record(tracker: Tracker, key: bytes) -> Record | None:
    """None if it cannot be read."""
    catalog, shelf = tracker.catalog, tracker.shelf
    if not catalog.digest(key):
        return None
    name = next(name for name in catalog.homes[key] if catalog.files[name].digests[key])
    if record := shelf.record(name, catalog.files[name], key):
        return record
    tracker.due.add(name)
    return None
