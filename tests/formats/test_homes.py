"""Homes that an earlier version wrote open with all that they held."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.nodes import pair
from tests.postgres import run_sql
from tests.sites import Items

ID = "798605e6716931176953e74ca0f986505affacd0454559506fa10928683f93a5"
NOTES = {0: "note 0", 1: "mine", 2: "note 2", 4: "overwritten", 5: "pending"} | {
    key: f"note {key}" for key in range(6, 10)
}


@pytest.fixture(autouse=True)
def _history_outlasts_the_fixture(request):
    if "old" in request.fixturenames:
        config = request.getfixturevalue("old").home.config
        config.write_text(config.read_text().replace("\nevery = ", '\nhistory = "36500d"\nevery = '))


def notes(path):
    with closing(sqlite3.connect(path)) as db:
        return dict(db.execute("SELECT id, note FROM items"))


def conflicts(node):
    listed = node.call("conflicts", name="items")["conflicts"]
    return {each["key"]: [revision["value"]["note"] for revision in each["revisions"]] for each in listed}


def test_the_old_home_shows_all_that_it_stored(old):
    status = old.json("status")
    assert (status["id"], status["name"], [peer["name"] for peer in status["peers"]]) == (
        ID,
        "laptop",
        ["office"],
    )
    facts = ("state", "records", "conflicts", "held")
    assert {each["name"]: [each[fact] for fact in facts] for each in status["collections"]} == {
        "items": ["ready", 9, 1, 1],
        "events": ["ready", 2, 0, 0],
        "notes": ["ready", 1, 0, 0],
    }
    (held,) = status["collections"][0]["held_records"]
    assert (held["key"], "CHECK" in held["reason"]) == (2, True)
    assert conflicts(old) == {1: ["mine", "theirs"]}

    history = {past["key"]: past for past in old.call("history", name="items")["history"]}
    assert [history[key]["value"]["note"] for key in (3, 4)] == ["note 3", "note 4"]
    assert {past["key"] for past in old.call("history", name="events")["history"]} == {"lunch", "party"}
    assert [past["key"] for past in old.call("history", name="notes")["history"]] == ["gone"]
    assert json.loads(old.ok("export", "notes")) == {"key": "kept", "value": {"n": 1}}
    assert notes(old.home.path / "shop.db") == NOTES
    assert [old.call("verify", name=name)["repaired"] for name in ("items", "events", "notes")] == [0, 0, 0]

    old.ok("restore", "items", history[3]["id"])
    assert notes(old.home.path / "shop.db")[3] == "note 3"


def test_the_old_home_syncs_with_a_fresh_node(old, cluster):
    with closing(sqlite3.connect(old.home.path / "shop.db")) as db, db:
        db.execute("INSERT INTO items VALUES (20, 20, 'through the old triggers')")
    fresh = cluster.node("fresh").start()
    items = Items(cluster.folder, "fresh", [(3, 3, "note 3"), (30, 30, "fresh")])
    calendar = cluster.folder / "calendar"
    calendar.mkdir()
    table = {"location": str(items.path), "table": "items", "axes": ["day"]}
    fresh.call("add", name="items", kind="sqlite", **table, every="manual")
    fresh.call("add", name="events", kind="calendar", location=str(calendar), every="manual")
    fresh.call("add", name="notes", kind="records", every="manual")
    pair(fresh, old)

    assert old.run("sync", "--peer", "fresh").status == 3
    # The tombstone deletes row 3, and the held value of row 2 travels on.
    merged = NOTES | {20: "through the old triggers", 30: "fresh"}
    assert (notes(old.home.path / "shop.db"), notes(items.path)) == (merged, merged | {2: "bad"})
    assert conflicts(fresh) == {1: ["mine", "theirs"]}
    lines = [line for file in calendar.glob("*.ics") for line in file.read_text().splitlines()]
    assert sorted(line for line in lines if "SUMMARY" in line) == ["SUMMARY:late lunch", "SUMMARY:pending"]
    assert json.loads(fresh.ok("export", "notes")) == {"key": "kept", "value": {"n": 1}}


def test_the_old_postgres_tracking_continues(old_postgres, cluster):
    run_sql(old_postgres.dsn, "INSERT INTO items VALUES (4, 4, 'through the old triggers')")
    fresh = cluster.node("fresh").start()
    items = Items(cluster.folder, "fresh", [(2, 2, "b"), (3, 3, "c")])
    table = {"location": str(items.path), "table": "items", "axes": ["day"]}
    fresh.call("add", name="items", kind="sqlite", **table, every="manual")
    pair(fresh, old_postgres)
    assert old_postgres.json("sync")["conflicts"] == 0
    expected = {1: "a", 2: "pending", 4: "through the old triggers"}
    assert notes(items.path) == dict(run_sql(old_postgres.dsn, "SELECT id, note FROM items")) == expected
