"""Sketches stored on the nodes of a range structure, whatever its shape.

One rule decides what is stored: a node keeps a sketch only if it holds an element for every byte of it.
Each sketch then costs under a byte per element, and what lies in smaller nodes is encoded when asked for.
A table may allow more bytes per element, which trades memory for speed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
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
_MAX_PENDING = 128
_NOTHING = Elements.concatenate([])
_NO_ROWS: RowNumbers = np.empty(0, np.uint32)


class Node:
    """A fixed set of elements: its own `rows` and those of its `children`.

    Its sketch is the stored value, plus `_added`, minus `_removed`. A small change therefore touches no
    stored value, and the versions of a node before and after it share them all.
    """

    __slots__ = ("_added", "_removed", "_stored", "children", "count", "reach", "rows")

    def __init__(self, children: Sequence[Node] = (), rows: RowNumbers = _NO_ROWS) -> None:
        self.children, self.rows = children, rows
        self.count: int = len(rows) + sum([child.count for child in children])
        self.reach: int | None = None
        """Where rows are spans: the last coordinate that any of them covers, once it has been asked for."""
        self._stored: dict[Sketch[Any], Any] = {}
        self._added = self._removed = _NOTHING

    def inherit(self, earlier: Node, changed: RowNumbers, table: Table) -> None:
        """Takes over the sketches of a node that differs from this one by gaining or losing `changed`."""
        if not earlier._stored or len(changed) > self.count // 2:
            return
        added, removed = earlier._added, earlier._removed
        if self.count > earlier.count:
            added = Elements.concatenate((added, table.read(changed)))
        else:
            removed = Elements.concatenate((removed, table.read(changed)))
        if len(added) + len(removed) <= _MAX_PENDING:
            self._stored, self._added, self._removed = earlier._stored, added, removed
            return
        for sketch, value in earlier._stored.items():
            if self.count * table.sketch_bytes >= sketch.nbytes:
                self._stored[sketch] = _adjusted(sketch, value, added, removed)

    def _stored_value(self, sketch: Sketch[Value], table: Table) -> Any:
        value = self._stored.get(sketch)
        if value is None:
            current = sketch_of(sketch, self.children, [self.rows], table)
            value = self._stored[sketch] = _adjusted(sketch, current, self._removed, self._added)
        return value


@dataclass(frozen=True, slots=True)
class Pieces:
    """Disjoint nodes and loose rows."""

    nodes: Sequence[Node]
    loose: Sequence[RowNumbers]

    def __len__(self) -> int:
        return sum(node.count for node in self.nodes) + sum(map(len, self.loose))

    def sketch(self, sketch: Sketch[Value], table: Table) -> Value:
        return sketch_of(sketch, self.nodes, self.loose, table)

    def rows(self) -> Iterator[RowNumbers]:
        return rows_in(self.nodes, self.loose)


def sketch_of(
    sketch: Sketch[Value], nodes: Iterable[Node], loose: Iterable[RowNumbers], table: Table
) -> Value:
    """The sketch of some disjoint nodes and loose rows."""
    least = sketch.nbytes
    large: list[Node] = []
    small: list[Node] = []
    for node in nodes:
        (large if node.count * table.sketch_bytes >= least else small).append(node)
    chunks = rows_in(small, loose, max(_CHUNK, least // 16))
    # Pending additions join the first chunk, because a call to encode costs as much as a thousand elements.
    total = sketch.encode(_Unread(table, next(chunks, _NO_ROWS), [node._added for node in large]))
    for rows in chunks:
        total = total + sketch.encode(_Unread(table, rows, ()))
    for node in large:
        total = total + node._stored_value(sketch, table)
    if removed := [node._removed for node in large if node._removed is not _NOTHING]:
        total = total - sketch.encode(_Unread(table, _NO_ROWS, removed))
    return total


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
    """Rows and some further elements as columns. Fetching is a cache miss a row, so it waits for a reader."""

    def __init__(self, table: Table, rows: RowNumbers, further: Sequence[Elements]) -> None:
        self._table, self._rows = table, rows
        self._further = [elements for elements in further if elements is not _NOTHING]

    @cached_property
    def ids(self) -> Words:
        return np.concatenate([self._table.ids.take(self._rows), *(more.ids for more in self._further)])

    @cached_property
    def highs(self) -> Words:
        return np.concatenate([self._table.highs.take(self._rows), *(more.highs for more in self._further)])

    @cached_property
    def refs(self) -> NDArray[np.uint32]:
        return np.concatenate([self._table.refs.take(self._rows), *(more.refs for more in self._further)])


def _adjusted(sketch: Sketch[Value], value: Value, plus: Elements, minus: Elements) -> Value:
    if len(plus):
        value = value + sketch.encode(plus)
    return value - sketch.encode(minus) if len(minus) else value
