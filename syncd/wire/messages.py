"""The messages of an exchange. `protocol/exchange.md` gives their meaning."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, msgpack
from xxhash import xxh3_64_digest

from syncd.errors import SyncdError
from syncd.replica.coverage import Coverage
from syncd.replica.mode import Mode
from syncd.replica.offer import Head, Offer, Want
from syncd.replica.projection import Tally
from syncd.replica.ranges import Range
from syncd.replica.source import Reference, Schema
from syncd.sketch import Fingerprint

BATCH_RECORDS = 5000
LOOK_RECORDS = 1000
MAX_COLUMNS = 200
MAX_PARTS = 1 << 16
MAX_BUCKETS = 200
MAX_MEMBERS = 900
"""As many ids as fit a channel's first message."""
PART_ELEMENTS = 150_000
"""A larger difference is split, which bounds frames and memory."""
SYNC_COUNTERS, SYNC_BITS = 512, 8
WIDE_BITS = 32

Count = Annotated[int, Meta(ge=0, lt=1 << 48)]
Share = Annotated[float, Meta(ge=0.01, le=1)]
Weight = Annotated[int, Meta(ge=0)]
Colours = Annotated[list[Annotated[int, Meta(ge=0, lt=1 << 32)]], Meta(max_length=200)]
PackedFingerprint = Annotated[bytes, Meta(min_length=24, max_length=24)]
Offers = Annotated[list[Offer], Meta(max_length=BATCH_RECORDS)]


class ProtocolError(SyncdError):
    """The peer sent something that the protocol does not allow."""


class Message(Struct, frozen=True, omit_defaults=True, tag_field="t", tag=str.lower):
    pass


class Opening(Message, frozen=True):
    """A request that may begin an exchange. The first one binds the channel to its collection."""

    collection: str
    schema: bytes
    range: Range


class Check(Opening, frozen=True):
    window: bool = False
    """Narrow the range to the responder's own window."""
    counters: Literal[0, 512, 2048] = 0
    minhash: bool = False


class Open(Opening, frozen=True):
    fingerprint: PackedFingerprint
    estimator: Annotated[bytes, Meta(min_length=SYNC_COUNTERS, max_length=SYNC_COUNTERS)]
    part: Count = 0
    parts: Annotated[int, Meta(ge=1, le=MAX_PARTS)] = 1
    stream: bool = False
    """If either side is empty, no sketch is needed."""
    exact: bool = False
    """List whole hashes instead of sending cells."""
    columns: Annotated[tuple[str, ...], Meta(max_length=MAX_COLUMNS)] = ()
    """The elements are not revisions, but the distinct rows of these columns with their counts."""


class More(Message, frozen=True):
    start: Count
    stop: Count


class Look(Message, frozen=True):
    ids: Annotated[bytes, Meta(max_length=8 * LOOK_RECORDS)] = b""
    keys: Annotated[list[bytes], Meta(max_length=LOOK_RECORDS)] = []


class Trade(Message, frozen=True):
    give: Offers = []
    want: Annotated[list[Want], Meta(max_length=BATCH_RECORDS)] = []
    everything: bool = False
    """Want every key of the open range."""
    answer: bool = False
    """Also want whatever else the responder has under the given keys."""


class Retry(Opening, frozen=True):
    pass


class Collect(Opening, frozen=True):
    members: Annotated[list[str], Meta(max_length=MAX_MEMBERS)]
    """The ids of the initiator and of every node that it shares the collection with."""
    tombstones: Annotated[list[Head], Meta(max_length=BATCH_RECORDS)] = []
    drop: bool = False


class Collected(Message, frozen=True):
    keys: Annotated[list[bytes], Meta(max_length=BATCH_RECORDS)] = []


class Sample(Opening, frozen=True):
    size: Annotated[int, Meta(ge=1, le=2 * MAX_BUCKETS)]


class Sampled(Message, frozen=True):
    marks: Annotated[list[tuple[bytes, Annotated[int, Meta(ge=1, lt=1 << 48)]]], Meta(max_length=512)] = []


class Drift(Opening, frozen=True):
    edges: Annotated[list[bytes], Meta(max_length=MAX_BUCKETS + 1)]
    fingerprints: Annotated[list[PackedFingerprint], Meta(max_length=MAX_BUCKETS + 2)]


class Drifted(Message, frozen=True):
    gaps: Annotated[list[tuple[Count, PackedFingerprint, int, bytes]], Meta(max_length=MAX_BUCKETS + 2)] = []
    """For each slot that differs: its number, its fingerprint, the bits of a counter, and its estimator."""


class Sum(Opening, frozen=True):
    share: Share


class Summed(Message, frozen=True):
    """Weights are in hundredths, and names are JSON."""

    count: Count
    category: str | None = None
    weight: str | None = None
    distinct: Count = 0
    total: Weight = 0
    heavy: Annotated[list[tuple[str | None, Weight]], Meta(max_length=1000)] = []
    unweighed: Count = 0
    unread: Count = 0


class Sift(Opening, frozen=True):
    category: str
    share: Share
    counters: bytes


class Sifted(Message, frozen=True):
    moments: bytes
    colours: Colours = []
    named: bool = True


class Weigh(Opening, frozen=True):
    category: str
    colours: Colours


class Weighed(Message, frozen=True):
    counters: bytes
    names: Annotated[dict[int, str], Meta(max_length=1000)] = {}


class Locate(Opening, frozen=True):
    known: PackedFingerprint | None = None


class Located(Message, frozen=True):
    fingerprint: PackedFingerprint
    coverage: Coverage | None = None
    """None if the fingerprint is the known one."""


class Failure(Message, frozen=True):
    message: str


class Mismatch(Message, frozen=True):
    schema: Schema


class Checked(Message, frozen=True):
    range: Range
    fingerprint: PackedFingerprint
    estimator: bytes = b""
    mode: Mode = "two-way"
    minhash: bytes = b""


class Opened(Message, frozen=True):
    """At most one of `cells`, `ids` and `parts` is given."""

    fingerprint: PackedFingerprint
    estimate: Count = 0
    held: Count = 0
    cells: bytes | None = None
    ids: bytes | None = None
    highs: bytes | None = None
    parts: Annotated[int, Meta(ge=2, le=MAX_PARTS)] | None = None
    mode: Mode = "two-way"


class Cells(Message, frozen=True):
    cells: bytes


class Heads(Message, frozen=True):
    found: PackedFingerprint
    heads: Annotated[list[Head], Meta(max_length=2 * LOOK_RECORDS)] = []


class Tallies(Message, frozen=True):
    tallies: Annotated[list[Tally], Meta(max_length=2 * LOOK_RECORDS)] = []


class Traded(Message, frozen=True):
    offers: Offers = []
    more: bool = False
    conflicts: Count = 0
    skipped: Count = 0
    held: Count = 0


class Retried(Message, frozen=True):
    held: Count = 0
    needs: Annotated[list[Reference], Meta(max_length=BATCH_RECORDS)] = []


Request = Check | Open | More | Look | Trade | Retry | Collect | Sample | Drift | Locate | Sum | Sift | Weigh
Reply = (
    Failure
    | Mismatch
    | Checked
    | Opened
    | Cells
    | Heads
    | Tallies
    | Traded
    | Retried
    | Collected
    | Sampled
    | Drifted
    | Located
    | Summed
    | Sifted
    | Weighed
)
FINDING = (
    Sum,
    Summed,
    Sift,
    Sifted,
    Weigh,
    Weighed,
    Check,
    Open,
    More,
    Checked,
    Opened,
    Cells,
    Sample,
    Sampled,
    Drift,
    Drifted,
)


def schema_hash(schema: Schema) -> bytes:
    axes = [(axis.name, axis.type, "span") if axis.span else (axis.name, axis.type) for axis in schema.axes]
    return xxh3_64_digest(
        msgpack.encode((schema.kind, schema.key, axes, schema.columns, *(schema.shard or ())))
    )


def pack_fingerprint(fingerprint: Fingerprint) -> bytes:
    return fingerprint.count.to_bytes(8, "little") + fingerprint.total.to_bytes(16, "little")


def unpack_fingerprint(data: bytes) -> Fingerprint:
    return Fingerprint(int.from_bytes(data[:8], "little"), int.from_bytes(data[8:], "little"))
