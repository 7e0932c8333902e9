"""The main job, as a user does it: real processes, TLS and SQLite files."""

import signal

from tests.nodes import syncd
from tests.sites import PICKY, ROWS, Items


def paired(cluster, schema=None):
    """A daemon and a node without one, paired by invite."""
    office, laptop = cluster.node("office").start(), cluster.node("laptop")
    there, here = Items(cluster.folder, "office", ROWS, schema), Items(cluster.folder, "laptop", ROWS)
    for node, items in ((office, there), (laptop, here)):
        node.ok(
            "add", "items", "--sqlite", items.path, "--table", "items", "--axis", "day", "--every", "manual"
        )
    laptop.ok("join", office.ok("invite").strip())
    return office, there, laptop, here


def test_a_range_is_estimated_listed_and_made_equal(cluster):
    office, there, laptop, here = paired(cluster, PICKY)
    here.put_all([(1, 1, "changed"), (100, 2, "new"), (40, 40, "outside")])
    there.delete(3)
    span = ("items", "--from", "0", "--to", "10")

    assert 4 <= laptop.json("estimate", *span)["estimate"] <= 6
    assert [laptop.run("estimate", *span, "--over", over).status for over in (1, 10)] == [1, 0]
    compared = laptop.run("compare", *span, "--columns", "day", "--peer", "office")
    assert (compared.status, compared.stdout.split()[4:]) == (1, ["left", "1", "2", "left", "1", "3"])
    listed = laptop.run("diff", *span, "--json")
    assert listed.status == 1
    assert [listed.json[field] for field in ("only_local", "only_peer", "changed")] == [[3, 100], [], [1]]

    assert laptop.json("sync", "items", "--at", "49")["sent"] == 0
    assert laptop.json("status")["collections"][0]["peers"][0]["last_sync"]
    laptop.start()
    assert "sent 2, received 1" in laptop.ok("sync", *span)
    assert "no difference" in laptop.ok("diff", *span)
    assert set(here.rows().items()) - set(there.rows().items()) == {(40, (40, "outside"))}

    office.stop(signal.SIGKILL)
    unreachable = laptop.run("sync")
    assert (unreachable.status, office.address in unreachable.stderr) == (2, True)

    there.put(5, 5, "while it was down")
    here.put(6, 6, "bad")
    office.start().ok("status", "--wait", "60")
    assert laptop.run("sync").status == 3
    assert "6 is held: " in office.ok("status")
    assert here.rows()[5] == (5, "while it was down")


def test_a_conflict_is_shown_resolved_and_undone(cluster):
    office, there, laptop, here = paired(cluster)
    laptop.start()
    here.put(1, 1, "mine \x1b[31m")
    there.put(1, 1, "theirs")
    assert laptop.json("sync", "items")["conflicts"] == 1

    (conflict,) = office.json("conflicts", "items")["conflicts"]
    notes = [each["value"]["note"] for each in conflict["revisions"]]
    assert (conflict["key"], sorted(notes)) == (1, ["mine \x1b[31m", "theirs"])
    listed = office.ok("conflicts", "items", "1", "--limit", "1")
    assert "\x1b" not in listed and conflict["tag"] in listed

    office.ok("resolve", "items", "1", "--keep", "2", "--tag", conflict["tag"])
    laptop.ok("sync")
    assert here.rows()[1] == there.rows()[1] == (1, notes[1])
    assert "No conflicts" in laptop.ok("conflicts", "items")

    past = laptop.json("history", "items", "1")["history"][0]
    assert "overwritten" in laptop.ok("history", "items")
    laptop.ok("restore", "items", past["id"])
    laptop.ok("sync")
    assert there.rows()[1] == (1, notes[0])

    there.sql("DELETE FROM items")
    assert "--refill" in laptop.run("sync").stderr
    assert f"up to {len(ROWS):,} records" in office.ok("resume", "items", "--refill")
    laptop.ok("sync")
    assert office.json("verify", "items") == {"records": len(ROWS), "repaired": 0}

    there.sql("DELETE FROM items")
    assert "paused" in laptop.run("sync").stderr
    assert f"the change to {len(ROWS):,} records" in office.ok("resume", "items", "--accept")
    laptop.ok("sync")
    assert not here.rows()


def test_the_demo_runs_and_cleans_up(tmp_path):
    outcome = syncd("demo", env={"TMPDIR": str(tmp_path)}, timeout=200)
    assert (outcome.status, list(tmp_path.iterdir())) == (0, [])
    assert "0 differ in March, 0 in the other months" in outcome.stdout
