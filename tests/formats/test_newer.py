"""What a later version wrote is refused, and left as it is."""

import sqlite3
from contextlib import closing

import msgpack
import pytest

from syncd.errors import SyncdError
from tests.postgres import run_sql

NEWER = "PRAGMA user_version = 99"
REFUSAL = "format 99.*upgrade syncd"


@pytest.mark.parametrize(
    ("name", "pattern", "statement"),
    [
        ("items", "state/items-*.sqlite", NEWER),
        ("notes", "records/notes-*.sqlite", NEWER),
        ("events", "state/events-*.source", NEWER),
        ("items", "shop.db", "UPDATE _syncd_attachments SET format = 99"),
    ],
)
def test_a_newer_file_is_refused_untouched_and_stops_no_other_collection(old, name, pattern, statement):
    (file,) = old.home.path.glob(pattern)
    with closing(sqlite3.connect(file)) as db, db:
        db.execute(statement)
    before = file.read_bytes()
    with pytest.raises(SyncdError, match=REFUSAL):
        old.call("verify", name=name)
    states = {each["name"]: each["state"] for each in old.call("status")["collections"]}
    assert states == {"items": "ready", "events": "ready", "notes": "ready", name: "error"}
    assert file.read_bytes() == before


def test_newer_tracking_in_sqlite_is_neither_removed_nor_joined(old):
    file = old.home.path / "shop.db"
    with closing(sqlite3.connect(file)) as db, db:
        db.execute("UPDATE _syncd_attachments SET format = 99")
    before = file.read_bytes()
    with pytest.raises(SyncdError, match=REFUSAL):
        old.call("add", name="again", kind="sqlite", location=str(file), table="items")
    assert "format 99" in old.call("remove", name="items")["warnings"][0]
    assert file.read_bytes() == before


def test_a_newer_config_is_neither_run_nor_edited(old):
    text = "format = 99\nnovelty = true\n" + old.home.config.read_text()
    old.home.config.write_text(text)
    for command in (["run"], ["peer", "remove", "office"]):
        outcome = old.run(*command)
        assert (outcome.status, "format 99" in outcome.stderr) == (2, True)
    assert old.home.config.read_text() == text


def test_newer_tracking_in_postgres_is_neither_read_nor_removed(old_postgres):
    dsn = old_postgres.dsn
    [(log,)] = run_sql(
        dsn, "SELECT tablename FROM pg_tables WHERE schemaname = '_syncd' AND tablename ~ '^log'"
    )
    run_sql(dsn, f"COMMENT ON TABLE _syncd.{log} IS 'syncd format 99'")
    with pytest.raises(SyncdError, match=REFUSAL):
        old_postgres.call("verify", name="items")
    assert "format 99" in old_postgres.call("remove", name="items")["warnings"][0]
    assert run_sql(dsn, f"SELECT key FROM _syncd.{log}") == [(["2"],)]


def test_a_newer_own_file_of_postgres_is_refused_untouched(old_postgres):
    (file,) = old_postgres.home.state.glob("*.source")
    newer = msgpack.packb({"format": 99, "mark": "of another shape"})
    file.write_bytes(newer)
    with pytest.raises(SyncdError, match=REFUSAL):
        old_postgres.call("verify", name="items")
    assert file.read_bytes() == newer
