"""What a collection's exchanges with one peer have moved since the node started."""

from msgspec import Struct


class Traffic(Struct):
    """Counts the exchanges that either side began, and changes only on the event loop."""

    exchanges: int = 0
    failures: int = 0
    """Of the exchanges that this node began."""
    sent_bytes: int = 0
    received_bytes: int = 0
    sent_records: int = 0
    received_records: int = 0
