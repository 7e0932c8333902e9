"""The stats command: the categories of a range, here or on a peer, or of what differs."""

from functools import partial

from msgspec import DecodeError, Struct, json
from msgspec.structs import replace

from syncd.daemon.command import Progress
from syncd.daemon.exchanges import converse
from syncd.daemon.node import Node
from syncd.daemon.selection import NamedSelection, pairs_of, range_of
from syncd.errors import SyncdError
from syncd.replica.category_marks import MAX_WEIGHT, UNIT
from syncd.replica.category_summary import DISTINCT_ERROR, LEAST_SHARE, WEIGHT_ERROR
from syncd.replica.replica import Replica
from syncd.wire.messages import Summed
from syncd.wire.stats import HINT, ask_summary, measure_spread, summary_of

_WITHHELD = "the peer is receive-only, so it shows no names of categories"


class Stats(NamedSelection, frozen=True):
    heavy: float = 0.1
    drift: bool = False


class Heavy(Struct, frozen=True):
    category: object
    weight: float


class Described(Struct, frozen=True):
    count: int
    category: str | None = None
    distinct: int | None = None
    distinct_error: float | None = None
    total_weight: float | None = None
    heavy: list[Heavy] = []
    weight_error: float | None = None
    bad_weights: int = 0
    warnings: list[str] = []


class Share(Struct, frozen=True):
    category: object
    estimate: int
    share: float


class Drifting(Struct, frozen=True):
    peer: str
    estimate: int
    drift: list[Share]
    round_trips: int
    sketch_bytes: int
    record_bytes: int
    warnings: list[str]


async def stats(node: Node, request: Stats, progress: Progress) -> Described | Drifting:
    if not LEAST_SHARE <= request.heavy <= 1:
        raise SyncdError(f"--heavy is a share from {LEAST_SHARE} to 1, such as 0.1; not {request.heavy}")
    name = node.config.collection(request.name).name
    collection = node.collections[name]
    scope = partial(range_of, request, collection)

    def here(_: str, replica: Replica) -> Summed:
        replica.take_in()
        return summary_of(replica, scope(replica), request.heavy)

    if request.peer is None and not request.drift:
        return _described((await node.on_each(name, here, progress))[0])
    pair, *others = pairs_of(node, replace(request, name=name))
    if others:
        raise SyncdError(f"{name} is shared with several peers; choose one with --peer")
    if not request.drift:
        ask = partial(ask_summary, share=request.heavy)
        return _described((await converse(node.network, collection, pair.peer, scope, ask, progress))[1])
    steps = partial(measure_spread, share=request.heavy)
    exchange, spread = await converse(node.network, collection, pair.peer, scope, steps, progress)
    shares = [Share(_value(text), size, round(size / spread.total, 3)) for text, size in spread.parts]
    cost, warnings = exchange.cost, [] if spread.named else [_WITHHELD]
    return Drifting(
        pair.peer, spread.total, shares, cost.round_trips, cost.sketch_bytes, cost.record_bytes, warnings
    )


def _described(found: Summed) -> Described:
    if found.category is None:
        return Described(found.count, warnings=[HINT])
    warnings = [_WITHHELD] if any(name is None for name, _ in found.heavy) else []
    if found.unweighed:
        warnings.append(
            f'"{found.weight}" is not a number from 0 to {MAX_WEIGHT:,} in {found.unweighed:,} of the records, '
            "so they weigh nothing here"
        )
    if found.unread:
        warnings.append(f"{found.unread:,} of the records could not be read just now, and count as they were")
    return Described(
        found.count,
        found.category,
        found.distinct,
        DISTINCT_ERROR,
        _weight(found.total),
        [Heavy(_value(name), _weight(weight)) for name, weight in found.heavy],
        _weight(int(found.total * WEIGHT_ERROR)),
        found.unweighed,
        warnings,
    )


def _weight(hundredths: int) -> float:
    return hundredths / UNIT if hundredths % UNIT else hundredths // UNIT


def _value(name: str | None) -> object:
    try:
        return None if name is None else json.decode(name)
    except (DecodeError, RecursionError):
        return name
