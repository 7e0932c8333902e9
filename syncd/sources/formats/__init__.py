"""Reads and writes records as CSV, TSV and JSON Lines."""

from pathlib import Path

from syncd.sources.formats import json_lines
from syncd.sources.formats.columns import ABSENT
from syncd.sources.formats.delimited import Delimited
from syncd.sources.formats.reading import Format, Reading, Rows
from syncd.sources.formats.text import Text
from syncd.sources.formats.writing import write_rows

__all__ = ["ABSENT", "Format", "Reading", "Rows", "read_rows", "write_rows"]


def read_rows(path: Path, label: str, reading: Reading, keys: list[tuple[str, ...]]) -> Rows:
    """`label` names the file in messages. A header is known by having all the fields of one of `keys`."""
    text = Text(path, label, reading.encoding)
    start = next((line.strip() for line in text.lines() if line.strip()), "")
    if (
        reading.format == "jsonl"
        or (reading.format is None and start.startswith(("{", "[{")))
        or start in "["
    ):
        return json_lines.JsonLines(text)
    return Delimited(text, reading, keys)
