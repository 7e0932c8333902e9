"""Carries exchanges between a collection's thread and a channel."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from syncd.daemon.channel import Channel
from syncd.daemon.collection import Collection
from syncd.daemon.command import Progress
from syncd.daemon.network import Network
from syncd.errors import SyncdError
from syncd.replica.intake import Paused
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica
from syncd.replica.source import SourceBusy, SourceReplaced, SourceUnavailable
from syncd.replica.state_file import StoreError
from syncd.wire.codec import encode
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange
from syncd.wire.messages import Failure, ProtocolError
from syncd.wire.responder import Responder, Terms

T = TypeVar("T")

log = logging.getLogger(__name__)


async def converse(
    network: Network,
    collection: Collection,
    peer: str,
    scope: Callable[[Replica], Range],
    steps: Callable[[Exchange], Steps[T]],
    progress: Progress | None = None,
) -> tuple[Exchange, T]:
    """Runs one exchange as its initiator."""

    def report(label: str, done: int, total: int) -> None:
        if progress:
            progress(f"{collection.name}: {label}", done, total)

    def begin(replica: Replica) -> Exchange:
        replica.take_in()
        return Exchange(replica, collection.name, peer, scope(replica), report)

    traffic, exchange = collection.traffic[peer], None
    traffic.exchanges += 1
    try:
        exchange = await collection.run(begin, progress)
        async with await network.open(peer) as channel:
            return exchange, await _drive(collection, channel, peer, steps(exchange))
    except SyncdError:
        traffic.failures += 1
        raise
    finally:
        if exchange:
            traffic.sent_records += exchange.sent
            traffic.received_records += exchange.received


async def _drive(collection: Collection, channel: Channel, peer: str, steps: Steps[T]) -> T:
    def advance(reply: bytes | None, _: Replica) -> tuple[bytes | None, StopIteration | None]:
        """Runs up to the next request or wait. A future cannot carry StopIteration, so it is returned."""
        try:
            with collection.feed.exchanging():
                return steps.send(reply), None
        except StopIteration as finished:
            return None, finished

    reply = None
    try:
        while True:
            request, finished = await collection.run(partial(advance, reply))
            if finished:
                result: T = finished.value
                return result
            if request is None:
                reply = await channel.next_reply()
                collection.traffic[peer].received_bytes += len(reply)
            else:
                reply = None
                collection.traffic[peer].sent_bytes += len(request)
                await channel.send(request)
    except ProtocolError as error:
        raise ProtocolError(f'peer "{peer}" broke the protocol: {error}; check its log') from None
    finally:
        collection.later(steps.close)


async def respond(collection: Collection, channel: Channel, peer: str, first: bytes, terms: Terms) -> None:
    """Answers until the peer closes the channel."""
    responder: Responder | None = None

    def answer(request: bytes, replica: Replica) -> bytes:
        nonlocal responder
        terms.company()  # here, because a request can wait long for the thread
        responder = responder or Responder(replica, peer, lambda: collection.window(replica), terms)
        with collection.feed.exchanging():
            return responder.answer(request)

    def close() -> None:
        if responder:
            responder.close()

    traffic = collection.traffic[peer]
    traffic.exchanges += 1
    try:
        request = first
        while True:
            reply = await collection.run(partial(answer, request))
            terms.company()
            traffic.received_bytes += len(request)
            traffic.sent_bytes += len(reply)
            await channel.send(reply)
            del request, reply  # or a silent channel would hold them
            request = await channel.next_request()
    finally:
        if responder:
            traffic.sent_records += responder.sent
            traffic.received_records += responder.received
        collection.later(close)


def tell(collection: Collection, error: SyncdError) -> str:
    """An error as a peer may hear it. Those of the source and the state name paths, hosts and other tables."""
    source = collection.config.source
    named = f" ({Path(source.location).name})" if source.kind in ("sqlite", "calendar") else ""
    match error:
        case Paused():
            return (
                "my copy is paused; there, `syncd status` says why, and whether `syncd resume` needs --refill"
            )
        case SourceBusy():
            cause = f"its source{named} is locked or busy"
        case SourceUnavailable() | SourceReplaced():
            cause = f"its source{named} cannot be used"
        case StoreError():
            cause = "its state cannot be used"
        case _:
            return str(error)
    log.info("%s: %s", collection.name, error)
    return f"{cause} here; `syncd status` or the log here says why"


async def refuse(channel: Channel, reason: str) -> None:
    """Keeps the channel open until the peer has read why, so that its next request does not fail first."""
    while True:
        await channel.send(encode(Failure(reason)))
        await channel.next_request()
