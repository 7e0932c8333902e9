"""Revisions, their versions, and the merge.

A version is a version vector: pairs of an actor and a big-endian counter, eight bytes each, sorted
by actor. The actor of a key's first revision is the start of its own digest, so equal content gets
an equal version on every node. That vector with a counter of zero is written as no bytes at all.
"""

from collections.abc import Iterable

from msgspec import Struct
from xxhash import xxh3_128_digest

from syncd.replica.source import Record, content_digest

ACTOR_BYTES = 8
PAIR_BYTES = 16

Vector = dict[bytes, int]


class Revision(Struct, frozen=True, gc=False, array_like=True):
    """One state of a record, without its value."""

    digest: bytes
    version: bytes
    place: bytes | None
    deleted: bool

    @property
    def hash(self) -> bytes:
        return element_hash(self.digest, self.version)

    @property
    def id(self) -> int:
        return int.from_bytes(self.hash[8:])

    @property
    def content(self) -> bytes | None:
        """The digest that a source shows for this revision."""
        return None if self.deleted else self.digest

    @property
    def vector(self) -> Vector:
        return unpack(self.version) if self.version else {self.digest[:ACTOR_BYTES]: 0}

    @property
    def changed(self) -> int:
        """About when it was made, in milliseconds since 1970. It only ever breaks ties."""
        return max(self.vector.values())


Revisions = tuple[Revision, ...]
"""None descends from another, and the winner comes first."""


def element_hash(digest: bytes, version: bytes) -> bytes:
    return xxh3_128_digest(digest + version)


def pack(vector: Vector) -> bytes:
    return b"".join(actor + counter.to_bytes(8) for actor, counter in sorted(vector.items()))


def unpack(version: bytes) -> Vector:
    return {
        version[at : at + ACTOR_BYTES]: int.from_bytes(version[at + ACTOR_BYTES : at + PAIR_BYTES])
        for at in range(0, len(version), PAIR_BYTES)
    }


def first_revision(record: Record) -> Revision:
    version = pack({record.digest[:ACTOR_BYTES]: record.modified}) if record.modified > 0 else b""
    return Revision(record.digest, version, record.place, False)


def tombstone(key: bytes, version: bytes, place: bytes | None) -> Revision:
    return Revision(content_digest(key, b""), version, place, True)


def joined(revisions: Iterable[Revision]) -> bytes:
    """The least version that covers them all."""
    vector: Vector = {}
    for revision in revisions:
        for actor, counter in revision.vector.items():
            vector[actor] = max(counter, vector.get(actor, 0))
    return pack(vector)


def advanced(version: bytes, actor: bytes, now: int) -> bytes:
    """The version of an edit that `actor` makes on top of `version`."""
    vector = unpack(version)
    return pack(vector | {actor: max(max(vector.values(), default=0) + 1, now)})


def merge(*sides: Iterable[Revision]) -> Revisions:
    """The union minus the superseded. Commutative, associative and idempotent."""
    every = [revision for side in sides for revision in side]
    if len(every) == 2:  # the usual case, an edit and what it replaced, needs no ranking
        one, other = every[0].vector, every[1].vector
        if (first := _supersedes(one, other)) or _supersedes(other, one):
            return (every[0 if first else 1],)
    elif len(every) == 1:
        return (every[0],)
    # Nodes can place one revision differently, for instance with different time zone data. They settle
    # on the larger place, or their ranges would differ for ever.
    ranked = sorted(every, key=_rank, reverse=True)
    distinct: dict[tuple[bytes, bytes], Revision] = {}
    for revision in ranked:
        distinct.setdefault((revision.digest, revision.version), revision)
    vectors = [revision.vector for revision in distinct.values()]
    return tuple(
        revision
        for revision, vector in zip(distinct.values(), vectors, strict=True)
        if not any(_supersedes(other, vector) for other in vectors)
    )


def in_conflict(revisions: Revisions) -> bool:
    return len(revisions) > 1 and any(other.digest != revisions[0].digest for other in revisions)


def _supersedes(later: Vector, earlier: Vector) -> bool:
    return later != earlier and all(later.get(actor, -1) >= counter for actor, counter in earlier.items())


def _rank(revision: Revision) -> tuple[bool, int, bytes, bytes, bool, bytes]:
    place = revision.place
    return (
        not revision.deleted,
        revision.changed,
        revision.digest,
        revision.version,
        place is not None,
        place or b"",
    )
