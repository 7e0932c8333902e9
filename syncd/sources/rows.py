"""How a table's rows become keys and values, on any engine. protocol/rows.md is the specification."""

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from operator import eq
from typing import TYPE_CHECKING, Annotated, Any

from msgspec import DecodeError, Meta, Struct, defstruct
from msgspec.msgpack import Decoder, Encoder, Ext
from msgspec.structs import astuple

from syncd.replica.axis import (
    COORDINATE,
    Axis,
    AxisType,
    end_coordinate,
    span_place,
    text_coordinate,
    time_coordinate,
)
from syncd.sources import spellings

if TYPE_CHECKING:
    from syncd.sources.table import Column

Cell = spellings.Cell
Cells = tuple[Cell, ...]

_UsualPart = Annotated[int, Meta(le=(1 << 63) - 1)] | str
_UsualCell = _UsualPart | Annotated[float, Meta(le=sys.float_info.max)] | None
_RAW_TEXT = 1
_MAP_16 = 0xDE
_PLAIN = frozenset({int, float, str, bytes, type(None)})
_UNREADABLE = (DecodeError, ValueError, TypeError, OverflowError, RecursionError, MemoryError)
_encode = Encoder().encode
_decode = Decoder().decode
_decode_usual_key = Decoder[Any](_UsualPart).decode
_decode_usual_parts = Decoder[Any](tuple[_UsualPart, ...]).decode
_decode_map = Decoder(dict[str, Any]).decode
_SPELLINGS: dict[str | None, Callable[[Cell], Cell]] = {
    "time": spellings.spell_time,
    "json": spellings.spell_json,
    "uuid": spellings.spell_uuid,
    "decimal": spellings.spell_decimal,
}
_recent_time = lru_cache(maxsize=8192)(time_coordinate)


class Malformed(Exception):
    """A key or value that no row of this table could have. The message is the reason."""


def text_cell(raw: bytes) -> str | Ext:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return Ext(_RAW_TEXT, raw)


def same_cell(one: Cell, other: Cell) -> bool:
    """Stricter than `==`, which cannot tell 1 from 1.0, or 0.0 from -0.0."""
    return _encode(one) == _encode(other)


def pack_key(cells: Cells) -> bytes:
    return _encode(cells[0] if len(cells) == 1 else cells)


def unpack_key(key: bytes, width: int) -> Cells:
    try:
        plain = _decode(key)
    except _UNREADABLE:
        raise Malformed("the key is not valid msgpack") from None
    if width == 1:
        cells = (plain,)
    elif type(plain) is list and len(plain) == width:
        cells = tuple(plain)
    else:
        raise Malformed(f"the key does not have {width} parts")
    for cell in cells:
        if type(cell) is not str and (cell is None or cell != cell or not _is_cell(cell)):
            raise Malformed("the key holds NULL, or something that no column can hold")
    if _encode(plain) != key:
        raise Malformed("the key is not in canonical form")
    return cells


def unpack_usual_keys(keys: Sequence[bytes], width: int) -> list[Cells] | None:
    """`unpack_key` of all at once. None unless they are sound, and made of integers and text."""
    try:
        plain = list(map(_decode_usual_key if width == 1 else _decode_usual_parts, keys))
    except _UNREADABLE:
        return None
    if not all(map(eq, map(_encode, plain), keys)):
        return None
    if width == 1:
        return list(zip(plain))
    return plain if set(map(len, plain)) <= {width} else None


class ValueCodec:
    """Packs and unpacks the values of rows whose cells come in the order of `names`, which is sorted."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        # A struct is several times faster than a dict, but msgspec does not take every name for a field.
        fields = {f"c{at}": name for at, name in enumerate(names)}
        self._row: type[Struct] | None = None
        with suppress(ValueError):
            typed: list[tuple[str, Any, None]] = [(field, _UsualCell, None) for field in fields]
            self._row = defstruct(
                "Row", typed, rename=fields, omit_defaults=True, forbid_unknown_fields=True, gc=False
            )
            self._decode_row = Decoder(self._row).decode

    def pack(self, cells: Cells) -> bytes:
        if self._row is None:
            return _encode({n: cell for n, cell in zip(self._names, cells, strict=True) if cell is not None})
        value = _encode(self._row(*cells))
        # msgspec sizes the header for all fields, even when so many are omitted that a shorter one fits.
        if value[0] == _MAP_16 and value[2] < 16 and not value[1]:
            return bytes([0x80 | value[2]]) + value[3:]
        return value

    def pack_columns(self, columns: Sequence[Sequence[Cell]], count: int) -> list[bytes]:
        if not columns:
            return [self.pack(())] * count
        if self._row and len(columns) < 16:
            return list(map(_encode, map(self._row, *columns)))
        return list(map(self.pack, zip(*columns, strict=True)))

    def unpack(self, value: bytes) -> Cells:
        try:
            return astuple(self._decode_row(value)) if self._row else self._unpack_any(value)
        except _UNREADABLE:
            return self._unpack_any(value)

    def unpack_usual(self, values: Sequence[bytes]) -> list[Cells] | None:
        """`unpack` of all at once. None unless they are sound, and hold no blob, raw text, NaN or +inf."""
        try:
            return list(map(astuple, map(self._decode_row, values))) if self._row else None
        except _UNREADABLE:
            return None

    def _unpack_any(self, value: bytes) -> Cells:
        found = _unpack_map(value)
        if unknown := found.keys() - self._names:
            raise Malformed(f"the table has no column {min(unknown)[:100]!r} to write to; add it")
        for name, cell in found.items():
            if not _is_cell(cell):
                raise Malformed(f"column {name!r} cannot hold this value")
        return tuple(map(found.get, self._names))


def spelling_of(column: "Column", axis: Axis | None) -> Callable[[Cell], Cell] | None:
    """What gives a column's cells the form that digests cover. None if they always have it.

    Equal digests must mean equal places, so the axis overrules the declared type.
    """
    form = column.form
    if axis and (f"..{column.label}.." in f"..{axis.name}.." if axis.span else column.label == axis.name):
        if axis.type == "time" and column.axis_type != "int":
            return spellings.spell_span_time if axis.span else spellings.spell_time
        if axis.type == "text":
            form = None
    return _SPELLINGS.get(form, spellings.spell_float if column.axis_type in (None, "float") else None)


def placer(axis: Axis) -> Callable[[Any], bytes | None]:
    """The function to a row's place from its axis cell, or for a span from the pair of its start and end."""
    down = _coordinate_of(axis.type)
    if not axis.span:
        return down
    up = partial(end_coordinate, axis.type)

    def place(cells: Cells) -> bytes | None:
        start, end = down(cells[0]), up(cells[1])
        if start and end and end <= start:
            start, end = down(cells[1]), up(cells[0])
        return span_place(start, end) if start or end else None

    return place


def _coordinate_of(axis_type: AxisType) -> Callable[[Cell], bytes | None]:
    if axis_type == "text":
        return lambda cell: text_coordinate(cell.data if isinstance(cell, Ext) else cell)
    if axis_type == "time":
        return lambda c: _recent_time(c) if type(c) is str and len(c) < 64 else time_coordinate(c)
    return COORDINATE[axis_type]


def show_key(key: bytes) -> object:
    """A key as a JSON value: the plain value, or a list for a composite key."""
    try:
        plain = _decode(key)
    except _UNREADABLE:
        return _show_cell(key)
    return [_show_cell(cell) for cell in plain] if isinstance(plain, list) else _show_cell(plain)


def show_row(key_names: Sequence[str], columns: Sequence[str], key: bytes, value: bytes) -> dict[str, object]:
    """Shows also what does not fit the table, since a record may be held for that very reason."""
    shown = show_key(key)
    parts = shown if isinstance(shown, list) else [shown]
    row = dict(zip(key_names, parts, strict=True)) if len(parts) == len(key_names) else {"(key)": shown}
    try:
        cells = dict.fromkeys(columns) | _unpack_map(value)
    except Malformed:
        cells = {"(value)": value}
    return row | {name: _show_cell(cell) for name, cell in cells.items() if name not in row}


def _show_cell(cell: object) -> object:
    if isinstance(cell, bytes):
        return f"x'{cell.hex()}'"
    if isinstance(cell, Ext):
        return bytes(cell.data).decode(errors="backslashreplace")
    if isinstance(cell, float) and not math.isfinite(cell):
        return str(cell)
    return cell if type(cell) in _PLAIN else f"({type(cell).__name__})"


def _is_cell(cell: object) -> bool:
    if type(cell) is int:
        return cell < 1 << 63
    if type(cell) is Ext:
        return cell.code == _RAW_TEXT and isinstance(text_cell(bytes(cell.data)), Ext)
    return type(cell) in _PLAIN


def _unpack_map(value: bytes) -> dict[str, Any]:
    try:
        return _decode_map(value)
    except _UNREADABLE:
        raise Malformed("the value is not a msgpack map of column names") from None
