"""The initiator's side of an exchange: estimate, fetch, peel, transfer."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Final, Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from syncd.errors import SyncdError
from syncd.index import View
from syncd.replica.intake import Progress, quiet
from syncd.replica.mode import Mode, receives, sends
from syncd.replica.offer import Want
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica
from syncd.replica.revision import Revisions
from syncd.replica.source import Reference
from syncd.sketch import IBF, MAX_CELLS, Elements, Estimator, Fingerprint, MinHash, Overlap, more_cells
from syncd.wire import messages as m
from syncd.wire.codec import pack_ids, unpack_ids
from syncd.wire.conversation import WINDOW, Conversation, Steps
from syncd.wire.limits import check_heads
from syncd.wire.messages import ProtocolError, pack_fingerprint, unpack_fingerprint
from syncd.wire.plan import Plan
from syncd.wire.snapshot import Snapshot, estimate, minhash_of
from syncd.wire.transfer import Outbox, accept, count_keys

Direction = Literal["both", "push", "pull"]

ESTIMATE_COUNTERS: Final = 2048
_FAR = 0.8
"""Past this Jaccard distance, the estimator's error of 3% of the difference drowns what the ranges share."""
_FETCHES = 4
"""How often a stalled peel asks for further cells before the exchange lists hashes."""


class Difference(Struct, frozen=True):
    """The elements that only one side has."""

    ours: Elements
    theirs: NDArray[np.uint64]


class Exchange:
    """One estimate, diff or sync of one range with one peer. The counts grow as it runs."""

    def __init__(
        self, replica: Replica, collection: str, peer: str, scope: Range, progress: Progress = quiet
    ) -> None:
        """The caller has just taken in the source's changes."""
        self.replica = replica
        self._collection = collection
        self.peer = peer
        self._progress = progress
        self._schema = m.schema_hash(replica.ledger.schema)
        self.talk = Conversation(peer, replica.ledger.schema)
        self.scope = scope
        self.cost = self.talk.cost
        self.estimate = self.sent = self.received = self.conflicts = 0
        self.skipped = self._peer_held = 0
        self.needs: set[Reference] = set()
        self.peer_mode: Mode = "two-way"

    @property
    def opening(self) -> tuple[str, bytes, Range]:
        return self._collection, self._schema, self.scope

    @property
    def held(self) -> int:
        """Records in the range that one side's source does not show as it should."""
        return self.replica.held(self.scope) + self._peer_held + self.skipped

    def check(self) -> Steps[bool]:
        """Narrows the range to the peer's window, and tells whether it is equal."""
        reply = yield from self.talk.ask(m.Check(*self.opening, window=True), m.Checked)
        if not self.replica.ledger.index.admits(reply.range):
            raise ProtocolError("the range does not fit the axis")
        self.scope, self.peer_mode = self.scope.overlap(reply.range), reply.mode
        with self.replica.view(self.scope) as view:
            return view.fingerprint() == unpack_fingerprint(reply.fingerprint)

    def measure(self) -> Steps[tuple[int, int]]:
        """Estimates the difference. Returns how many elements each side has."""
        request = m.Check(*self.opening, counters=ESTIMATE_COUNTERS)
        reply = yield from self.talk.ask(request, m.Checked)
        with self.replica.view(self.scope) as view:
            ours, theirs = view.fingerprint(), unpack_fingerprint(reply.fingerprint)
            difference = view.estimator(ESTIMATE_COUNTERS) - Estimator.from_bytes(
                reply.estimator, m.WIDE_BITS
            )
        self.estimate = estimate(difference, ours, theirs)
        both = ours.count + theirs.count
        if ours.count and theirs.count and Overlap(ours.count, theirs.count, self.estimate).jaccard > _FAR:
            reply = yield from self.talk.ask(m.Check(*self.opening, minhash=True), m.Checked)
            with self.replica.view(self.scope) as view:
                shared = minhash_of(view).jaccard(MinHash.from_bytes(reply.minhash))
            self.estimate = round(
                Overlap(ours.count, theirs.count, both * (1 - shared) / (1 + shared)).hamming
            )
        return ours.count, theirs.count

    def diff(self, plan: Plan) -> Steps[None]:
        """Fills `plan` with what a sync would do."""
        yield from self.reconcile(partial(self.replica.view, self.scope), partial(self._look, plan))

    def sync(self, direction: Direction = "both") -> Steps[None]:
        def settle(difference: Difference, gap: Fingerprint) -> Steps[bool]:
            plan = Plan()
            if proved := (yield from self._look(plan, difference, gap)):
                yield from self.carry_out(plan, self.allowed(direction))
            return proved

        yield from self.reconcile(lambda: self.replica.view(self.scope), settle, direction)
        # A record may have been held for one that came in a later batch.
        if self.held > self.skipped:
            yield from self.retry()

    def retry(self) -> Steps[None]:
        """Has both sides try their held records again, and learns which parents those still lack."""
        yield from self.talk.send(m.Retry(*self.opening))
        self.replica.retry()
        reply = yield from self.talk.receive(m.Retried)
        self._peer_held, self.needs = reply.held, {*reply.needs, *self.replica.needs()}

    def allowed(self, direction: Direction) -> Direction:
        """What both nodes' modes leave of a direction."""
        ours, theirs = self.replica.mode, self.peer_mode
        push = direction != "pull" and sends(ours) and receives(theirs)
        pull = direction != "push" and receives(ours) and sends(theirs)
        if not (push or pull):
            way = "either way" if direction == "both" else f"by --{direction}"
            raise SyncdError(
                f'it is {ours} here and {theirs} at peer "{self.peer}", so no record can move {way}; '
                "`syncd diff` compares them"
            )
        return "both" if push and pull else "push" if push else "pull"

    def reconcile(
        self,
        view: Callable[[], View],
        settle: Callable[[Difference, Fingerprint], Steps[bool]],
        direction: Direction | None = None,
        columns: tuple[str, ...] = (),
    ) -> Steps[None]:
        """Finds the difference part by part. Given a direction, it streams where one side is empty.

        `settle` acts on a part's difference if that explains the gap between the fingerprints, and tells so.
        """
        todo = [(0, 1, False)]
        while todo:
            part, parts, exact = todo.pop()
            with closing(Snapshot(view(), part, parts)) as snapshot:
                ours = snapshot.fingerprint
                stream = direction in ("both", "push" if ours.count else "pull")
                estimator = snapshot.view.estimator(m.SYNC_COUNTERS).to_bytes(m.SYNC_BITS)
                opening = (*self.opening, pack_fingerprint(ours), estimator)
                reply = yield from self.talk.ask(
                    m.Open(*opening, part, parts, stream, exact, columns), m.Opened
                )
                theirs = unpack_fingerprint(reply.fingerprint)
                self._peer_held, self.peer_mode = reply.held, reply.mode
                if direction and direction != (allowed := self.allowed(direction)):
                    direction = allowed
                    if stream and ours != theirs and 0 in (ours.count, theirs.count):
                        todo.append((part, parts, exact))  # the stream may run the wrong way
                        continue
                if parts == 1:
                    self.estimate = reply.estimate

                if ours == theirs:
                    continue
                if stream and 0 in (ours.count, theirs.count):
                    yield from self._stream(snapshot.view, bool(ours.count), direction == "both")
                    continue
                if reply.parts:
                    if parts * reply.parts > m.MAX_PARTS:
                        raise ProtocolError("the difference was split into too many parts")
                    todo += [(part + parts * each, parts * reply.parts, exact) for each in range(reply.parts)]
                    continue
                difference = yield from self._find(snapshot, reply)
            if difference is not None and (yield from settle(difference, ours - theirs)):
                continue
            if exact:
                raise ProtocolError("the listed hashes do not match their fingerprint")
            todo.append((part, parts, True))

    def _find(self, snapshot: Snapshot, reply: m.Opened) -> Steps[Difference | None]:
        """None if chance, or the peer, made the sketch useless."""
        if reply.ids is not None:
            return _by_list(snapshot.elements(), reply.ids, reply.highs)
        if reply.cells is None:
            raise ProtocolError("Opened came without cells")
        view, fetched = snapshot.view, IBF.from_bytes(reply.cells)
        if not 0 < len(fetched) <= MAX_CELLS:
            raise ProtocolError(f"{len(fetched):,} cells came; the limit is {MAX_CELLS:,}")
        gap = snapshot.fingerprint - unpack_fingerprint(reply.fingerprint)
        cells = view.ibf(0, len(fetched)) - fetched
        for fetches_left in reversed(range(_FETCHES + 1)):
            peeled = cells.peel()
            if peeled.complete and _explains(peeled.added, peeled.removed, gap):
                return Difference(view.find(peeled.added), peeled.removed)
            start, stop = len(cells), min(more_cells(len(cells)), MAX_CELLS)
            if not fetches_left or start == stop:
                break
            more = yield from self.talk.ask(m.More(start, stop), m.Cells)
            cells = cells.extended(view.ibf(start, stop) - IBF.from_bytes(more.cells, start))
        return None

    def _look(self, plan: Plan, difference: Difference, gap: Fingerprint) -> Steps[bool]:
        """Settles by key what was found by range. True if it explains both fingerprints to the last bit."""
        store = self.replica.ledger.store
        rows, ids = np.sort(difference.ours.refs), difference.theirs
        starts = list(reversed(range(0, max(len(rows), len(ids)), m.LOOK_RECORDS)))
        asked: list[list[bytes]] = []
        while starts or asked:
            while starts and len(asked) < WINDOW:
                batch = slice(start := starts.pop(), start + m.LOOK_RECORDS)
                asked.append(store.keys(rows[batch].tolist()))
                yield from self.talk.send(m.Look(pack_ids(ids[batch]), asked[-1]))
            reply = yield from self.talk.receive(m.Heads)
            gap += unpack_fingerprint(reply.found)
            self.compare_heads(asked.pop(0), reply, plan)
            self._progress("comparing", plan.keys, max(plan.keys, len(rows), len(ids)))
        return Fingerprint.of(difference.ours) == gap

    def compare_heads(self, asked: list[bytes], reply: m.Heads, plan: Plan) -> None:
        check_heads(reply.heads)
        heads: dict[bytes, Revisions] = dict.fromkeys(asked, ())
        heads |= {head.key: head.revisions for head in reply.heads}
        for entry in self.replica.ledger.entries(list(heads)):
            plan.add(entry.key, entry.revisions, heads[entry.key])

    def carry_out(self, plan: Plan, direction: Direction) -> Steps[None]:
        outbox = Outbox(self.replica)
        outbox.add(plan.give if direction != "pull" else [])
        self.conflicts += plan.conflicts
        yield from self.transfer(outbox, plan.want if direction != "push" else [])

    def _stream(self, view: View, outward: bool, answer: bool) -> Steps[None]:
        """One side is empty, so the other sends all that it has."""
        outbox = Outbox(self.replica)
        if outward:
            outbox.add_all(view)
        self.conflicts += yield from self.transfer(outbox, [], not outward, answer)

    def transfer(
        self, outbox: Outbox, wants: list[Want], everything: bool = False, answer: bool = False
    ) -> Steps[int]:
        """Returns how many conflicts the streamed records met. With `answer`, newer revisions come back for them."""
        talk, conflicts, more = self.talk, 0, everything
        if everything:
            yield from talk.send(m.Trade(everything=True))
        while more or wants or outbox or talk.unanswered:
            while (more or wants or outbox) and talk.unanswered < WINDOW:
                trade = m.Trade()
                if not more:
                    trade = m.Trade(outbox.take(), wants[: m.BATCH_RECORDS], answer=answer and not everything)
                    wants = wants[m.BATCH_RECORDS :]
                self.sent += count_keys(trade.give)
                yield from talk.send(trade)
            reply = yield from talk.receive(m.Traded)
            applied = accept(self.replica, reply.offers, self.peer)
            if everything and answer:
                outbox.add(applied.ahead)
            more, self._peer_held = reply.more, reply.held
            conflicts += applied.conflicts if everything else reply.conflicts
            self.received += count_keys(reply.offers)
            self.skipped += applied.skipped + reply.skipped
            moved = self.sent + self.received
            self._progress("syncing", moved, max(moved, self.estimate))
        self.skipped += outbox.skipped
        return conflicts


def _explains(added: NDArray[np.uint64], removed: NDArray[np.uint64], gap: Fingerprint) -> bool:
    """The count and the low 64 bits of the sum. The peer supplies the high bits of its ids with their keys."""
    total = int(added.sum(dtype=np.uint64)) - int(removed.sum(dtype=np.uint64))
    return len(added) - len(removed) == gap.count and (total - gap.total) % (1 << 64) == 0


def _by_list(ours: Elements, ids: bytes, highs: bytes | None) -> Difference:
    theirs = unpack_ids(ids)
    if highs is not None and len(highs) != len(ids):
        raise ProtocolError("the ids and their high halves differ in number")
    left, right = ours.ids, theirs
    if highs is not None:
        left = np.column_stack([left, ours.highs]).view("V16").ravel()
        right = np.column_stack([right, unpack_ids(highs)]).view("V16").ravel()
    only = ~np.isin(left, right)
    return Difference(ours[only], theirs[~np.isin(right, left)])
