"""Both sides of measuring where along the first axis two nodes differ."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise

from msgspec import Struct

from syncd.index import View
from syncd.replica.buckets import bucket_edges, sample_size
from syncd.replica.ranges import NOTHING, Range
from syncd.replica.replica import Replica
from syncd.sketch import Estimator, Fingerprint, SketchError
from syncd.wire import messages as m
from syncd.wire.conversation import Steps
from syncd.wire.exchange import ESTIMATE_COUNTERS, Exchange
from syncd.wire.messages import ProtocolError, pack_fingerprint, unpack_fingerprint
from syncd.wire.snapshot import estimate

_SHARED_COUNTERS, _LEAST_COUNTERS = 4096, 64
"""What the differing buckets share out, and what each has at least."""
_FITS_8_BITS = 1 << 14
"""So few elements cannot saturate the narrowest estimator."""


class Profile(Struct, frozen=True):
    edges: list[bytes]
    estimates: list[int]
    """One for each two neighbouring edges."""
    outside: int
    """In the exchange's range, but in no bucket."""
    local_count: int
    peer_count: int


class _Slot(Struct, frozen=True):
    """The elements of a view, less some of them. Only widths that the index stores anyway are asked for."""

    view: View
    less: View
    width: int = m.SYNC_COUNTERS

    def fingerprint(self) -> Fingerprint:
        return self.view.fingerprint() - self.less.fingerprint()

    def estimator(self) -> Estimator:
        return self.view.estimator(self.width) - self.less.estimator(self.width)


def measure_drift(exchange: Exchange, buckets: int) -> Steps[Profile]:
    """Also sets the exchange's estimate, to what `measure` would."""
    replica, scope = exchange.replica, exchange.scope
    axis, index = replica.ledger.schema.axes[0].type, replica.ledger.index
    marks: list[tuple[bytes, int]] = []
    if size := sample_size(axis, scope, buckets):
        sampled = yield from exchange.talk.ask(m.Sample(*exchange.opening, size), m.Sampled)
        if not all(index.admits(Range(place)) and scope.first.holds(place) for place, _ in sampled.marks):
            raise ProtocolError("a mark lies outside the range")
        marks = sampled.marks + index.sample(scope, size)
    edges = bucket_edges(axis, scope.first, buckets, marks)

    with _slots(replica, scope, edges) as slots:
        ours = [slot.fingerprint() for slot in slots]
        theirs, estimates = list(ours), [0] * len(slots)
        request = m.Drift(*exchange.opening, edges, list(map(pack_fingerprint, ours)))
        reply = yield from exchange.talk.ask(request, m.Drifted)
        for at, fingerprint, bits, counters in reply.gaps:
            try:
                other = Estimator.from_bytes(counters, bits)
                difference = slots[at].estimator().fold(len(other)) - other
            except (IndexError, SketchError):
                raise ProtocolError(f"the estimator of slot {at} does not fit the request") from None
            theirs[at] = unpack_fingerprint(fingerprint)
            estimates[at] = estimate(difference, ours[at], theirs[at])
    exchange.estimate = estimates[0]
    return Profile(edges, estimates[2:], estimates[1], ours[0].count, theirs[0].count)


def answer_drift(replica: Replica, request: m.Drift) -> m.Drifted:
    scope, edges = request.range, request.edges
    if not all(replica.ledger.index.admits(Range(edge)) for edge in edges):
        raise ProtocolError("an edge does not fit the axis")
    if any(
        low >= high or scope.first.overlap(Range(low, high)) != Range(low, high)
        for low, high in pairwise(edges)
    ):
        raise ProtocolError("the edges do not rise within the range")
    with _slots(replica, scope, edges) as slots:
        if len(request.fingerprints) != len(slots):
            raise ProtocolError(f"{len(slots)} slots came with {len(request.fingerprints)} fingerprints")
        both = zip(map(_Slot.fingerprint, slots), map(unpack_fingerprint, request.fingerprints), strict=True)
        differing = [(at, ours, theirs) for at, (ours, theirs) in enumerate(both) if ours != theirs]
        width = m.SYNC_COUNTERS
        while width > _LEAST_COUNTERS and width * (len(differing) - 1) > _SHARED_COUNTERS:
            width //= 2
        gaps = []
        for at, ours, theirs in differing:
            estimator = slots[at].estimator().fold(width) if at else slots[at].estimator()
            bits = 8 if ours.count + theirs.count <= _FITS_8_BITS else 16
            gaps.append((at, pack_fingerprint(ours), bits, estimator.to_bytes(bits)))
        return m.Drifted(gaps)


@contextmanager
def _slots(replica: Replica, scope: Range, edges: Sequence[bytes]) -> Iterator[list[_Slot]]:
    """The range, what of it is in no bucket, and each bucket, all as they are now."""
    buckets = [scope.overlap(Range(low, high)) for low, high in pairwise(edges)]
    covered = scope.overlap(Range(edges[0], edges[-1])) if buckets else NOTHING
    with ExitStack() as stack:
        whole, inside, nothing, *views = (
            stack.enter_context(replica.view(each)) for each in (scope, covered, NOTHING, *buckets)
        )
        yield [
            _Slot(whole, nothing, ESTIMATE_COUNTERS),
            _Slot(whole, inside),
            *(_Slot(view, nothing) for view in views),
        ]
