"""A B-tree ordered by coordinate and then row. Changes copy what they touch, so a root is a snapshot."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np

from syncd.index.coordinates import Coordinates, IndexInputError, PackedText, RowNumbers, ordered
from syncd.index.stored import Node
from syncd.index.table import Table

# The fewest, the usual and the most entries of a node. A range is encoded on the fly from the nodes too small
# to keep a sketch, and a low fan-out keeps those few.
_LEAF_SIZES = (256, 768, 1024)
_BRANCH_SIZES = (2, 4, 5)


class Leaf(Node):
    __slots__ = ("_coordinates", "first")

    def __init__(self, coordinates: Coordinates, rows: RowNumbers) -> None:
        # Copies, because a slice would keep its whole batch in memory.
        super().__init__(rows=rows.copy())
        self._coordinates = PackedText(coordinates) if coordinates.dtype == object else coordinates.copy()
        self.first: tuple[Any, int] = (coordinates.item(0), rows.item(0))

    def coordinates(self) -> Coordinates:
        held = self._coordinates
        return held.unpacked() if isinstance(held, PackedText) else held

    def count_below(self, bound: Any) -> int:
        return bisect_left(range(self.count), bound, key=self._coordinates.item)


class Branch(Node):
    __slots__ = ("first",)
    children: Sequence[Tree]

    def __init__(self, children: Sequence[Tree]) -> None:
        super().__init__(children)
        self.first: tuple[Any, int] = children[0].first


Tree = Leaf | Branch


def changed(
    root: Tree | None, coordinates: Coordinates, rows: RowNumbers, table: Table, *, insert: bool
) -> Tree | None:
    """The tree with some ordered entries inserted or removed. None is the empty tree."""
    nodes = _changed(root, coordinates, rows, table, insert) if root else _leaves(coordinates, rows)
    while len(nodes) > 1:
        nodes = _branches(nodes)
    root = nodes[0] if nodes else None
    while isinstance(root, Branch) and len(root.children) == 1:
        root = root.children[0]
    return root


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
            start = 0 if low is None else node.count_below(low)
            loose.append(node.rows[start : None if high is None else node.count_below(high)])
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


def coordinate_at(node: Tree, rank: int) -> Any:
    """The coordinate of the entry that has `rank` entries before it."""
    while isinstance(node, Branch):
        for child in node.children:
            if rank < child.count:
                break
            rank -= child.count
        node = child
    return node._coordinates.item(rank)


def _changed(
    node: Tree, coordinates: Coordinates, rows: RowNumbers, table: Table, insert: bool
) -> list[Tree]:
    """The nodes of the same height that take this one's place. A single one may be underfull."""
    if isinstance(node, Leaf):
        if insert:
            merged = np.concatenate((node.coordinates(), coordinates)), np.concatenate((node.rows, rows))
            return _leaves(*ordered(*merged, merging=True))
        sought = np.sort(rows)
        held, going = (
            node.coordinates(),
            sought.take(sought.searchsorted(node.rows), mode="clip") == node.rows,
        )
        if not np.array_equal(held[going], coordinates):
            raise IndexInputError("remove each element once, at the coordinate where it was inserted")
        return _leaves(held[~going], node.rows[~going])

    cuts = [0, *(_count_before(child.first, coordinates, rows) for child in node.children[1:]), len(rows)]
    children: list[Tree] = []
    for child, (start, stop) in zip(node.children, pairwise(cuts), strict=True):
        if start == stop:
            children.append(child)
        else:
            children += _changed(child, coordinates[start:stop], rows[start:stop], table, insert)
    nodes = _branches(children if insert else _refilled(children))
    if len(nodes) == 1:
        nodes[0].inherit(node, rows, table)
    return nodes


def _count_before(key: tuple[Any, int], coordinates: Coordinates, rows: RowNumbers) -> int:
    return bisect_left(range(len(rows)), key, key=lambda at: (coordinates.item(at), rows.item(at)))


def _refilled(siblings: Sequence[Tree]) -> list[Tree]:
    """The siblings, with each underfull one joined to a neighbour."""
    nodes: list[Tree] = []
    for node in siblings:
        if nodes and (_underfull(node) or _underfull(nodes[-1])):
            nodes += _joined(nodes.pop(), node)
        else:
            nodes.append(node)
    return nodes


def _underfull(node: Tree) -> bool:
    return node.count < _LEAF_SIZES[0] if isinstance(node, Leaf) else len(node.children) < _BRANCH_SIZES[0]


def _joined(left: Tree, right: Tree) -> list[Tree]:
    if isinstance(left, Branch):
        return _branches(_refilled([*left.children, *cast(Branch, right).children]))
    coordinates = np.concatenate((left.coordinates(), cast(Leaf, right).coordinates()))
    return _leaves(coordinates, np.concatenate((left.rows, right.rows)))


def _leaves(coordinates: Coordinates, rows: RowNumbers) -> list[Tree]:
    return [Leaf(coordinates[share], rows[share]) for share in _shares(len(rows), _LEAF_SIZES)]


def _branches(children: list[Tree]) -> list[Tree]:
    return [Branch(children[share]) for share in _shares(len(children), _BRANCH_SIZES)]


def _shares(count: int, sizes: tuple[int, int, int]) -> list[slice]:
    _, usual, most = sizes
    nodes = 1 if 0 < count <= most else -(-count // usual)
    return [slice(count * node // nodes, count * (node + 1) // nodes) for node in range(nodes)]
