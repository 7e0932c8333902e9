"""What the records that a diff found look like on each side."""

from msgspec import Struct

from syncd.replica.offer import Offer, Want
from syncd.sources import show_key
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

    def see(sides: dict[bytes, Side], offer: Offer | None) -> None:
        if offer and offer.value and offer.key not in sides:
            shown = source.show(offer.key, offer.value) if values else None
            sides[offer.key] = Side(source.label(offer.value), shown)

    for offer in exchange.replica.offers([Want(key) for key in plan.only_local + plan.changed]):
        see(ours, offer)
    yield from exchange.peek(plan.only_peer + plan.changed, lambda offer: see(theirs, offer))
    keys = sorted(plan.only_local + plan.only_peer + plan.changed)
    return [Detail(show_key(key), ours.get(key), theirs.get(key)) for key in keys]
