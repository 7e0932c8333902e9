"""What an attachment installs: a log, the batches taken from it, a trigger function and its triggers."""

from contextlib import suppress

from psycopg import errors, sql

from syncd.replica.source import SourceUnavailable
from syncd.sources.postgres.catalog import FAMILY, SCHEMA, Layout
from syncd.sources.postgres.database import TEXT_FORMS, Connection, quote
from syncd.sources.postgres.listener import CHANNEL

FORMAT = 1
"""Of all that an attachment keeps. It stands in the comment on the log, and in the source's own file."""

WRITER = "syncd.writer"
"""A setting by which an attachment keeps its own statements out of its log."""

_PLAIN_TYPES = {"smallint", "integer", "bigint", "numeric", "text", "character varying", "bpchar", "uuid"}
_SCHEMA_LOCK = int.from_bytes(b"syncd")

# Renaming, dropping or retyping a key column must not fail the application's writes. They are logged as NULL.
# A transaction that has notified cannot be prepared, so servers with two-phase commit are only polled.
_BODY = """
DECLARE
    was text[];
    becomes text[];
BEGIN
    -- The key's types: {types}
    BEGIN
        IF TG_OP IN ('UPDATE', 'DELETE') THEN was := ARRAY[{old}]; END IF;
        IF TG_OP IN ('UPDATE', 'INSERT') THEN becomes := ARRAY[{new}]; END IF;
    EXCEPTION WHEN OTHERS THEN
        was := NULL;
    END;
    INSERT INTO {log} VALUES (coalesce(becomes, was));
    IF was <> becomes THEN INSERT INTO {log} VALUES (was); END IF;
    IF current_setting('max_prepared_transactions') = '0' THEN NOTIFY {channel}, {attachment}; END IF;
    RETURN NULL;
END
"""

TRIGGERS = """(
    SELECT md5(concat_ws(' ', (SELECT xmin FROM pg_proc WHERE oid = to_regprocedure($2)),
        string_agg(concat_ws(':', family.oid, family.link,
            (SELECT string_agg(concat_ws(',', g.oid, g.xmin), ',' ORDER BY g.oid) FROM pg_trigger g
             WHERE g.tgrelid = family.oid AND g.tgfoid = to_regprocedure($2))), ' ' ORDER BY family.oid)))
    FROM family)
"""
"""After `FAMILY`: text that changes when the function $2, its triggers or the partitions are touched."""

_COVERAGE = f"""{FAMILY}
    SELECT c.oid::regclass::text, c.relkind::text,
        ARRAY(SELECT tgname::text FROM pg_trigger
              WHERE tgrelid = c.oid AND tgfoid = to_regprocedure($2) AND tgenabled = 'A'),
        ARRAY(SELECT tgname::text FROM pg_trigger WHERE tgrelid = c.oid AND tgfoid = to_regprocedure($2))
    FROM family JOIN pg_class c USING (oid) ORDER BY family.link <> ''
"""
_RIGHTS = f"""
    SELECT quote_ident(current_user), quote_ident(current_database()), pg_is_in_recovery(),
        (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = $1),
        has_database_privilege(current_database(), 'CREATE'),
        (SELECT has_schema_privilege(oid, 'CREATE') AND has_schema_privilege(oid, 'USAGE')
         FROM pg_namespace WHERE nspname = '{SCHEMA}')
"""


def check_rights(db: Connection, layout: Layout) -> None:
    """Says what keeps this role from installing triggers."""
    [(role, database, standby, owns, may_create, may_use)] = db.execute(_RIGHTS, (layout.relation.oid,))
    if standby:
        fault = "the server is a standby; connect to its primary"
    elif not owns:
        fault = f"{role} does not own it; connect as its owner"
    elif may_use is None and not may_create:
        fault = f"{role} cannot create syncd's schema; run GRANT CREATE ON DATABASE {database} TO {role}"
    elif may_use is False:
        fault = f"{role} cannot use syncd's schema; run GRANT USAGE, CREATE ON SCHEMA {SCHEMA} TO {role}"
    else:
        return
    raise SourceUnavailable(f"cannot track changes in {layout.table.where}: {fault}, or use --no-triggers")


def refuse_newer(what: object, version: int) -> None:
    if version > FORMAT:
        raise SourceUnavailable(
            f"{what} has format {version}, and this syncd reads up to {FORMAT}; upgrade syncd"
        )


class Tracking:
    def __init__(self, attachment: str) -> None:
        self.attachment = attachment
        self.log = f"{SCHEMA}.{quote(f'log_{attachment}')}"
        self.batches = f"{SCHEMA}.{quote(f'batches_{attachment}')}"
        self.function = f"{SCHEMA}.{quote(f'note_{attachment}')}()"
        self._on_rows = f"_syncd_{attachment}_rows"
        self._on_truncate = f"_syncd_{attachment}_truncate"

    def check_format(self, db: Connection) -> None:
        marks = db.execute(
            "SELECT substring(obj_description(c.oid, 'pg_class'), '^syncd format ([0-9]+)') "
            "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
            f"WHERE nspname = '{SCHEMA}' AND relname = $1",
            (f"log_{self.attachment}",),
        )
        for (version,) in marks.fetchall():
            refuse_newer(f"the table {self.log}", int(version or FORMAT))

    def has_tables(self, db: Connection) -> bool:
        return self._count_tables(db) == 2

    def is_whole(self, db: Connection, layout: Layout) -> bool:
        if not self.has_tables(db) or not self._has_function(db, layout):
            return False
        coverage = db.execute(_COVERAGE, (layout.relation.sql, self.function))
        return all(len(firing) == 2 for _, _, firing, _ in coverage)

    def install(self, db: Connection, layout: Layout) -> None:
        """Adds what is missing. The lock waits out every writer that the triggers would not have seen."""
        check_rights(db, layout)
        with db.transaction():
            db.execute(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})")
            if not db.execute(f"SELECT FROM pg_namespace WHERE nspname = '{SCHEMA}'").rowcount:
                db.execute(f"CREATE SCHEMA {SCHEMA}")
        with db.transaction():
            db.execute(f"LOCK TABLE {layout.relation.rows} IN SHARE ROW EXCLUSIVE MODE")
            self._create_tables(db)
            self._drop_strays(db, layout)
            if not self._has_function(db, layout):
                self._create_function(db, layout)
            self._create_triggers(db, layout)
            db.execute(f"INSERT INTO {self.log} VALUES (NULL)")

    def remove(self, db: Connection) -> None:
        self.check_format(db)
        installed = db.execute("SELECT FROM pg_proc WHERE proname = $1", (f"note_{self.attachment}",))
        if not installed.rowcount and not self._count_tables(db):
            return
        with db.transaction():
            db.execute(f"DROP FUNCTION IF EXISTS {self.function} CASCADE")
            db.execute(f"DROP TABLE IF EXISTS {self.log}, {self.batches}")
        # A schema that this role could not create again was made for it by someone else.
        [(may_create,)] = db.execute("SELECT has_database_privilege(current_database(), 'CREATE')")
        if may_create:
            with suppress(
                errors.DependentObjectsStillExist, errors.InsufficientPrivilege, errors.LockNotAvailable
            ):
                db.execute(f"DROP SCHEMA IF EXISTS {SCHEMA}")

    def _count_tables(self, db: Connection) -> int:
        return db.execute(
            f"SELECT FROM pg_tables WHERE schemaname = '{SCHEMA}' AND tablename IN ($1, $2)",
            (f"log_{self.attachment}", f"batches_{self.attachment}"),
        ).rowcount

    def _create_tables(self, db: Connection) -> None:
        if self.has_tables(db):
            return
        db.execute(
            f"CREATE TABLE IF NOT EXISTS {self.log} (key text[]);"
            f"COMMENT ON TABLE {self.log} IS 'syncd format {FORMAT}';"
            # Without this, a publication FOR ALL TABLES would forbid deleting from the log.
            f"ALTER TABLE {self.log} REPLICA IDENTITY FULL;"
            f"CREATE TABLE IF NOT EXISTS {self.batches} (number bigint PRIMARY KEY, "
            "token text NOT NULL DEFAULT gen_random_uuid(), size integer NOT NULL, keys bytea)"
        )

    def _drop_strays(self, db: Connection, layout: Layout) -> None:
        """Triggers follow a table that a migration renames, and a partition that it detaches."""
        strays = db.execute(
            f"{FAMILY} SELECT tgname::text, tgrelid::regclass::text FROM pg_trigger WHERE tgparentid = 0 "
            "AND tgfoid = to_regprocedure($2) AND tgrelid NOT IN (SELECT oid FROM family)",
            (layout.relation.sql, self.function),
        )
        for name, table in strays.fetchall():
            db.execute(f"DROP TRIGGER {quote(name)} ON {table}")

    def _body(self, layout: Layout) -> str:
        return _BODY.format(
            types=ascii([field.type for field in layout.key]),
            old=", ".join(f"OLD.{field.sql}::text" for field in layout.key),
            new=", ".join(f"NEW.{field.sql}::text" for field in layout.key),
            log=self.log,
            channel=CHANNEL,
            attachment=sql.quote(self.attachment),
        )

    def _has_function(self, db: Connection, layout: Layout) -> bool:
        query = "SELECT FROM pg_proc WHERE oid = to_regprocedure($1) AND prosrc = $2 AND prosecdef"
        return bool(db.execute(query, (self.function, self._body(layout))).rowcount)

    def _create_function(self, db: Connection, layout: Layout) -> None:
        plain = all(field.base_type in _PLAIN_TYPES for field in layout.key)
        forms = "" if plain else " ".join(f"SET {name} = '{text}'" for name, text in TEXT_FORMS.items())
        db.execute(
            f"CREATE OR REPLACE FUNCTION {self.function} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER "
            f"SET search_path = pg_catalog, pg_temp {forms} AS {sql.quote(self._body(layout), db)}"
        )

    def _create_triggers(self, db: Connection, layout: Layout) -> None:
        """Partitions inherit a row trigger, but each needs its own for TRUNCATE."""
        theirs = (
            f"current_setting('{WRITER}', true) IS DISTINCT FROM {sql.quote(self.attachment)} "
            "OR pg_trigger_depth() > 0"
        )
        for name, events, each in (
            (self._on_rows, "INSERT OR UPDATE OR DELETE", f"ROW WHEN ({theirs})"),
            (self._on_truncate, "TRUNCATE", "STATEMENT"),
        ):
            coverage = db.execute(_COVERAGE, (layout.relation.sql, self.function)).fetchall()
            for at, (table, kind, firing, present) in enumerate(coverage):
                if kind == "f":
                    raise SourceUnavailable(
                        f"the partition {table} of {layout.table.where} is a foreign table, "
                        "whose changes no trigger sees; use --no-triggers"
                    )
                if name not in present and (at == 0 or name == self._on_truncate):
                    db.execute(
                        f"CREATE TRIGGER {quote(name)} AFTER {events} ON {table} "
                        f"FOR EACH {each} EXECUTE FUNCTION {self.function}"
                    )
                if name not in firing:
                    db.execute(f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER {quote(name)}")
