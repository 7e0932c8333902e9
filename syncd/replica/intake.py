"""Takes the edits of other programs from the source into the ledger, behind the pause guard."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

import numpy as np
from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica.entry import Entry
from syncd.replica.history import Past
from syncd.replica.ledger import Change, Ledger
from syncd.replica.meta import Pause
from syncd.replica.reader import STEP_RECORDS, Reader
from syncd.replica.source import Changes, Record, Schema, Source, SourceReplaced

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

    Where the guard may pause, it looks first: what it stops must not have counted as edits already.
    """

    def __init__(
        self,
        ledger: Ledger,
        source: Source,
        reader: Reader,
        now: int,
        progress: Progress,
        policy: Remedy | Literal["audit"] | None,
        suspects: Sequence[bytes],
    ) -> None:
        self._ledger = ledger
        self._source = source
        self._reader = reader
        self._now = now
        self._progress = progress
        self._policy = policy
        self._suspects = suspects
        self._edited: set[bytes] | None = None
        """After a change of schema, the only keys that were really edited."""
        pause = ledger.meta.pause
        self._before = pause.records if pause else ledger.meta.records
        self._changed = self._lost = self._reverted = 0

    def run(self, suspects: Sequence[bytes] = (), rescan: bool = False, thorough: bool = True) -> int:
        """Returns how many records changed. `suspects` were seen to differ from the ledger."""
        ledger = self._ledger
        changes = self._changes()
        if self._adopt(self._source.schema) and changes.complete:
            self._edited = set(changes.keys)
        # Many changes that went untracked can be part of a loss that only a full scan shows.
        suspects = [*suspects, *self._suspects]
        untracked = list(set(suspects).difference(changes.keys)) if suspects else []
        rescan = rescan or len(untracked) > SMALL_LOSS
        if changes.blind and not (thorough or rescan) and ledger.meta.position is not None:
            changes = Changes(ledger.meta.position)
        rescan = rescan or changes.rescan
        keys = [] if rescan else [*changes.keys, *untracked]
        if rescan or self._alarming(len(keys)):
            rows = self._scan() if rescan else self._survey(keys)
            self._guard(rescan and not changes.blind)
            for start in range(0, len(rows), STEP_RECORDS):
                self._read(ledger.store.keys(rows[start : start + STEP_RECORDS]))
                self._progress("reading changes", start, len(rows))
        else:
            self._read(keys)
        if rescan or changes.position != ledger.meta.position or ledger.meta.pause:
            verified = self._now if rescan else ledger.meta.verified
            ledger.note(position=changes.position, pause=None, verified=verified)
            self._source.acknowledge(changes.position)
        if self._changed and ledger.loaded:
            ledger.index.catch_up()
        return self._changed

    def _changes(self) -> Changes:
        if self._policy in ("refill", "accept"):
            self._ledger.renew_actor()
            return self._source.changes(None)
        try:
            return self._source.changes(self._ledger.meta.position)
        except SourceReplaced as error:
            if self._policy == "audit":
                return self._source.changes(None)
            raise self._pause(str(error)) from None

    def _adopt(self, schema: Schema) -> bool:
        """Returns whether columns came or went."""
        known = self._ledger.meta.schema
        if known and replace(known, columns=schema.columns) != schema:
            raise SyncdError(
                f"it was attached with {_outline(known)} and now has {_outline(schema)}; "
                "change that back, or run `syncd remove` and `syncd add`"
            )
        if known != schema:
            self._ledger.note(schema=schema)
        return known is not None and known != schema

    def _scan(self) -> list[int]:
        """`_survey` of the whole source."""
        store = self._ledger.store
        met = np.zeros(store.last_row() + 1, bool)
        total, done, changed = self._source.count(), 0, list[int]()
        for records in self._source.scan():
            known = store.by_key([record.key for record in records]) if len(met) > 1 else {}
            rows = np.array([entry.row for entry in known.values()], np.int64)
            met[rows[rows < len(met)]] = True
            if known:
                changed += self._tally((known[each.key], each) for each in records if each.key in known)
            self._add([each for each in records if each.key not in known] if known else records)
            done += len(records)
            self._progress("indexing", done, max(total, done))
        # A scan is no snapshot and leaves out what it cannot read, so only `read` proves an absence.
        for shown in store.shown_rows() if len(met) > 1 else ():
            older = shown[shown < len(met)]
            changed += self._survey(store.keys(older[~met[older]].tolist()))
        return changed

    def _survey(self, keys: Sequence[bytes]) -> list[int]:
        """Takes in the new keys, which can do no harm, and returns the rows of the others that changed."""
        changed = []
        for pairs in self._pairs(keys):
            changed += self._tally((entry, record) for entry, record in pairs if entry.row)
            self._add([record for entry, record in pairs if record and not entry.row])
        return changed

    def _tally(self, pairs: Iterable[tuple[Entry, Record | None]]) -> list[int]:
        changed = []
        for entry, record in pairs:
            if entry.shown != (record and record.digest):
                changed.append(entry.row)
                self._lost += record is None
                self._reverted += record is not None and entry.began_as(record)
        return changed

    def _alarming(self, lost: int) -> bool:
        return lost > SMALL_LOSS and 2 * lost > self._before

    def _guard(self, rescan: bool) -> None:
        if self._policy:
            return
        if self._alarming(self._lost):
            raise self._pause(f"the source lost {self._lost:,} of its {self._before:,} records")
        # With tracking intact, going back is an ordinary edit. Without it, it is what an old dump looks like.
        if rescan and self._reverted > SMALL_LOSS:
            raise self._pause(
                f"{self._reverted:,} records went back to their first content, as in an older copy"
            )

    def _pairs(self, keys: Sequence[bytes]) -> Iterator[list[tuple[Entry, Record | None]]]:
        for some in self._reader.steps(keys):
            found = self._reader.read(some)
            yield [(entry, found[entry.key]) for entry in self._ledger.entries(list(found))]

    def _add(self, records: Sequence[Record]) -> None:
        if records:
            self._ledger.add(records)
            self._changed += len(records)

    def _read(self, keys: Sequence[bytes]) -> None:
        for pairs in self._pairs(keys):
            changes: list[Change] = []
            history: list[Past] = []
            for entry, record in pairs:
                if entry.shown == (record and record.digest):
                    continue
                after = self._after(entry, record)
                changes.append((entry, after))
                history += displaced(entry, after, self._now, None)
            if changes:
                self._ledger.commit(changes, history)
                self._changed += len(changes)

    def _after(self, entry: Entry, record: Record | None) -> Entry:
        if self._policy == "audit":
            return entry.audited(record)
        if self._policy == "refill":
            return entry.reset(record)
        if record and entry.shown and self._edited is not None and entry.key not in self._edited:
            return entry.migrated(record)
        return entry.edited(record, self._ledger.meta.actor, self._now)

    def _pause(self, cause: str) -> Paused:
        reason = (
            f"paused: {cause}. `syncd resume NAME --refill` fetches what is missing from peers; "
            "`syncd resume NAME --accept` passes the change on to them"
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
    shard = ", shard {}/{}".format(*schema.shard) if schema.shard else ""
    return f"key ({', '.join(schema.key)}) and axis {', '.join(map(str, schema.axes))}{shard}"
