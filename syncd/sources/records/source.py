"""The record store as a source, and the edits that applications make through syncd."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path

from msgspec import Struct, to_builtins

from syncd.errors import SyncdError
from syncd.replica.axis import spell_axes
from syncd.replica.ranges import Range
from syncd.replica.source import (
    Changes,
    Outcome,
    Record,
    Refused,
    Schema,
    SourceUnavailable,
    Stale,
    Write,
    Written,
)
from syncd.sources.records.keys import BadRecord, Key, read_key, twins
from syncd.sources.records.shape import Shape, unpack
from syncd.sources.records.store import Cursor, Definition, Store
from syncd.sources.settings import SourceSettings

_SAMPLE = 200


class Tally(Struct):
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    unplaced: int = 0


def stored_definition(settings: SourceSettings) -> Definition | None:
    """The key and axis of the records that are there already, if any."""
    with closing(Store(Path(settings.location))) as store:
        return store.definition() if store.exists() and not store.empty() else None


def choose_shape(settings: SourceSettings, sample: Sequence[object] = ()) -> Shape:
    """What the settings leave open is taken from the stored records, or else from the `sample` of values."""
    stored = stored_definition(settings)
    if stored is None:
        return Shape(settings.key, settings.axes, sample)
    with closing(Store(Path(settings.location))) as store:
        sample = [unpack(record.value) for record in next(store.scan())[:_SAMPLE]]
    shape = Shape(settings.key or stored.key, settings.axes or stored.axes, sample, spell_axes(stored.axes))
    if shape.fields != stored.key:
        keyed = f"the key {','.join(stored.key)}" if stored.key else "keys of their own"
        raise SourceUnavailable(
            f"the records in {settings.location} have {keyed}; leave the key out, or choose another name"
        )
    return shape


class RecordSource:
    def __init__(self, settings: SourceSettings) -> None:
        self._settings = settings
        self._store = Store(Path(settings.location))
        self._told: bytes | None = None

    @cached_property
    def shape(self) -> Shape:
        return choose_shape(self._settings)

    @property
    def schema(self) -> Schema:
        return self.shape.schema

    def changes(self, position: bytes | None) -> Changes:
        self._told = None
        if position is None:
            self.put([], create=True)
        changes = self._store.changes(position) if position else Changes(self._store.position(), rescan=True)
        self._told = changes.position
        return changes

    def stirred(self) -> bool:
        try:
            return self._store.position() != self._told
        except SyncdError:
            return True

    def acknowledge(self, position: bytes) -> None:
        self._store.acknowledge(position)

    def count(self) -> int:
        return self._store.count()

    def scan(self) -> Iterator[list[Record]]:
        return map(self._current, self._store.scan())

    def read(self, keys: Sequence[bytes]) -> dict[bytes, Record | None]:
        found = self._current(list(self._store.read(keys).values()))
        return dict.fromkeys(keys) | {record.key: record for record in found}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        records, deleted = [], []
        with self._store.transaction():
            self._adopt()
            digests = self._store.digests([write.key for write in writes])
            for write in writes:
                if digests.get(write.key) != write.expected:
                    outcomes.append(Stale())
                elif write.value is None:
                    deleted.append(write.key)
                    outcomes.append(Written(None))
                else:
                    try:
                        records.append(self.shape.unpacked(write.key, write.value))
                        outcomes.append(Written(records[-1]))
                    except BadRecord as error:
                        outcomes.append(Refused(str(error)))
            self._store.write(records, deleted)
        return outcomes

    def show(self, key: bytes, value: bytes) -> dict[str, object]:
        try:
            shown = to_builtins(unpack(value), str_keys=True)
        except (BadRecord, TypeError, RecursionError):
            shown = f"x'{value.hex()}'"
        return shown if isinstance(shown, dict) else {"value": shown}

    def label(self, value: bytes) -> None:
        return None

    def problems(self) -> list[str]:
        return []

    def detach(self) -> None:
        """The log belongs to the store."""

    def close(self) -> None:
        self._store.close()

    def ordered(self, scope: Range, after: Cursor, size: int) -> Iterator[Record]:
        if not self.schema.axes[0].span:
            return self._store.ordered(scope, after, size)
        begun = self._store.ordered(scope if scope.whole else Range(b"", scope.high), after, max(size, 500))
        return (record for record in begun if scope.meets(record.place))

    def put(self, batches: Iterable[Sequence[Record]], create: bool = False) -> Tally:
        """Stores all of the records or none. Of two in a batch with one key, the later counts."""
        tally = Tally()
        with self._store.transaction(self._definition() if create else None):
            self._adopt()
            fresh = self._store.empty()
            for batch in batches:
                records = {each.key: each for each in (batch if fresh else self._under_known_keys(batch))}
                known = self._store.digests(list(records))
                due = [each for each in records.values() if known.get(each.key) != each.digest]
                self._store.write(due)
                tally.added += len(records) - len(known)
                tally.changed += len(due) - (len(records) - len(known))
                tally.unchanged += len(records) - len(due)
                tally.unplaced += sum(each.place is None for each in records.values())
        return tally

    def delete(self, key: bytes) -> None:
        with self._store.transaction():
            self._store.write([], [key])

    def _under_known_keys(self, records: Sequence[Record]) -> list[Record]:
        known = self._store.digests([record.key for record in records])
        ways = {r.key: twins(self._key(r.key))[1:] for r in records if r.key not in known}
        known = self._store.digests([way for each in ways.values() for way in each])
        moved = {key: way for key, each in ways.items() for way in each if way in known}
        return [
            self.shape.record(self._key(moved[r.key]), unpack(r.value)) if r.key in moved else r
            for r in records
        ]

    def _key(self, packed: bytes) -> Key:
        return read_key(unpack(packed), self.shape.width)

    def _definition(self) -> Definition:
        return Definition(self.shape.fields, tuple(map(str, self.shape.axes)))

    def _current(self, records: list[Record]) -> list[Record]:
        """A restored copy may have been written along another axis."""
        if not records or self._store.definition() == self._definition():
            return records
        return [self.shape.unpacked(record.key, record.value) for record in records]

    def _adopt(self) -> None:
        """Places the stored records anew if the axis has changed."""
        stored, wanted = self._store.definition(), self._definition()
        if stored != wanted:
            if stored.key != wanted.key and not self._store.empty():
                raise SourceUnavailable(
                    f"the records in {self._store.path} have another key; put the right file there"
                )
            for records in self.scan():
                self._store.write(records)
            self._store.define(wanted)
