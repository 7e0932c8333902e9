import json
import subprocess
import sys

from tests.nodes import wait_until


def test_records_go_in_and_out_through_the_command_line(cluster, tmp_path):
    node = cluster.node("a").start()
    command = [sys.executable, "-m", "syncd", "--home", node.home.path, "import", "n", "-", "--axis", "day"]
    subprocess.run(command, input=b"id;day;total\n42;13.03.2024;1,5\n", check=True)
    assert json.loads(node.ok("get", "n", "42")) == {"id": 42, "day": "2024-03-13", "total": 1.5}
    node.ok("put", "n", "007", '{"day": "2024-04-01", "total": -2}')
    (tmp_path / "out.csv").write_text("an earlier export, which is longer than this one")
    node.ok("export", "n", "--from", "2024-04-01", "--output", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "id,day,total\n007,2024-04-01,-2\n"
    node.ok("delete", "n", "42")
    missing = node.run("get", "n", "42")
    assert (missing.status, missing.stderr) == (2, "syncd: n: there is no record 42\n")
    assert not list((node.home.path / "transfer").iterdir())

    node.ok("add", "notes", "--records")
    node.ok("put", "notes", "-5", "plain text")
    node.ok("put", "notes", "b", "null")
    assert node.ok("export", "notes") == '{"key":-5,"value":"plain text"}\n{"key":"b","value":null}\n'


def test_keys_and_values_may_start_with_a_dash_but_a_mistyped_option_stores_nothing(cluster):
    node = cluster.node("a").start()
    node.ok("add", "notes", "--records")
    node.ok("put", "notes", "-high", "- buy the milk")
    assert node.run("put", "notes", "-high", "--jsno").status == 2
    assert node.json("get", "notes", "-high")["value"] == "- buy the milk"
    assert node.json("put", "notes", "b", "x")["keys"] == ["b"]
    node.ok("put", "notes", "b", "--", "--json")
    assert node.ok("get", "notes", "b") == '"--json"\n'
    assert node.ok("put", "-h").startswith("Usage")
    assert node.ok("conflicts", "notes", "--limit", "1", "-5") == "-5 is not in conflict.\n"
    assert node.ok("history", "notes", "-5") == "The history has nothing for -5.\n"
    assert "requires an argument" in node.run("resolve", "notes", "-5", "--tag").stderr


def test_what_a_killed_import_left_is_swept_but_a_running_one_keeps_its_file(cluster):
    node = cluster.node("a")
    transfer = node.home.transfer
    command = [sys.executable, "-m", "syncd", "--home", node.home.path, "import", "notes", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as importing:
        left = wait_until(lambda: list(transfer.glob("*")))
        node.start()
        assert list(transfer.iterdir()) == left
        importing.kill()
    assert list(transfer.iterdir()) == left
    node.stop()
    node.start()
    assert not list(transfer.iterdir())

    left[0].touch()
    node.run("export", "notes")
    assert not list(transfer.iterdir())
