import random
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from syncd.daemon.node import Node
from syncd.errors import SyncdError
from syncd.sources.sqlite.source import SqliteSource
from tests.daemon.local import command
from tests.daemon.shops import share, shop

_chance = random.Random(7)
ROWS = [
    (key, key % 50, _chance.choice(["big", "big", "mid", None, *(f"rare {key % 900}",) * 4]))
    for key in range(12_000)
]


def sql(site, statement):
    with closing(sqlite3.connect(site.path)) as db, db:
        return db.execute(statement).fetchall()


def assert_matches(result, site, low, high):
    notes = [note for (note,) in sql(site, f"SELECT note FROM items WHERE day >= {low} AND day < {high}")]
    true = Counter(filter(None, notes))
    assert (result["count"], result["total_weight"]) == (len(notes), true.total())
    assert result["distinct"] == pytest.approx(len(true), rel=0.06)
    found = {each["category"]: each["weight"] for each in result["heavy"]}
    assert found.keys() >= {note for note, count in true.items() if count >= true.total() / 10} != set()
    assert all(0 <= weight - true[note] <= result["weight_error"] for note, weight in found.items())


async def test_ranges_match_sql_after_updates_inserts_and_deletes(nodes):
    a = await shop(nodes, "a", ROWS, category="NOTE")
    for change in (
        "UPDATE items SET note = 'new' WHERE id % 5 = 0",
        "DELETE FROM items WHERE note = 'mid' AND id % 2",
        "INSERT INTO items SELECT id + 50000, 49 - day, 'more' FROM items WHERE id % 4 = 0",
    ):
        sql(a, change)
        for low, high in ((0, 50), (3, 41)):
            assert_matches(await a.do("stats", low=str(low), high=str(high)), a, low, high)
        assert_matches(await a.do("stats", at="8"), a, 8, 9)
    assert (await a.do("stats", low="90"))["distinct"] == 0


async def test_a_restart_reads_only_what_changed_and_survives_a_damaged_file(nodes, monkeypatch):
    a = await shop(nodes, "a", ROWS[:2000], category="note")
    shown, show = [], SqliteSource.show
    monkeypatch.setattr(SqliteSource, "show", lambda *given: shown.append(1) or show(*given))
    for damaged, reads in ((False, 300), (True, 1990)):
        await nodes.stop(a.node)
        sql(a, "UPDATE items SET note = 'new' WHERE id < 300")
        sql(a, "DELETE FROM items WHERE id >= 1990")
        if damaged:
            next(a.node.home.state.glob("*.categories")).write_bytes(b"rubbish" * 1000)
        shown.clear()
        a.node = await nodes.start(a.node.home, kind=Node)
        assert_matches(await a.do("stats"), a, 0, 50)
        assert len(shown) == reads


async def test_weights_count_in_hundredths_and_unusable_ones_are_reported(nodes):
    weights = ["1.25", "2.004", None, "-1", "much", "1e30", "nan"]
    a = await shop(nodes, "a", [(key, 12, w) for key, w in enumerate(weights)], category="day", weight="note")
    result = await a.do("stats")
    assert (result["count"], result["heavy"]) == (7, [{"category": 12, "weight": 3.25}])
    assert result["bad_weights"] == 4 and "in 4 of the records" in result["warnings"][0]


async def test_without_a_category_only_live_records_are_counted_and_nothing_is_stored(nodes):
    a = await shop(nodes, "a", ROWS[:100])
    sql(a, "DELETE FROM items WHERE id < 3")
    result = await a.do("stats", high="10")
    assert result["count"] == 17 and "no category" in result["warnings"][0]
    assert not list(a.node.home.state.glob("*.categories"))


async def test_bad_options_are_refused(nodes):
    with pytest.raises(SyncdError, match='no column "nope"'):
        await shop(nodes, "a", category="nope")
    with pytest.raises(SyncdError, match="give a category too"):
        await shop(nodes, "b", weight="day")
    c, d = await shop(nodes, "c", category="note"), await shop(nodes, "d")
    await share(c, d)
    with pytest.raises(SyncdError, match="is a share"):
        await c.do("stats", heavy=0)
    with pytest.raises(SyncdError, match="same `category` on both"):
        await c.do("stats", drift=True)


async def test_drift_names_the_categories_of_updates_inserts_and_deletes(nodes):
    a, b = [await shop(nodes, name, ROWS, category="note") for name in "ab"]
    await share(a, b)
    assert (await a.do("stats", drift=True))["estimate"] == 0
    sql(b, "UPDATE items SET day = day + 1 WHERE note = 'mid' AND id < 2000")
    sql(b, "INSERT INTO items SELECT id + 50000, day, 'only there' FROM items WHERE id < 300")
    sql(a, "DELETE FROM items WHERE note IS NULL AND id < 1600")
    sql(a, "DELETE FROM items WHERE note LIKE 'rare%' AND id < 200")
    true = Counter(row[2] for row in set(sql(a, "SELECT * FROM items")) ^ set(sql(b, "SELECT * FROM items")))
    result = await a.do("stats", drift=True)
    assert (result["estimate"], result["record_bytes"]) == (pytest.approx(true.total(), rel=0.1), 0)
    assert {each["category"]: each["share"] for each in result["drift"]} == {
        note: pytest.approx(true[note] / true.total(), rel=0.15) for note in ("mid", "only there", None)
    }
    assert_matches(await a.do("stats", peer="b", high="30"), b, 0, 30)


async def test_a_receive_only_peer_shows_no_names(nodes):
    a = await shop(nodes, "a", [(1, 1, "ours")], category="note")
    b = await shop(nodes, "b", [(2, 1, "secret")], category="note", mode="receive-only")
    await share(a, b)
    for drift in (False, True):
        result = await a.do("stats", peer="b", drift=drift)
        assert "secret" not in str(result) and "receive-only" in result["warnings"][0]


async def test_an_event_counts_once_in_each_of_its_categories(nodes, tmp_path):
    events = ["CATEGORIES:work,a\\, b\r\nCATEGORIES:work,trip\r\n", "CATEGORIES:work\r\n", ""]
    body = "".join(
        f"BEGIN:VEVENT\r\nUID:{uid}\r\nDTSTART:20240101T100000Z\r\nDTEND:20240101T1{uid + 1}0000Z\r\n"
        f"{lines}END:VEVENT\r\n"
        for uid, lines in enumerate(events)
    )
    (path := tmp_path / "a.ics").write_text(f"BEGIN:VCALENDAR\r\nVERSION:2.0\r\n{body}END:VCALENDAR\r\n")
    node = await nodes.start("a", kind=Node)
    await command(node, "add", name="cal", kind="calendar", location=str(path), category="CATEGORIES")
    for at, count, heavy in (("10:30", 3, {"work": 2, "trip": 1, "a, b": 1}), ("11:30", 2, {"work": 1})):
        result = await command(node, "stats", name="cal", at=f"2024-01-01T{at}")
        assert (result["count"], {e["category"]: e["weight"] for e in result["heavy"]}) == (count, heavy)
