"""The forms in which replicas tell each other about revisions."""

from typing import Annotated

from msgspec import Meta, Struct

from syncd.replica.revision import Revision, Revisions

Id = Annotated[int, Meta(ge=0)]


class Head(Struct, frozen=True, gc=False, array_like=True):
    """All of a key's revisions, without values."""

    key: bytes
    revisions: Revisions


class Want(Struct, frozen=True, gc=False, array_like=True):
    """Asks for a key's revisions as they are by then, except those with the ids in `skip`."""

    key: bytes
    skip: tuple[Id, ...] = ()


class Offer(Struct, frozen=True, gc=False, array_like=True):
    """One revision with its value. None is a deletion."""

    key: bytes
    digest: bytes
    version: bytes
    place: bytes | None
    value: bytes | None

    @property
    def revision(self) -> Revision:
        return Revision(self.digest, self.version, self.place, self.value is None)
