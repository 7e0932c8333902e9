"""How a value becomes a record: its key, digest and place. protocol/records.md is the specification."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from msgspec import DecodeError
from msgspec.msgpack import Encoder, decode

from syncd.replica.axis import point_place, split_axis
from syncd.replica.source import MAX_RECORD_BYTES, Record, Schema, content_digest
from syncd.sources.records.keys import BadRecord, Key, folded, key_bytes, key_text, read_key
from syncd.sources.rows import Cell, placer
from syncd.sources.spellings import spell_float
from syncd.sources.table import Column, Table, choose_axes, choose_key

KEY = "key"
"""What an axis or a file calls a key that is no field of the value."""
MAX_DEPTH = 100

_AS_THEY_ARE = frozenset({str, int, bool, bytes, type(None)})
_CELLS = frozenset({str, int, float, bytes})
_encode = Encoder().encode
_encode_sorted = Encoder(order="sorted").encode


class MissingKey(BadRecord):
    """The value lacks a field of the key."""


class Shape:
    """A collection's key fields, of which it may have none, and its axes."""

    def __init__(
        self, fields: Sequence[str], axes: Sequence[str], sample: Sequence[object] = (), earlier: str = ""
    ) -> None:
        """An axis without a type takes that of an `earlier` choice, or else what the `sample` values suggest."""
        self.fields = tuple(name.lower() for name in fields)
        self.width = len(fields) or 1
        table = _table([*(fields or [KEY]), *axis_fields(axes)])

        def cells(column: Column) -> list[Cell]:
            return [_cell(value, column.label) for value in sample if fields or column.label != KEY]

        key = choose_key(table, fields or [KEY])
        self.axes = choose_axes(table, key, axes, cells, earlier)
        self.schema = Schema("records", self.fields or (KEY,), self.axes)
        self._placers = list(map(placer, self.axes))
        self._getters = [self._getter(column.label) for column in table.place_columns(self.axes)]

    def key_of(self, given: object, value: object) -> Key:
        """`given` may be None where the value holds the key."""
        if given is None and not self.fields:
            raise MissingKey("the record has no key; give one")
        return key_in(value, self.fields) if given is None else read_key(given, self.width)

    def completed(self, key: Key, value: object) -> object:
        """The value with the key's fields, which must agree with the key where it has them already."""
        if not self.fields:
            return value
        if not isinstance(value, dict):
            raise BadRecord(f"the value must be an object, since its key is {', '.join(self.fields)}")
        absent = {n: part for n, part in zip(self.fields, key, strict=True) if field(value, n) is None}
        value = absent | value | absent
        if folded(inside := key_in(value, self.fields)) != folded(key):
            raise BadRecord(
                f"the key is {key_text(key)} but the value says {key_text(inside)}; make them agree"
            )
        return value

    def record(self, key: Key, value: object) -> Record:
        packed = key_bytes(key)
        try:
            canonical = _encode_sorted(_canonical(value, MAX_DEPTH))
        except OverflowError:
            raise BadRecord("the value holds a whole number beyond 64 bits; write it as text") from None
        except UnicodeEncodeError:
            raise BadRecord("the value holds text that is not valid Unicode") from None
        stored = _encode(value)
        if len(packed) + len(stored) > MAX_RECORD_BYTES:
            raise BadRecord(f"the record is larger than {MAX_RECORD_BYTES >> 20} MiB; make it smaller")
        cells = [get(key, value) for get in self._getters]
        if len(self.axes) == 1:
            place = self._placers[0](cells[0] if len(cells) == 1 else cells)
        else:
            place = point_place([along(cell) for along, cell in zip(self._placers, cells, strict=True)])
        return Record(packed, stored, content_digest(packed, canonical), place)

    def unpacked(self, packed: bytes, stored: bytes) -> Record:
        """Checks a record that a peer sent."""
        key, value = read_key(unpack(packed), self.width), unpack(stored)
        if key_bytes(key) != packed:
            raise BadRecord("the key is not in canonical form")
        if self.fields and folded(key_in(value, self.fields)) != folded(key):
            raise BadRecord("the key differs from the value's key fields")
        return self.record(key, value)

    def _getter(self, label: str) -> Callable[[Key, object], Cell]:
        if label in self.schema.key:
            at = self.schema.key.index(label)
            return lambda key, value: key[at]
        return lambda key, value: _cell(value, label)


def unpack(packed: bytes) -> Any:
    try:
        return decode(packed)
    except (DecodeError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise BadRecord("the record is not valid msgpack") from None


def field(value: object, label: str) -> object:
    """The field of this lower-case name, in whatever case the value spells it."""
    if not isinstance(value, dict):
        return None
    if label in value:
        return value[label]
    names = [name for name in value if type(name) is str and name.lower() == label]
    return value[min(names)] if names else None


def key_in(value: object, labels: Sequence[str]) -> Key:
    parts = [field(value, label) for label in labels]
    if None in parts or "" in parts:
        label = next(label for label, part in zip(labels, parts, strict=True) if part in (None, ""))
        raise MissingKey(f'the record has no "{label}", which its key needs')
    return read_key(parts if len(parts) > 1 else parts[0], len(parts))


def axis_fields(axes: Sequence[str]) -> list[str]:
    return [name for axis in axes for name in _named(axis)]


def _named(axis: str) -> list[str]:
    name, axis_type = split_axis(axis)
    return (name if axis_type else name.rpartition(":")[0] or name).split("..", 1)


def _table(names: Sequence[str]) -> Table:
    """Records declare no fields, so the table layer is shown just those that the settings name."""
    if not all(names):
        raise BadRecord("a field's name is empty; check --key and --axis")
    columns = {name.lower(): Column(name, None, True, False) for name in names}
    return Table("records", "the collection", tuple(columns.values()), ())


def _cell(value: object, label: str) -> Cell:
    cell: Any = field(value, label)
    return cell if type(cell) in _CELLS else None


def _canonical(value: Any, room: int) -> object:
    if not room:
        raise BadRecord(f"the value is nested more than {MAX_DEPTH} deep; flatten it")
    if isinstance(value, dict):
        if not {str}.issuperset(map(type, value)):
            raise BadRecord("the value has a field whose name is not text")
        return {n: v if type(v) in _AS_THEY_ARE else _canonical(v, room - 1) for n, v in value.items()}
    if isinstance(value, list | tuple):
        return [v if type(v) in _AS_THEY_ARE else _canonical(v, room - 1) for v in value]
    if type(value) is float and math.isfinite(value):
        return spell_float(value)
    if type(value) in _AS_THEY_ARE:
        return value
    raise BadRecord(f"a record cannot hold {repr(value)[:60]}; use JSON's types, or binary")
