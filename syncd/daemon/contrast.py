"""The compare command: one range against another, by chosen columns."""

from collections import Counter
from functools import partial
from typing import Annotated

from msgspec import DecodeError, Meta, Struct, msgpack
from msgspec.structs import replace

from syncd.daemon.command import Progress, Request
from syncd.daemon.exchanges import converse
from syncd.daemon.node import Node
from syncd.daemon.selection import NamedSelection, pairs_of, range_of
from syncd.errors import SyncdError
from syncd.replica.projection import Tally, project
from syncd.replica.replica import Replica
from syncd.wire.comparison import compare_with_peer
from syncd.wire.messages import MAX_COLUMNS

Columns = Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_COLUMNS)]


class Compare(Request, frozen=True):
    left: NamedSelection
    right: NamedSelection
    columns: Columns
    right_columns: Columns | None = None
    max: int | None = None


class Surplus(Struct, frozen=True):
    values: dict[str, object]
    count: int
    """How many more times this side has the row than the other."""


class Compared(Struct, frozen=True):
    differences: int
    only_left: list[Surplus] = []
    only_right: list[Surplus] = []
    too_many: bool = False
    round_trips: int = 0
    sketch_bytes: int = 0
    record_bytes: int = 0


async def compare(node: Node, request: Compare, progress: Progress) -> Compared:
    columns, theirs = request.columns, request.right_columns or request.columns
    if len(columns) != len(theirs):
        raise SyncdError(
            f"one side has {len(columns)} columns and the other {len(theirs)}; give as many for each"
        )
    if request.left.peer is not None:
        raise SyncdError("only the right side can be on a peer")
    if request.left == request.right and columns == theirs:
        raise SyncdError(
            "both sides are the same; give another collection, a --peer, or --other-from and --other-to"
        )
    left = await _local(node, request.left, columns, progress)
    if request.right.peer is None:
        return _subtracted(request, left, await _local(node, request.right, theirs, progress))

    (pair,) = pairs_of(node, replace(request.right, name=node.config.collection(request.right.name).name))
    scope = partial(range_of, request.right, pair.collection)
    steps = partial(compare_with_peer, ours=left, columns=theirs)
    exchange, sides = await converse(node.network, pair.collection, pair.peer, scope, steps, progress)
    cost = exchange.cost
    return replace(
        _subtracted(request, *sides),
        round_trips=cost.round_trips,
        sketch_bytes=cost.sketch_bytes,
        record_bytes=cost.record_bytes,
    )


async def _local(
    node: Node, side: NamedSelection, columns: tuple[str, ...], progress: Progress
) -> list[Tally]:
    def work(name: str, replica: Replica) -> list[Tally]:
        replica.take_in()
        return project(replica, range_of(side, node.collections[name], replica), columns)

    return (await node.on_each(node.config.collection(side.name).name, work, progress))[0]


def _subtracted(request: Compare, left: list[Tally], right: list[Tally]) -> Compared:
    ours, theirs = (Counter({each.row: each.count for each in side}) for side in (left, right))
    ours, theirs = ours - theirs, theirs - ours
    differences = len(ours) + len(theirs)
    if request.max is not None and differences > request.max:
        return Compared(differences, too_many=True)

    def listed(surplus: Counter[bytes]) -> list[Surplus]:
        try:
            return [
                Surplus(dict(zip(request.columns, msgpack.decode(row, type=list), strict=True)), count)
                for row, count in sorted(surplus.items())
            ]
        except (DecodeError, ValueError, RecursionError):
            raise SyncdError("the peer sent a malformed row; check its log") from None

    return Compared(differences, listed(ours), listed(theirs))
