import pytest

from syncd.errors import SyncdError
from syncd.replica.source import SourceUnavailable
from syncd.sources import SourceSettings, inspect_source, open_source
from tests.sources.tables import settings_for

SHOP = """
CREATE TABLE Orders (code TEXT PRIMARY KEY, placed_at TEXT, kind TEXT, twice AS (code || code));
INSERT INTO Orders VALUES ('a', '2024-03-01', 'x'), ('b', '2024-03-02', 'x');
CREATE TABLE loose (a, b); CREATE VIEW recent AS SELECT * FROM Orders; CREATE VIRTUAL TABLE find USING fts5(a);
CREATE TABLE twins (é PRIMARY KEY, É);
"""


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"table": None}, '--table: "Orders", .*"loose"'),
        ({"table": "ordrs"}, 'no table "ordrs"; did you mean "Orders"'),
        ({"table": "recent"}, "is a view"),
        ({"table": "find"}, "is a virtual table"),
        ({"table": "loose"}, "no primary key.*--key"),
        ({"table": "twins"}, "differ only in case"),
        ({"key": ("kind",)}, 'not unique.*"x"'),
        ({"key": ("cod",)}, 'did you mean "code"'),
        ({"key": ("twice",)}, "is generated"),
        ({"key": ("code", "CODE")}, "named twice"),
        ({"axes": ("placed",)}, 'did you mean "placed_at"'),
        ({"axes": ("placed_at:tim",)}, 'not an axis type; did you mean "time"'),
        ({"axes": ("placed_at..knd",)}, 'no column "knd"; did you mean "kind"'),
        ({"axes": ("placed_at..kind:tim",)}, 'not an axis type; did you mean "time"'),
        ({"axes": ("placed_at..kind:text",)}, "cannot be text"),
        ({"axes": ("code..kind",)}, "cannot be text; write --axis code..kind:TYPE"),
        ({"axes": ("code", "kind")}, "must be the only axis"),
    ],
)
def test_unusable_table_is_refused_with_the_remedy(database, settings, message):
    with pytest.raises(SyncdError, match=message):
        inspect_source(settings_for(database(SHOP), **{"table": "orders"} | settings))


def test_missing_file_is_reported_and_not_created(tmp_path):
    settings = settings_for(tmp_path / "gone.db")
    source = open_source(settings, "a" * 16)
    for call in (lambda: inspect_source(settings), lambda: source.changes(None)):
        with pytest.raises(SourceUnavailable, match="does not exist"):
            call()
    assert not list(tmp_path.iterdir())


def test_other_things_than_databases_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n" * 100)
    with pytest.raises(SyncdError, match="not a SQLite database"):
        inspect_source(settings_for(tmp_path / "a.csv"))
    with pytest.raises(SyncdError, match="not a file"):
        inspect_source(settings_for(tmp_path))
    with pytest.raises(SyncdError, match="use sqlite"):
        inspect_source(SourceSettings(kind="csv", location="a.csv"))


def test_inspection_changes_nothing(database):
    path = database(f"PRAGMA journal_mode = WAL; {SHOP}")
    before = path.read_bytes()
    found = inspect_source(settings_for(path, "orders"))
    assert (found.settings.axes, found.warnings) == (("code:text",), ())
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("column", "cell", "expected"),
    [
        ("x BIGINT", "1", "int"),
        ("x DOUBLE", "1", "float"),
        ("x DECIMAL(9,2)", "1", "float"),
        ("x DATETIME", "1700000000", "time"),
        ("x VARCHAR(9)", "'20240301'", "text"),
        ("time_hour TEXT", "'2013-01-01T10:00:00Z'", "time"),
        ("createdAt", "'2024-03-01 10:00'", "time"),
        ("time_zone TEXT", "'UTC'", "text"),
        ("format TEXT", "'a'", "text"),
        ("user_id", "7", "int"),
    ],
)
def test_full_and_empty_copies_infer_the_same_axis_type(database, column, cell, expected):
    name, create = column.split()[0], f"CREATE TABLE t (k TEXT PRIMARY KEY, {column});"
    for script in (create, f"{create} INSERT INTO t VALUES ('k', {cell})"):
        found = inspect_source(settings_for(database(script), axes=(name,)))
        assert found.settings.axes == (f"{name.lower()}:{expected}",)


def test_inferred_type_outlives_the_data_it_came_from(attach):
    table = attach("CREATE TABLE t (k TEXT PRIMARY KEY); INSERT INTO t VALUES ('2024-03-01')")
    table.sql("DELETE FROM t")
    table.restart()
    assert table.changed() == {"2024-03-01"}
    assert str(table.source.schema.axes[0]) == "k:time"


@pytest.mark.parametrize(
    ("script", "warning"),
    [
        ("CREATE TABLE t (k INTEGER PRIMARY KEY, x INT)", "auto-increment"),
        ("CREATE TABLE t (k INT PRIMARY KEY, x INT); INSERT INTO t VALUES (NULL, 1)", "1 row has NULL"),
        (
            "CREATE TABLE t (k INT PRIMARY KEY, x DATE); INSERT INTO t VALUES (1, 'NA'), (2, NULL)",
            "2 rows have no",
        ),
        ("CREATE TABLE t (k INT PRIMARY KEY, x TEXT)", "guessed as text"),
    ],
)
def test_inspection_warns_of_what_will_surprise(database, script, warning):
    (found,) = inspect_source(settings_for(database(script), axes=("x",))).warnings
    assert warning in found
