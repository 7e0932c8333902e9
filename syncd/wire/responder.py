"""The responder's side of an exchange: one reply to each request."""

from collections.abc import Callable
from threading import Semaphore

from msgspec import Struct, field
from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.index import View
from syncd.replica.mode import reveals
from syncd.replica.offer import Head
from syncd.replica.projection import Tally, project, view_of
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica
from syncd.replica.tombstones import forget, settled
from syncd.sketch import MAX_CELLS, Estimator, Fingerprint, cells_for
from syncd.sketch.ibf import CELL_BYTES
from syncd.wire import messages as m
from syncd.wire.codec import decode_request, encode, pack_ids, unpack_ids
from syncd.wire.drift import answer_drift
from syncd.wire.locate import answer_locate
from syncd.wire.messages import ProtocolError, pack_fingerprint
from syncd.wire.snapshot import Snapshot, estimate, minhash_of
from syncd.wire.stats import answer_stats
from syncd.wire.transfer import Outbox, accept, count_keys

MAX_PROJECTIONS = 2
_MAX_BACKLOG = 16


class Terms(Struct, frozen=True):
    """What the node lets this peer have of the collection."""

    company: Callable[[], set[str]] = set
    """The ids of the nodes that it is shared with. Raises once the peer is none of them."""
    shares: Callable[[str], bool] = lambda _: True
    """Whether that table of the same database is shared with the peer too."""
    tell: Callable[[SyncdError], str] = str
    projections: Semaphore = field(default_factory=lambda: Semaphore(MAX_PROJECTIONS))
    """Common to all the peer's channels for the collection."""


class Responder:
    """Serves one channel. After a failure it answers everything with that failure."""

    def __init__(
        self, replica: Replica, peer: str, window: Callable[[], Range], terms: Terms | None = None
    ) -> None:
        self._terms = terms or Terms()
        self._replica = replica
        self._peer = peer
        self._window = window
        self._outbox = Outbox(replica)
        self._opened: tuple[Range, Snapshot] | None = None
        self._bound: str | None = None
        self._projecting = False
        self._projected: tuple[object, list[Tally]] | None = None
        self.sent = self.received = 0
        self._failure: str | None = None

    def answer(self, data: bytes) -> bytes:
        if self._failure is None:
            try:
                return encode(self._reply(decode_request(data)))
            except SyncdError as error:
                self._failure = self._terms.tell(error)
                self.close()
        return encode(m.Failure(self._failure))

    def close(self) -> None:
        self._end_open()
        if self._projecting:
            self._terms.projections.release()
        self._projecting, self._projected = False, None

    def _end_open(self) -> None:
        if self._opened:
            self._opened[1].close()
        self._opened = None
        self._outbox = Outbox(self._replica)

    def _reply(self, request: m.Request) -> m.Reply:
        if isinstance(
            request,
            m.Check | m.Open | m.Retry | m.Collect | m.Sample | m.Drift | m.Locate | m.Sum | m.Sift | m.Weigh,
        ):
            if self._bound not in (None, request.collection):
                raise ProtocolError("a channel serves only the collection that it named first")
            self._end_open()
            self._replica.take_in(thorough=self._bound is None)
            self._bound = request.collection
            schema = self._replica.ledger.schema
            if request.schema != m.schema_hash(schema):
                return m.Mismatch(schema)
            if not self._replica.ledger.index.admits(request.range):
                raise ProtocolError("the range does not fit the axis")
            if isinstance(request, m.Collect):
                return self._collect(request)
            if isinstance(request, m.Sample):
                return m.Sampled(self._replica.ledger.index.sample(request.range, request.size))
            if isinstance(request, m.Drift):
                return answer_drift(self._replica, request)
            if isinstance(request, m.Sum | m.Sift | m.Weigh):
                return answer_stats(self._replica, request)
            if isinstance(request, m.Locate):
                return answer_locate(self._replica, request)
            if isinstance(request, m.Retry):
                self._replica.retry()
                needs = self._replica.needs()
                shared = set(filter(self._terms.shares, {each.table for each in needs}))
                return m.Retried(
                    self._replica.held(request.range), [each for each in needs if each.table in shared]
                )
            reply = self._check(request) if isinstance(request, m.Check) else self._open(request)
            return replace(reply, mode=self._replica.mode)
        if self._opened is None:
            raise ProtocolError(f"{type(request).__name__} came before Open")
        scope, snapshot = self._opened
        match request:
            case m.More(start, stop):
                if not start < stop <= MAX_CELLS:
                    raise ProtocolError(f"cells {start} to {stop} were asked for; the limit is {MAX_CELLS:,}")
                return m.Cells(snapshot.view.ibf(start, stop).to_bytes())
            case m.Look(ids) if self._projected:
                rows = snapshot.view.find(unpack_ids(ids)).refs.tolist()
                return m.Tallies([self._projected[1][row] for row in rows])
            case m.Trade() if self._projected:
                raise ProtocolError("Trade came after an Open with columns")
            case m.Look():
                return self._look(request, snapshot)
            case m.Trade():
                return self._trade(request, scope, snapshot)

    def _check(self, request: m.Check) -> m.Checked:
        scope = request.range.overlap(self._window()) if request.window else request.range
        with self._replica.view(scope) as view:
            estimator = view.estimator(request.counters).to_bytes(m.WIDE_BITS) if request.counters else b""
            minhash = minhash_of(view).to_bytes() if request.minhash else b""
            return m.Checked(scope, pack_fingerprint(view.fingerprint()), estimator, minhash=minhash)

    def _open(self, request: m.Open) -> m.Opened:
        if request.part >= request.parts:
            raise ProtocolError(f"there is no part {request.part} of {request.parts}")
        snapshot = Snapshot(self._view(request), request.part, request.parts)
        self._opened = request.range, snapshot
        ours, theirs = snapshot.fingerprint, m.unpack_fingerprint(request.fingerprint)
        packed, held = pack_fingerprint(ours), self._replica.held(request.range)
        if ours == theirs:
            return m.Opened(packed, 0, held)

        folded = snapshot.view.estimator(m.SYNC_COUNTERS)
        size = min(
            estimate(folded - Estimator.from_bytes(request.estimator, m.SYNC_BITS), ours, theirs), 1 << 40
        )
        if request.stream and 0 in (ours.count, theirs.count):
            return m.Opened(packed, size, held)
        load = max(ours.count, theirs.count) if request.exact else size
        if load > m.PART_ELEMENTS:
            # Parts aim a fifth below the limit, so that chance rarely splits one again.
            parts = min(-(-load * 5 // (m.PART_ELEMENTS * 4)), m.MAX_PARTS)
            return m.Opened(packed, size, held, parts=parts)
        cells = cells_for(size)
        if request.exact or 8 * ours.count <= CELL_BYTES * cells:
            elements = snapshot.elements()
            highs = pack_ids(elements.highs) if request.exact else None
            return m.Opened(packed, size, held, ids=pack_ids(elements.ids), highs=highs)
        return m.Opened(packed, size, held, cells=snapshot.view.ibf(0, cells).to_bytes())

    def _view(self, request: m.Open) -> View:
        if not request.columns:
            self._projected = None
            return self._replica.view(request.range)
        if not reveals(self._replica.mode):
            raise SyncdError("it is receive-only here, and shows no values")
        self._projecting = self._projecting or self._terms.projections.acquire(blocking=False)
        if not self._projecting:
            raise SyncdError(
                f"the limit is {MAX_PROJECTIONS} comparisons by columns at once; try again later"
            )
        asked = request.range, request.columns
        if not self._projected or self._projected[0] != asked:  # each part opens the same again
            self._projected = asked, project(self._replica, *asked)
        return view_of(self._projected[1])

    def _look(self, request: m.Look, snapshot: Snapshot) -> m.Heads:
        store = self._replica.ledger.store
        found = snapshot.view.find(unpack_ids(request.ids))
        entries = {entry.key: entry for entry in store.by_row(found.refs.tolist())}
        entries |= store.by_key([key for key in request.keys if key not in entries])
        heads = [Head(key, entry.revisions) for key, entry in entries.items()]
        return m.Heads(pack_fingerprint(Fingerprint.of(found)), heads)

    def _trade(self, request: m.Trade, scope: Range, snapshot: Snapshot) -> m.Traded:
        outbox = self._outbox
        if len(outbox) > _MAX_BACKLOG:
            raise ProtocolError("more records were wanted before the earlier ones were taken")
        if (request.want or request.everything or request.answer) and not reveals(self._replica.mode):
            raise ProtocolError("records were wanted although the collection is receive-only")
        applied = accept(self._replica, request.give, self._peer)
        outbox.add(request.want)
        if request.answer:
            outbox.add(applied.ahead)
        if request.everything:
            outbox.add_all(snapshot.view)
        offers = outbox.take()
        self.sent += count_keys(offers)
        self.received += count_keys(request.give)
        skipped, outbox.skipped = applied.skipped + outbox.skipped, 0
        return m.Traded(offers, bool(outbox), applied.conflicts, skipped, self._replica.held(scope))

    def _collect(self, request: m.Collect) -> m.Collected:
        if not self._terms.company() <= set(request.members):
            raise SyncdError(
                "I also share it with a node that you do not; run gc on a node that has all as peers"
            )
        if self._replica.mode == "send-only":
            raise SyncdError("it is send-only here, so run gc here")
        keys = settled(self._replica.ledger, request.tombstones)
        if request.drop:
            forget(self._replica.ledger, request.tombstones)
        return m.Collected(keys)
