"""What syncd needs to know of a table on any engine, and how its key and axes are chosen."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from msgspec import Struct

from syncd.errors import suggest
from syncd.replica.axis import AXIS_TYPES, MAX_AXES, Axis, AxisType, float_coordinate, read_time, split_axis
from syncd.replica.source import Schema, SourceUnavailable
from syncd.sources.rows import Cell

_TO = ".."
_DATED = re.compile(r"\s*\d{4}[-/]\d\d?[-/]\d")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_TIME_WORDS = frozenset({"date", "time", "datetime", "timestamp", "ts"})
_TIME_ENDINGS = frozenset({"at", "on", "day", "created", "updated", "modified", "when"})
_OTHER_ENDINGS = frozenset({"id", "zone", "format", "type", "name", "unit"})


Form = Literal["time", "json", "uuid", "decimal"]


class Column(Struct, frozen=True):
    name: str
    """As declared."""
    axis_type: AxisType | None
    """None if the declared type leaves it open. "text" may still turn out to hold times."""
    nullable: bool
    generated: bool
    form: Form | None = None
    """What the declared type says about text that can be spelled in several ways."""

    @property
    def label(self) -> str:
        """The name by which nodes match columns."""
        return self.name.lower()


class Table(Struct, frozen=True):
    name: str
    where: str
    """Names the table and its database in messages."""
    columns: tuple[Column, ...]
    primary_key: tuple[Column, ...]

    def column(self, name: str) -> Column:
        for column in self.columns:
            if column.label == name.lower():
                return column
        hint = suggest(name, [column.name for column in self.columns])
        raise SourceUnavailable(f'{self.where} has no column "{name}"; {hint}')

    def find_axis(self, name: str) -> tuple[Column, ...]:
        """The column of this name, or else the two of `START..END`, or else none."""
        by_label, name = {column.label: column for column in self.columns}, name.lower()
        pairs = [(name[:at], name[at + len(_TO) :]) for at in range(len(name)) if name.startswith(_TO, at)]
        for labels in [(name,), *pairs]:
            if all(label in by_label for label in labels):
                return tuple(by_label[label] for label in labels)
        return ()

    def axis_columns(self, name: str) -> tuple[Column, ...]:
        """Like `find_axis`, but names the column that is missing."""
        return self.find_axis(name) or tuple(map(self.column, name.split(_TO, 1)))

    def place_columns(self, axes: Sequence[Axis]) -> list[Column]:
        return [column for axis in axes for column in self.axis_columns(axis.name)]

    def values(
        self, key: Sequence[Column], chosen: Sequence[str] = (), axes: Sequence[Axis] = ()
    ) -> list[Column]:
        """The columns that make up a record's value, in canonical order: all, or the chosen and the axes."""
        shared = {*map(self.column, chosen), *self.place_columns(axes)}
        stored = (c for c in (shared if chosen else self.columns) if c not in key and not c.generated)
        return sorted(stored, key=lambda column: column.label)

    def schema(
        self,
        key: Sequence[Column],
        axes: tuple[Axis, ...],
        chosen: Sequence[str] = (),
        shard: tuple[int, int] | None = None,
    ) -> Schema:
        names = tuple(column.label for column in self.values(key, chosen, axes))
        return Schema("table", tuple(column.label for column in key), axes, names, shard)


def choose_key(table: Table, names: Sequence[str]) -> tuple[Column, ...]:
    if len({column.label for column in table.columns}) < len(table.columns):
        raise SourceUnavailable(f"{table.where} has two columns that differ only in case; rename one")
    key = tuple(table.column(name) for name in names) or table.primary_key
    if not key:
        raise SourceUnavailable(
            f"{table.where} has no primary key; name the columns that identify a row with --key"
        )
    for column in key:
        if column.generated or key.count(column) > 1:
            fault = "is generated" if column.generated else "is named twice"
            raise SourceUnavailable(f'key column "{column.name}" of {table.where} {fault}; change --key')
    return key


def choose_axes(
    table: Table,
    key: Sequence[Column],
    given: Sequence[str],
    sample: Callable[[Column], Sequence[Cell]],
    earlier: str = "",
) -> tuple[Axis, ...]:
    """Keeps to the types of an `earlier` choice, so that an axis does not change with the data."""
    if len(given) > MAX_AXES:
        raise SourceUnavailable(f"{table.where} is given {len(given)} axes; give it at most {MAX_AXES}")
    several, types = len(given) > 1, dict(map(split_axis, [earlier, *earlier.split("\n")]))
    axes = tuple(_choose_axis(table, each, sample, types, several) for each in given or [key[0].name])
    for axis in axes if several else ():
        what = f'the axis "{axis.name}" of {table.where}'
        if axis.span:
            raise SourceUnavailable(f"{what} is a span, which must be the only axis; leave out the others")
        if axis.type == "text":
            raise SourceUnavailable(
                f"{what} is text, which must be the only axis; "
                f"if it holds numbers or times, write --axis {axis.name}:TYPE with int, float or time"
            )
        if sum(other.name == axis.name for other in axes) > 1:
            raise SourceUnavailable(f"{what} is named twice; give each --axis once")
    return axes


def _choose_axis(
    table: Table,
    given: str,
    sample: Callable[[Column], Sequence[Cell]],
    earlier: Mapping[str, AxisType | None],
    several: bool,
) -> Axis:
    name, axis_type = (given, None) if table.find_axis(given) else split_axis(given)
    stem, _, ending = name.rpartition(":")
    if not table.find_axis(name) and table.find_axis(stem):
        raise SourceUnavailable(f'"{ending}" is not an axis type; {suggest(ending, AXIS_TYPES)}')
    columns = table.axis_columns(name)
    name, span = _TO.join(column.label for column in columns), len(columns) > 1
    axis_type = (
        axis_type or earlier.get(name) or _infer_axis_type(columns[0], sample(columns[0]), span, several)
    )
    if span and axis_type == "text":
        raise SourceUnavailable(
            f'the span "{name}" of {table.where} cannot be text; '
            f"write --axis {name}:TYPE with int, float or time"
        )
    return Axis(name, axis_type, span)


def _infer_axis_type(column: Column, sample: Sequence[Cell], span: bool, several: bool) -> AxisType:
    """The declared type decides where it can, so that an empty copy of a table agrees with a full one."""
    if column.axis_type not in (None, "text"):
        return column.axis_type
    cells = [cell for cell in sample if cell not in (None, "")]
    # Coordinates are seldom whole for long, and a node that has none yet must come to the same type.
    measured = several and column.axis_type is None
    if not cells:
        guess = _type_by_name(column)
        if measured and guess != "time":
            return "float"
        return "time" if span and guess == "text" else guess
    times = sum(isinstance(cell, str) and bool(_DATED.match(cell) and read_time(cell)) for cell in cells)
    if 2 * times > len(cells):
        return "time"
    if measured and 2 * sum(float_coordinate(cell) is not None for cell in cells) > len(cells):
        return "float"
    if all(isinstance(cell, int | float) for cell in cells):
        return "int" if all(isinstance(cell, int) for cell in cells) else "float"
    return "text"


def _type_by_name(column: Column) -> AxisType:
    words = [word.lower() for word in _WORD.findall(column.name)] or [""]
    if words[-1] in _TIME_ENDINGS or (_TIME_WORDS.intersection(words) and words[-1] not in _OTHER_ENDINGS):
        return "time"
    return "int" if column.axis_type is None and words[-1] == "id" else "text"
