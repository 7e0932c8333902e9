"""JSON Lines, and JSON that can hold binary values as {"$base64": "..."}."""

import base64
import re
from collections.abc import Iterator
from typing import Any

from msgspec import DecodeError, json

from syncd.sources.formats.reading import Row
from syncd.sources.formats.text import Text

_BINARY = "$base64"
_ESCAPED = re.compile(r"\$+base64")
"""An object of the user's whose only field is named so gets one more dollar sign."""
_PLAIN = frozenset({str, int, float, bool, type(None)})
UNREADABLE = (DecodeError, ValueError, RecursionError)
_decode = json.Decoder().decode
_encode = json.Encoder().encode


class JsonLines:
    def __init__(self, text: Text) -> None:
        self._text = text
        self.notes = text.notes
        self.fields = next((list(fields) for _, fields in self), [])

    def __iter__(self) -> Iterator[Row]:
        for number, line in enumerate(self._text.lines(), 1):
            if not (line := line.strip(" \t\r\n\ufeff\x1e")):
                continue
            try:
                fields = read_json(line)
            except UNREADABLE as error:
                if line[0] != "[":
                    raise self._text.error(number, f"{error}; write one JSON object on each line") from None
                fields = None
            if not isinstance(fields, dict):
                raise self._text.error(
                    number, "expected one JSON object on each line; `jq -c '.[]'` splits an array"
                )
            yield number, fields


def read_json(text: str) -> Any:
    value = _decode(text)
    return _restored(value) if _BINARY in text else value


def write_json(value: object) -> bytes:
    return _encode(_marked(value))


def _marked(value: object) -> object:
    if isinstance(value, bytes):
        return {_BINARY: base64.b64encode(value).decode()}
    if isinstance(value, dict):
        escape = "$" if len(value) == 1 and _ESCAPED.fullmatch(*value) else ""
        return {escape + name: v if type(v) in _PLAIN else _marked(v) for name, v in value.items()}
    return list(map(_marked, value)) if isinstance(value, list) else value


def _restored(value: object) -> object:
    if not isinstance(value, dict):
        return list(map(_restored, value)) if isinstance(value, list) else value
    if len(value) == 1 and isinstance(value.get(_BINARY), str):
        return base64.b64decode(value[_BINARY], validate=True)
    escaped = len(value) == 1 and _BINARY not in value and _ESCAPED.fullmatch(*value)
    return {name[1:] if escaped else name: _restored(each) for name, each in value.items()}
