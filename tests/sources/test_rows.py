import json
from hashlib import blake2b
from pathlib import Path

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.sources.rows import Malformed, ValueCodec, show_key, show_row, unpack_key
from tests.sources.tables import pack

VECTORS = json.loads((Path(__file__).parents[2] / "protocol/vectors/rows.json").read_text())
CELLS = st.none() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text() | st.binary()


@pytest.mark.parametrize("vector", VECTORS["rows"], ids=lambda vector: vector["about"])
def test_rows_encode_as_the_vectors_say(attach, vector):
    table = attach(f"CREATE TABLE t ({vector['columns']}); INSERT INTO t VALUES ({vector['row']})")
    (record,) = table.records().values()
    assert (record.key.hex(), record.value.hex()) == (vector["key"], vector["value"])
    assert record.digest.hex() == vector["digest"]
    assert vector["digest"] == blake2b(record.key + record.value, digest_size=16).hexdigest()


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
    assert json.dumps(show_key(key), allow_nan=False)


def test_keys_are_shown_as_json_values():
    assert show_key(pack("é")) == "é"
    parts = [1, 2.5, b"\0\xff", msgpack.ExtType(1, b"a\xff"), float("inf")]
    assert show_key(pack(parts)) == [1, 2.5, "x'00ff'", "a\\xff", "inf"]
