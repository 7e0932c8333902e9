"""The sequences behind serial and identity columns."""

from collections.abc import Sequence

from msgspec import Struct

from syncd.sources.postgres.catalog import Field, Layout
from syncd.sources.postgres.database import Connection
from syncd.sources.rows import Cells

_STEPS_DRAWN = 10_000
_COUNTERS = """
    SELECT a.attname::text, s.seqrelid::regclass::text, s.seqincrement, s.seqmin, s.seqmax,
        has_sequence_privilege(s.seqrelid, 'SELECT') AND has_sequence_privilege(s.seqrelid, 'UPDATE')
    FROM (SELECT refobjsubid, objid FROM pg_depend WHERE classid = 'pg_class'::regclass
            AND refclassid = 'pg_class'::regclass AND refobjid = $1 AND deptype = 'i'
        UNION
        SELECT adnum, refobjid FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass
            AND objid = d.oid AND refclassid = 'pg_class'::regclass WHERE adrelid = $1) uses(attnum, oid)
    JOIN pg_sequence s ON s.seqrelid = uses.oid
    JOIN pg_attribute a ON a.attrelid = $1 AND a.attnum = uses.attnum
"""


class Counter(Struct, frozen=True):
    column: str
    sequence: str
    step: int
    least: int
    most: int
    movable: bool


def counters(db: Connection, layout: Layout) -> list[Counter]:
    return [Counter(*row) for row in db.execute(_COUNTERS, (layout.relation.oid,), prepare=True)]


def advance(db: Connection, layout: Layout, fields: Sequence[Field], rows: Sequence[Cells]) -> None:
    """Moves each sequence past the numbers in these rows that it would have given out later.

    A sequence that steps over the other nodes' numbers, or ends before them, stays where it is.
    """
    places = {field.column.name: at for at, field in enumerate(fields)}
    for counter in counters(db, layout) if rows else ():
        if not counter.movable or counter.column not in places:
            continue
        [(last, called)] = db.execute(f"SELECT last_value, is_called FROM {counter.sequence}")
        coming, step = last + counter.step * called, counter.step
        cells = (row[places[counter.column]] for row in rows)
        numbers = (cell for cell in cells if type(cell) is int and counter.least <= cell <= counter.most)
        steps = max(((n - coming) // step + 1 for n in numbers if (n - coming) % step == 0), default=0)
        if steps > _STEPS_DRAWN:
            db.execute("SELECT setval($1::regclass, $2)", (counter.sequence, coming + (steps - 1) * step))
        elif steps > 0:
            # Over a short way, setval could undo what the application has drawn meanwhile.
            db.execute(
                f"SELECT max(nextval($1::regclass)) FROM generate_series(1, {steps})", (counter.sequence,)
            )
