"""The interface between a replica and the place where the user's data lives."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Protocol

from msgspec import Struct

from syncd.errors import SyncdError
from syncd.replica.axis import Axis

DIGEST_BYTES = 16
MAX_RECORD_BYTES = 32 << 20
"""The largest key plus value that syncs. A source reports a larger record among its problems."""


def content_digest(key: bytes, canonical: bytes) -> bytes:
    """Names content. Keys are msgpack, which ends by itself, so the two parts cannot blur."""
    return blake2b(key + canonical, digest_size=DIGEST_BYTES).digest()


class Schema(Struct, frozen=True, omit_defaults=True):
    """What two nodes must agree on before they compare records. Names are lower case."""

    kind: str
    key: tuple[str, ...]
    axes: tuple[Axis, ...]
    columns: tuple[str, ...] = ()
    """Sorted, without the key's."""
    shard: tuple[int, int] | None = None


class Record(Struct, frozen=True, gc=False):
    """What a source holds under one key."""

    key: bytes
    """Canonical msgpack: the plain value of a one-column key, or an array."""
    value: bytes
    """What another source of this kind needs to write the record. Never empty."""
    digest: bytes
    """`content_digest` of the key and the value's canonical form: equal content, equal digest."""
    place: bytes | None
    modified: int = 0
    """When the content itself says it was changed, in milliseconds since 1970."""


class Changes(Struct, frozen=True):
    """All that happened in a source after some position."""

    position: bytes
    keys: Sequence[bytes] = ()
    """Every key that may have changed, once each. Naming too many is harmless."""
    rescan: bool = False
    """The keys are unknown or too many to list: compare everything."""
    complete: bool = False
    """With `rescan`: `keys` still names every edit. Any other record differs through a change of schema alone."""
    blind: bool = False
    """With `rescan`: the source tracks nothing and will keep asking, so the replica rescans only when it must."""


class Write(Struct, frozen=True, gc=False):
    key: bytes
    expected: bytes | None
    """The digest that the source must still hold; None if the key must be absent."""
    value: bytes | None
    """None deletes."""


class Written(Struct, frozen=True, gc=False):
    """The write is durable. `record` is what was read back: None after a deletion, and only then."""

    record: Record | None


class Stale(Struct, frozen=True):
    """The source no longer holds what was expected, so nothing was written."""


class Reference(Struct, frozen=True, gc=False, array_like=True):
    """A row of the same database, by its table (as `Outline.table`) and the record key of its primary key."""

    table: str
    key: bytes


class Refused(Struct, frozen=True):
    """The source cannot take this record now, and is as it was under this key."""

    reason: str
    needs: tuple[Reference, ...] = ()
    """The parents that it lacks."""


Outcome = Written | Stale | Refused


class SourceBusy(SyncdError):
    """A passing obstacle, such as another program's lock. Nothing was changed."""


class SourceUnavailable(SyncdError):
    """The source is missing or unreadable. It may come back."""


class SourceReplaced(SyncdError):
    """The source does not continue from the given position: it is an older copy, or another one."""


class Source(Protocol):
    """Where a collection's records live, while other programs keep changing them.

    A *position* is the source's own bookmark in its stream of changes. The replica stores it
    together with the changes that it covers, and only then acknowledges it.

    Every method may block, and all are called from one thread. Any may raise `SourceBusy` or
    `SourceUnavailable`; none lets an error of the engine escape. A source that was unavailable
    reconnects by itself on a later call.
    """

    @property
    def schema(self) -> Schema:
        """As of the last `changes`. A change to it comes with `rescan`."""

    def changes(self, position: bytes | None) -> Changes:
        """Covers every write committed before the call. Cheap when there is none.

        With None it sets up change tracking afresh and asks for a rescan. Asked twice from one
        position, even across a restart, it reports no less the second time. Raises `SourceReplaced`.
        What this very object wrote may be left out, but not what an earlier one did.
        """

    def stirred(self) -> bool:
        """Whether `changes` may have news. Polled several times a second, so it costs microseconds and never raises."""

    def acknowledge(self, position: bytes) -> None:
        """Lets the source forget the changes up to `position`. It may put that off rather than wait."""

    def count(self) -> int:
        """About how many records `scan` will yield."""

    def scan(self) -> Iterator[list[Record]]:
        """Every readable record once, in batches of bounded size. Need not be a snapshot."""

    def read(self, keys: Sequence[bytes]) -> dict[bytes, Record | None]:
        """None means certainly absent. A key that cannot be read just now is left out."""

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        """One outcome per write, in order. Keys are distinct; the source picks the order of work.

        A refused write blocks no other. If this raises, some of the writes may have happened.
        """

    def show(self, key: bytes, value: bytes) -> dict[str, object]:
        """A record as JSON values, for people."""

    def label(self, value: bytes) -> str | None:
        """One line by which people know a record, such as an event's title and date. None if its key will do."""

    def problems(self) -> list[str]:
        """What is in the source but cannot sync, each with its cause and remedy."""

    def detach(self) -> None:
        """Takes out all that change tracking installed, and leaves the data."""

    def close(self) -> None: ...
