"""Bounds on what one message can cost in memory and in merging."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct, msgpack

from syncd.replica.offer import Head
from syncd.replica.revision import PAIR_BYTES, Revision
from syncd.wire.messages import BATCH_RECORDS, ProtocolError

MAX_ACTORS = 4096
MAX_REVISIONS = 200
"""Concurrent revisions that a key takes from peers."""
MAX_LISTED = 256
"""Revisions in a head or a want. It leaves room for a node's own edits."""
MAX_LISTED_IN_ALL = 200_000
MAX_KEY_STEPS, MAX_MESSAGE_STEPS = 1 << 20, 1 << 24
MAX_MISMATCH_BYTES = 1 << 20


class _Revision(Struct, gc=False, array_like=True):
    pass


class _Head(Struct, gc=False, array_like=True):
    key: memoryview
    revisions: Annotated[list[_Revision], Meta(max_length=MAX_LISTED)]


class _Want(Struct, gc=False, array_like=True):
    key: memoryview
    skip: Annotated[list[int], Meta(max_length=MAX_LISTED)] = []


class _Outline(Struct):
    t: str = ""
    want: Annotated[list[_Want], Meta(max_length=BATCH_RECORDS)] = []
    heads: Annotated[list[_Head], Meta(max_length=BATCH_RECORDS)] = []
    tombstones: Annotated[list[_Head], Meta(max_length=BATCH_RECORDS)] = []


_outlines = msgpack.Decoder(_Outline)


def check_outline(body: bytes | memoryview) -> None:
    """Counts the lists within lists before they are built, since a byte there can become a whole object."""
    outline = _outlines.decode(body)
    listed = sum(len(want.skip) for want in outline.want)
    listed += sum(len(head.revisions) for head in outline.heads + outline.tombstones)
    if listed > MAX_LISTED_IN_ALL:
        raise ProtocolError(f"a message lists {listed:,} revisions; the limit is {MAX_LISTED_IN_ALL:,}")
    if outline.t == "mismatch" and len(body) > MAX_MISMATCH_BYTES:
        raise ProtocolError(f"a schema is larger than the limit of {MAX_MISMATCH_BYTES:,} bytes")


def merge_steps(revisions: Sequence[Revision]) -> int:
    """A merge compares every version with every other, actor by actor."""
    return len(revisions) * sum(len(each.version) // PAIR_BYTES or 1 for each in revisions)


def check_heads(heads: Sequence[Head]) -> None:
    if any(len(each.version) > 2 * MAX_ACTORS * PAIR_BYTES for head in heads for each in head.revisions):
        raise ProtocolError("a version names more actors than the limit")
    if sum(merge_steps(head.revisions) for head in heads) > MAX_MESSAGE_STEPS:
        raise ProtocolError(
            "the concurrent revisions are past the limit for one message; try a smaller range"
        )
