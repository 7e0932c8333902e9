"""Both sides of asking about categories: what a range holds, and where it differs."""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from syncd.errors import SyncdError
from syncd.replica import category_drift as drift
from syncd.replica.categories import Categories
from syncd.replica.category_summary import summarise
from syncd.replica.mode import reveals
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica
from syncd.wire import messages as m
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange
from syncd.wire.messages import ProtocolError

HINT = 'no category is set; put `category = "COLUMN"` in its section of config.toml'


class Spread(Struct, frozen=True):
    total: int
    parts: list[tuple[str | None, int]]
    """Names as JSON, each with its estimate, the largest first."""
    named: bool
    """Whether the categories that only the peer has are among them."""


def summary_of(replica: Replica, scope: Range, share: float, named: bool = True) -> m.Summed:
    categories = replica.categories
    if categories is None:
        return m.Summed(_count(replica, scope))
    with categories.view(scope) as view:
        found = summarise(view, share)
    names = categories.names(found.colours)
    heavy = [(name if named else None, n) for name, n in zip(names, found.weights, strict=True) if name]
    columns = categories.grouping.category, categories.grouping.weight
    return m.Summed(
        found.count, *columns, found.distinct, found.total, heavy, found.unweighed, categories.unread
    )


def ask_summary(exchange: Exchange, share: float) -> Steps[m.Summed]:
    return (yield from exchange.talk.ask(m.Sum(*exchange.opening, share), m.Summed))


def measure_spread(exchange: Exchange, share: float) -> Steps[Spread]:
    """The coarse sketches name suspects, and a fine one for each suspect settles its share."""
    categories = exchange.replica.categories
    if categories is None:
        raise SyncdError(HINT)
    opening = *exchange.opening, categories.grouping.category
    with categories.view(exchange.scope) as view:
        request = m.Sift(*opening, share, drift.coarse(view).astype("<i2").tobytes())
        sifted = yield from exchange.talk.ask(request, m.Sifted)
        buckets = _array(sifted.moments, "<i8", drift.ROWS, drift.BUCKETS)
        colours = np.union1d(drift.suspects(view, buckets, share), np.array(sifted.colours, np.uint64))
        total = drift.total_of(buckets)
        if not len(colours) or total <= 0:
            return Spread(max(total, 0), [], sifted.named)
        reply = yield from exchange.talk.ask(m.Weigh(*opening, colours.tolist()), m.Weighed)
        theirs = _array(reply.counters, "<i2", len(colours), drift.FINE)
        estimates = drift.moments(drift.fine(view, colours) - theirs).tolist()
    parts = [
        (name or reply.names.get(colour) if colour else "null", min(estimate, total))
        for colour, name, estimate in zip(colours.tolist(), categories.names(colours), estimates, strict=True)
        if min(estimate / total, 1) >= 0.9 * share  # two standard errors, so that none at the share is lost
    ]
    return Spread(total, sorted(parts, key=lambda part: -part[1]), sifted.named)


def answer_stats(replica: Replica, request: m.Sum | m.Sift | m.Weigh) -> m.Summed | m.Sifted | m.Weighed:
    named = reveals(replica.mode)
    if isinstance(request, m.Sum):
        return summary_of(replica, request.range, request.share, named)
    categories = _matching(replica, request.category)
    with categories.view(request.range) as view:
        if isinstance(request, m.Sift):
            theirs = _array(request.counters, "<i2", drift.ROWS, drift.BUCKETS, drift.COARSE)
            buckets = drift.moments(drift.coarse(view) - theirs)
            found = drift.suspects(view, buckets, request.share).tolist() if named else []
            return m.Sifted(buckets.astype("<i8").tobytes(), found, named)
        colours = np.unique(np.array(request.colours, np.uint64))
        names = zip(colours.tolist(), categories.names(colours), strict=True)
        counters = drift.fine(view, colours).astype("<i2").tobytes()
        return m.Weighed(counters, {colour: name for colour, name in names if name and named})


def _matching(replica: Replica, category: str) -> Categories:
    if replica.categories is None or replica.categories.grouping.category != category:
        raise SyncdError(
            f'its category is not "{category[:100]}" here; set the same `category` on both nodes'
        )
    return replica.categories


def _array(data: bytes, dtype: str, *shape: int) -> NDArray[Any]:
    try:
        return np.frombuffer(data, dtype).reshape(shape)
    except ValueError:
        raise ProtocolError(f"a sketch of categories cannot have {len(data)} bytes") from None


def _count(replica: Replica, scope: Range) -> int:
    """The ledger's index also holds deletions and the losers of conflicts, which are left out."""
    store = replica.ledger.store
    inside = np.zeros(store.last_row() + 1, bool)
    winners = {entry.row: entry.revisions[0].id for entries in store.detailed() for entry in entries}
    rows, ids = np.array(list(winners), np.uint32), np.array(list(winners.values()), np.uint64)
    with replica.view(scope) as view:
        for chunk in view.chunks():
            inside[chunk.refs[~np.isin(chunk.refs, rows) | np.isin(chunk.ids, ids)]] = True
    return sum(int(inside[shown].sum()) for shown in store.shown_rows())
