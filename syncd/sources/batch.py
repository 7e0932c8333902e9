"""Turns a batch of rows into records, column by column. It runs for every row, hence the loops in C."""

from collections.abc import Sequence
from hashlib import blake2b
from operator import is_

from msgspec.msgpack import Encoder

from syncd.replica.axis import Axis, point_place
from syncd.replica.source import DIGEST_BYTES, MAX_RECORD_BYTES, Record
from syncd.sources.rows import Cell, ValueCodec, placer, spelling_of
from syncd.sources.spellings import spell_span_time, spell_time
from syncd.sources.table import Column
from syncd.sources.times import TimeColumn

TOO_LARGE = f"belongs to a row larger than {MAX_RECORD_BYTES >> 20} MiB; make the row smaller"

Cells = Sequence[Cell]
_encode = Encoder().encode


def pack_keys(columns: Sequence[Cells]) -> list[bytes]:
    return list(map(_encode, columns[0] if len(columns) == 1 else zip(*columns, strict=True)))


class RecordMaker:
    """A batch's columns are the key's, then the value's, then any others. `axis_at` picks the axes'."""

    def __init__(
        self, width: int, values: Sequence[Column], axes: Sequence[Axis], axis_at: Sequence[int]
    ) -> None:
        self.codec = ValueCodec([column.label for column in values])
        self._width = width
        named = {axis.name: axis for axis in axes}
        self._spellings = [spelling_of(column, named.get(column.label, axes[0])) for column in values]
        self._axes = axes
        self._axis_at = axis_at
        self._placers = list(map(placer, axes))

    def records(self, columns: Sequence[Cells]) -> list[Record]:
        if not columns or not columns[0]:
            return []
        keys = pack_keys(columns[: self._width])
        stored = columns[self._width : self._width + len(self._spellings)]
        times: dict[int, TimeColumn] = {}
        spelled = list(stored)
        for at, (cells, spell) in enumerate(zip(stored, self._spellings, strict=True)):
            if spell in (spell_time, spell_span_time):
                times[self._width + at] = TimeColumn(cells)
                spelled[at] = times[self._width + at].spellings(spell)
            elif spell:
                spelled[at] = list(map(spell, cells))
        values = self.codec.pack_columns(stored, len(keys))
        same = all(a is b or all(map(is_, a, b)) for a, b in zip(stored, spelled, strict=True))
        canonical = values if same else self.codec.pack_columns(spelled, len(keys))
        digests = [
            blake2b(both, digest_size=DIGEST_BYTES).digest() for both in map(bytes.__add__, keys, canonical)
        ]
        return list(map(Record, keys, values, digests, self._places(columns, times)))

    def _places(self, columns: Sequence[Cells], times: dict[int, TimeColumn]) -> list[bytes | None]:
        if self._axes[0].span:
            return list(map(self._placers[0], zip(*(columns[at] for at in self._axis_at), strict=True)))
        along = [
            (times.get(at) or TimeColumn(columns[at])).coordinates(place)
            if axis.type == "time"
            else list(map(place, columns[at]))
            for axis, at, place in zip(self._axes, self._axis_at, self._placers, strict=True)
        ]
        return along[0] if len(along) == 1 else list(map(point_place, zip(*along, strict=True)))


def too_large(records: Sequence[Record]) -> dict[bytes, str]:
    return {each.key: TOO_LARGE for each in records if len(each.key) + len(each.value) > MAX_RECORD_BYTES}
