"""The commands that set a range against a peer's and change nothing: estimate and diff."""

from msgspec.structs import replace

from syncd.daemon.command import Progress
from syncd.daemon.details import Detail, details
from syncd.daemon.drift import Bucket, buckets_of
from syncd.daemon.node import Node
from syncd.daemon.reports import Report, total
from syncd.daemon.selection import NamedSelection, exchange_each, pairs_of
from syncd.errors import SyncdError
from syncd.sketch import Overlap
from syncd.sources import show_key
from syncd.wire.conversation import Steps
from syncd.wire.drift import measure_drift
from syncd.wire.exchange import Exchange
from syncd.wire.messages import MAX_BUCKETS
from syncd.wire.plan import Plan, TooMany


class Estimate(NamedSelection, frozen=True):
    alpha: float = 0.5
    beta: float = 0.5
    by_bucket: int | None = None


class Diff(NamedSelection, frozen=True):
    max: int | None = None
    values: bool = False


class Estimated(Report, frozen=True, kw_only=True):
    local_count: int = 0
    peer_count: int = 0
    jaccard: float = 0
    dice: float = 0
    tversky: float = 0
    axis: str | None = None
    buckets: tuple[Bucket, ...] = ()
    outside: int = 0


class Differences(Report, frozen=True, kw_only=True):
    only_local: list[object] = []
    only_peer: list[object] = []
    changed: list[object] = []
    held: int = 0
    too_many: bool = False
    details: list[Detail] = []
    """With `values`, and always for a calendar, whose keys mean nothing to people."""


async def estimate(node: Node, request: Estimate, progress: Progress) -> Estimated:
    if request.by_bucket is not None and not 1 <= request.by_bucket <= MAX_BUCKETS:
        raise SyncdError(f"cannot draw {request.by_bucket} buckets; give --by-bucket from 1 to {MAX_BUCKETS}")
    if request.by_bucket and request.at is not None:
        raise SyncdError("a point has no buckets; give --by-bucket with --from and --to, or with no range")

    def steps(exchange: Exchange) -> Steps[Estimated]:
        if request.by_bucket:
            profile = yield from measure_drift(exchange, request.by_bucket)
            axis = exchange.replica.ledger.schema.axes[0]
            return Estimated(
                local_count=profile.local_count,
                peer_count=profile.peer_count,
                axis=str(axis),
                buckets=buckets_of(profile, axis.type),
                outside=profile.outside,
            )
        ours, theirs = yield from exchange.measure()
        return Estimated(local_count=ours, peer_count=theirs)

    def with_distances(report: Estimated) -> Estimated:
        overlap = Overlap(report.local_count, report.peer_count, report.estimate)
        tversky = overlap.tversky(request.alpha, request.beta)
        return replace(report, jaccard=overlap.jaccard, dice=overlap.dice, tversky=tversky)

    reports = await exchange_each(node, request, pairs_of(node, request), Estimated, steps, progress)
    return with_distances(total([with_distances(report) for report in reports]))


async def diff(node: Node, request: Diff, progress: Progress) -> Differences:
    def steps(exchange: Exchange) -> Steps[Differences]:
        plan = Plan(request.max)
        try:
            yield from exchange.diff(plan)
        except TooMany:
            return Differences(too_many=True, held=exchange.held)
        ours, theirs, changed = (_shown(keys) for keys in (plan.only_local, plan.only_peer, plan.changed))
        wanted = request.values or exchange.replica.ledger.schema.kind == "calendar"
        found = (yield from details(exchange, plan, request.values)) if wanted else []
        return Differences(
            only_local=ours, only_peer=theirs, changed=changed, held=exchange.held, details=found
        )

    return total(await exchange_each(node, request, pairs_of(node, request), Differences, steps, progress))


def _shown(keys: list[bytes]) -> list[object]:
    shown = [show_key(key) for key in sorted(keys)]
    try:
        return sorted(shown)  # type: ignore[type-var]
    except TypeError:
        return shown
