"""What the records that a diff found look like on each side."""

from collections.abc import Iterable

from msgspec import Struct

from syncd.replica.mode import reveals
from syncd.replica.offer import Offer, Want
from syncd.sources import show_key
from syncd.wire.bykey import peek
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange
from syncd.wire.plan import Plan


class Side(Struct, frozen=True, omit_defaults=True):
    label: str | None = None
    value: dict[str, object] | None = None


class Detail(Struct, frozen=True):
    key: object
    local: Side | None
    peer: Side | None


def details(exchange: Exchange, plan: Plan, values: bool) -> Steps[list[Detail]]:
    source = exchange.replica.source
    ours: dict[bytes, Side] = {}
    theirs: dict[bytes, Side] = {}

    def see(sides: dict[bytes, Side], offers: Iterable[Offer | None]) -> None:
        for offer in offers:
            if offer and offer.value and offer.key not in sides:
                shown = source.show(offer.key, offer.value) if values else None
                sides[offer.key] = Side(source.label(offer.value), shown)

    see(ours, exchange.replica.offers([Want(key) for key in plan.only_local + plan.changed]))
    if reveals(exchange.peer_mode):
        yield from peek(exchange, plan.only_peer + plan.changed, lambda offers: see(theirs, offers))
    keys = sorted(plan.only_local + plan.only_peer + plan.changed)
    return [Detail(show_key(key), ours.get(key), theirs.get(key)) for key in keys]
