import os
import shutil
from pathlib import Path

import pytest

from syncd.daemon.node import Node
from syncd.errors import NotFound, SyncdError
from tests.daemon.local import LocalNodes, command, know
from tests.sources.tables import run_sql


@pytest.fixture
async def start(tmp_path):
    nodes = LocalNodes(tmp_path)
    yield lambda name: nodes.start(name, kind=Node)
    for node in list(nodes.running):
        await nodes.stop(node)


@pytest.fixture
async def node(start):
    return await start("a")


@pytest.fixture
async def pair(node, start):
    other = await start("b")
    await know(other, node, address=False)
    await know(node, other)
    await add(node, peers=["b"], every="manual")
    await add(other, peers=["a"], every="manual")
    return node, other


async def add(node, **options):
    return await command(node, "add", name="n", kind="records", **options)


async def put(node, values):
    return await command(node, "put", name="n", records=[{"key": k, "value": v} for k, v in values.items()])


async def held(node, name="n", **options):
    return {
        each["key"]: each["value"] for each in (await command(node, "list", name=name, **options))["records"]
    }


async def load(node, text, name="n", **options):
    (node.home.path / "transfer").mkdir(exist_ok=True)
    (node.home.path / "transfer" / "in").write_bytes(text.encode())
    return await command(node, "import", name=name, file="in", **options)


async def export(node, name="n", **options):
    (node.home.path / "transfer").mkdir(exist_ok=True)
    (node.home.path / "transfer" / "out").write_bytes(b"")
    await command(node, "export", name=name, file="out", **options)
    return (node.home.path / "transfer" / "out").read_bytes().decode()


def file_of(node):
    return Path(node.config.collection("n").source.location)


async def test_puts_and_deletions_reach_a_peer_and_field_order_is_no_difference(pair):
    a, b = pair
    await put(a, {"same": {"x": 1, "y": [2.0]}, 7: "seven", "gone": None})
    await put(b, {"same": {"y": [2], "x": 1}})
    assert (await command(a, "sync", name="n"))["sent"] == 2
    await command(b, "delete", name="n", key="gone")
    await command(a, "sync", name="n")
    assert await held(a) == await held(b) == {"same": {"x": 1, "y": [2]}, 7: "seven"}
    with pytest.raises(NotFound, match='n: there is no record "gone"'):
        await command(a, "get", name="n", key="gone")


async def test_number_and_its_text_name_one_record(node):
    await add(node)
    await put(node, {42: "a", "7": "b", "007": "c"})
    await put(node, {"42": "d", 7: "e"})
    assert await held(node) == {42: "d", "7": "e", "007": "c"}


async def test_key_fields_give_the_key_and_must_agree_with_it(node):
    await add(node, key=["shop", "id"])
    await command(node, "put", name="n", value={"Shop": "x", "id": 1})
    await command(node, "put", name="n", key=["x", 2], value={"a": 1})
    assert (await command(node, "get", name="n", key=["x", 2]))["value"] == {"shop": "x", "id": 2, "a": 1}
    good = {"value": {"shop": "x", "id": 3}}
    with pytest.raises(SyncdError, match=r"record 2: .* make them agree"):
        await command(node, "put", name="n", records=[good, good | {"key": ["x", 4]}])
    assert len((await command(node, "list", name="n"))["records"]) == 2


async def test_list_pages_through_a_range_in_axis_order(node):
    await add(node, axes=["at:int"])
    await put(node, {f"k{n}": {"at": -n // 2} for n in range(9)} | {"nowhere": {}})
    keys, page = [], {"next": None}
    while not keys or page["next"]:
        page = await command(node, "list", name="n", limit=3, after=page["next"])
        keys += [each["key"] for each in page["records"]]
    assert keys == ["k7", "k8", "k5", "k6", "k3", "k4", "k1", "k2", "k0", "nowhere"]
    assert list(await held(node, low=-2, high="0")) == ["k3", "k4", "k1", "k2"]
    with pytest.raises(SyncdError, match="not a cursor"):
        await held(node, after="x")


async def test_list_finds_the_spans_that_meet_a_point(node):
    await add(node, axes=["a..b:int"])
    await put(node, {"long": {"a": 0, "b": 9}, "early": {"a": 1, "b": 3}, "late": {"a": 6, "b": 7}})
    assert list(await held(node, at=5)) == ["long"]


async def test_records_survive_removal_and_can_come_back_along_another_axis(node):
    await load(node, "id,at\n1,9\n2,5\n")
    assert os.stat(file_of(node)).st_mode & 0o777 == 0o600
    await command(node, "remove", name="n")
    with pytest.raises(SyncdError, match="have the key id"):
        await add(node, key=["at"])
    assert (await add(node, axes=["at"]))["collections"][0]["axes"] == ["at:int"]
    assert list(await held(node)) == [2, 1]


@pytest.mark.parametrize("loss", ["missing", "older"])
async def test_lost_records_are_refilled_and_not_deleted_at_the_peer(pair, loss):
    a, b = pair
    backup = shutil.copy(file_of(a), a.home.path / "backup")
    await put(a, {1: "one"})
    await command(a, "sync", name="n")
    file_of(a).unlink() if loss == "missing" else shutil.copy(backup, file_of(a))
    with pytest.raises(SyncdError, match=f"{loss}.*--refill"):
        await command(a, "verify", name="n")
    await command(a, "resume", name="n", remedy="refill")
    await command(a, "sync", name="n")
    assert await held(a) == await held(b) == {1: "one"}


async def test_ordered_changes_do_not_pause_the_collection(node):
    for word in ("first", "second", "first"):
        await load(node, "id,v\n" + "".join(f"{n},{word}\n" for n in range(25)))
    for n in range(25):
        await command(node, "delete", name="n", key=n)
    assert await command(node, "verify", name="n") == {"records": 0, "repaired": 0}


async def test_paused_collection_takes_writes_and_a_receive_only_one_does_not(node):
    await add(node)
    await command(node, "pause", name="n")
    await put(node, {1: "one"})
    assert (await command(node, "resume", name="n"))["changed"] == 1
    await command(node, "add", name="r", kind="records", mode="receive-only")
    with pytest.raises(SyncdError, match="receive-only"):
        await command(node, "put", name="r", key=1, value=1)


async def test_failed_import_changes_nothing_and_leaves_no_collection(node):
    rows = "id,v\n" + "".join(f"{n},new\n" for n in range(5001)) + "3,again\n"
    with pytest.raises(SyncdError, match=r"line 5003: the key 3 repeats that of line 5.*--repeated"):
        await load(node, rows)
    assert not node.config.collections and not list((node.home.path / "records").iterdir())
    await load(node, "id,v\n3,old\n")
    with pytest.raises(SyncdError, match="line 5003"):
        await load(node, rows)
    assert await held(node) == {3: {"id": 3, "v": "old"}}


@pytest.mark.parametrize(("keep", "value"), [("first", "a"), ("last", "b")])
async def test_options_settle_repeated_and_missing_keys(node, keep, value):
    rows = "id,v\n1,a\n1,b\n,total\n"
    with pytest.raises(SyncdError, match=r"line 4: .*--skip-keyless"):
        await load(node, rows, repeated=keep)
    assert (await load(node, rows, repeated=keep, skip_keyless=True))["records"] == 1
    assert await held(node) == {1: {"id": 1, "v": value}}


async def test_import_names_an_axis_that_the_file_lacks(node):
    with pytest.raises(SyncdError, match='did you mean "placed"'):
        await load(node, "id,placed\n1,2024-03-01\n", axes=["plaecd"])


@pytest.mark.parametrize("format", ["csv", "tsv", "jsonl"])
@pytest.mark.parametrize("odd", [{"a": 1}, {"key": 1}, {"value": 1}, "text", None])
async def test_export_with_free_keys_imports_as_the_same_records(node, format, odd):
    values = {1: {"a": "=1", "b": None}, "2": {}, "x": odd, 2**62: {"b": [1]}}
    await add(node)
    await put(node, values)
    await load(node, await export(node, format=format), name="copy")
    assert await held(node, "copy") == values


async def test_table_can_be_read_but_not_written(node, tmp_path):
    run_sql(
        tmp_path / "db",
        "CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (2, NULL), (1, 'a')",
    )
    await command(node, "add", name="n", kind="sqlite", location=str(tmp_path / "db"), table="t")
    assert (await command(node, "get", name="n", key="1"))["value"] == {"id": 1, "v": "a"}
    assert list(await held(node, low=2)) == [2]
    assert await export(node, format="csv") == "id,v\r\n1,a\r\n2,\r\n"
    with pytest.raises(SyncdError, match="only a --records collection"):
        await command(node, "delete", name="n", key=1)
