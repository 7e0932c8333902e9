"""A weight-balanced kd tree. Changes copy what they touch, so a root is a snapshot.

Points come as `columns`, one row per axis. Row numbers break ties, so equal points too split evenly.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from syncd.index.coordinates import IndexInputError, RowNumbers
from syncd.index.points import Mask, Points
from syncd.index.shapes import Shape, checked
from syncd.index.stored import Node, Pieces, logged
from syncd.index.table import Table

_LEAF_SIZE = 384
_HEAVIEST_SHARE = 0.75
_MISPLACED = "remove each element once, at the point where it was inserted"


@dataclass(frozen=True, slots=True)
class _Cut:
    axis: int
    value: Any
    row: int

    def before(self, columns: Points, rows: RowNumbers) -> Mask:
        values = columns[self.axis]
        mask: Mask = (values < self.value) | ((values == self.value) & (rows < self.row))
        return mask


class Leaf(Node):
    __slots__ = ("bounds", "columns")

    def __init__(self, columns: Points, rows: RowNumbers) -> None:
        super().__init__(rows=rows)
        self.columns = columns
        self.bounds: bytes = columns.min(1).tobytes() + columns.max(1).tobytes()
        """The low corner and the high one. As bytes, those of many nodes join quickly."""


class Branch(Node):
    __slots__ = ("bounds", "cut")
    children: tuple[Tree, Tree]

    def __init__(self, cut: _Cut, left: Tree, right: Tree) -> None:
        super().__init__((left, right))
        self.cut = cut
        corners = np.frombuffer(left.bounds + right.bounds, cut.value.dtype).reshape(4, -1)
        low, high = np.minimum(corners[0], corners[2]), np.maximum(corners[1], corners[3])
        self.bounds: bytes = low.tobytes() + high.tobytes()


Tree = Leaf | Branch


def built(columns: Points, rows: RowNumbers, axis: int = 0) -> Tree:
    """A balanced tree of at least one point. The axes take turns, skipping any on which all points agree."""
    if len(rows) <= _LEAF_SIZE:
        return Leaf(columns.copy(), rows.copy())
    turns = [(axis + step) % len(columns) for step in range(len(columns))]
    axis = next((each for each in turns if (columns[each] != columns[each, 0]).any()), turns[0])
    values, half = columns[axis], len(rows) // 2
    median = np.partition(values, half)[half]
    tied = half - np.count_nonzero(values < median)
    cut = _Cut(axis, median, int(np.partition(rows[values == median], tied)[tied]))
    left, right = (built(*side, axis + 1) for side in _sides(cut, columns, rows))
    return Branch(cut, left, right)


def inserted(node: Tree | None, columns: Points, rows: RowNumbers, table: Table, axis: int = 0) -> Tree:
    if node is None:
        return built(columns, rows)
    if not len(rows):
        return node
    grown = None
    if isinstance(node, Branch):
        axis = node.cut.axis
        (left, right), (lefts, rights) = node.children, _sides(node.cut, columns, rows)
        if _balanced(left.count + len(lefts[1]), right.count + len(rights[1])):
            left, right = inserted(left, *lefts, table, axis + 1), inserted(right, *rights, table, axis + 1)
            grown = Branch(node.cut, left, right)
    grown_or_rebuilt = grown or built(*_gathered([node], (columns, rows)), axis)
    grown_or_rebuilt.inherit(node, lambda: logged(table, rows).tobytes(), table)
    return grown_or_rebuilt


def removed(node: Tree, columns: Points, rows: RowNumbers, table: Table) -> Tree | None:
    """The tree without some entries, whose rows rise. None is the empty tree."""
    if not len(rows):
        return node
    if isinstance(node, Leaf):
        at = rows.searchsorted(node.rows)
        going = rows.take(at, mode="clip") == node.rows
        if going.sum() != len(rows) or (node.columns[:, going] != columns[:, at[going]]).any():
            raise IndexInputError(_MISPLACED)
        return None if going.all() else Leaf(node.columns.compress(~going, 1), node.rows[~going])
    sides = _sides(node.cut, columns, rows)
    left, right = (removed(child, *side, table) for child, side in zip(node.children, sides, strict=True))
    if left is None or right is None:
        return left or right
    shrunk = (
        Branch(node.cut, left, right)
        if _balanced(left.count, right.count)
        else built(*_gathered([left, right]), node.cut.axis)
    )
    shrunk.inherit(node, lambda: logged(table, rows).tobytes(), table)
    return shrunk


def cover(root: Tree | None, shape: Shape | None, no_points: Points) -> Pieces:
    """The whole nodes and the loose rows in a shape. The shape judges a whole level of the tree at once."""
    level = [root] if root else []
    if shape is None:
        return Pieces(level, ())
    checked(shape).contains(no_points)  # wrong dimensions are an error even where no point needs a test
    nodes: list[Node] = []
    crossed: list[tuple[Points, RowNumbers]] = []
    while level:
        bounds = np.frombuffer(bytearray().join([node.bounds for node in level]), no_points.dtype)
        bounds = bounds.reshape(len(level), 2, -1)
        inside, outside = shape.classify(bounds[:, 0], bounds[:, 1])
        nodes += compress(level, inside.tolist())
        unsure, level = compress(level, (~(inside | outside)).tolist()), []
        for node in unsure:
            if isinstance(node, Leaf):
                crossed.append((node.columns, node.rows))
            else:
                level += node.children
    if not crossed:
        return Pieces(nodes, ())
    columns, rows = joined(crossed)
    return Pieces(nodes, [rows.compress(shape.contains(columns.T))])


def leaves(nodes: list[Tree]) -> Iterator[Leaf]:
    waiting = list(nodes)
    while waiting:
        node = waiting.pop()
        if isinstance(node, Leaf):
            yield node
        else:
            waiting += node.children


def joined(batches: list[tuple[Points, RowNumbers]]) -> tuple[Points, RowNumbers]:
    columns, rows = zip(*batches, strict=True)
    return np.concatenate(columns, axis=1), np.concatenate(rows)


def _gathered(nodes: list[Tree], *more: tuple[Points, RowNumbers]) -> tuple[Points, RowNumbers]:
    return joined([*((leaf.columns, leaf.rows) for leaf in leaves(nodes)), *more])


def _sides(cut: _Cut, columns: Points, rows: RowNumbers) -> list[tuple[Points, RowNumbers]]:
    before = cut.before(columns, rows)
    return [(columns.take(at, 1), rows.take(at)) for at in (before.nonzero()[0], (~before).nonzero()[0])]


def _balanced(left: int, right: int) -> bool:
    return left + right > _LEAF_SIZE // 2 and max(left, right) <= _HEAVIEST_SHARE * (left + right)
