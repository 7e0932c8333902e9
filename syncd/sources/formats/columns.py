"""Decides each column's type from all of its cells."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from syncd.sources.formats.cells import BOOLEANS, GUARD, NULL, Look, is_guarded, is_iso, look_of
from syncd.sources.formats.dates import read_date
from syncd.sources.formats.json_lines import read_json
from syncd.sources.formats.numbers import read_number, write_number
from syncd.sources.formats.reading import Mark, Order, Reading
from syncd.sources.formats.text import Text

ABSENT = object()
"""What an empty cell becomes."""
Convert = Callable[[str], object]

_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?:?|gesamt:?", re.IGNORECASE)
_SHORT_DECIMAL = re.compile(r"-?\d{1,7}\.\d{1,7}", re.ASCII)
_DECIMALS = {Look.POINT, Look.COMMA, Look.POINT_OR_GROUP, Look.COMMA_OR_GROUP}
_LITERALS = {Look.WHOLE, Look.LITERAL, *_DECIMALS}
_DATES = {Look.DATE, Look.DAY_FIRST, Look.MONTH_FIRST, Look.EITHER_FIRST}
_MARKS: dict[Look, Mark] = {Look.POINT: ".", Look.COMMA: ","}
_ORDERS: dict[Look, Order] = {Look.DAY_FIRST: "dmy", Look.MONTH_FIRST: "mdy"}


class Column:
    def __init__(self, name: str, key: bool, text: bool) -> None:
        self.name = name
        self.key = key
        self._spoiled = False
        self.looks: dict[Look, tuple[int, str]] = {Look.TEXT: (0, "")} if text else {}
        """For each look, the first line and cell that have it."""

    def see(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        for cell in () if Look.TEXT in self.looks else dict.fromkeys(cells):
            look = look_of(cell)
            # The keys 1.1 and 1.10 are two.
            if self.key and look in _DECIMALS and write_number(read_number(cell, ".") or 0) != cell:
                look = Look.TEXT
            if look not in self.looks and look is not Look.NEUTRAL:
                self.looks[look] = lines[cells.index(cell)], cell
                if look is Look.TEXT:
                    typed = sum(look_of(each) in _LITERALS | _DATES for each in cells[:100])
                    self._spoiled = 2 * typed >= len(cells[:100]) and not cell.lstrip("+").isdigit()
                    return

    def notes(self) -> list[str]:
        """Tells of a stray cell that keeps a column of numbers or dates text."""
        if not self._spoiled:
            return []
        line, cell = self.looks[Look.TEXT]
        return [f'column "{self.name}" stays text because of "{cell[:60]}" on line {line}']

    def drop_total(self, last_line: int) -> bool:
        """Whether this key column has numbers and then a closing word such as Total, which is no key."""
        line, cell = self.looks.get(Look.TEXT, (0, ""))
        if self.key and line == last_line and Look.WHOLE in self.looks and _TOTAL.fullmatch(cell.strip()):
            del self.looks[Look.TEXT]
            self._spoiled = False
            return True
        return False

    @property
    def literal(self) -> bool:
        looks = self.looks.keys()
        return bool(looks & _LITERALS) and looks <= {*_LITERALS, Look.GROUPS, Look.MARKED}

    @property
    def dated(self) -> bool:
        return self.looks.keys() <= _DATES

    def marks(self) -> set[Mark]:
        return {mark for look, mark in _MARKS.items() if look in self.looks and self.literal}

    def orders(self) -> set[Order]:
        return {order for look, order in _ORDERS.items() if look in self.looks and self.dated}


class Types:
    """What a column leaves open is settled by an option, or else by the file's other columns."""

    def __init__(self, columns: Sequence[Column], reading: Reading, delimiter: str, text: Text) -> None:
        self._reading = reading
        self._delimiter = delimiter
        self._text = text
        self._marks = {mark for column in columns for mark in column.marks()}
        self._orders = {order for column in columns for order in column.orders()}

    def converter(self, column: Column) -> Convert:
        if column.literal:
            return partial(_literal, self._mark(column))
        if column.looks and column.dated:
            return partial(_date, self._order(column))
        return partial(_text, column.key)

    def _mark(self, column: Column) -> Mark:
        own, given = column.marks(), self._reading.decimal
        if len(own) > 1:
            raise self._mixed(column, Look.POINT, Look.COMMA)
        if given and own - {given}:
            raise self._unfit(column, Look.COMMA if given == "." else Look.POINT, f"--decimal {given}")
        if given or own:
            return given or own.pop()
        if Look.GROUPS in column.looks and "." in column.looks[Look.GROUPS][1]:
            return ","
        open_looks = [look for look in (Look.COMMA_OR_GROUP, Look.POINT_OR_GROUP) if look in column.looks]
        if not open_looks or self._marks == {"."}:
            return "."
        if self._marks == {","} and self._delimiter != ",":
            return ","
        # Semicolons are what spreadsheets save where the point groups thousands.
        if open_looks == [Look.POINT_OR_GROUP] and not self._marks and self._delimiter != ";":
            return "."
        problem = (
            "may have decimals or thousands; name the decimal mark with --decimal point or --decimal comma"
        )
        raise self._error(column, open_looks[0], problem)

    def _order(self, column: Column) -> Order:
        own, given = column.orders(), self._reading.dates
        if len(own) > 1:
            raise self._mixed(column, Look.DAY_FIRST, Look.MONTH_FIRST)
        if given and own - {given}:
            raise self._unfit(
                column, Look.MONTH_FIRST if given == "dmy" else Look.DAY_FIRST, f"--dates {given}"
            )
        if given or own:
            return given or own.pop()
        if Look.EITHER_FIRST not in column.looks:
            return "dmy"
        if len(self._orders) == 1:
            return min(self._orders)
        problem = "may begin with the day or the month; say which with --dates dmy or --dates mdy"
        raise self._error(column, Look.EITHER_FIRST, problem)

    def _mixed(self, column: Column, *looks: Look) -> Exception:
        first, second = sorted(looks, key=column.looks.__getitem__)
        line, cell = column.looks[first]
        return self._unfit(column, second, f'"{cell}" on line {line}')

    def _unfit(self, column: Column, look: Look, other: str) -> Exception:
        return self._error(
            column, look, f"does not go with {other}; correct it, or pass --text {column.name}"
        )

    def _error(self, column: Column, look: Look, problem: str) -> Exception:
        line, cell = column.looks[look]
        return self._text.error(line, f'"{cell}" in column "{column.name}" {problem}')


def _text(trim: bool, cell: str) -> object:
    if cell.startswith(GUARD) and is_guarded(cell):
        return cell[1:]
    return None if cell == NULL else (cell.strip() if trim else cell) or ABSENT


def _literal(mark: Mark, cell: str) -> object:
    if cell.isascii() and cell.isdigit():
        return int(cell)
    if mark == "." and _SHORT_DECIMAL.fullmatch(cell):
        return float(cell)
    if cell.startswith(GUARD):
        return cell[1:]
    cell = cell.strip()
    if not cell or cell == NULL:
        return None if cell else ABSENT
    if cell in BOOLEANS:
        return BOOLEANS[cell]
    if cell[0] in "[{":
        return read_json(cell)
    number = read_number(cell, mark)
    return read_number(cell, ",") if number is None else number


def _date(order: Order, cell: str) -> object:
    return cell if is_iso(cell) else read_date(cell.strip(), order) or _text(True, cell)
