"""The commands that set a range against a peer's: estimate, diff and sync."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import asdict, replace

from syncd.daemon.collection import Collection
from syncd.daemon.command import Progress, Request
from syncd.daemon.details import Detail, details
from syncd.daemon.exchanges import initiate
from syncd.daemon.node import Node
from syncd.errors import SyncdError
from syncd.replica.ranges import Range, point_range
from syncd.replica.replica import Replica
from syncd.sketch import Overlap
from syncd.sources import show_key
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Direction, Exchange


class Compare(Request, frozen=True):
    name: str | None = None
    peer: str | None = None
    low: str | None = None
    high: str | None = None
    at: str | None = None


class Estimate(Compare, frozen=True):
    alpha: float = 0.5
    beta: float = 0.5


class Diff(Compare, frozen=True):
    max: int | None = None
    values: bool = False


class Sync(Compare, frozen=True):
    direction: Direction = "both"
    dry_run: bool = False


class Report(Struct, frozen=True, kw_only=True):
    """One exchange, or the totals of the several in `results`."""

    collection: str | None = None
    peer: str | None = None
    error: str | None = None
    estimate: int = 0
    round_trips: int = 0
    find_round_trips: int = 0
    sketch_bytes: int = 0
    record_bytes: int = 0
    results: Sequence["Report"] = ()


class Estimated(Report, frozen=True, kw_only=True):
    local_count: int = 0
    peer_count: int = 0
    jaccard: float = 0
    dice: float = 0
    tversky: float = 0


class Differences(Report, frozen=True, kw_only=True):
    only_local: list[object] = []
    only_peer: list[object] = []
    changed: list[object] = []
    held: int = 0
    too_many: bool = False
    details: list[Detail] = []
    """With `values`, and always for a calendar, whose keys mean nothing to people."""


class Synced(Report, frozen=True, kw_only=True):
    sent: int = 0
    received: int = 0
    conflicts: int = 0
    held: int = 0


R = TypeVar("R", bound=Report)


async def estimate(node: Node, request: Estimate, progress: Progress) -> Estimated:
    def steps(exchange: Exchange) -> Steps[Estimated]:
        ours, theirs = yield from exchange.measure()
        return Estimated(local_count=ours, peer_count=theirs)

    def with_distances(report: Estimated) -> Estimated:
        overlap = Overlap(report.local_count, report.peer_count, report.estimate)
        tversky = overlap.tversky(request.alpha, request.beta)
        return replace(report, jaccard=overlap.jaccard, dice=overlap.dice, tversky=tversky)

    reports = await _each(node, request, _pairs(node, request), Estimated, steps, progress)
    return with_distances(_total([with_distances(report) for report in reports]))


async def diff(node: Node, request: Diff, progress: Progress) -> Differences:
    def steps(exchange: Exchange) -> Steps[Differences]:
        plan = yield from exchange.diff(request.max)
        if plan is None:
            return Differences(too_many=True, held=exchange.held)
        ours, theirs, changed = (_shown(keys) for keys in (plan.only_local, plan.only_peer, plan.changed))
        wanted = request.values or exchange.replica.ledger.schema.kind == "calendar"
        found = (yield from details(exchange, plan, request.values)) if wanted else []
        return Differences(
            only_local=ours, only_peer=theirs, changed=changed, held=exchange.held, details=found
        )

    return _total(await _each(node, request, _pairs(node, request), Differences, steps, progress))


async def sync(node: Node, request: Sync, progress: Progress) -> Synced:
    def rehearse(exchange: Exchange) -> Steps[Synced]:
        plan = yield from exchange.diff()
        assert plan
        sent, received = (
            len(plan.give) * (request.direction != "pull"),
            len(plan.want) * (request.direction != "push"),
        )
        return Synced(sent=sent, received=received, conflicts=plan.conflicts, held=exchange.held)

    def steps(exchange: Exchange) -> Steps[Synced]:
        yield from exchange.sync(request.direction)
        return Synced(
            sent=exchange.sent, received=exchange.received, conflicts=exchange.conflicts, held=exchange.held
        )

    pairs = _pairs(node, request)
    if request.dry_run:
        return _total(await _each(node, request, pairs, Synced, rehearse, progress))
    reports = await _each(node, request, pairs, Synced, steps, progress)
    # What one peer brought is news to those that came before it.
    behind = [
        at
        for at, report in enumerate(reports)
        if request.direction == "both"
        and not report.error
        and any(later.received for later in reports[at + 1 :] if later.collection == report.collection)
    ]
    again = await _each(node, request, [pairs[at] for at in behind], Synced, steps, progress)
    for at, second in zip(behind, again, strict=True):
        first = reports[at]
        reports[at] = replace(second, **_sums([first, second]) | {"held": second.held})
    for (collection, peer), report in zip(pairs, reports, strict=True):
        if not report.error:
            collection.synced(peer)
    return _total(reports)


def _pairs(node: Node, request: Compare) -> list[tuple[Collection, str]]:
    config = node.config
    chosen = config.collections.values() if request.name is None else config.select(request.name)
    peers = config.peers if request.peer is None else [config.peer(request.peer).name]
    pairs = [(node.collections[each.name], peer) for each in chosen for peer in each.peers if peer in peers]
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


async def _each(
    node: Node,
    request: Compare,
    pairs: Sequence[tuple[Collection, str]],
    kind: type[R],
    steps: Callable[[Exchange], Steps[R]],
    progress: Progress,
) -> list[R]:
    """One failed exchange stops no other."""
    reports = []
    for collection, peer in pairs:
        try:
            report = await _exchange(node, request, collection, peer, steps, progress)
        except SyncdError as error:
            report = kind(error=f"{collection.name}: {error}")
        reports.append(replace(report, collection=collection.name, peer=peer))
    return reports


async def _exchange(
    node: Node,
    request: Compare,
    collection: Collection,
    peer: str,
    steps: Callable[[Exchange], Steps[R]],
    progress: Progress,
) -> R:
    def begin(replica: Replica) -> Exchange:
        replica.take_in()
        scope = _range(collection, replica, request)
        return Exchange(
            replica,
            collection.name,
            peer,
            scope,
            lambda label, *done: progress(f"{collection.name}: {label}", *done),
        )

    exchange = await collection.run(begin, progress)
    async with await node.network.open(peer) as channel:
        report = await initiate(collection, channel, peer, steps(exchange))
    return replace(report, estimate=exchange.estimate, **asdict(exchange.cost))


def _range(collection: Collection, replica: Replica, request: Compare) -> Range:
    bounded = request.low is not None or request.high is not None
    if request.at is None:
        return collection.range(replica, request.low, request.high) if bounded else collection.window(replica)
    if bounded:
        raise SyncdError("--at is a range of its own; leave out --from and --to")
    return point_range(replica.ledger.schema.axes[0], collection.range(replica, request.at, None))


def _total(reports: Sequence[R]) -> R:
    first = reports[0]
    if all(report.error for report in reports):
        raise SyncdError(first.error)
    if len(reports) == 1:
        return first
    error = next((report.error for report in reports if report.error), None)
    return type(first)(**_sums(reports), error=error, results=reports)


def _sums(reports: Sequence[Report]) -> dict[str, Any]:
    sums: dict[str, Any] = {}
    for name, example in asdict(reports[0]).items():
        values = [getattr(report, name) for report in reports]
        if isinstance(example, bool):
            sums[name] = any(values)
        elif isinstance(example, int):
            sums[name] = sum(values)
        elif isinstance(example, list):
            sums[name] = [item for value in values for item in value]
    return sums


def _shown(keys: list[bytes]) -> list[object]:
    shown = [show_key(key) for key in sorted(keys)]
    try:
        return sorted(shown)  # type: ignore[type-var]
    except TypeError:
        return shown
