"""Takes the edits of other programs from the source into the ledger, behind the pause guard."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np

from syncd.errors import SyncdError
from syncd.replica.entry import Entry
from syncd.replica.history import Past
from syncd.replica.ledger import Change, Ledger
from syncd.replica.reader import STEP_RECORDS, Reader
from syncd.replica.source import Record, Schema, Source, SourceReplaced
from syncd.replica.store import Pause

SMALL_LOSS = 20
"""Losing this many records never pauses a collection."""

Clock = Callable[[], int]
"""Milliseconds since 1970."""
Progress = Callable[[str, int, int], None]
"""Told a label, the work done and the total."""
Remedy = Literal["refill", "accept"]


def quiet(label: str, done: int, total: int) -> None:
    """The progress that nobody watches."""


class Paused(SyncdError):
    """The collection waits for its user."""


class Intake:
    """One pass over what changed in a source.

    Deletions are put off until the end, when the guard can see how many there are.
    """

    def __init__(
        self,
        ledger: Ledger,
        source: Source,
        reader: Reader,
        now: int,
        progress: Progress,
        remedy: Remedy | None,
    ) -> None:
        self._ledger = ledger
        self._source = source
        self._reader = reader
        self._now = now
        self._progress = progress
        self._remedy = remedy
        pause = ledger.meta.pause
        self._before = pause.records if pause else ledger.meta.records
        self._vanished: list[int] = []
        self._changed = 0

    def run(self, suspects: Sequence[bytes] = (), rescan: bool = False) -> int:
        """Returns how many records changed. `suspects` were seen to differ from the ledger."""
        ledger = self._ledger
        if self._remedy:
            ledger.renew_actor()
        try:
            changes = self._source.changes(None if self._remedy else ledger.meta.position)
        except SourceReplaced as error:
            raise self._pause(str(error)) from None
        self._adopt(self._source.schema)
        # Many changes that went untracked can be part of a loss that only a full scan shows.
        untracked = list(set(suspects).difference(changes.keys)) if suspects else []
        rescan = rescan or changes.rescan or len(untracked) > SMALL_LOSS
        if rescan:
            self._scan()
        else:
            self._read([*changes.keys, *untracked])
        self._delete()
        if rescan or changes.position != ledger.meta.position or ledger.meta.pause:
            verified = self._now if rescan else ledger.meta.verified
            ledger.note(position=changes.position, pause=None, verified=verified)
            self._source.acknowledge(changes.position)
        return self._changed

    def _adopt(self, schema: Schema) -> None:
        known = self._ledger.meta.schema
        if known and (known.kind, known.key, known.axes) != (schema.kind, schema.key, schema.axes):
            raise SyncdError(
                f"it was attached with {_outline(known)} and now has {_outline(schema)}; "
                "change that back, or run `syncd remove` and `syncd add`"
            )
        if known != schema:
            self._ledger.note(schema=schema)

    def _scan(self) -> None:
        store = self._ledger.store
        met = np.zeros(store.last_row() + 1, bool)
        total, done = self._source.count(), 0
        for records in self._source.scan():
            known = store.by_key([record.key for record in records])
            rows = np.array([entry.row for entry in known.values()], np.int64)
            met[rows[rows < len(met)]] = True
            self._observe([(known[record.key], record) for record in records if record.key in known])
            self._add([record for record in records if record.key not in known])
            done += len(records)
            self._progress("indexing", done, max(total, done))
        # A scan is no snapshot and leaves out what it cannot read, so only `read` proves an absence.
        for shown in store.shown_rows() if len(met) > 1 else ():
            older = shown[shown < len(met)]
            self._read(store.keys(older[~met[older]].tolist()))

    def _read(self, keys: Sequence[bytes]) -> None:
        done = 0
        for some in self._reader.steps(keys):
            found = self._reader.read(some)
            pairs = [(entry, found[entry.key]) for entry in self._ledger.entries(list(found))]
            self._vanished += [entry.row for entry, record in pairs if record is None and entry.shown]
            self._observe([(entry, record) for entry, record in pairs if record])
            done += len(some)
            self._progress("reading changes", done, len(keys))

    def _add(self, records: Sequence[Record]) -> None:
        if records:
            self._ledger.add(records)
            self._changed += len(records)

    def _observe(self, pairs: Iterable[tuple[Entry, Record | None]]) -> None:
        changes: list[Change] = []
        history: list[Past] = []
        for entry, record in pairs:
            if entry.shown == (record and record.digest):
                continue
            if self._remedy == "refill":
                after = entry.reset(record)
            else:
                after = entry.edited(record, self._ledger.meta.actor, self._now)
            changes.append((entry, after))
            history += displaced(entry, after, self._now, None)
        if changes:
            self._ledger.commit(changes, history)
            self._changed += len(changes)

    def _delete(self) -> None:
        lost = len(self._vanished)
        if not self._remedy and lost > SMALL_LOSS and 2 * lost > self._before:
            raise self._pause(f"the source lost {lost:,} of its {self._before:,} records")
        for start in range(0, lost, STEP_RECORDS):
            entries = self._ledger.store.by_row(self._vanished[start : start + STEP_RECORDS])
            self._observe((entry, None) for entry in entries)
            self._progress("noting deletions", start + len(entries), lost)

    def _pause(self, cause: str) -> Paused:
        reason = (
            f"paused: {cause}. `syncd resume --refill` fetches what is missing from peers; "
            "`syncd resume --accept` passes the change on to them"
        )
        self._ledger.note(pause=Pause(reason, self._before))
        return Paused(reason)


def displaced(before: Entry, after: Entry, now: int, peer: str | None) -> list[Past]:
    """History for the kept values that a change lets go."""
    if not before.kept:
        return []
    return [
        Past(before.key, value, revision.digest, revision.place, "superseded", now, peer)
        for revision, value in before.displaced(after)
    ]


def _outline(schema: Schema) -> str:
    return f"key ({', '.join(schema.key)}) and axis {', '.join(map(str, schema.axes))}"
