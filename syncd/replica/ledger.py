"""The state store and the index, changed together."""

import os
import platform
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any, Protocol

from msgspec import msgpack
from msgspec.structs import replace

from syncd.replica.elements import Element, ElementIndex
from syncd.replica.entry import Entry
from syncd.replica.history import Past
from syncd.replica.meta import Meta
from syncd.replica.revision import ACTOR_BYTES, first_revision
from syncd.replica.source import Record, Schema
from syncd.replica.store import Row, Store, row_of, shown_row

Change = tuple[Entry, Entry]
"""An entry before and after."""
_ELEMENT = itemgetter(3, 2, 0)
"""Of a row that has one revision."""


class Observer(Protocol):
    """Hears of each change once it is stored."""

    def added(self, records: Sequence[Record]) -> None: ...

    def committed(self, changes: Sequence[Change], written: bool) -> None:
        """`written` if syncd wrote them to the source, rather than found them there."""


class Ledger:
    """All that a replica remembers. The index follows each commit, so it never runs ahead of the disk."""

    def __init__(self, path: Path, random: Callable[[int], bytes] = os.urandom) -> None:
        self._seal = path.with_name(f"{path.name}.seal")
        sealed = self._break_seal(path)
        self.store = Store(path)
        self._random = random
        self.generation = 0
        """Grows whenever an element comes or goes."""
        self.observer: Observer | None = None
        self.touched: set[int] | None = None
        """While this is a set, it gathers the rows that change."""
        self.last_row = self.store.last_row()
        self.intent = self.store.get("intent")
        stored = self.store.get("meta")
        self.meta = msgpack.decode(stored, type=Meta) if stored else Meta(random(8).hex(), b"")
        if not (stored and sealed):
            self.renew_actor()

    def close(self) -> None:
        self.store.close()
        self.__dict__.pop("index", None)  # frees its memory now, whoever still refers to the ledger
        with suppress(OSError):
            self._seal.touch(0o600)
            self._seal.write_bytes(_identity(self.store.path))

    def _break_seal(self, path: Path) -> bool:
        """Whether this is the very file that was last closed here, and no copy or restored backup."""
        try:
            sealed = self._seal.read_bytes() == _identity(path)
            self._seal.unlink()
        except OSError:
            return False
        return sealed

    @property
    def schema(self) -> Schema:
        assert self.meta.schema, "the source has not been read yet"
        return self.meta.schema

    @cached_property
    def index(self) -> ElementIndex:
        """Loaded on first use, which commands that only look at the store never reach."""
        index = ElementIndex(self.schema)
        batches = self.store.plain_elements(index.width)
        # SQLite reads the next batch on another core, while this thread leaves the store alone.
        with ThreadPoolExecutor(1) as ahead:
            coming = ahead.submit(next, batches, None)
            while batch := coming.result():
                coming = ahead.submit(next, batches, None)
                index.load(*batch)
        for entries in self.store.detailed():
            index.change([], [element for entry in entries for element in _elements(entry)])
        return index

    @property
    def loaded(self) -> bool:
        return "index" in self.__dict__

    def entries(self, keys: Sequence[bytes]) -> list[Entry]:
        """In order, with an empty entry for a key that is new."""
        known = self.store.by_key(keys) if self.last_row else {}
        return [known.get(key) or Entry(key) for key in keys]

    def note(self, **fields: Any) -> None:
        self._save(replace(self.meta, **fields))

    def renew_actor(self) -> None:
        """An actor that may have forgotten its own edits would supersede them unseen."""
        self.note(actor=self._random(ACTOR_BYTES))

    def intend(self, intent: bytes) -> None:
        with self.store.transaction():
            self.store.set("intent", intent)
        self.intent = intent

    def tidy(self) -> None:
        """Does the work that commits put off, so that the next exchange need not wait for it."""
        if self.loaded:
            self.index.catch_up()
        self.store.checkpoint()

    def forget_history(self, before: int) -> int:
        with self.store.transaction():
            return self.store.forget_history(before)

    def add(self, records: Sequence[Record]) -> None:
        """Stores the first revisions of new keys: `commit` without an entry per record, for first indexing."""
        rows: list[Row] = []
        for row, record in enumerate(records, self.last_row + 1):
            version = first_revision(record).version if record.modified else b""
            rows.append(shown_row(row, record.key, record.digest, version, record.place))
        meta = self._counted(len(rows), sum(record.place is None for record in records))
        self._save(meta, inserted=rows)
        self._reindex([], list(map(_ELEMENT, rows)))
        if self.observer:
            self.observer.added(records)

    def commit(
        self, changes: Sequence[Change], history: Sequence[Past] = (), created: Sequence[Entry] = ()
    ) -> None:
        """Stores the changes and the history at once, and clears the intent.

        `created` are further changes: new keys of one revision each, which the source shows as it is.
        """
        inserted: list[Row] = [
            shown_row(row, entry.key, r.digest, r.version, r.place)
            for row, entry in enumerate(created, self.last_row + 1)
            for r in entry.revisions
        ]
        updated: list[Row] = []
        deleted: list[int] = []
        removed: list[Element] = []
        added: list[Element] = list(map(_ELEMENT, inserted))
        records, unplaced = len(inserted), [row[3] for row in inserted].count(None)
        written = self.intent is not None
        for before, after in changes:
            if not after.revisions:
                deleted.append(before.row)
            elif before.row:
                updated.append(row_of(after))
            else:
                after = replace(after, row=self.last_row + len(inserted) + 1)
                inserted.append(row_of(after))
            if before.revisions != after.revisions:
                removed += _elements(before)
                added += _elements(after)
            for entry, sign in ((before, -1), (after, 1)):
                if entry.shown:
                    records += sign
                    unplaced += sign * (entry.revisions[0].place is None)
        self._save(self._counted(records, unplaced), inserted, updated, deleted, history, fulfilled=True)
        self._reindex(removed, added)
        if self.observer:
            self.observer.committed([*changes, *((Entry(each.key), each) for each in created)], written)

    def _counted(self, records: int, unplaced: int) -> Meta:
        return replace(self.meta, records=self.meta.records + records, unplaced=self.meta.unplaced + unplaced)

    def _save(
        self,
        meta: Meta,
        inserted: Sequence[Row] = (),
        updated: Sequence[Row] = (),
        deleted: Sequence[int] = (),
        history: Sequence[Past] = (),
        fulfilled: bool = False,
    ) -> None:
        with self.store.transaction():
            self.store.delete(deleted)
            self.store.update(updated)
            self.store.insert(inserted)
            self.store.remember(history)
            self.store.set("meta", msgpack.encode(meta))
            if fulfilled and self.intent:
                self.store.set("intent", None)
        self.meta = meta
        self.last_row += len(inserted)
        if self.touched is not None:
            self.touched.update(deleted, (row[0] for row in (*inserted, *updated)))
        if fulfilled:
            self.intent = None

    def _reindex(self, removed: Sequence[Element], added: Sequence[Element]) -> None:
        if removed or added:
            self.generation += 1
            if self.loaded:
                self.index.change(removed, added)


def _identity(path: Path) -> bytes:
    """No program can set a file's ctime, so a restore changes this even where it keeps the inode."""
    status = path.stat()
    return ascii((platform.node(), status.st_ino, status.st_ctime_ns)).encode()


def _elements(entry: Entry) -> list[Element]:
    return [(revision.place, revision.hash, entry.row) for revision in entry.revisions]
