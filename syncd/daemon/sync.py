"""The sync command."""

from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from syncd.daemon.command import Progress
from syncd.daemon.mending import Mending
from syncd.daemon.node import Node
from syncd.daemon.reports import Report, costed, sums, total
from syncd.daemon.selection import Pair, Selection, exchange_each, pairs_of, range_of
from syncd.errors import SyncdError
from syncd.wire.bykey import mirror
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Direction, Exchange
from syncd.wire.plan import Plan


class Sync(Selection, frozen=True):
    direction: Direction = "both"
    mirror: bool = False
    dry_run: bool = False


class Synced(Report, frozen=True, kw_only=True):
    sent: int = 0
    received: int = 0
    conflicts: int = 0
    held: int = 0
    skipped: int = 0
    """How many of the held ones could not be read, or kept changing."""
    deleted: int = 0
    """How many of the records that a mirror moved were deletions."""


async def sync(node: Node, request: Sync, progress: Progress) -> Synced:
    pairs = pairs_of(node, request)
    if request.name is None:
        pairs = [pair for pair in pairs if pair.collection.config.mode != "audit"] or pairs
    if request.mirror:
        _check_mirror(request, pairs)
    steps = partial(_mirror if request.mirror else _rehearse if request.dry_run else _sync, request)
    reports = await exchange_each(node, request, pairs, Synced, steps, progress)
    if request.dry_run:
        return total(reports)

    # What one peer brought is news to those that came before it.
    for at, first in enumerate(reports):
        news = any(later.received for later in reports[at + 1 :] if later.collection == first.collection)
        if news and request.direction == "both" and not first.error:
            (second,) = await exchange_each(node, request, [pairs[at]], Synced, steps, progress)
            reports[at] = replace(second, **sums([first, second]) | {"held": second.held})

    # A deleted parent waits for its children, whose tables come later; so these passes run backwards.
    held = float("inf")
    while held > (held := sum(report.held for report in reports)):
        for at in reversed(range(len(reports))):
            if reports[at].held:
                with suppress(SyncdError):  # the records stay counted as held
                    reports[at] = await _mend(node, request, pairs[at], reports[at])

    for pair, report in zip(pairs, reports, strict=True):
        if not report.error:
            pair.collection.synced(pair.peer)
    return total(reports)


def _check_mirror(request: Sync, pairs: list[Pair]) -> None:
    if request.direction == "both" or request.name is None:
        raise SyncdError("--mirror overwrites and deletes, so it needs a NAME and one of --pull and --push")
    if request.direction == "pull" and len({pair.peer for pair in pairs}) > 1:
        raise SyncdError(f"{request.name} has several peers; name the one to mirror with --peer")


def _sync(request: Sync, exchange: Exchange) -> Steps[Synced]:
    yield from exchange.sync(request.direction)
    return _counts(exchange)


def _rehearse(request: Sync, exchange: Exchange) -> Steps[Synced]:
    plan = Plan()
    yield from exchange.diff(plan)
    direction = exchange.allowed(request.direction)
    sent, received = len(plan.give) * (direction != "pull"), len(plan.want) * (direction != "push")
    return Synced(sent=sent, received=received, conflicts=plan.conflicts, held=exchange.held)


def _mirror(request: Sync, exchange: Exchange) -> Steps[Synced]:
    deleted = yield from mirror(exchange, request.direction, request.dry_run)
    return replace(_counts(exchange), deleted=deleted)


def _counts(exchange: Exchange) -> Synced:
    return Synced(
        sent=exchange.sent,
        received=exchange.received,
        conflicts=exchange.conflicts,
        held=exchange.held,
        skipped=exchange.skipped,
    )


async def _mend(node: Node, request: Sync, pair: Pair, report: Synced) -> Synced:
    mending = Mending(node.network, node.collections.sibling, pair.peer, request.direction)
    scope = await pair.collection.run(partial(range_of, request, pair.collection))
    held = await mending.mend(pair.collection, scope)
    more = [
        costed(Synced(sent=each.sent, received=each.received, conflicts=each.conflicts), each)
        for each in mending.exchanges
    ]
    return replace(report, **sums([report, *more]) | {"held": held + report.skipped})
