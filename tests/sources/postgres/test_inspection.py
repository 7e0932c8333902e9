import logging
import subprocess
import sys
import traceback

import pytest

from syncd.errors import SyncdError
from syncd.sources import Outline, inspect_source, list_tables
from tests.postgres import name_in, run_sql
from tests.sources.postgres.attached import PLAIN, settings_for


def test_tables_are_listed_with_their_parents_and_without_partitions_or_syncds_own(attach):
    app = attach(
        PLAIN + "CREATE SCHEMA other; CREATE VIEW w AS SELECT 1;"
        'CREATE TABLE other.a (id int PRIMARY KEY, "T" int REFERENCES t) PARTITION BY RANGE (id);'
        "CREATE TABLE part PARTITION OF other.a DEFAULT; CREATE TABLE z (a int REFERENCES other.a)"
    )
    assert list_tables(settings_for(app.dsn, None)) == [
        Outline("t", ("id", "v"), True),
        Outline("z", ("a",), False, ("other.a",)),
        Outline("other.a", ("id", "t"), True, ("t",)),
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"table": "tt"}, 'no table "tt"; did you mean "t"'),
        ({"table": "TWIN"}, "fits several tables"),
        ({"table": "w"}, "is a view"),
        ({"table": "Twin"}, "no primary key"),
        ({"key": ("v",)}, 'CREATE UNIQUE INDEX ON "public"."t" \\("v"\\)'),
        ({"columns": ("nope",)}, 'no column "nope"'),
    ],
)
def test_what_cannot_be_attached_is_explained(dsn, settings, message):
    run_sql(dsn, PLAIN + 'CREATE TABLE twin (a int); CREATE TABLE "Twin" (a int); CREATE VIEW w AS SELECT 1')
    with pytest.raises(SyncdError, match=message):
        inspect_source(settings_for(dsn, **settings))


def test_missing_rights_are_explained_with_the_grant_that_mends_them(attach, postgres, dsn, guest):
    run_sql(dsn, PLAIN)
    with pytest.raises(SyncdError, match="guest does not own it"):
        inspect_source(settings_for(guest))
    postgres.admin("ALTER TABLE t OWNER TO guest", dsn)
    with pytest.raises(SyncdError, match=f"GRANT CREATE ON DATABASE {name_in(dsn)} TO guest"):
        attach(dsn=guest)
    run_sql(dsn, "CREATE SCHEMA _syncd")
    with pytest.raises(SyncdError, match="GRANT USAGE, CREATE ON SCHEMA _syncd TO guest"):
        attach(dsn=guest)
    run_sql(dsn, "GRANT USAGE, CREATE ON SCHEMA _syncd TO guest")
    app = attach(dsn=guest)
    app.sql("DELETE FROM t")
    assert app.changed() == {1, 2}


def test_table_that_vanishes_once_attached_is_not_taken_for_a_typing_error(attach):
    app = attach(PLAIN)
    app.sql("ALTER TABLE t RENAME TO tt")
    with pytest.raises(SyncdError, match=r'no table "t"; put it back.*syncd remove'):
        app.changed()


def test_inspection_warns_of_unshared_columns_that_an_insert_needs(dsn):
    run_sql(
        dsn,
        "CREATE TABLE t (id int PRIMARY KEY, shared int NOT NULL, needed int NOT NULL, optional int, "
        "filled int NOT NULL DEFAULT 0, counted int GENERATED ALWAYS AS IDENTITY)",
    )
    [warning] = inspect_source(settings_for(dsn, columns=("shared",))).warnings
    assert warning.startswith('"needed" is NOT NULL')


def test_inspection_warns_of_span_ends_that_cannot_be_read(dsn):
    run_sql(
        dsn, "CREATE TABLE t (id int PRIMARY KEY, a date, b text); INSERT INTO t VALUES (1, now(), 'soon')"
    )
    [warning] = inspect_source(settings_for(dsn, axes=("a..b",))).warnings
    assert warning.startswith('"b" has values that are no time')


def test_inspection_warns_and_installs_nothing(dsn):
    run_sql(dsn, "CREATE TABLE t (id serial PRIMARY KEY, at timestamptz); INSERT INTO t DEFAULT VALUES")
    found = inspect_source(settings_for(dsn.replace("@", ":s3cret@"), "PUBLIC.T", axes=("AT",)))
    assert found.settings.axes == ("at:time",)
    serial, unplaced, password = found.warnings
    assert "auto-increment" in serial and "1 row has no time" in unplaced and ".pgpass" in password
    assert "s3cret" not in password
    assert run_sql(dsn, "SELECT to_regnamespace('_syncd')") == [(None,)]


@pytest.mark.parametrize(
    "location",
    [
        "postgresql://owner:s3cret@127.0.0.1:{port}/missing",
        "postgresql://nobody:s3cret@127.0.0.1:{port}/postgres",
        "postgresql://owner:s3cret@127.0.0.1:{port}/postgres?nonsense=1",
        "postgresql://owner:s3cret%zz@127.0.0.1:{port}/postgres",
        "postgresql://owner:s3cret%ff@127.0.0.1:{port}/postgres",
        "postgresql://owner:a@s3cret@127.0.0.1:{port}/postgres",
        "postgresql://owner:1/s3cret@127.0.0.1:{port}/postgres",
        "postgresql://owner:s3cret@[::1/postgres",
        "postgresql://owner:s3cret",
        "postgre://owner:s3cret@127.0.0.1:{port}/postgres",
        "host=127.0.0.1 port={port} password=a s3cret",
        "host=127.0.0.1 port={port} password='s3cret",
        "host=127.0.0.1;password=s3cret",
    ],
)
def test_password_appears_in_no_error_or_log(postgres, caplog, location):
    settings = settings_for(location.format(port=postgres.port))
    with caplog.at_level(logging.DEBUG, "psycopg"), pytest.raises(SyncdError) as caught:
        inspect_source(settings)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_environment_and_password_file_are_honoured(postgres, dsn, tmp_path, monkeypatch):
    rules = postgres.folder / "data" / "pg_hba.conf"
    rules.write_text("host all careful 127.0.0.1/32 scram-sha-256\n" + rules.read_text())
    postgres.admin("CREATE ROLE careful LOGIN PASSWORD 's3cret'; SELECT pg_reload_conf()")
    run_sql(dsn, PLAIN)
    passwords = tmp_path / "pgpass"
    passwords.touch(0o600)
    variables = {"HOST": "127.0.0.1", "PORT": postgres.port, "USER": "careful", "PASSFILE": passwords}
    for name, value in (variables | {"DATABASE": name_in(dsn)}).items():
        monkeypatch.setenv(f"PG{name}", str(value))
    with pytest.raises(SyncdError, match="no password supplied"):
        list_tables(settings_for("postgresql://"))
    passwords.write_text("*:*:*:careful:s3cret\n")
    assert [outline.table for outline in list_tables(settings_for("postgresql://"))] == ["t"]


def test_missing_driver_is_an_error_that_names_the_extra():
    program = "import sys; sys.modules['psycopg'] = None; import syncd.sources.postgres"
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "SyncdError" in said and "syncd[postgres]" in said
