"""What a collection's exchanges with one peer have moved since the node started."""

from msgspec import Struct

from syncd.replica.ranges import Range
from syncd.wire.messages import Trade, Traded
from syncd.wire.responder import Responder
from syncd.wire.snapshot import Snapshot
from syncd.wire.transfer import count_keys


class Traffic(Struct):
    """Counts the exchanges that either side began, and changes only on the event loop."""

    exchanges: int = 0
    failures: int = 0
    """Of the exchanges that this node began."""
    sent_bytes: int = 0
    received_bytes: int = 0
    sent_records: int = 0
    received_records: int = 0


class CountingResponder(Responder):
    """Counts records as an initiator's Exchange does."""

    sent = received = 0

    def _trade(self, request: Trade, scope: Range, snapshot: Snapshot) -> Traded:
        reply = super()._trade(request, scope, snapshot)
        self.received += count_keys(request.give)
        self.sent += count_keys(reply.offers)
        return reply
