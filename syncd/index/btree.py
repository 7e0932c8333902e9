"""A B-tree ordered by coordinate and then row. Changes copy what they touch, so a root is a snapshot."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from syncd.index.coordinates import Coordinates, RowNumbers, ordered
from syncd.index.leaves import Key, Leaf, leaf_of
from syncd.index.stored import Log, Node, logged
from syncd.index.table import Table
from syncd.sketch.elements import Words

# The fewest, the usual and the most entries of a node. A range is encoded on the fly from the nodes too small
# to keep a sketch, and a low fan-out keeps those few.
_LEAF_SIZES = (256, 768, 1024)
_BRANCH_SIZES = (2, 4, 5)


class Branch(Node):
    __slots__ = ("first",)
    children: Sequence[Tree]

    def __init__(self, children: Sequence[Tree]) -> None:
        super().__init__(children)
        self.first: Key = children[0].first


Tree = Leaf | Branch


class Change:
    """Some ordered entries to insert or remove. `places` has each row's coordinate, if those are numbers."""

    def __init__(
        self, table: Table, places: Words, coordinates: Coordinates, rows: RowNumbers, *, insert: bool
    ) -> None:
        self._table, self._places, self._insert = table, places, insert
        self._coordinates, self._rows = coordinates, rows
        # Bisecting these is several times faster than a call to numpy.
        self._keys = coordinates.tolist() if coordinates.dtype == object else coordinates.data, rows.data

    def applied(self, root: Tree | None) -> Tree | None:
        """None is the empty tree."""
        count = len(self._rows)
        nodes = self._replacing(root, 0, count) if root else self._leaves(self._coordinates, self._rows)
        while len(nodes) > 1:
            nodes = _branches(nodes)
        root = nodes[0] if nodes else None
        while isinstance(root, Branch) and len(root.children) == 1:
            root = root.children[0]
        return root

    def _replacing(self, node: Tree, start: int, stop: int) -> list[Tree]:
        """The nodes of the same height that take this one's place. A single one may be underfull."""
        if not isinstance(node, Branch):
            change = node.inserted if self._insert else node.removed
            if (leaf := change(self._coordinates[start:stop], self._rows[start:stop])) is None:
                return []
            return [leaf] if leaf.count <= _LEAF_SIZES[2] else self._recut([leaf])
        children: list[Tree] = []
        at, child = start, node.children[0]
        for following in node.children[1:]:
            cut = self._position(following.first, at, stop)
            children += self._replacing(child, at, cut) if at < cut else [child]
            at, child = cut, following
        children += self._replacing(child, at, stop) if at < stop else [child]
        nodes = _branches(children if self._insert else self._refilled(children))
        if len(nodes) == 1:
            nodes[0].inherit(node, lambda: self._log[start:stop].tobytes(), self._table)
        return nodes

    @cached_property
    def _log(self) -> Log:
        return logged(self._table, self._rows)

    def _position(self, key: Key, start: int, stop: int) -> int:
        coordinates, rows = self._keys
        at = bisect_left(coordinates, key[0], start, stop)
        if at == stop or coordinates[at] != key[0]:
            return at
        return bisect_left(rows, key[1], at, bisect_right(coordinates, key[0], at, stop))

    def _refilled(self, siblings: Sequence[Tree]) -> list[Tree]:
        """The siblings, with each underfull one joined to a neighbour."""
        nodes: list[Tree] = []
        underfull = False
        for node in siblings:
            if nodes and (underfull or _underfull(node)):
                nodes += self._joined(nodes.pop(), node)
                underfull = _underfull(nodes[-1])
            else:
                underfull = not nodes and _underfull(node)
                nodes.append(node)
        return nodes

    def _joined(self, left: Tree, right: Tree) -> list[Tree]:
        if isinstance(left, Branch):
            return _branches(self._refilled([*left.children, *cast(Branch, right).children]))
        return self._recut([left, cast(Leaf, right)])

    def _recut(self, leaves: list[Leaf]) -> list[Tree]:
        coordinates = np.concatenate([leaf.coordinates() for leaf in leaves])
        return self._leaves(*ordered(coordinates, np.concatenate([leaf.rows for leaf in leaves])))

    def _leaves(self, coordinates: Coordinates, rows: RowNumbers) -> list[Tree]:
        return [leaf_of(self._places, coordinates[at], rows[at]) for at in _shares(len(rows), _LEAF_SIZES)]


def cover(root: Tree | None, low: Any, high: Any) -> tuple[list[Node], list[RowNumbers]]:
    """The whole nodes and the loose rows that make up a range. A bound of None is open."""
    nodes: list[Node] = []
    loose: list[RowNumbers] = []
    waiting = [(root, low, high)] if root else []
    while waiting:
        node, low, high = waiting.pop()
        if low is not None and node.first[0] >= low:
            low = None
        if low is None and high is None:
            nodes.append(node)
        elif isinstance(node, Leaf):
            loose.append(node.between(low, high))
        else:
            # A child's coordinates reach up to the first of the next child, and may equal it.
            ceilings = [*(child.first[0] for child in node.children[1:]), None]
            for child, ceiling in zip(node.children, ceilings, strict=True):
                if high is not None and child.first[0] >= high:
                    break
                if low is None or ceiling is None or ceiling >= low:
                    inside = high is None or (ceiling is not None and ceiling < high)
                    waiting.append((child, low, None if inside else high))
    return nodes, loose


def _underfull(node: Tree) -> bool:
    return len(node.children) < _BRANCH_SIZES[0] if node.children else node.count < _LEAF_SIZES[0]


def _branches(children: list[Tree]) -> list[Tree]:
    if 0 < len(children) <= _BRANCH_SIZES[2]:
        return [Branch(children)]
    return [Branch(children[share]) for share in _shares(len(children), _BRANCH_SIZES)]


def _shares(count: int, sizes: tuple[int, int, int]) -> list[slice]:
    _, usual, most = sizes
    nodes = 1 if 0 < count <= most else -(-count // usual)
    return [slice(count * node // nodes, count * (node + 1) // nodes) for node in range(nodes)]
