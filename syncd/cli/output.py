"""Prints results to standard output and notes to standard error, as inert text."""

import json
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import NoReturn, TextIO

DIFFERENT = 1
FAILED = 2
HELD = 3
INTERRUPTED = 130
BROKEN_PIPE = 141

# Controls, line separators, the marks that reorder text, and the stand-ins for bytes that are not UTF-8.
_UNSAFE = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"


def safe(value: object) -> str:
    """One line of text that cannot steer a terminal."""
    text = str(value)
    return text if text.isprintable() else re.sub(_UNSAFE, lambda match: ascii(match[0])[1:-1], text)


def say(line: object = "") -> None:
    _write(sys.stdout, safe(line))


def note(line: object) -> None:
    try:
        _write(sys.stderr, safe(line))
    except OSError:  # a log on a full disk must not change the exit status
        _discard(sys.stderr)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size(count: int) -> str:
    if count < 10_000:
        return f"{count:,} B"
    return f"{count / 1e3:.1f} kB" if count < 1_000_000 else f"{count / 1e6:,.1f} MB"


def key_text(key: object) -> str:
    """A key as commands take it."""
    return key if isinstance(key, str) else json.dumps(key, ensure_ascii=False)


def axes_text(axes: Iterable[str]) -> str:
    """Leaves out a type that only repeats the name, as on a calendar's axis."""
    return ", ".join("time" if axis == "time:time" else axis for axis in axes)


def cell_text(cell: object) -> str:
    return _cut(json.dumps(cell, ensure_ascii=False), 60)


def brief(value: Mapping[str, object]) -> str:
    return _cut(" ".join(f"{field}={cell_text(cell)}" for field, cell in value.items()), 120)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def print_json(result: object) -> None:
    _write(sys.stdout, json.dumps(result))


def report(result: object, as_json: bool, line: str) -> None:
    if as_json:
        print_json(result)
    else:
        say(line)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligns the columns and cuts nothing short. None shows as a dash."""
    lines = [list(headings), *(["-" if cell is None else safe(cell) for cell in row] for row in rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    padded = (
        "  ".join(cell + " " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True))
        for line in lines
    )
    _write(sys.stdout, "\n".join(line.rstrip() for line in padded))


def quit_unread(stream: TextIO) -> NoReturn:
    """Ends quietly, as other tools do, when the reader of a pipe has gone."""
    _discard(stream)
    sys.exit(BROKEN_PIPE)


def _discard(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes once more on exit


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    import unicodedata

    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except BrokenPipeError:
        quit_unread(stream)
