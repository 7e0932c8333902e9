"""An exchange about chosen columns, which finds how given rows differ from those of a peer's range."""

from collections.abc import Sequence

from syncd.index import View
from syncd.index.view import part_of
from syncd.replica.projection import Tally, elements_of, view_of
from syncd.sketch import Fingerprint
from syncd.wire import messages as m
from syncd.wire.codec import pack_ids
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Difference, Exchange


def compare_with_peer(
    exchange: Exchange, ours: Sequence[Tally], columns: tuple[str, ...]
) -> Steps[tuple[list[Tally], list[Tally]]]:
    """Returns the tallies that only we have, and those that only the peer has."""
    left: list[Tally] = []
    right: list[Tally] = []
    with view_of(ours) as whole:

        def view() -> View:
            return part_of(whole, 0, 1)

        def name(difference: Difference, gap: Fingerprint) -> Steps[bool]:
            found: list[Tally] = []
            for start in range(0, len(difference.theirs), m.LOOK_RECORDS):
                ids = pack_ids(difference.theirs[start : start + m.LOOK_RECORDS])
                found += (yield from exchange.talk.ask(m.Look(ids), m.Tallies)).tallies
            if any(not 0 < each.count < 1 << 48 for each in found):
                raise m.ProtocolError("a row's count is out of range")
            if Fingerprint.of(difference.ours) - Fingerprint.of(elements_of(found)) != gap:
                return False
            left.extend(ours[at] for at in difference.ours.refs.tolist())
            right.extend(found)
            return True

        yield from exchange.reconcile(view, name, columns=columns)
    return left, right
