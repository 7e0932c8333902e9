"""Sketches stored on the nodes of a range structure, whatever its shape.

One rule decides what is stored: a node keeps a sketch only if it holds an element for every byte of it.
Each sketch then costs under a byte per element, and what lies in smaller nodes is encoded when asked for.
A table may allow more bytes per element, which trades memory for speed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from syncd.index.coordinates import RowNumbers
from syncd.index.table import Table
from syncd.sketch import Elements, Sketch
from syncd.sketch.elements import Words
from syncd.sketch.linear import Value

_CHUNK = 1 << 15
_NO_ROWS: RowNumbers = np.empty(0, np.uint32)

Log = NDArray[np.void]
_ENTRY = np.dtype([("ids", np.uint64), ("highs", np.uint64), ("refs", np.uint32)])
# A node logs changes up to a share of its elements, within two bounds, and then brings all its sketches up to date.
_LOG_SHARE, _LOG_SIZES = 32, (128, 4096)
# A query that finds a sketch more changes behind than this stores the result, and otherwise just adds them.
_MAX_LAG = 256


class Node:
    """A fixed set of elements: its own `rows` and those of its `children`.

    It logs the elements that it gained and lost, and each stored value says how much of the two logs it includes.
    A change therefore encodes nothing, and the versions of a node before and after it share their values.
    """

    __slots__ = ("_added", "_removed", "_stored", "children", "count", "reach", "rows")

    def __init__(self, children: Sequence[Node] = (), rows: RowNumbers = _NO_ROWS) -> None:
        self.children, self.rows, self.count = children, rows, len(rows)
        for child in children:
            self.count += child.count
        self.reach: int | None = None
        """Where rows are spans: the last coordinate that any of them covers, once it has been asked for."""
        self._stored: dict[Sketch[Any], tuple[Any, int, int]] = {}
        self._added = self._removed = b""

    def inherit(self, earlier: Node, changed: Callable[[], bytes], table: Table) -> None:
        """Takes over the sketches of a node that differs from this one by gaining or losing a log's elements."""
        gain = self.count - earlier.count
        if not earlier._stored or abs(gain) > self.count // 2:
            return
        self._stored = earlier._stored.copy()
        self._added = earlier._added + changed() if gain > 0 else earlier._added
        self._removed = earlier._removed + changed() if gain < 0 else earlier._removed
        size = (len(self._added) + len(self._removed)) // _ENTRY.itemsize
        if size > _LOG_SIZES[0] and size > min(self.count // _LOG_SHARE, _LOG_SIZES[1]):
            self._stored = {
                sketch: (_adjusted(sketch, value, self._added[added:], self._removed[removed:]), 0, 0)
                for sketch, (value, added, removed) in self._stored.items()
                if self.count * table.sketch_bytes >= sketch.nbytes
            }
            self._added = self._removed = b""

    def _value(self, sketch: Sketch[Value], table: Table) -> tuple[Value, bytes, bytes]:
        """A value, and the logs of what must still be added to it and subtracted from it."""
        if stored := self._stored.get(sketch):
            value, added, removed = stored[0], self._added[stored[1] :], self._removed[stored[2] :]
            if len(added) + len(removed) <= _MAX_LAG * _ENTRY.itemsize:
                return value, added, removed
            value = _adjusted(sketch, value, added, removed)
        else:
            value = sketch_of(sketch, self.children, [self.rows], table)
        self._stored[sketch] = value, len(self._added), len(self._removed)
        return value, b"", b""


def logged(table: Table, rows: RowNumbers) -> Log:
    """The elements themselves, since their rows may be used again while a log lasts."""
    log = np.empty(len(rows), _ENTRY)
    log["ids"], log["highs"], log["refs"] = (
        table.ids.take(rows),
        table.highs.take(rows),
        table.refs.take(rows),
    )
    return log


@dataclass(frozen=True, slots=True)
class Pieces:
    """Disjoint nodes and loose rows."""

    nodes: Sequence[Node]
    loose: Sequence[RowNumbers]

    def __len__(self) -> int:
        return sum(node.count for node in self.nodes) + sum(map(len, self.loose))

    def sketch(self, sketch: Sketch[Value], table: Table) -> Value:
        return sketch_of(sketch, self.nodes, self.loose, table)

    def split(self, sketch: Sketch[Value], table: Table) -> tuple[Value, list[Words]]:
        """What is stored of a sketch, and the ids that remain to be encoded."""
        large, small = _by_size(sketch, self.nodes, table)
        return sketch_of(sketch, large, (), table), list(map(table.ids.take, rows_in(small, self.loose)))

    def rows(self) -> Iterator[RowNumbers]:
        return rows_in(self.nodes, self.loose)


def sketch_of(
    sketch: Sketch[Value], nodes: Iterable[Node], loose: Iterable[RowNumbers], table: Table
) -> Value:
    """The sketch of some disjoint nodes and loose rows."""
    large, small = _by_size(sketch, nodes, table)
    chunks = rows_in(small, loose, max(_CHUNK, sketch.nbytes // 16))
    stored = [node._value(sketch, table) for node in large]
    # Logged additions join the first chunk, because a call to encode costs as much as a thousand elements.
    total = sketch.encode(_Unread(table, next(chunks, _NO_ROWS), b"".join([each[1] for each in stored])))
    for rows in chunks:
        total = total + sketch.encode(_Unread(table, rows, b""))
    for value, _, _ in stored:
        total = total + value
    return _adjusted(sketch, total, b"", b"".join([each[2] for each in stored]))


def _by_size(sketch: Sketch[Value], nodes: Iterable[Node], table: Table) -> tuple[list[Node], list[Node]]:
    """The nodes that store a sketch, and those that are too small."""
    least = sketch.nbytes
    large: list[Node] = []
    small: list[Node] = []
    for node in nodes:
        (large if node.count * table.sketch_bytes >= least else small).append(node)
    return large, small


def rows_in(nodes: Iterable[Node], loose: Iterable[RowNumbers], size: int = _CHUNK) -> Iterator[RowNumbers]:
    """The rows of some nodes, and the loose ones, about `size` at a time."""
    waiting, batch = list(nodes), list(loose)
    count = sum(map(len, batch))
    while waiting:
        node = waiting.pop()
        waiting += node.children
        if len(node.rows):
            batch.append(node.rows)
            count += len(node.rows)
        if count >= size:
            yield np.concatenate(batch)
            batch, count = [], 0
    if count:
        yield np.concatenate(batch)


class _Unread:
    """Rows and the elements of a log as columns. Fetching is a cache miss a row, so it waits for a reader."""

    def __init__(self, table: Table, rows: RowNumbers, log: bytes) -> None:
        self._table, self._rows, self._log = table, rows, np.frombuffer(log, _ENTRY)

    @cached_property
    def ids(self) -> Words:
        return np.concatenate((self._table.ids.take(self._rows), self._log["ids"]))

    @cached_property
    def highs(self) -> Words:
        return np.concatenate((self._table.highs.take(self._rows), self._log["highs"]))

    @cached_property
    def refs(self) -> NDArray[np.uint32]:
        return np.concatenate((self._table.refs.take(self._rows), self._log["refs"]))


def _adjusted(sketch: Sketch[Value], value: Value, added: bytes, removed: bytes) -> Value:
    if added:
        value = value + sketch.encode(_elements(added))
    return value - sketch.encode(_elements(removed)) if removed else value


def _elements(log: bytes) -> Elements:
    entries = np.frombuffer(log, _ENTRY)
    return Elements(entries["ids"].copy(), entries["highs"].copy(), entries["refs"].copy())
