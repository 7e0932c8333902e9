import random
import time
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import psycopg
import pytest

from syncd.replica.source import SourceBusy, SourceReplaced, SourceUnavailable
from syncd.sources.postgres import log
from syncd.sources.postgres.database import POOL_SIZE
from syncd.sources.postgres.source import LOOK_EVERY, TrackedSource
from tests.postgres import Server, name_in, run_sql
from tests.sources.postgres.attached import PLAIN, settings_for
from tests.sources.tables import kinds, pack

PARTITIONED = """
    CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10);
    CREATE TABLE high PARTITION OF t FOR VALUES FROM (10) TO (20);
    INSERT INTO t VALUES (1, 'a'), (11, 'b');
"""


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_late_commit_is_reported_after_later_ones_were_acknowledged(attach, session):
    app = attach(PLAIN)
    session.execute("INSERT INTO t VALUES (3, 'slow')")
    for key in (4, 5):
        app.sql(f"INSERT INTO t VALUES ({key}, 'quick')")
        assert app.changed() == {key}
    session.commit()
    assert app.changed() == {3}
    assert app.rows(f"SELECT count(*) FROM _syncd.log_{app.attachment}") == [(0,)]
    assert app.rows(f"SELECT count(*) FROM _syncd.batches_{app.attachment}") == [(1,)]


def test_following_the_changes_of_concurrent_writers_misses_nothing(attach, dsn):
    app, copy = attach("CREATE TABLE t (id int PRIMARY KEY, v int)"), {}

    def keep_writing(writer):
        chance = random.Random(writer)
        with psycopg.connect(dsn) as db:
            for step in range(300):
                key = 1000 * writer + chance.randrange(200)
                db.execute(f"DELETE FROM t WHERE id = {key}")
                if chance.random() < 0.8:
                    db.execute(f"INSERT INTO t VALUES ({key}, {step})")
                if chance.random() < 0.5**writer:
                    db.commit()

    with ThreadPoolExecutor() as threads:
        writers, done = [threads.submit(keep_writing, writer) for writer in range(5)], False
        while not done:
            done = all(writer.done() and not writer.result() for writer in writers)
            copy |= app.source.read([pack(key) for key in app.changed()])
    assert {key: record for key, record in copy.items() if record} == app.records() != {}


def test_updated_key_is_a_deletion_and_an_insert(attach):
    app = attach(PLAIN)
    app.sql("UPDATE t SET id = 7 WHERE id = 1")
    assert app.changed() == {1, 7}


@pytest.mark.parametrize(
    "statement",
    [
        "TRUNCATE t",
        "TRUNCATE low",
        "DROP TABLE low",
        "ALTER TABLE t DETACH PARTITION low",
        "ALTER TABLE t DETACH PARTITION low; DELETE FROM low;"
        "ALTER TABLE t ATTACH PARTITION low FOR VALUES FROM (0) TO (10)",
        "CREATE TABLE n AS SELECT 25 AS id, 'c' AS v; ALTER TABLE n ALTER id SET NOT NULL;"
        "ALTER TABLE t ATTACH PARTITION n FOR VALUES FROM (20) TO (30)",
        "ALTER TABLE high DISABLE TRIGGER USER",
        "ALTER TABLE t DISABLE TRIGGER USER; DELETE FROM t; ALTER TABLE t ENABLE TRIGGER USER",
        "DROP FUNCTION _syncd.note_0000000000000000 CASCADE",
        "ALTER TABLE t RENAME TO old; CREATE TABLE t (LIKE old INCLUDING ALL)",
    ],
)
def test_what_no_row_trigger_sees_causes_a_rescan_and_tracking_goes_on(attach, postgres, statement):
    app = attach(PARTITIONED)
    app.sql(statement)
    changes = app.advance()
    assert changes.rescan and not changes.complete
    postgres.admin("SET session_replication_role = replica; INSERT INTO t VALUES (12, 'c')", app.dsn)
    assert app.changed() == {12}


def test_writes_straight_to_partitions_and_moves_between_them_are_reported(attach):
    app = attach(PARTITIONED)
    app.sql("INSERT INTO low VALUES (2, 'c'); UPDATE t SET id = 15 WHERE id = 1")
    assert app.changed() == {1, 2, 15}
    app.sql("CREATE TABLE n PARTITION OF t FOR VALUES FROM (20) TO (30)")
    app.advance()
    assert kinds(app.put({21: {"v": "x"}, 11: None, 99: {}})) == ["Written", "Written", "Refused"]
    app.sql("TRUNCATE n")
    assert app.advance().rescan


@pytest.mark.parametrize("change", ["ADD w int DEFAULT 5", "ALTER v TYPE text USING upper(v)", "DROP v"])
def test_altered_columns_cause_a_rescan_that_still_names_every_edit(attach, change):
    app = attach(PLAIN)
    app.sql(f"DELETE FROM t WHERE id = 2; ALTER TABLE t {change}")
    with pytest.raises(SourceBusy):
        app.source.read([pack(1)])
    changes = app.advance()
    assert (changes.rescan, changes.complete, list(changes.keys)) == (True, True, [pack(2)])
    assert app.changed() == set()


def test_renamed_enum_label_causes_a_rescan(attach):
    app = attach("CREATE TYPE e AS ENUM ('a'); CREATE TABLE t (id int, k e, PRIMARY KEY (id, k))")
    app.sql("INSERT INTO t VALUES (1, 'a')")
    app.sql("ALTER TYPE e RENAME VALUE 'a' TO 'b'")
    assert app.advance().rescan
    assert app.values() == {(1, "b"): {}}


def test_maintenance_causes_no_rescan(attach):
    app = attach(PLAIN)
    for statement in ("VACUUM FULL t", "ANALYZE t", "CREATE INDEX ON t (v)", "REINDEX TABLE t"):
        app.sql(statement)
    app.restart()
    assert app.changed() == set()


@pytest.mark.parametrize("change", ["RENAME id TO nr", "ALTER id TYPE bigint"])
def test_altering_the_key_never_fails_the_applications_writes(attach, session, change):
    app = attach(PLAIN)
    session.execute(f"UPDATE t SET v = 'c'; ALTER TABLE t {change}; UPDATE t SET v = 'd'")
    session.commit()
    changes = app.advance()
    assert changes.rescan and not changes.complete
    session.execute("INSERT INTO t VALUES (3, 'e')")
    session.commit()
    assert app.changed() == {3}


def test_role_without_rights_on_the_log_can_write(attach, guest):
    app = attach(PLAIN + "GRANT INSERT ON t TO guest")
    run_sql(guest, "SET search_path = ''; INSERT INTO public.t VALUES (3, 'c')")
    assert app.changed() == {3}


def test_logged_keys_do_not_depend_on_the_writers_settings(attach):
    app = attach("CREATE TABLE t (a timestamptz, b date, c float8, d interval, PRIMARY KEY (a, b, c, d))")
    app.sql(
        "SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'; SET extra_float_digits = -5;"
        "SET IntervalStyle = sql_standard;"
        "INSERT INTO t VALUES ('2024-03-01 10:00Z', '2024-03-02', 0.1::float8 + 0.2, '-1 day -2 hours')"
    )
    key = ("2024-03-01 10:00:00", "2024-03-02", 0.1 + 0.2, "-1 days -02:00:00")
    assert app.changed() == set(app.values()) == {key}


def test_rows_that_a_policy_hides_do_not_look_deleted(attach):
    app = attach(PLAIN)
    app.sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    for call in (lambda: app.source.read([pack(1)]), app.records):
        with pytest.raises(SourceUnavailable, match="BYPASSRLS"):
            call()


def test_log_can_be_taken_in_a_database_that_publishes_all_tables(attach, postgres):
    app = attach(PLAIN, dsn=postgres.database())
    postgres.admin("CREATE PUBLICATION everything FOR ALL TABLES", app.dsn)
    app.sql("DELETE FROM t")
    assert app.changed() == {1, 2}


def test_too_many_changes_become_a_rescan(attach, monkeypatch):
    monkeypatch.setattr(log, "MOST_KEYS", 1)
    app = attach(PLAIN)
    app.sql("DELETE FROM t")
    assert app.advance().rescan
    assert app.changed() == set()


def test_own_writes_are_left_out_unless_an_earlier_object_made_them(attach):
    app = attach(PLAIN)
    app.put({3: {"v": "c"}})
    assert app.changed() == set()
    app.put({4: {"v": "d"}})
    app.restart()
    assert app.changed() == {4}


def test_what_a_users_trigger_does_to_other_rows_during_a_write_is_reported(attach):
    app = attach(
        PLAIN + "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS "
        "$$BEGIN DELETE FROM t WHERE id = 1; RETURN NULL; END$$;"
        "CREATE TRIGGER f AFTER INSERT ON t EXECUTE FUNCTION f()"
    )
    app.put({3: {}})
    assert app.changed() == {1}


def test_position_from_before_an_acknowledgement_causes_a_rescan(attach):
    app = attach(PLAIN)
    old = app.position
    app.sql("DELETE FROM t WHERE id = 1")
    app.advance()
    app.restart()
    assert app.source.changes(old).rescan


def test_dump_from_before_an_own_write_is_noticed_and_a_current_one_continues(attach, postgres):
    app = attach(PLAIN, dsn=postgres.database())
    postgres.back_up(app.dsn)()
    assert app.advance().rescan
    restore = postgres.back_up(app.dsn)
    app.put({3: {"v": "c"}})
    restore()
    with pytest.raises(SourceBusy):
        app.source.read([pack(3)])
    for _ in range(2):
        with pytest.raises(SourceReplaced):
            app.advance()
        app.restart()


@pytest.mark.parametrize("triggers", [True, False])
def test_another_database_is_noticed(attach, postgres, triggers):
    app = attach(PLAIN, triggers=triggers)
    app.settings = settings_for(postgres.database(PLAIN), triggers=triggers)
    app.restart()
    with pytest.raises(SourceReplaced):
        app.advance()


def test_source_is_stirred_by_its_own_table_and_by_time(attach, dsn):
    other, now = attach(PLAIN + "CREATE TABLE u (id int PRIMARY KEY)", table="u"), [0.0]
    source = TrackedSource(settings_for(dsn), "f" * 16, None, lambda: now[0])
    position = source.changes(None).position
    other.sql("INSERT INTO u VALUES (1)")
    assert not source.stirred()
    other.sql("DELETE FROM t")
    until(source.stirred)
    source.changes(position)
    assert not source.stirred()
    now[0] += LOOK_EVERY
    assert source.stirred()
    source.close()


def test_many_sources_share_a_few_connections(attach, postgres):
    dsn = postgres.database("".join(f"CREATE TABLE t{n} (id int PRIMARY KEY);" for n in range(12)))
    apps = [attach(dsn=dsn, table=f"t{n}") for n in range(12)]
    with ThreadPoolExecutor(12) as threads:
        assert list(threads.map(lambda app: kinds(app.put({1: {}})), apps)) == [["Written"]] * 12
    count = f"SELECT count(*) FROM pg_stat_activity WHERE datname = '{name_in(dsn)}' AND usename = 'owner'"
    assert postgres.admin(count)[0][0] <= POOL_SIZE + 1
    for app in apps:
        app.source.close()
    until(lambda: postgres.admin(count) == [(0,)])


def test_open_transaction_delays_attaching_so_that_its_rows_are_not_missed(attach, dsn, session):
    run_sql(dsn, PLAIN)
    session.execute("INSERT INTO t VALUES (3, 'c')")
    with pytest.raises(SourceBusy):
        attach()


def test_detaching_leaves_only_the_data(attach):
    app = attach(PARTITIONED)
    app.source.detach()
    assert (
        app.rows(
            "SELECT tgname FROM pg_trigger UNION SELECT nspname FROM pg_namespace WHERE nspname ~ 'syncd'"
        )
        == []
    )
    assert len(app.rows()) == 2


def test_shards_split_a_table_by_the_documented_hash(attach, dsn):
    run_sql(dsn, "CREATE TABLE t (a int, b text, PRIMARY KEY (a, b))")
    apps = [attach(shard=(number, 3)) for number in (1, 2, 3)]
    apps[0].sql("INSERT INTO t SELECT n, 'é' FROM generate_series(1, 200) n")
    keys = {(n, "é") for n in range(1, 201)}
    for at, app in enumerate(apps):
        ours = {(a, b) for a, b in keys if int(sha256(f"{a}\x1f{b}".encode()).hexdigest()[:8], 16) % 3 == at}
        assert app.changed() == set(app.values()) == ours
        assert (app.source.count(), app.source.schema.shard) == (len(ours), (at + 1, 3))
        assert "another shard" in app.put({min(keys - ours): {}})[0].reason


def test_without_triggers_reading_rights_are_enough(attach, dsn, guest):
    run_sql(dsn, PLAIN + "GRANT SELECT ON t TO guest")
    app = attach(dsn=guest, triggers=False)
    until(lambda: not app.advance().rescan)
    run_sql(dsn, "DELETE FROM t WHERE id = 1")
    changes = app.advance()
    assert changes.rescan and changes.blind
    assert app.values() == {2: {"v": "b"}}
    with pytest.raises(SourceUnavailable, match="permission denied"):
        app.put({3: {}})
    app.source.detach()


def test_without_triggers_a_late_commit_is_not_taken_for_stillness(attach, session):
    app = attach(PLAIN, triggers=False)
    session.execute("DELETE FROM t WHERE id = 1")
    app.sql("DELETE FROM t WHERE id = 2")
    app.advance()
    session.commit()
    assert app.advance().rescan


def test_source_outlives_restarts_two_phase_commits_and_reads_a_standby(attach):
    with Server(max_prepared_transactions=1) as server:
        app = attach(PLAIN, dsn=server.database())
        with psycopg.connect(app.dsn, autocommit=True) as db:
            db.execute("BEGIN; DELETE FROM t WHERE id = 1; PREPARE TRANSACTION 'p'")
        server.stop()
        until(app.source.stirred)
        with pytest.raises(SourceUnavailable):
            app.advance()
        server.start()
        assert app.changed() == set()
        server.restart(crash=True)
        app.sql("COMMIT PREPARED 'p'")
        assert app.changed() == {1}
        with Server(standby_of=server, max_prepared_transactions=1) as standby:
            dsn = standby.dsn(name_in(app.dsn))
            with pytest.raises(SourceUnavailable, match="use the primary server"):
                attach(dsn=dsn)
            follower = attach(dsn=dsn, triggers=False)
            assert follower.values() == {2: {"v": "b"}}
            app.sql("DELETE FROM t")
            until(lambda: not follower.rows())
            assert follower.advance().rescan
