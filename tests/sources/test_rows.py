import json
import math
from datetime import UTC, timedelta, timezone
from hashlib import blake2b
from pathlib import Path

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.replica.axis import Axis
from syncd.sources.rows import (
    Malformed,
    ValueCodec,
    pack_key,
    show_key,
    show_row,
    spelling_of,
    unpack_key,
    unpack_usual_keys,
)
from syncd.sources.table import Column
from tests.sources.tables import pack

VECTORS = json.loads((Path(__file__).parents[2] / "protocol/vectors/rows.json").read_text())
CELLS = st.none() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text() | st.binary()


@pytest.mark.parametrize("vector", VECTORS["rows"], ids=lambda vector: vector["about"])
def test_rows_encode_as_the_vectors_say(attach, vector):
    table = attach(f"CREATE TABLE t ({vector['columns']}); INSERT INTO t VALUES ({vector['row']})")
    (record,) = table.records().values()
    assert (record.key.hex(), record.value.hex()) == (vector["key"], vector["value"])
    assert record.digest.hex() == vector["digest"]
    covered = bytes.fromhex(vector.get("canonical", vector["value"]))
    assert vector["digest"] == blake2b(record.key + covered, digest_size=16).hexdigest()


def digested(form, cell, axis=None):
    return ValueCodec(["v"]).pack((spelling_of(Column("v", None, True, False, form), axis)(cell),))


UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
SPELLINGS = {
    None: [[1, 1.0], [0, 0.0], [-0.0], [2.0**63], [-(2**63), -(2.0**63)], ["1"], [math.nan, -math.nan]],
    "time": [
        ["2024-03-01 10:00:00", "2024-03-01T10:00Z", "2024-03-01 11:00+01", "2024/3/1 10:00:00.000000"],
        ["2024-03-01", "2024-03-01 00:00:00", "2024-03-01 00:00:00+00:00", "2024-02-29T23:00-01:00"],
        ["2024-03-01 10:00:00.120000", "2024-03-01 10:00:00.12", "2024-03-01 10:00:00.120000+00:00"],
        *([text] for text in ("2024-03-01 10:00:00.1200001", "2024-03", "0001-01-01 00:00+01", "", "x")),
        *([text] for text in ("x 00:00:00", "2024-02-30T10:00:00", "infinity")),
    ],
    "json": [
        ['{"a":1,"b":[]}', '{ "b": [], "\\u0061": 1.0 }', '{"a":0,"a":10e-1,"b":[]}'],
        ["100", "1e2", 100, 100.0],
        ["1" + "0" * 30, "1e30"],
        *([text] for text in ("0.1", "0.10000000000000000001", "1" + "0" * 29 + "1", "[1,2]", "[2,1]")),
        *([text] for text in ('"100"', "null", "", "[" * 10**5, "1e999999999", '"\\ud800"', "1e" + "9" * 30)),
    ],
    "uuid": [[UUID, UUID.upper(), f"{{{UUID}}}", bytes.fromhex(UUID.replace("-", ""))], ["A"], ["a"]],
    "decimal": [
        [12.5, "12.50", "+1.25e1"],
        [10**18, 1e18, "1e18"],
        ["0.10000000000000000001", "0.100000000000000000010"],
        *(
            [cell]
            for cell in (0.1, "9223372036854775809", "1e999999999", "1e-999999999", 0, "NaN", "1_0", 10)
        ),
    ],
}


@pytest.mark.parametrize("form", SPELLINGS)
def test_spellings_share_a_digest_exactly_when_their_values_are_equal(form):
    groups = [{digested(form, cell) for cell in group} for group in SPELLINGS[form]]
    assert [len(group) for group in groups] == [1] * len(groups)
    assert len(set().union(*groups)) == len(groups)


@given(
    st.datetimes().filter(lambda time: 1 < time.year < 9999), st.integers(-900, 900), st.sampled_from("T ")
)
def test_any_offset_gives_the_digest_of_the_instant(time, minutes, separator):
    elsewhere = time.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=minutes)))
    assert digested("time", elsewhere.isoformat(separator)) == pack(
        {"v": str(time).removesuffix(" 00:00:00")}
    )


@pytest.mark.parametrize(
    ("axis", "equal"),
    [(Axis("v", "time"), True), (Axis("u..v", "time", span=True), False), (Axis("v", "text"), False)],
)
def test_spellings_that_the_axis_places_apart_keep_apart(axis, equal):
    assert (digested("time", "2024-03-01", axis) == digested("time", "2024-03-01 00:00:00", axis)) == equal


def test_text_is_respelled_only_where_it_is_the_time_axis():
    columns = [Column("v", "text", True, False)]
    assert all(spelling_of(column, Axis("id", "int")) is None for column in columns)
    assert spelling_of(columns[-1], Axis("v", "time"))("2024-03-01T10:00Z") == "2024-03-01 10:00:00"


@pytest.mark.parametrize("axis_type", VECTORS["coordinates"])
def test_cells_are_placed_as_the_vectors_say(attach, axis_type):
    cases = VECTORS["coordinates"][axis_type]
    rows = ", ".join(f"({at}, {cell})" for at, (cell, _) in enumerate(cases))
    table = attach(
        f"CREATE TABLE t (id INT PRIMARY KEY, x); INSERT INTO t VALUES {rows}", axes=(f"x:{axis_type}",)
    )
    places = [None if record.place is None else record.place.hex() for record in table.records().values()]
    assert places == [place for _, place in cases]


@given(st.dictionaries(st.text('ab"é', min_size=1) | st.sampled_from("cdefghijklmnopqrstuv"), CELLS))
def test_values_match_plain_msgpack_and_come_back(row):
    names = sorted(row)
    codec = ValueCodec(names)
    value = codec.pack(tuple(row[name] for name in names))
    assert value == pack({name: row[name] for name in names if row[name] is not None})
    assert repr(codec.unpack(value)) == repr(tuple(row[name] for name in names))
    assert repr(codec.unpack_usual([value])) in ("None", repr([codec.unpack(value)]))


@pytest.mark.parametrize("keys", [[(1,), ("a",), (-(2**63),)], [(1, "a"), ("é", 2**63 - 1)]])
def test_usual_keys_are_unpacked_at_once(keys):
    assert unpack_usual_keys(list(map(pack_key, keys)), len(keys[0])) == keys


def test_wide_table_with_few_values_has_the_shortest_header():
    assert ValueCodec([f"c{n:02}" for n in range(20)]).pack((1,) + (None,) * 19) == pack({"c00": 1})


@pytest.mark.parametrize(
    "value",
    [
        *(
            b"",
            b"\xc1",
            b"\x81\xa1v",
            b"\x80\x00",
            b"\x81\xa1v\xa1\xff",
            b"\x81\xa1\xff\x01",
            b"\x91" * 10**5,
        ),
        *(b"\x81\xa1v" + b"\x91" * 10**5, b"\x81\xa1v\xdd\xff\xff\xff\xff", pack([1]), pack({1: 1})),
        *(pack({"v": cell}) for cell in ([1], {}, True, 2**63, msgpack.Timestamp(1))),
        *(pack({"v": msgpack.ExtType(code, data)}) for code, data in ((2, b"\xff"), (1, b"valid"))),
    ],
    ids=lambda value: value[:12].hex(),
)
def test_malformed_value_is_rejected_but_can_be_shown(value):
    with pytest.raises(Malformed):
        ValueCodec(["v"]).unpack(value)
    assert ValueCodec(["v"]).unpack_usual([pack({"v": 1}), value]) is None
    assert json.dumps(show_row(["id"], ["v"], pack(1), value), allow_nan=False).startswith('{"id": 1')


@pytest.mark.parametrize(
    ("key", "width"),
    [
        *(
            (key, 1)
            for key in (b"", b"\xc0", b"\xc3", b"\xcc\x01", b"\x01\x01", b"\xca\0\0\0\0", b"\xa1\xff")
        ),
        *((pack(cell), 1) for cell in ([1], {}, 2**63, float("nan"))),
        *((pack(cells), 2) for cells in (1, "ab", [1], [1, 2, 3], [1, None], [1, [2]])),
    ],
)
def test_malformed_key_is_rejected_but_can_be_shown(key, width):
    with pytest.raises(Malformed):
        unpack_key(key, width)
    assert unpack_usual_keys([key], width) is None
    assert json.dumps(show_key(key), allow_nan=False)


def test_keys_are_shown_as_json_values():
    assert show_key(pack("é")) == "é"
    parts = [1, 2.5, b"\0\xff", msgpack.ExtType(1, b"a\xff"), float("inf")]
    assert show_key(pack(parts)) == [1, 2.5, "x'00ff'", "a\\xff", "inf"]
