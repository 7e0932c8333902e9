"""The two replicas of the wire transcript. Their clocks and actors are fixed, and so are their messages."""

from tests.sites import Site, days

RANGE = days(0, 250)


def drifted(folder):
    rows = [(key, key, f"note {key}") for key in range(300)]
    initiator, responder = (Site(folder, name, rows) for name in "ab")
    for site in (initiator, responder):
        site.replica.ledger.note(actor=site.name.encode() * 8)
    initiator.put_all([(1, 1, "ours"), (2, 2, "given " * 100), (280, 280, "outside")])
    initiator.delete(3)
    responder.put_all([(1, 1, "theirs"), (4, 4, "taken " * 100), (1000, 5, "new")])
    responder.delete(6)
    for site in (initiator, responder):
        site.replica.take_in()
    return initiator, responder
