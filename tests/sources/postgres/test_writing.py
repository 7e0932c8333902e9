from concurrent.futures import ThreadPoolExecutor

import pytest

from syncd.replica.source import Reference, SourceBusy
from tests.sources.postgres.attached import PLAIN
from tests.sources.tables import kinds, pack

TREE = "CREATE TABLE t (id int PRIMARY KEY, up int REFERENCES t {}, v int CHECK (v > 0));"


def trigger(body, when="BEFORE INSERT OR UPDATE OR DELETE"):
    return (
        f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {body} END$$;"
        f"CREATE TRIGGER f {when} ON t FOR EACH ROW EXECUTE FUNCTION f();"
    )


def test_update_keeps_children_unshared_columns_and_the_spelling_of_equal_cells(attach):
    app = attach(
        "CREATE TABLE t (id int PRIMARY KEY, n numeric, v text, mine text DEFAULT 'local');"
        "CREATE TABLE c (id int REFERENCES t ON DELETE CASCADE);"
        "INSERT INTO t VALUES (1, 1.50, 'a', 'kept'), (2, 2, 'b', 'kept'); INSERT INTO c VALUES (1)",
        columns=("n", "V"),
    )
    app.put({1: {"n": 1.5, "v": "new"}, 2: {"n": 3, "v": "b"}, 3: {}})
    assert app.rows("SELECT n::text, v, mine FROM t ORDER BY id") == [
        ("1.50", "new", "kept"),
        ("3", "b", "kept"),
        (None, None, "local"),
    ]
    assert app.rows("SELECT * FROM c") == [(1,)]


def test_violations_are_refused_one_by_one_with_their_reasons(attach):
    app = attach("CREATE TABLE t (id int PRIMARY KEY, v int NOT NULL UNIQUE CHECK (v > 0))")
    outcomes = app.put({n: {"v": n} for n in range(1, 98)} | {98: {"v": 1}, 99: {"v": 0}, 100: {}})
    assert kinds(outcomes) == ["Written"] * 97 + ["Refused"] * 3
    for outcome, word in zip(outcomes[97:], ("unique", "check", "not-null"), strict=True):
        assert word in outcome.reason


@pytest.mark.parametrize("clause", ["", "ON DELETE CASCADE", "DEFERRABLE INITIALLY DEFERRED"])
def test_children_and_parents_come_in_any_order_beside_refused_rows(attach, clause):
    app = attach(TREE.format(clause))
    chain = {n: {"up": n + 1} for n in range(1, 60)} | {60: {"up": 1}}
    outcomes = app.put({70: {"v": 0}} | chain | {71: {"up": 70}, 72: {"up": 73}, 73: {"up": 99}})
    assert kinds(outcomes) == ["Refused"] + ["Written"] * 60 + ["Refused"] * 3
    assert [o.needs for o in outcomes[-3:]] == [(Reference("t", pack(n)),) for n in (70, 73, 99)]
    assert kinds(app.put(dict.fromkeys(range(1, 60)))) == ["Refused"] * 59
    assert kinds(app.put(dict.fromkeys(range(1, 60)) | {60: {"up": 61}, 61: {}})) == ["Written"] * 61
    assert app.values() == {60: {"up": 61}, 61: {}}


def test_missing_parents_are_named_by_their_primary_keys(attach):
    app = attach(
        "CREATE SCHEMA other; CREATE TABLE other.p (a int, b timestamptz, PRIMARY KEY (a, b));"
        "CREATE TABLE q (id int PRIMARY KEY, code text) PARTITION BY HASH (id);"
        "CREATE TABLE q0 PARTITION OF q FOR VALUES WITH (MODULUS 1, REMAINDER 0);"
        "CREATE TABLE r (id int PRIMARY KEY, code text UNIQUE);"
        "CREATE TABLE t (id int PRIMARY KEY, x timestamptz, y int, q int REFERENCES q, r text REFERENCES r (code),"
        " FOREIGN KEY (x, y) REFERENCES other.p (b, a))"
    )
    both, by_code, none = app.put(
        {1: {"x": "2024-03-01 10:00:00+00:00", "y": 5, "q": 7}, 2: {"r": "x"}, 3: {"y": 5}}
    )
    assert both.needs == (Reference("q", pack(7)), Reference("other.p", pack((5, "2024-03-01 10:00:00"))))
    assert (by_code.needs, kinds([none])) == ((), ["Written"])


@pytest.mark.parametrize("action", ["CASCADE", "SET NULL", "RESTRICT"])
def test_deletion_never_cascades(attach, action):
    app = attach(PLAIN + f"CREATE TABLE c (id int REFERENCES t ON DELETE {action}); INSERT INTO c VALUES (1)")
    outcomes = app.put({1: None, 2: None})
    assert kinds(outcomes) == ["Refused", "Written"] and '"c"' in outcomes[0].reason
    assert app.rows("SELECT * FROM c") == [(1,)]


def test_deletion_does_not_cascade_to_rows_that_a_policy_hides(attach):
    app = attach(
        PLAIN + "CREATE TABLE c (id int REFERENCES t ON DELETE CASCADE); INSERT INTO c VALUES (1);"
        "ALTER TABLE c ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY"
    )
    assert "could cascade" in app.put({1: None})[0].reason


def test_parent_stays_when_the_deletion_of_its_child_is_refused(attach):
    app = attach(
        TREE.format("ON DELETE CASCADE")
        + "INSERT INTO t VALUES (1, NULL), (2, 1);"
        + trigger("IF OLD.id = 2 AND pg_trigger_depth() = 1 THEN RAISE 'no'; END IF; RETURN OLD;")
    )
    assert kinds(app.put({1: None, 2: None})) == ["Refused", "Refused"]
    assert len(app.rows()) == 2


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("int UNIQUE", int),
        ("int NOT NULL UNIQUE", int),
        ("int NOT NULL UNIQUE DEFERRABLE", int),
        ("varchar(12) NOT NULL UNIQUE", str),
        ("date NOT NULL UNIQUE", lambda n: f"2024-03-{n:02}"),
    ],
)
def test_rows_trade_unique_values_beside_one_that_truly_collides(attach, column, cell):
    app = attach(f"CREATE TABLE t (id int PRIMARY KEY, v {column})")
    app.put({n: {"v": cell(n)} for n in range(1, 23)})
    ring = {n: {"v": cell(n % 20 + 1)} for n in range(1, 21)}
    assert kinds(app.put(ring | {21: {"v": cell(22)}})) == ["Written"] * 20 + ["Refused"]
    assert app.values() == ring | {n: {"v": cell(n)} for n in (21, 22)}


def test_rows_trade_values_under_an_expression_index(attach):
    app = attach(PLAIN + "CREATE UNIQUE INDEX ON t (lower(v))")
    assert kinds(app.put({1: {"v": "B"}, 2: {"v": "A"}})) == ["Written", "Written"]


def test_insert_and_update_that_need_each_other_pass_deferred_constraints(attach):
    app = attach(
        "CREATE TABLE t (id int PRIMARY KEY, up int REFERENCES t DEFERRABLE, v int UNIQUE);"
        "INSERT INTO t VALUES (1, NULL, 5)"
    )
    assert kinds(app.put({1: {"up": 2}, 2: {"v": 5}})) == ["Written", "Written"]


@pytest.mark.parametrize("declared", ["serial", "int GENERATED ALWAYS AS IDENTITY"])
@pytest.mark.parametrize("key", [1, 7, 1_000_000])
def test_applications_next_insert_does_not_collide(attach, declared, key):
    app = attach(f"CREATE TABLE t (id {declared} PRIMARY KEY, twice int GENERATED ALWAYS AS (id * 2) STORED)")
    app.put({key: {}})
    app.sql("INSERT INTO t DEFAULT VALUES")
    assert app.rows() == [(key, 2 * key), (key + 1, 2 * key + 2)]


@pytest.mark.parametrize("options", ["INCREMENT 2", "MAXVALUE 99"])
def test_sequence_stays_out_of_another_nodes_numbers(attach, options):
    app = attach(f"CREATE TABLE t (id int GENERATED BY DEFAULT AS IDENTITY ({options}) PRIMARY KEY)")
    app.put({100: {}})
    app.sql("INSERT INTO t DEFAULT VALUES")
    assert app.rows() == [(1,), (100,)]


def test_row_that_a_users_trigger_alters_is_written_as_altered(attach):
    app = attach(PLAIN + trigger("NEW.v := upper(NEW.v); RETURN NEW;"))
    assert [o.record.value for o in app.put({1: {"v": "x"}, 3: {"v": "y"}})] == [pack({"v": v}) for v in "XY"]


@pytest.mark.parametrize(
    "body",
    ["RETURN NULL;", "RAISE 'no';", "IF TG_OP <> 'DELETE' THEN NEW.id := NEW.id + 10; END IF; RETURN NEW;"],
)
def test_row_that_a_users_trigger_rejects_or_moves_leaves_no_trace(attach, body):
    app = attach(PLAIN + "CREATE TABLE seen (id int);" + trigger("INSERT INTO seen VALUES (1);" + body))
    assert kinds(app.put({1: {"v": "x"}, 2: None, 3: {}})) == ["Refused"] * 3
    assert (app.rows(), app.rows("SELECT * FROM seen")) == ([(1, "a"), (2, "b")], [])


def test_locked_row_makes_the_source_busy_and_nothing_is_written(attach, session):
    app = attach(PLAIN)
    session.execute("UPDATE t SET v = 'theirs' WHERE id = 1")
    with pytest.raises(SourceBusy):
        app.put({1: {"v": "ours"}, 3: {}})
    assert len(app.rows()) == 2


@pytest.mark.parametrize("key", [1, 3])
def test_write_that_waited_for_another_sessions_commit_is_stale(attach, session, key):
    app = attach(PLAIN)
    session.execute(f"INSERT INTO t VALUES ({key}, 'theirs') ON CONFLICT (id) DO UPDATE SET v = 'theirs'")
    with ThreadPoolExecutor() as threads:
        writing = threads.submit(app.put, {key: {"v": "ours"}})
        while not writing.done() and not session.execute("SELECT FROM pg_locks WHERE NOT granted").rowcount:
            pass
        session.commit()
        assert kinds(writing.result()) == ["Stale"]
    assert app.values()[key] == {"v": "theirs"}
