"""Exchanges that go by a list of keys: to peek at values, fetch parents, collect tombstones or mirror."""

from collections.abc import Callable, Sequence

from syncd.errors import SyncdError
from syncd.replica.decisions import prevail, submit
from syncd.replica.mode import receives, reveals, sends
from syncd.replica.offer import Head, Offer, Want
from syncd.wire import messages as m
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Direction, Exchange
from syncd.wire.plan import Plan
from syncd.wire.transfer import Outbox, verify


def peek(exchange: Exchange, keys: Sequence[bytes], see: Callable[[list[Offer]], None]) -> Steps[None]:
    """Passes the peer's winners of these keys to `see`, batch by batch. It follows a `diff`."""
    for start in range(0, len(keys), m.BATCH_RECORDS):
        unseen = set(keys[start : start + m.BATCH_RECORDS])
        request: m.Trade | None = m.Trade(want=[Want(key) for key in unseen])
        while request:
            reply = yield from exchange.talk.ask(request, m.Traded)
            verify(exchange.replica, reply.offers)
            winners = {offer.key: offer for offer in reversed(reply.offers) if offer.key in unseen}
            unseen -= winners.keys()
            see(list(winners.values()))
            exchange.skipped += reply.skipped
            request = m.Trade() if reply.more else None


def sync_keys(exchange: Exchange, keys: Sequence[bytes], direction: Direction) -> Steps[None]:
    """Makes these records equal, wherever they lie. The exchange's own range is empty."""
    plan = Plan()
    yield from exchange.diff(plan)
    for start in range(0, len(keys), m.LOOK_RECORDS):
        some = list(keys[start : start + m.LOOK_RECORDS])
        exchange.compare_heads(some, (yield from exchange.talk.ask(m.Look(keys=some), m.Heads)), plan)
    yield from exchange.carry_out(plan, exchange.allowed(direction))


def collect(exchange: Exchange, members: list[str], tombstones: list[Head], drop: bool) -> Steps[set[bytes]]:
    """Returns the keys under which the peer has just these tombstones, or nothing."""
    agreed: set[bytes] = set()
    # A channel's first message is small.
    batches = [tombstones[at : at + m.BATCH_RECORDS] for at in range(0, len(tombstones), m.BATCH_RECORDS)]
    for batch in [[], *batches]:
        request = m.Collect(*exchange.opening, members, batch, drop)
        agreed.update((yield from exchange.talk.ask(request, m.Collected)).keys)
    return agreed


def mirror(exchange: Exchange, direction: Direction, dry_run: bool) -> Steps[int]:
    """Makes one side's range exactly the other's. Returns how many records that deletes."""
    replica, plan = exchange.replica, Plan(keep_heads=True)
    yield from exchange.diff(plan)
    ours, theirs = replica.mode, exchange.peer_mode
    if not (sends(ours) and receives(theirs) if direction == "push" else receives(ours) and reveals(theirs)):
        raise SyncdError(
            f'it is {ours} here and {theirs} at peer "{exchange.peer}", so --{direction} cannot mirror; '
            "change `mode` in config.toml so that the side to be overwritten receives and the other sends"
        )
    keys = plan.only_local + plan.only_peer + plan.changed

    def take(winners: list[Offer]) -> None:
        heads = {offer.key: plan.heads[offer.key] for offer in winners}
        exchange.skipped += submit(replica, heads, winners, exchange.peer)

    for start in range(0, 0 if dry_run else len(keys), m.BATCH_RECORDS):
        heads = {key: plan.heads[key] for key in keys[start : start + m.BATCH_RECORDS]}
        if direction == "push":
            prevail(replica, heads)
            outbox = Outbox(replica)
            outbox.add([Want(key) for key in heads])
            yield from exchange.transfer(outbox, [])
        else:
            # Only a key that the peer has never known is deleted without the peer's own revision.
            exchange.skipped += submit(
                replica, {key: () for key in heads if not heads[key]}, [], exchange.peer
            )
            yield from peek(exchange, [key for key in heads if heads[key]], take)
    exchange.sent, exchange.received = (len(keys), 0) if direction == "push" else (0, len(keys))
    if exchange.held and not dry_run:
        yield from exchange.retry()
    return len(plan.only_peer if direction == "push" else plan.only_local)
