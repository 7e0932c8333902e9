"""The text layer of iCalendar: encodings, folded lines, parameters and escapes."""

import codecs
import re
from contextlib import suppress
from functools import lru_cache

_LEGACY = "windows-1252"
_LEGACY_TABLE = "".join(bytes([byte]).decode(_LEGACY, "ignore") or chr(byte) for byte in range(256))
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_LINE_START = re.compile(rb"(?<=\n)(?![ \t])")
_BLANK_LINES = re.compile(rb"\n\n+")
_FOLDED_CHARACTER = re.compile(rb"[\xc2-\xf4](?:(?:\r*+\n[ \t])*+[\x80-\xbf]){1,3}")
_QUOTED_HEAD = re.compile(r'(?:[^":]++|"[^"]*+")*+(?=:)')
_PARAMETER = re.compile(r'(?:[^";]++|"[^"]*+"|")++')
_ESCAPE = re.compile(r"\\([\\;,nN])")

Encoding = tuple[bytes, str]
"""A byte-order mark, which may be empty, and a codec."""


class Broken(Exception):
    """The bytes are not a whole calendar. The message completes a sentence that begins with the file's name."""


def to_utf8(raw: bytes) -> tuple[bytes, Encoding]:
    """Folds and line ends stay, so the result is only valid UTF-8 once it is unfolded."""
    mark, codec = _declared(raw)
    data = raw[len(mark) :]
    if codec != "utf-8":
        try:
            data = data.decode(codec).encode()
        except UnicodeError:
            raise Broken(f"is not valid {codec.upper()}") from None
    if b"\n" not in data:
        data = data.replace(b"\r", b"\r\n")
    if data.isascii() or _is_utf8(data):
        return data, (mark, codec)
    # Line by line, so that one program's legacy text does not garble what another wrote to the same file.
    mended = b"".join(line if _is_utf8(line) else _from_legacy(line) for line in folded_lines(data))
    return mended, (mark, _LEGACY if not mark and mended == _from_legacy(data) else codec)


def from_utf8(data: bytes, encoding: Encoding) -> bytes:
    """Falls back on UTF-8 where a legacy encoding cannot hold the text."""
    mark, codec = encoding
    if codec != "utf-8":
        with suppress(UnicodeError):
            whole = whole_characters(data)
            encoded = mark + whole.decode().encode(codec)
            if codec != _LEGACY or to_utf8(encoded)[0] == whole:
                return encoded
        return data
    return mark + data


def whole_characters(data: bytes) -> bytes:
    """Takes out the folds that cut a character in two."""
    return _FOLDED_CHARACTER.sub(lambda match: unfold(match[0]), data)


def folded_lines(data: bytes) -> list[bytes]:
    """Content lines as they are written, each with its folds and its line end."""
    return _LINE_START.split(data)


def unfold(data: bytes) -> bytes:
    """Lines end in LF afterwards."""
    data = data.replace(b"\r", b"")
    if b"\n\n" in data:
        data = _BLANK_LINES.sub(b"\n", data)
    return data.replace(b"\n ", b"").replace(b"\n\t", b"")


def fold(line: str) -> bytes:
    data, pieces, start = line.encode(), [], 0
    while start < len(data):
        end = start + 74
        while end < len(data) and data[end] & 0xC0 == 0x80:
            end -= 1
        pieces.append(data[start:end])
        start = end
    return b"\r\n ".join(pieces) + b"\r\n"


def split_line(line: str) -> tuple[str, str]:
    """The head, which is the name with its parameters, and the value."""
    head, _, value = line.partition(":")
    if '"' in head and (match := _QUOTED_HEAD.match(line)):
        return match[0], line[match.end() + 1 :]
    return head, value


def read_head(head: str) -> tuple[str, str, str | None]:
    """The property's name, the head in canonical form, and the TZID that it refers to."""
    name, _, rest = head.partition(";")
    name, parameters, zone = _upper(name), [], None
    for parameter in _PARAMETER.findall(rest):
        key, equals, value = parameter.partition("=")
        parameters.append(_upper(key) + equals + value)
        if _upper(key) == "TZID":
            zone = min(zone or value.strip('"'), value.strip('"'))
    return name, ";".join([name, *sorted(parameters)]), zone


read_short_head = lru_cache(maxsize=4096)(read_head)


def name_of(folded: bytes) -> str:
    return read_head(split_line(unfold(folded).decode(errors="replace"))[0])[0]


def with_zone(head: str, zone: str) -> str:
    """The head with another TZID."""
    kept = [part for part in _PARAMETER.findall(head) if not _upper(part).startswith("TZID=")]
    return ";".join([*kept, f'TZID="{zone}"' if re.search("[,;:]", zone) else f"TZID={zone}"])


def unescape(value: str) -> str:
    return (
        _ESCAPE.sub(lambda match: "\n" if match[1] in "nN" else match[1], value) if "\\" in value else value
    )


def _upper(name: str) -> str:
    """ASCII only, so that a digest does not depend on a version of Unicode."""
    return name.encode().upper().decode()


def _declared(raw: bytes) -> Encoding:
    if raw.startswith(b"BE"):
        return b"", "utf-8"
    for codec in _MARKED:
        if raw.startswith(mark := "\ufeff".encode(codec)):
            return mark, codec
    if b"\0" in raw[:2]:
        for codec in _MARKED:
            if raw[:20].upper().startswith("BEGIN".encode(codec)):
                return b"", codec
    return b"", "utf-8"


def _is_utf8(data: bytes) -> bool:
    try:
        unfold(data).decode()
    except UnicodeError:
        return False
    return True


def _from_legacy(data: bytes) -> bytes:
    return codecs.charmap_decode(data, "strict", _LEGACY_TABLE)[0].encode()
