"""Writes rows so that a spreadsheet runs nothing in them, and an import reads them back as they were."""

import csv
import re
from collections.abc import Callable, Iterable
from io import TextIOWrapper
from typing import Any, BinaryIO

from syncd.sources.formats.cells import GUARD, NULL, Look, is_iso, look_of, needs_guard
from syncd.sources.formats.columns import ABSENT
from syncd.sources.formats.json_lines import write_json
from syncd.sources.formats.numbers import write_number
from syncd.sources.formats.reading import Format

Fields = dict[str, Any]

_OTHER_SPLIT = re.compile(r"[,;\t]\s*[-=+@]")


def write_rows(
    file: BinaryIO, format: Format, rows: Callable[[], Iterable[Fields]], key: Iterable[str]
) -> int:
    """Returns how many. CSV goes through `rows` twice, and without any has just the `key` for a header."""
    count = 0
    if format == "jsonl":
        for row in rows():
            file.write(write_json(row) + b"\n")
            count += 1
        return count
    names, mixed, plain = _survey(rows())
    names = names or list(key)
    text = TextIOWrapper(file, "utf-8", newline="")
    delimiter = "," if format == "csv" else "\t"
    usual, quoting = (
        csv.writer(text, delimiter=delimiter, quoting=q) for q in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )

    def write(cells: list[str]) -> None:
        # A spreadsheet that splits at another delimiter must not find a formula either.
        (quoting if _OTHER_SPLIT.search("\0".join(cells)) else usual).writerow(cells)

    write([GUARD + name if needs_guard(name) else name for name in names])
    for row in rows():
        write([_cell(row.get(name, ABSENT), name in mixed, name in plain) for name in names])
        count += 1
    text.detach()
    return count


def _survey(rows: Iterable[Fields]) -> tuple[list[str], set[str], set[str]]:
    """The columns, those that hold more than text, and those that an import will take for text."""
    names, known, mixed, plain = list[str](), set[str](), set[str](), set[str]()
    for row in rows:
        if not known.issuperset(row):
            at = 0
            for name in row:
                if name not in known:
                    names.insert(at, name)
                    known.add(name)
                at = names.index(name) + 1
        for name, cell in row.items():
            if name in mixed or cell is None or cell is ABSENT:
                continue
            if type(cell) is not str:
                mixed.add(name)
            elif name not in plain and not needs_guard(cell) and look_of(cell) is Look.TEXT:
                plain.add(name)
    return names, mixed, plain


def _cell(value: object, mixed: bool, plain: bool) -> str:
    if type(value) is str:
        misread = mixed or (not plain and _would_convert(value))
        return GUARD + value if misread or needs_guard(value) else value
    if value is ABSENT:
        return ""
    if type(value) is int or type(value) is float:
        return write_number(value)
    return NULL if value is None else write_json(value).decode()


def _would_convert(text: str) -> bool:
    return not is_iso(text) and look_of(text) is not Look.TEXT
