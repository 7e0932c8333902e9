"""Fetching a peer's filter over the places of its live records."""

from syncd.replica.coverage import cover
from syncd.replica.ranges import EVERYTHING
from syncd.replica.replica import Replica
from syncd.sketch import SketchError
from syncd.wire import messages as m
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange


def answer_locate(replica: Replica, request: m.Locate) -> m.Located:
    with replica.view(EVERYTHING) as view:
        fingerprint = m.pack_fingerprint(view.fingerprint())
    if fingerprint == request.known:
        return m.Located(fingerprint)
    # A seed that follows the contents lets no false "maybe" outlive a change.
    return m.Located(fingerprint, cover(replica.ledger, int.from_bytes(fingerprint[8:16])))


def fetch_filter(exchange: Exchange, known: m.Located | None) -> Steps[m.Located]:
    """Returns `known` if that is still current."""
    request = m.Locate(*exchange.opening, known.fingerprint if known else None)
    reply = yield from exchange.talk.ask(request, m.Located)
    if known and reply.fingerprint == known.fingerprint:
        return known
    if reply.coverage is None:
        raise m.ProtocolError("the filter is missing")
    try:
        reply.coverage.check()
    except SketchError as error:
        raise m.ProtocolError(str(error)) from None
    return reply
