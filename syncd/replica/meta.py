"""What a replica remembers about its collection as a whole."""

from msgspec import Struct

from syncd.replica.source import Schema


class Pause(Struct, frozen=True):
    reason: str
    records: int
    """How many the source showed before the trouble began."""


class Meta(Struct, frozen=True):
    attachment: str
    """Names this replica's change tracking in the source."""
    actor: bytes
    schema: Schema | None = None
    position: bytes | None = None
    records: int = 0
    unplaced: int = 0
    pause: Pause | None = None
    verified: int = 0
    """When the whole source was last read, in milliseconds since 1970."""
    synced: dict[str, float] = {}
    """For each peer, when a sync last succeeded, in seconds since 1970. Saved on closing."""
