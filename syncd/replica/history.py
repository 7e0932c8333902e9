"""Values that a sync or a decision put aside."""

from typing import Literal

from msgspec import Struct

Cause = Literal["overwritten", "deleted", "superseded"]
"""`superseded` is a loser or a held revision that a later edit replaced."""


class Past(Struct, frozen=True, gc=False, array_like=True):
    key: bytes
    value: bytes
    digest: bytes
    place: bytes | None
    cause: Cause
    at: int
    """Milliseconds since 1970."""
    peer: str | None = None
    """Who sent the change, or None if it was made here."""
    id: int = 0
