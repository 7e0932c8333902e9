import pytest

from syncd.errors import SyncdError
from syncd.replica.ranges import EVERYTHING
from syncd.wire.bykey import mirror
from syncd.wire.exchange import Exchange
from tests.sites import ROWS, days


def drifted(site, ours="two-way", theirs="two-way"):
    a, b = site(ROWS), site(ROWS)
    a.replica.mode, b.replica.mode = ours, theirs
    a.put_all([(100, 1, "only a"), (1, 1, "changed on a"), (5, 5, "both, a"), (40, 40, "outside")])
    a.delete(2)
    b.put_all([(200, 1, "only b"), (3, 3, "changed on b"), (5, 5, "both, b")])
    b.delete(4)
    return a, b


def mirrored(a, b, direction, scope=EVERYTHING, dry_run=False):
    return a.talk(b, lambda exchange: mirror(exchange, direction, dry_run), scope)


@pytest.mark.parametrize("initiator", [0, 1])
@pytest.mark.parametrize("modes", [("send-only", "two-way"), ("two-way", "receive-only")])
def test_records_move_only_as_the_modes_allow(site, modes, initiator):
    a, b = drifted(site, *modes)
    before = a.rows()
    (a, b)[initiator].sync((b, a)[initiator])
    assert a.rows() == before
    assert (b.rows()[100], 2 in b.rows()) == ((1, "only a"), False)


@pytest.mark.parametrize("initiator", [0, 1])
def test_an_empty_send_only_node_is_not_filled(site, initiator):
    a, b = site(), site(ROWS)
    a.replica.mode = "send-only"
    (a, b)[initiator].sync((b, a)[initiator])
    assert a.rows() == {}


@pytest.mark.parametrize("mode", ["send-only", "receive-only", "audit"])
def test_a_node_enforces_its_mode_on_a_peer_that_ignores_it(site, mode, monkeypatch):
    a, b = drifted(site, theirs=mode)
    before = a.rows(), b.rows()
    monkeypatch.setattr(Exchange, "allowed", lambda self, direction: direction)
    with pytest.raises(SyncdError, match=f"although the collection is {mode}"):
        a.sync(b, direction="pull" if mode == "receive-only" else "push")
    assert (a.rows(), b.rows()) == before


def test_audits_of_tables_that_something_else_keeps_equal_show_no_difference(site):
    a, b = site(ROWS), site(ROWS)
    for each in (a, b):
        each.replica.mode = "audit"
        each.put(1, 7, "replicated")
        each.sql("DELETE FROM items WHERE id > 5")
    assert a.talk(b, Exchange.check).result is True
    a.put(2, 2, "drift")
    assert a.diff(b) == ([], [], [2])
    with pytest.raises(SyncdError, match="audit here and audit at"):
        a.sync(b)


@pytest.mark.parametrize("direction", ["pull", "push"])
def test_a_mirror_makes_the_range_exactly_the_other_side_s_and_can_be_undone(site, direction):
    a, b = drifted(site)
    model, copy = (b, a) if direction == "pull" else (a, b)
    expected, before = model.rows(), copy.rows()

    planned = mirrored(a, b, direction, days(0, 10), dry_run=True)
    assert (planned.sent + planned.received, planned.result, copy.rows()) == (7, 2, before)
    mirrored(a, b, direction, days(0, 10))
    assert model.rows() == expected
    assert copy.rows() == expected | {40: before[40]}
    lost = {note for key, (_, note) in before.items() if copy.rows().get(key) != before[key]}
    assert lost <= {note for _, note, _ in copy.history()}

    a.sync(b, days(0, 10))
    assert (model.rows(), a.conflicts(), b.conflicts()) == (expected, {}, {})


@pytest.mark.parametrize("theirs", ["two-way", "audit"])
def test_a_receive_only_node_follows_again_without_conflict_after_a_mirror(site, theirs):
    a, b = drifted(site, "receive-only", theirs)
    mirrored(a, b, "pull")
    assert a.rows() == b.rows()
    b.replica.mode = "two-way"
    b.put(1, 1, "later")
    a.sync(b)
    assert (a.rows(), a.conflicts()) == (b.rows(), {})


def test_a_mirror_cannot_override_a_mode(site):
    a, b = drifted(site, theirs="send-only")
    with pytest.raises(SyncdError, match="cannot mirror"):
        mirrored(a, b, "push")


@pytest.mark.parametrize("column", ["flag INTEGER", "flag INTEGER NOT NULL DEFAULT 0"])
def test_adding_a_column_on_both_sides_makes_no_conflict_and_undoes_no_edit(site, column):
    a, b = site(ROWS), site(ROWS)
    a.put(1, 1, "taken in")
    a.replica.take_in()
    a.put(3, 3, "still in the log")
    a.delete(2)
    b.now += 1000
    a.sql(f"ALTER TABLE items ADD COLUMN {column}")
    with pytest.raises(SyncdError, match='no column "flag"'):
        a.sync(b)
    b.sql(f"ALTER TABLE items ADD COLUMN {column}")
    exchange = a.sync(b)
    assert (exchange.sent, exchange.received, exchange.conflicts) == (3, 0, 0)
    assert a.rows() == b.rows()
