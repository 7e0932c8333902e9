"""How each type of column turns into cells and back. Values travel to the server as text."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct
from msgspec.msgpack import Ext
from msgspec.structs import replace

from syncd.replica.axis import AxisType
from syncd.sources.rows import Cell, Malformed, text_cell
from syncd.sources.spellings import spell_decimal, spell_float, spell_json, spell_time, spell_uuid
from syncd.sources.table import Form


def _text(cell: Cell) -> str:
    if type(cell) is str:
        if "\0" in cell:
            raise Malformed("cannot hold text with a NUL character")
        return cell
    if type(cell) is Ext:
        raise Malformed("cannot hold text that is not valid UTF-8")
    if type(cell) is bytes:
        raise Malformed("cannot hold a blob")
    return repr(cell)


def _number(cell: Cell) -> str:
    return _text(spell_float(cell))


def _integer(cell: Cell) -> str:
    if type(cell) is int:
        return str(cell)
    text = _number(cell)
    if not text.removeprefix("-").isdigit():
        raise Malformed(f"cannot hold {text[:50]!r}, which is no integer")
    return text


def _blob(cell: Cell) -> str:
    if type(cell) is not bytes:
        raise Malformed("holds only blobs")
    return "\\x" + cell.hex()


def _raw_text(cell: Cell) -> str:
    return _blob(bytes(cell.data) if type(cell) is Ext else _text(cell).encode())


def _read_numeric(text: str) -> Cell:
    """A double keeps any 15 digits. NaN and the infinities are short too."""
    return spell_float(float(text)) if len(text) <= 15 else spell_decimal(text)


class Kind(Struct, frozen=True):
    """In the SQL, `{0}` stands for an operand."""

    axis_type: AxisType
    select: str = "{0}"
    """From a value of the base type to what psycopg loads."""
    load: Callable[[Any], Cell] | None = None
    """From that, unless it is NULL, to the cell."""
    spell: Callable[[Cell], str] = _text
    """From a cell to text for the server. Raises `Malformed`."""
    parse: str = "{0}"
    """From that text to what can be cast to the column's type."""
    form: Form | None = None
    key_select: str | None = None
    key_text: str | None = None
    """What a shard's hash covers, if not the text of `select`."""
    spare: str | None = None
    """An unused value, given the column's largest as `{0}` and a row's number as `{1}`."""

    def same(self, one: Cell, other: Cell) -> bool:
        """Whether the cells are one value to a column of this kind."""
        if one is None or other is None:
            return one is other
        if self.form == "json":
            return spell_json(one) == spell_json(other)
        return self.spell(one) == self.spell(other)


def _timestamp(suffix: str) -> str:
    return (
        "CASE WHEN {0} >= '0001-01-01' AND {0} < '10000-01-01' "
        f"THEN replace(to_char({{0}}, 'YYYY-MM-DD HH24:MI:SS.US{suffix}'), '.000000', '') ELSE {{0}}::text END"
    )


_RANDOM = "md5(random()::text)"
_INTEGER = Kind("int", spell=_integer, spare="{0} + {1}")
_FLOAT = Kind("float", load=spell_float, spell=_number, spare="{0} + {1}")
_TEXT = Kind("text", "{0}::text", spare=_RANDOM)
_DATE = Kind(
    "time", "{0}::text", spell=lambda c: _text(spell_time(c)), form="time", spare="{0} + {1}::integer"
)
_TIMESTAMP = replace(_DATE, select=_timestamp(""), spare="{0} + {1} * interval '1 second'")
_JSON = Kind("text", "{0}::text", form="json")
_KINDS = {
    "bool": Kind("int", "{0}::integer", spell=_integer),
    "int2": _INTEGER,
    "int4": _INTEGER,
    "int8": _INTEGER,
    "float4": replace(_FLOAT, select="{0}::text::float8"),
    "float8": _FLOAT,
    "numeric": replace(
        _FLOAT,
        select="{0}::text",
        load=_read_numeric,
        spell=lambda cell: _text(spell_decimal(cell)),
        form="decimal",
        key_text="trim_scale({0})",
    ),
    "date": _DATE,
    "timestamp": _TIMESTAMP,
    "timestamptz": replace(_TIMESTAMP, select=_timestamp('"+00:00"'), key_select=_timestamp("")),
    "uuid": Kind("text", "{0}::text", spell=lambda cell: _text(spell_uuid(cell)), form="uuid", spare=_RANDOM),
    "json": _JSON,
    "jsonb": _JSON,
    "bytea": Kind("text", spell=_blob, spare=_RANDOM),
    "text": _TEXT,
    "varchar": _TEXT,
    "bpchar": _TEXT,
    "citext": _TEXT,
}
# A cast to text is not always the type's own output: it adds a mask to an inet, for one.
_OTHER = Kind("text", "CASE WHEN num_nulls({0}) = 0 THEN concat({0}) END")
_UNCHECKED_TEXT = replace(
    _TEXT,
    select="convert_to({0}::text, 'SQL_ASCII')",
    load=text_cell,
    spell=_raw_text,
    parse="convert_from({0}::bytea, 'SQL_ASCII')",
)


def kind_of(base_type: str, encoding: str) -> Kind:
    """A database in SQL_ASCII takes any bytes for text."""
    kind = _KINDS.get(base_type, _OTHER)
    return _UNCHECKED_TEXT if kind is _TEXT and encoding == "SQL_ASCII" else kind
