"""CSV and TSV: finds the delimiter and the header, and reads the rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from syncd.errors import SyncdError, listing, suggest
from syncd.sources.formats.cells import is_guarded
from syncd.sources.formats.columns import ABSENT, Column, Types
from syncd.sources.formats.reading import Reading, Row
from syncd.sources.formats.text import MAX_LINE, Text

_DELIMITERS = ",\t;|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_TITLE_ROWS = 100
_BATCH_SIZE = 1 << 19

Cells = tuple[int, list[str]]


class _Malformed(SyncdError):
    """The quotes do not pair up."""


class Delimited:
    """Reads the file once to decide the columns' types, before any row is given out."""

    def __init__(self, text: Text, reading: Reading, keys: Sequence[tuple[str, ...]]) -> None:
        csv.field_size_limit(MAX_LINE)
        self._text = text
        self._quoted = True
        self._last_line = 0
        self._padded = False
        self.notes = text.notes
        declared = _DECLARED.fullmatch(next(text.lines()))
        self._declared = declared is not None
        self._delimiter, self._header_line, header = self._find_header(
            reading, keys, declared and declared[1]
        )
        named = [cell for cell in header[1:] if cell]
        self._padded = bool(named) and all(cell[0] == " " for cell in named) and self._delimiter != " "
        if self._padded:
            header = next(cells for line, cells in self._rows(self._delimiter) if line == self._header_line)
        self._width = len(header)
        self.fields = self._names(header)
        labels = [name.lower() for name in self.fields]
        for name in reading.text:
            if name.lower() not in labels:
                raise SyncdError(f'{text.label} has no column "{name}"; {suggest(name, self.fields)}')
        key = next((key for key in keys if set(key) <= set(labels)), ())
        try:
            columns = self._survey(key, reading)
        except _Malformed:
            if self._delimiter != "\t":
                raise
            self._quoted = False  # many programs write tabs with no quoting at all
            self.notes.append("the quotes do not pair up, so they were read as ordinary characters")
            columns = self._survey(key, reading)
        self._totals = [at for at, column in enumerate(columns) if column.drop_total(self._last_line)]
        self.notes += [note for column in columns for note in column.notes()]
        types = Types(columns, reading, self._delimiter, text)
        self._converters = list(map(types.converter, columns))

    def __iter__(self) -> Iterator[Row]:
        for lines, columns in self._batches():
            for at in self._totals if lines[-1] == self._last_line else ():
                columns[at] = (*columns[at][:-1], "")
            converted = [
                list(map(convert, cells)) for convert, cells in zip(self._converters, columns, strict=True)
            ]
            for line, cells in zip(lines, zip(*converted, strict=True), strict=True):
                yield (
                    line,
                    {name: cell for name, cell in zip(self.fields, cells, strict=True) if cell is not ABSENT},
                )

    def _survey(self, key: Sequence[str], reading: Reading) -> list[Column]:
        text = {name.lower() for name in reading.text}
        columns = [Column(name, name.lower() in key, name.lower() in text) for name in self.fields]
        for lines, cells in self._batches():
            for column, some in zip(columns, cells, strict=True):
                column.see(lines, some)
            self._last_line = lines[-1]
        return columns

    def _find_header(
        self, reading: Reading, keys: Sequence[tuple[str, ...]], declared: str | None
    ) -> tuple[str, int, list[str]]:
        """The header is the first row that names the key, under the format's delimiter or else the best fit."""
        delimiters = reading.delimiter or declared or ("\t,;|" if reading.format == "tsv" else _DELIMITERS)
        if len(reading.delimiter or ",") > 1 or set(delimiters) & set('"\r\n'):
            raise SyncdError(
                "the delimiter must be one character, and no quote or line end; check --delimiter"
            )
        tops = {delimiter: self._top(delimiter, reading.header) for delimiter in delimiters}
        for key in keys:
            found = [
                (delimiter, line, cells)
                for delimiter, rows in tops.items()
                for line, cells in rows
                if set(key) <= {_name(cell).strip('"').lower() for cell in cells}
                and reading.header in (None, line)
            ]
            if found:
                first = [each for each in found if each[1] == min(line for _, line, _ in found)]
                usual = [each for each in first if each[0] == delimiters[0] and len(each[2]) > 1]
                delimiter, line, cells = max(usual or first, key=lambda each: len(each[2]))
                if key == keys[0] or len(cells) >= len(max(tops[delimiter], key=_filled)[1]) // 2:
                    if titles := sum(earlier < line for earlier, _ in tops[delimiter]):
                        self.notes.append(
                            f"the header is on line {line}; left out {titles} title row(s) above it"
                        )
                    return delimiter, line, cells
        rows = [row for rows in tops.values() for row in rows if reading.header in (None, row[0])]
        line, cells = max(rows, key=_filled, default=(reading.header or 1, []))
        names = [_name(cell)[:60] for cell in cells if cell.strip()]
        wanted = " or ".join(f'"{",".join(key)}"' for key in keys)
        raise self._text.error(
            line,
            f"found no header with the key {wanted} (this line has {listing(names) or 'nothing'}); "
            "name the column that identifies a row with --key, or add a header",
        )

    def _top(self, delimiter: str, header: int | None) -> list[Cells]:
        rows: list[Cells] = []
        with suppress(_Malformed):
            for row in islice(
                self._rows(delimiter, strict=False), max(_TITLE_ROWS, min(header or 0, 10_000))
            ):
                rows.append(row)
        return rows

    def _names(self, header: Sequence[str]) -> list[str]:
        names = [_name(cell) if cell.strip() else f"column {at}" for at, cell in enumerate(header, 1)]
        for name, count in Counter(names).items():
            if count > 1:
                raise self._text.error(
                    self._header_line, f'{count} columns are named "{name[:60]}"; rename them'
                )
        return names

    def _batches(self) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        """The lines of some rows, and their cells column by column."""
        lines, rows, size, width = list[int](), list[list[str]](), 0, self._width
        for line, cells in self._rows(self._delimiter):
            if line <= self._header_line:
                continue
            if len(cells) != width:
                if any(map(str.strip, cells[width:])):
                    raise self._text.error(
                        line,
                        f"the row has {len(cells)} cells but the header on line {self._header_line} has {width}; "
                        "quote the cell that holds the delimiter, or name the header's line with --header",
                    )
                cells = (cells + [""] * width)[:width]
            lines.append(line)
            rows.append([cell.strip(" ") for cell in cells] if self._padded else cells)
            size += sum(map(len, cells)) + 16 * width
            if size > _BATCH_SIZE:
                yield lines, list(zip(*rows, strict=True))
                lines, rows, size = [], [], 0
        if rows:
            yield lines, list(zip(*rows, strict=True))

    def _rows(self, delimiter: str, strict: bool = True) -> Iterator[Cells]:
        """Every row that is not blank."""
        reader = csv.reader(
            self._text.lines(),
            delimiter=delimiter,
            quoting=csv.QUOTE_MINIMAL if self._quoted else csv.QUOTE_NONE,
            skipinitialspace=self._padded,
            strict=strict,
        )
        line = 1
        try:
            for cells in reader:
                if any(map(str.strip, cells)) and (line > 1 or not self._declared):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            problem = f"a quoted cell does not end properly ({error}); close it, and double each quote inside"
            raise _Malformed(str(self._text.error(line, problem))) from None


def _name(cell: str) -> str:
    return cell[1:] if is_guarded(cell) else cell.strip()


def _filled(row: Cells) -> int:
    return sum(map(bool, row[1]))
