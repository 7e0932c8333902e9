"""The layers of a range tree, which work on each point's rank along each axis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from syncd.index.coordinates import RowNumbers
from syncd.index.stored import Node

_FAN_OUT = 4
# The smallest block that gets a layer for the next axis, and the smallest that is a node of the last axis.
_LEAST_LAYER, _LEAST_NODE = 4096, 256


class Layer:
    """Some rows in the order of the first axis of `ranks`, cut into aligned blocks of every fourfold size.

    A block's layer or node is made when a query first needs it.
    """

    def __init__(self, rows: RowNumbers, ranks: Sequence[NDArray[np.uint32]]) -> None:
        keys = ranks[0].take(rows)
        order = keys.argsort()
        self._keys, self._rows, self._further = keys.take(order), rows.take(order), ranks[1:]
        self._layers: dict[tuple[int, int], Layer] = {}
        self._nodes: dict[tuple[int, int], Node] = {}

    def cover(self, box: NDArray[np.uint32], nodes: list[Node], loose: list[RowNumbers]) -> None:
        """Appends what lies in `box`, which has a first rank and a rank to stop at for each axis."""
        start, stop = self._keys.searchsorted(box[0]).tolist()
        least = _LEAST_LAYER if self._further else _LEAST_NODE
        first = min(stop, -(-start // least) * least)
        last = max(first, stop // least * least)
        ends = np.concatenate((self._rows[start:first], self._rows[last:stop]))
        for axis, ranks in enumerate(self._further, 1):
            held = ranks.take(ends)
            ends = ends[(held >= box[axis, 0]) & (held < box[axis, 1])]
        loose.append(ends)
        for at, size in _blocks(first, last, least):
            if self._further:
                self._layer(at, size).cover(box[1:], nodes, loose)
            else:
                nodes.append(self._node(at, size))

    def _layer(self, at: int, size: int) -> Layer:
        if (at, size) not in self._layers:
            self._layers[at, size] = Layer(self._rows[at : at + size], self._further)
        return self._layers[at, size]

    def _node(self, at: int, size: int) -> Node:
        if (at, size) not in self._nodes:
            step = size // _FAN_OUT
            self._nodes[at, size] = (
                Node(rows=self._rows[at : at + size])
                if size == _LEAST_NODE
                else Node([self._node(start, step) for start in range(at, at + size, step)])
            )
        return self._nodes[at, size]


def _blocks(start: int, stop: int, least: int) -> Iterator[tuple[int, int]]:
    """The fewest aligned blocks between two multiples of `least`, each as its start and size."""
    while start < stop:
        size = least
        while start % (size * _FAN_OUT) == 0 and start + size * _FAN_OUT <= stop:
            size *= _FAN_OUT
        yield start, size
        start += size
