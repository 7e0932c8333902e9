"""Keys as users give them. The number 42 and the text "42" name one record, whichever of the two it has."""

import json
import math
import re
from itertools import product

from syncd.errors import SyncdError
from syncd.sources.rows import pack_key
from syncd.sources.spellings import spell_float

Part = str | int | float
Key = tuple[Part, ...]

MAX_KEY_BYTES = 4096
_MOST_TWINNED = 6
_NUMBER = re.compile(r"0|-?[1-9]\d{0,18}|(-?(?:0|[1-9]\d{0,15})\.\d{0,20}[1-9])", re.ASCII)


class BadRecord(SyncdError):
    """A key or a value that no record can have."""


def read_key(given: object, width: int) -> Key:
    parts = given if isinstance(given, list | tuple) and width > 1 else (given,)
    if len(parts) != width:
        raise BadRecord(f"the key has {width} parts; give it as a JSON array")
    return tuple(map(_part, parts))


def key_bytes(key: Key) -> bytes:
    try:
        packed = pack_key(key)
    except UnicodeEncodeError:
        raise BadRecord("the key is not valid Unicode") from None
    if len(packed) > MAX_KEY_BYTES:
        raise BadRecord(f"the key is longer than {MAX_KEY_BYTES:,} bytes; use a shorter one")
    return packed


def folded(key: Key) -> Key:
    """Equal for all keys that name the same record."""
    return tuple(map(_fold, key))


def twins(key: Key) -> list[bytes]:
    """Every key that names the same record, beginning with this one."""
    ways = [dict.fromkeys((part, _fold(part), str(part))) for part in key[:_MOST_TWINNED]]
    return [key_bytes(each + key[_MOST_TWINNED:]) for each in product(*ways)]


def key_text(key: Key) -> str:
    return json.dumps(key[0] if len(key) == 1 else key, ensure_ascii=False)[:200]


def _part(part: object) -> Part:
    if type(part) is float and math.isfinite(part):
        part = spell_float(part + 0.0)
    if type(part) is int:
        return part if -(1 << 63) <= part < 1 << 63 else str(part)
    if (type(part) is str and part) or (type(part) is float and math.isfinite(part)):
        return part
    raise BadRecord(f"{repr(part)[:60]} cannot be a key; use a number, or text that is not empty")


def _fold(part: Part) -> Part:
    if type(part) is str and (match := _NUMBER.fullmatch(part)):
        number = _part(float(part) if match[1] else int(part))
        return number if str(number) == part else part
    return part
