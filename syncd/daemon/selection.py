"""Which collections, peers and range a command means, and running an exchange for each."""

from collections.abc import Callable, Sequence
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from syncd.daemon.collection import Collection
from syncd.daemon.command import Progress, Request
from syncd.daemon.exchanges import converse
from syncd.daemon.node import Node
from syncd.daemon.reports import R, costed
from syncd.errors import SyncdError
from syncd.replica.ranges import Range, point_range
from syncd.replica.replica import Replica
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange


class Selection(Request, frozen=True):
    name: str | None = None
    peer: str | None = None
    low: str | None = None
    high: str | None = None
    at: str | None = None
    box: tuple[str, ...] = ()
    polygon: str | None = None


class NamedSelection(Selection, frozen=True):
    """Only `sync` may leave the name out."""

    name: str


class Pair(Struct, frozen=True):
    collection: Collection
    peer: str


def pairs_of(node: Node, request: Selection) -> list[Pair]:
    config = node.config
    chosen = config.collections.values() if request.name is None else config.select(request.name)
    peers = config.peers if request.peer is None else [config.peer(request.peer).name]
    pairs = [
        Pair(node.collections[each.name], peer) for each in chosen for peer in each.peers if peer in peers
    ]
    if pairs:
        return pairs
    if not chosen:
        raise SyncdError("there are no collections yet; attach one with `syncd add`")
    what = "no collection is shared" if request.name is None else f"{request.name} is not shared"
    if not peers:
        raise SyncdError(f"{what} with any peer; pair with one through `syncd invite` and `syncd join`")
    whom = "any peer" if request.peer is None else f'"{request.peer}"'
    raise SyncdError(
        f"{what} with {whom}; run `syncd peer add {request.peer or 'PEER'} --share {request.name or 'NAME'}`"
    )


def range_of(request: Selection, collection: Collection, replica: Replica) -> Range:
    bounded = request.low is not None or request.high is not None
    if bounded and request.at is not None:
        raise SyncdError("--at is a range of its own; leave out --from and --to")
    exempt = collection.config.whole and collection.name.lower() != (request.name or "").lower()
    if exempt or not (bounded or request.at is not None or request.box or request.polygon is not None):
        return collection.window(replica)
    if request.at is None:
        along = collection.range(replica, request.low, request.high)
    else:
        along = point_range(replica.ledger.schema.axes[0], collection.range(replica, request.at, None))
    return along.overlap(collection.region(replica, request.box, request.polygon))


async def exchange_each(
    node: Node,
    request: Selection,
    pairs: Sequence[Pair],
    kind: type[R],
    steps: Callable[[Exchange], Steps[R]],
    progress: Progress,
) -> list[R]:
    """One failed exchange stops no other."""
    reports = []
    for pair in pairs:
        collection, scope = pair.collection, partial(range_of, request, pair.collection)
        try:
            exchange, report = await converse(node.network, collection, pair.peer, scope, steps, progress)
            report = costed(report, exchange)
        except SyncdError as error:
            report = kind(error=f"{collection.name}: {error}")
        reports.append(replace(report, collection=collection.name, peer=pair.peer))
    return reports
