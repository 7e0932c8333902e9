import shutil
import sqlite3

import pytest

from syncd.errors import SyncdError
from syncd.replica.decisions import resolve, restore
from syncd.replica.intake import Paused
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import EVERYTHING
from syncd.replica.state_file import MIGRATIONS, StoreError
from tests.sites import ITEMS, PICKY, ROWS, days

SHOUTING = f"""{ITEMS};
    CREATE TRIGGER shout AFTER INSERT ON items BEGIN UPDATE items SET note = upper(note) WHERE id = new.id; END"""


class Crash(BaseException):
    pass


def crash_in_write(site, after):
    source = site.replica.source
    write = source.write

    def crashing(writes):
        if after:
            write(writes)
        raise Crash

    source.write = crashing


def put_before_write(site, *row):
    source = site.replica.source
    write = source.write

    def racing(writes):
        source.write = write
        site.put(*row)
        return write(writes)

    source.write = racing


def conflicted(site):
    a, b = site(ROWS), site(ROWS)
    a.put(1, 1, "from a")
    b.now += 1000
    b.put(1, 1, "from b")
    assert a.sync(b).conflicts == 1
    return a, b


def test_concurrent_edits_keep_both_values_on_both_nodes(site):
    a, b = conflicted(site)
    assert a.rows()[1] == b.rows()[1] == (1, "from b")
    assert a.conflicts() == b.conflicts() == {1: ["from b", "from a"]}


def test_an_edit_beats_a_concurrent_deletion_and_says_so(site):
    a, b = site(ROWS), site(ROWS)
    a.put(1, 1, "edited")
    b.now += 1000
    b.delete(1)
    a.sync(b)
    assert b.rows()[1] == (1, "edited")
    assert b.conflicts() == {1: ["edited", None]}


@pytest.mark.parametrize(("number", "note", "other"), [(0, "from b", "from a"), (1, "from a", "from b")])
def test_resolving_reaches_the_peer_and_keeps_the_other_value_in_history(site, number, note, other):
    a, b = conflicted(site)
    entry = b.entry(1)
    resolve(b.replica, [(entry, entry.revisions[number])])
    b.sync(a)
    for each in (a, b):
        assert (each.rows()[1], each.conflicts()) == ((1, note), {})
        assert other in [note for _, note, _ in each.history()]


def test_editing_a_conflict_puts_the_loser_in_history(site):
    _, b = conflicted(site)
    b.put(1, 1, "newer")
    assert b.conflicts() == {}
    assert b.history() == [(1, "from a", "superseded")]


def test_what_a_sync_deleted_can_be_restored_everywhere(site):
    a, b = site(ROWS), site(ROWS)
    a.delete(1)
    a.sync(b)
    assert b.history() == [(1, "note 1", "deleted")]
    restore(b.replica, b.replica.ledger.store.past(1))
    a.sync(b, days(1, 2))
    assert a.rows()[1] == b.rows()[1] == (1, "note 1")
    assert a.conflicts() == {}


def test_a_refused_choice_changes_nothing(site):
    a, b = site([(1, 1, "bad")]), site([(1, 1, "good")], PICKY)
    b.put(1, 1, "better")
    a.sync(b)
    entry = b.entry(1)
    with pytest.raises(SyncdError, match="CHECK"):
        resolve(b.replica, [(entry, entry.revisions[1])])
    assert b.entry(1) == entry


def test_a_held_record_blocks_no_other_and_is_passed_on(site):
    a, b, c = site([(1, 1, "bad"), (2, 2, "fine")]), site(schema=PICKY), site()
    assert a.sync(b).held == 1
    assert b.rows() == {2: (2, "fine")}
    assert "CHECK" in b.entry(1).hold.reason
    b.restart()
    assert b.sync(c).held == 1
    assert c.rows() == a.rows()
    assert b.sync(c, days(2, 3)).held == 0


@pytest.mark.parametrize("initiator", [0, 1])
def test_a_held_record_is_written_once_it_fits(site, initiator):
    unique = ITEMS.replace("note TEXT", "note TEXT UNIQUE")
    a, b = site([(1, 1, "same")]), site([(2, 20, "same")], unique)
    assert a.sync(b, days(0, 10)).held == 1
    b.delete(2)
    assert (a, b)[initiator].sync((b, a)[initiator], days(0, 10)).held == 0
    assert b.rows() == {1: (1, "same")}


def test_an_edit_does_not_supersede_a_held_revision_that_it_never_saw(site):
    a, b = site(ROWS), site(ROWS, PICKY)
    a.put(1, 1, "bad")
    a.sync(b)
    b.now += 1000
    b.put(1, 1, "mine")
    assert a.sync(b).held == 0
    assert a.conflicts() == b.conflicts() == {1: ["mine", "bad"]}


def test_a_value_that_the_source_alters_does_not_bounce_and_travels_on_unaltered(site):
    a, b, c = site([(1, 1, "quiet")]), site(schema=SHOUTING), site()
    a.sync(b)
    b.restart()
    again = b.sync(a)
    b.sync(c)
    assert (again.sent, again.received) == (0, 0)
    assert [each.rows()[1][1] for each in (a, b, c)] == ["quiet", "QUIET", "quiet"]


@pytest.mark.parametrize("after", [False, True])
def test_a_crash_around_a_write_loses_nothing_and_makes_no_conflict(site, after):
    a, b = site(ROWS), site(ROWS)
    a.put_all([(1, 1, "changed"), (99, 9, "new")])
    a.delete(2)
    crash_in_write(b, after)
    with pytest.raises(Crash):
        b.sync(a)
    b.restart()
    assert b.sync(a).received == (0 if after else 3)
    assert b.rows() == a.rows()
    assert b.conflicts() == {}
    assert sorted(b.history()) == [(1, "note 1", "overwritten"), (2, "note 2", "deleted")]


def test_an_edit_between_a_crash_and_the_restart_is_kept(site):
    a, b = site(ROWS), site(ROWS)
    a.put(1, 1, "from a")
    crash_in_write(b, after=True)
    with pytest.raises(Crash):
        b.sync(a)
    b.put(1, 1, "from b")
    b.now += 1000
    b.restart()
    b.sync(a)
    assert a.conflicts() == {1: ["from b", "from a"]}
    assert (1, "note 1", "overwritten") in b.history()


def test_a_deletion_between_a_crash_and_the_restart_is_not_undone_silently(site):
    a, b = site([(1, 1, "new")]), site()
    crash_in_write(b, after=True)
    with pytest.raises(Crash):
        b.sync(a)
    b.delete(1)
    b.restart()
    b.sync(a)
    assert a.conflicts() == {1: ["new", None]}


def test_an_edit_just_before_the_write_is_not_overwritten(site):
    a, b = site(ROWS), site(ROWS)
    a.put(1, 1, "from a")
    a.now += 1000
    put_before_write(b, 1, 1, "just now")
    b.sync(a)
    assert b.conflicts() == {1: ["from a", "just now"]}


@pytest.mark.parametrize("after", [False, True])
def test_a_crash_in_a_first_copy_loses_nothing_and_makes_no_conflict(site, after):
    a, b = site(ROWS), site()
    a.put(1, 1, "edited")
    a.delete(2)
    crash_in_write(b, after)
    with pytest.raises(Crash):
        b.sync(a)
    b.restart()
    assert b.sync(a).received == (1 if after else 50)
    assert b.rows() == a.rows()
    assert b.conflicts() == {}
    assert [b.entry(key).revisions for key in range(50)] == [a.entry(key).revisions for key in range(50)]


def test_a_first_copy_keeps_what_is_refused_altered_in_conflict_or_written_meanwhile(site):
    a, other = conflicted(site)
    a.put_all([(2, 2, "bad"), (3, 3, "loud"), (5, None, "unplaced")])
    c = site(schema=SHOUTING.replace(ITEMS, PICKY).replace("new.id;", "new.id AND note = 'loud';"))
    a.sync(c, days(1, 2))
    put_before_write(c, 4, 4, "just now")
    a.sync(c, days(2))
    assert (2 in c.rows(), c.entry(2).hold is not None, c.rows()[3]) == (False, True, (3, "LOUD"))
    assert {key: sorted(notes) for key, notes in c.conflicts().items()} == {
        1: ["from a", "from b"],
        4: ["just now", "note 4"],
    }
    a.sync(c)
    assert (c.replica.ledger.meta.records, c.replica.ledger.meta.unplaced) == (49, 1)
    c.sync(other)
    assert other.rows() == a.rows()


def emptied(site):
    a, b = site(ROWS), site(ROWS)
    a.sql("DELETE FROM items WHERE id >= 10")
    with pytest.raises(Paused, match="lost 40 of its 50"):
        a.sync(b)
    return a, b


def test_a_large_loss_pauses_until_the_user_decides(site):
    a, b = emptied(site)
    a.restart()
    with pytest.raises(SyncdError, match="--refill"):
        b.sync(a)
    with pytest.raises(Paused):
        a.replica.resume()
    assert len(b.rows()) == 50


@pytest.mark.parametrize(("remedy", "left"), [("refill", 50), ("accept", 10)])
def test_a_loss_is_refilled_or_accepted(site, remedy, left):
    a, b = emptied(site)
    a.replica.resume(remedy)
    a.sync(b)
    assert a.rows() == b.rows()
    assert (len(a.rows()), a.replica.ledger.meta.records, a.conflicts()) == (left, left, {})


@pytest.mark.parametrize("reloaded", [ROWS[:5], ROWS], ids=["in part", "whole"])
def test_an_old_dump_pauses_and_none_of_it_spreads_after_a_refill(site, reloaded):
    a, b = site(ROWS), site(ROWS)
    b.sql("UPDATE items SET note = 'newer' WHERE id < 30")
    a.sync(b)
    expected = b.rows()
    a.sql(script=f"DROP TABLE items; {ITEMS}")
    a.put_all(reloaded)
    with pytest.raises(Paused):
        a.sync(b)
    a.replica.resume("refill")
    a.sync(b)
    assert a.rows() == b.rows() == expected


def test_a_refill_leaves_a_healthy_collection_alone(site):
    a, b = site(ROWS), site(ROWS)
    a.delete(1)
    a.replica.resume("refill")
    a.sync(b)
    assert 1 not in b.rows()


def test_putting_the_rows_back_lifts_the_pause(site):
    a, b = emptied(site)
    a.put_all(ROWS)
    a.replica.resume()
    assert a.sync(b).estimate == 0


@pytest.mark.parametrize(("count", "lost"), [(20, 20), (50, 25)])
def test_a_small_loss_is_passed_on(site, count, lost):
    a, b = site(ROWS[:count]), site(ROWS[:count])
    a.sql("DELETE FROM items WHERE id < ?", [lost])
    a.sync(b)
    assert len(b.rows()) == count - lost


def test_a_restored_backup_pauses_and_is_refilled(site, tmp_path):
    a, b = site(ROWS), site(ROWS)
    shutil.copy(a.path, tmp_path / "backup")
    a.put_all([(1, 1, "newer"), (99, 9, "new")])
    a.delete(2)
    a.sync(b)
    expected = b.rows()
    shutil.copy(tmp_path / "backup", a.path)
    with pytest.raises(Paused):
        a.sync(b)
    a.replica.resume("refill")
    a.sync(b)
    assert a.rows() == b.rows() == expected


def test_a_backup_from_before_a_sync_is_noticed_after_a_restart(site, tmp_path):
    a, b = site(), site(ROWS)
    shutil.copy(a.path, tmp_path / "backup")
    a.sync(b)
    a.replica.close()
    shutil.copy(tmp_path / "backup", a.path)
    with pytest.raises(Paused):
        a.start()


def test_a_rescan_finds_what_no_trigger_reported(site):
    a, b = site([(1, 1, "abc")]), site([(1, 1, "abc")])
    db = sqlite3.connect(a.path)
    with db, db.blobopen("items", "note", 1) as blob:
        blob.write(b"xyz")
    db.close()
    assert a.replica.take_in(rescan=True) == 1
    a.sync(b)
    assert b.rows() == {1: (1, "xyz")}


def test_a_restart_rebuilds_the_same_index_without_reading_the_source(site):
    a, _ = conflicted(site)
    a.put(77, None, "nowhere")
    a.delete(3)
    a.replica.take_in()
    with a.replica.view(EVERYTHING) as view:
        before = view.fingerprint()
    a.replica.close()
    a.path.unlink()
    ledger = Ledger(a.state)
    with ledger.index.view(EVERYTHING) as view:
        assert view.fingerprint() == before
    assert (before.count, ledger.meta.records, ledger.meta.unplaced) == (52, 50, 1)
    ledger.store.close()


def test_a_copied_state_store_edits_under_another_actor(site, tmp_path):
    a = site(ROWS)
    actor = a.replica.ledger.meta.actor
    a.restart()
    assert a.replica.ledger.meta.actor == actor
    a.replica.close()
    copy = Ledger(shutil.copy(a.state, tmp_path / "copy"))
    assert copy.meta.actor != actor
    copy.store.close()


def test_a_state_store_restored_in_place_keeps_the_edit_that_it_forgot(site):
    a, b = site(ROWS), site(ROWS)
    a.replica.close()
    backup = {path: path.read_bytes() for path in a.path.parent.glob("a.*")}
    a.start()
    a.put(1, 1, "forgotten")
    a.sync(b)
    a.replica.close()
    for path, content in backup.items():
        path.write_bytes(content)
    a.start()
    a.put(1, 1, "later")
    a.sync(b)
    assert b.conflicts() == {1: ["later", "forgotten"]}


def test_an_older_state_store_learns_what_was_synced_since(site):
    a, b = site(ROWS), site(ROWS)
    a.replica.close()
    backup = a.state.read_bytes()
    a.start()
    b.put(1, 1, "newer")
    b.delete(2)
    a.sync(b)
    a.replica.close()
    a.state.write_bytes(backup)
    a.start()
    b.put(2, 2, "back")
    a.sync(b)
    assert a.rows() == b.rows()
    assert a.rows()[1] == (1, "newer")


def test_a_newer_state_store_is_refused_untouched(site):
    a = site(ROWS)
    a.replica.close()
    db = sqlite3.connect(a.state)
    db.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    db.close()
    before = a.state.read_bytes()
    with pytest.raises(StoreError, match="upgrade syncd"):
        Ledger(a.state)
    assert a.state.read_bytes() == before


def test_a_damaged_state_store_is_named(tmp_path):
    (tmp_path / "state").write_bytes(b"rubbish" * 1000)
    with pytest.raises(StoreError, match="damaged"):
        Ledger(tmp_path / "state")
