import csv
import io

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from syncd.errors import SyncdError
from syncd.sources.formats import Reading, read_rows, write_rows


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "file"

    def read(data, **options):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return [row for _, row in read_rows(path, "file", Reading(**options), [("id",)])]

    return read


def column(*cells, delimiter=","):
    return f"id{delimiter}v\n" + "".join(f'{n}{delimiter}"{cell}"\n' for n, cell in enumerate(cells))


def written(rows, format):
    file = io.BytesIO()
    write_rows(file, format, lambda: rows, ["id"])
    return file.getvalue()


PLAIN = "id,name,total\n1,Zoë,1234.5\n2,Bo,\n"


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        PLAIN.replace("\n", "\r"),
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",,\r\n,,,,\r\n\r\n"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Orders, March;;\n\nid;name;total\n1;Zoë;1.234,50\n2;Bo\n",
        '\ufeff{"id": 1, "name": "Zoë", "total": 1234.5}\r\n\r\n{"id": 2, "name": "Bo"}',
    ],
)
def test_file_reads_alike_however_it_was_saved(read, data):
    assert read(data) == [{"id": 1, "name": "Zoë", "total": 1234.5}, {"id": 2, "name": "Bo"}]


@pytest.mark.parametrize(
    "cells",
    [
        ("007", "42"),
        ("4111111111111111", "1"),
        ("+4930123", "5"),
        ("612 345 678",),
        ("192.168.100.200",),
        ("0.12345678901234567890123", "1"),
        ("12E3", "1"),
        ("1.2.10",),
        ("'s-Hertogenbosch", "two\nlines"),
    ],
)
def test_column_stays_text_where_a_number_would_lose_something(read, cells):
    assert tuple(row["v"] for row in read(column(*cells))) == cells


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (("1,234", "2.5"), {}, [1234, 2.5]),
        (("1,234", "2,5"), {}, [1.234, 2.5]),
        (("1,234",), {"decimal": ","}, [1.234]),
        (("1 234,5", "−3", "1'000"), {}, [1234.5, -3, 1000]),
        (("1/2/2024", "13/2/24 1:05 PM"), {}, ["2024-02-01", "2024-02-13T13:05:00"]),
        (("1/2/2024",), {"dates": "mdy"}, ["2024-01-02"]),
        (("March 5, 2024", "05-Mar-24", "2024/3/5"), {}, ["2024-03-05"] * 3),
        (("(2.50)", "3.5-", "１２"), {}, [-2.5, -3.5, 12]),
        (("TRUE", "false"), {}, [True, False]),
        (("1.10",), {"text": ("V",)}, ["1.10"]),
    ],
)
def test_whole_column_or_an_option_decides_how_a_cell_reads(read, cells, options, values):
    assert [row["v"] for row in read(column(*cells), **options)] == values


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (column("5", "1,234"), 'line 3: "1,234" .*--decimal'),
        (column("1.234", delimiter=";"), "line 2: .*--decimal"),
        (column("1/1/2024", "1/2/2024"), "line 3: .*--dates"),
        (column("13/1/2024", "1/13/2024"), "line 3: .*line 2.*--text v"),
        (column("ok", "Москва").encode("cp1251"), "line 3: .*--encoding"),
        ("id,v\n1,a,b\n", "line 2: the row has 3 cells"),
        ('id,v\n1,a\n2,"open\n3,c\n', "line 3: a quoted cell"),
        ("id,v,v\n1,2,3\n", "line 1: 2 columns"),
        ("sku,v\n1,2\n", '"sku".*--key'),
        ('{"id": 1}\n{"id": \n', "line 2"),
        (b"PK\3\4\0\0", "save the sheet as CSV"),
    ],
)
def test_unclear_file_is_refused_with_the_line_and_the_remedy(read, data, message):
    with pytest.raises(SyncdError, match=message):
        read(data)


def test_closing_total_has_no_key_and_leaves_the_keys_numbers(read):
    assert read("id,v\n1,2\nTotal,2\n") == [{"id": 1, "v": 2}, {"v": 2}]


def test_cell_that_keeps_numbers_text_is_noted(tmp_path):
    (tmp_path / "file").write_text(column("1", "n/a", "2"))
    rows = read_rows(tmp_path / "file", "file", Reading(), [("id",)])
    assert rows.notes == ['column "v" stays text because of "n/a" on line 3']


def test_export_guards_formulas_and_leaves_negative_numbers(read):
    rows = [{"id": -1, "=h": "=1+1", "b": "@x", "c": "\t=1", "d": "-2+3", "e": -2.5}]
    assert list(csv.reader(io.StringIO(written(rows, "csv").decode()))) == [
        ["id", "'=h", "b", "c", "d", "e"],
        ["-1", "'=1+1", "'@x", "'\t=1", "'-2+3", "-2.5"],
    ]


TEXTS = st.text("'\"=-+ ,;\t\r\n\\N01./aé[]", max_size=5) | st.sampled_from(
    ["true", "1,234", "1/2/2024", "2024-01-02", "\\N", "[1]", "id", "$base64", "$$base64", "1 234"]
)
NUMBERS = st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234)
VALUES = st.recursive(
    TEXTS | NUMBERS | st.none() | st.booleans() | st.binary(max_size=2),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXTS, inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=150)
@example(rows=[{";;": ""}])
@given(st.lists(st.dictionaries(st.sampled_from("ab") | TEXTS, TEXTS | VALUES, max_size=3), max_size=4))
def test_written_rows_are_read_back_as_they_were(read, rows):
    rows = [row | {"id": n} for n, row in enumerate(rows)]
    for format in ("csv", "tsv", "jsonl"):
        assert read(written(rows, format), format=format) == rows
