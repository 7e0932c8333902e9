import re
from pathlib import Path

import pytest

from syncd.daemon.config_file import edit_config, load_config
from syncd.daemon.values import Address, parse_address
from syncd.errors import SyncdError
from syncd.sources.settings import SourceSettings

A, B, C = "a" * 64, "b" * 64, "c" * 64
TEXT = f"""\
# Zoë's laptop
[node]
name = "café"  # shown to peers
listen = "127.0.0.1:7411"

# the office
[peers.office]
id = "{A}"

# what we sync
[collections.orders]
sqlite = "shop.db"
peers = ["office"]  # who gets it

# the other one
[collections."shop.order lines"]
sqlite = "shop.db"
# the end
"""
LAYOUTS = {
    "tables": TEXT,
    "out of order": TEXT + f'[peers.late]\nid = "{C}"\n',
    "inline": f'peers = {{office = {{id = "{A}"}}}} # 1\n[collections]\norders = {{sqlite = "s"}} # 2\n',
    "inline in a table": f'[peers]\noffice = {{id = "{A}"}}\n[collections.orders]\nsqlite="s"\npeers="office"',
    "dotted": f'[peers]\noffice.id = "{A}"\n[collections]\norders.sqlite = "s"\norders.peers = ["office"]',
}


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "config.toml").write_bytes(text.encode(encoding))
        return tmp_path / "config.toml"

    return write


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("configs/*.toml")), ids=str)
def test_example_config_loads(path):
    config = load_config(path)
    assert config.peers
    assert all(collection.peers for collection in config.collections.values())


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "utf-8"),
        ("\ufeff", "utf-8"),
        ("\ufeff", "utf-16-le"),
        ("\ufeff", "utf-16-be"),
        ("", "utf-16-le"),
        ("", "cp1252"),
    ],
)
def test_config_saved_by_notepad_is_read_and_edited(write, mark, encoding):
    expected = load_config(write(TEXT))
    path = write(mark + TEXT.replace("\n", "\r\n"), encoding)
    assert load_config(path) == expected
    edit_config(path, lambda draft: draft.put_peer("東京", B, None))
    assert load_config(path).node.name == "café"
    assert load_config(path).peers["東京"].id == B
    assert path.read_bytes().count(b"\n") == path.read_bytes().count(b"\r\n")


@pytest.mark.parametrize(
    "name", ["Москва".encode("cp1251"), "東京".encode("cp932"), "Zoë".encode() + b"\xe9"]
)
def test_other_encodings_are_refused_rather_than_misread(tmp_path, name):
    (tmp_path / "config.toml").write_bytes(b'[node]\nname = "%b"' % name)
    with pytest.raises(SyncdError, match="line 2; save the file as UTF-8"):
        load_config(tmp_path / "config.toml")


def test_values_are_normalised(write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/users/me")
    config = load_config(
        write(
            f'format = 1\n[peers.p]\nid = "{":".join(["AA"] * 32)}"\naddress = "[::1]"\n'
            '[collections.a]\nsqlite = "~/a.db"\ntable = "t"\nkey = "x, y"\naxis = "at:time"\n'
            'from = 2024-03-01\nto = 2024-04-01T10:00:00Z\nevery = "5min"\n'
            '[collections.b]\nsqlite = "b.db"\nkey = ["x,y"]\nfrom = 0\nto = 2.5\nevery = "manual"\n'
            '[collections.c]\nsqlite = "/c.db"\n'
        )
    )
    a, b, c = config.collections.values()
    assert (config.peers["p"].id, config.peers["p"].address) == (A, Address("::1", 7411))
    assert a.source == SourceSettings(
        kind="sqlite", location="/users/me/a.db", table="t", key=("x", "y"), axes=("at:time",)
    )
    assert (a.low, a.high, a.every) == ("2024-03-01", "2024-04-01T10:00:00+00:00", 300)
    assert (b.source.location, b.source.key) == (str(tmp_path / "b.db"), ("x,y",))
    assert (b.low, b.high, b.every, c.every) == ("0", "2.5", None, 30)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[node]\nlisen = 1", 'node.lisen: unknown key; did you mean "listen"?'),
        ("[peer.x]", 'peer: unknown key; did you mean "peers"?'),
        ("[node]\nlisten = 7411", "node.listen: expected text"),
        ('[node]\nlisten = "h:99999"', "node.listen: cannot read"),
        ("[peers.x]", "peers.x.id: missing"),
        ('[peers.x]\nid = "abc"', "not a node id"),
        (f'[peers.x]\nid = "{A}"\n[peers.y]\nid = "{A}"', 'peers.y.id: peer "x" has the same id'),
        (f'[[peers]]\nid = "{A}"', "peers: expected a table"),
        (TEXT.replace('["office"]', '["ofice"]'), 'did you mean "office"?'),
        ('[collections."a b"]\ntable = "t"', 'collections."a b".sqlite'),
        ('[collections.a.b]\nsqlite = "s"', "quote a name that holds a dot"),
        ('[collections.a]\nsqlite = "s"\nevery = "never"', 'or "manual"'),
        ('[collections.a]\nsqlite = "s"\nevery = 0', "collections.a.every"),
        ('[collections.a]\nsqlite = "s"\nfrom = true', "collections.a.from"),
        ('[collections."\\u001b"]', "cannot be a name"),
        ('[collections.a]\nsqlite = "C:\\Users\\me"', "single quotes"),
        ("[node]\nname = laptop", "line 2"),
        ("format = 2\nnovelty = 1", "upgrade syncd"),
        ("a = " + "[" * 5000, "correct the TOML"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_config_names_the_file_and_the_remedy(write, text, expected):
    with pytest.raises(SyncdError, match=rf"config\.toml: .*{re.escape(expected)}"):
        load_config(write(text))


@pytest.mark.parametrize("text", ["", "7411", "a:b", "http://h:1", "h:0", "0.0.0.0:1", "a..b:1", "1.2.3:4"])
def test_address_that_cannot_be_dialled_is_refused(text):
    with pytest.raises(SyncdError):
        parse_address(text)


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_edits_keep_every_comment_in_any_layout(write, text):
    path = write(text)

    def add(draft):
        draft.put_peer("new peer", B, Address("localhost", 1), ["later"])
        draft.put_peer("office", A, Address("localhost", 2))
        draft.share("orders", "new peer")

    assert edit_config(path, add).peers["office"].address.port == 2
    edit_config(path, lambda draft: draft.add_collection("later", {"sqlite": "x"}))
    edit_config(path, lambda draft: draft.remove_peer("office"))
    config = load_config(path)
    assert "office" not in config.peers
    assert config.collections["orders"].peers == config.collections["later"].peers == ("new peer",)
    assert "later" not in edit_config(path, lambda draft: draft.remove_collection("later")).collections
    assert re.findall("#.*", path.read_text()) == re.findall("#.*", text)


def test_comment_stays_above_the_table_that_it_describes(write):
    path = write(TEXT)
    edit_config(path, lambda draft: draft.put_peer("office", A, Address("localhost", 2)))
    edit_config(path, lambda draft: draft.put_peer("home", B, None))
    edit_config(path, lambda draft: draft.remove_collection("orders"))
    assert f'"localhost:2"\n\n[peers.home]\nid = "{B}"\n\n# what we sync\n' in path.read_text()
    assert '# the other one\n[collections."shop.order lines"]' in path.read_text()


def test_edit_that_would_break_the_config_writes_nothing(write):
    path = write(TEXT)
    with pytest.raises(SyncdError, match="same id"):
        edit_config(path, lambda draft: draft.put_peer("twin", A, None))
    assert path.read_text() == TEXT


def test_edit_follows_a_symbolic_link(write, tmp_path):
    link = tmp_path / "link.toml"
    link.symlink_to(write(TEXT))
    edit_config(link, lambda draft: draft.put_peer("home", B, None))
    assert "home" in load_config(tmp_path / "config.toml").peers
