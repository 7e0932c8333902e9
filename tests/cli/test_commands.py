import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.nodes import syncd, wait_until

HEAVY = {"aiohttp", "asyncio", "numpy", "cryptography", "rich", "tomlkit", "ssl", "http.client", "msgspec"}
NEEDLESS = {"pathlib", "shutil", "socket", "syncd.cli.drift", "syncd.daemon.home"}


def assert_refused(outcome, expected):
    assert (outcome.status, outcome.stdout) == (2, "")
    assert expected in outcome.stderr
    assert len(outcome.stderr.splitlines()) <= 2


def test_init_makes_a_private_home_and_is_harmless_the_second_time(tmp_path):
    home = tmp_path / "new" / "home"
    first = syncd("init", "--listen", "127.0.0.1:0", env={"SYNCD_HOME": str(home)})
    config = (home / "config.toml").read_text()
    again = syncd("--home", home, "init", "--name", "other", "--json")
    assert (again.status, again.json["id"] + "\n") == (0, first.stdout)
    assert again.json["name"] == socket.gethostname().partition(".")[0]
    assert (home / "config.toml").read_text() == config
    assert {path.stat().st_mode & 0o077 for path in (home, *home.iterdir())} == {0}


def test_bad_input_gets_a_short_error(cluster, tmp_path):
    node = cluster.node("a")
    assert_refused(syncd("--home", tmp_path / "none", "status"), "syncd init")
    assert_refused(syncd("--home", tmp_path / "none", "init", "--listen", "x:y"), "HOST:PORT")
    assert not (tmp_path / "none").exists()
    assert_refused(node.run("status", "--jsn"), "--json")
    assert_refused(node.run("status", "--home", tmp_path), "before the command")
    assert_refused(node.run("status", "--wait", "0"), "syncd run")
    with socket.create_server(("127.0.0.1", int(node.address.split(":")[1]))):
        assert_refused(node.run("run"), "the port is in use")


@pytest.mark.parametrize(
    ("line", "status"),
    [("--help >&-", 0), ("nonsense 2>&-", 2), ("nonsense 2</dev/null", 2), ("put notes k - <&-", 2)],
)
def test_closed_or_unwritable_stream_keeps_the_exit_status(tmp_path, line, status):
    command = ["sh", "-c", f'"$0" -m syncd --home "$1" {line}', sys.executable, tmp_path]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, "Traceback" in ran.stderr) == (status, False)


def test_interrupt_while_loading_is_quiet(tmp_path):
    (tmp_path / "click.py").write_text("raise KeyboardInterrupt")
    outcome = syncd("status", env={"PYTHONPATH": str(tmp_path)})
    assert (outcome.status, outcome.stderr) == (130, "")


def test_two_daemons_pair_link_and_stop_cleanly(cluster):
    a, b = cluster.node("a").start(wait=False), cluster.node("b")
    assert a.json("status", "--wait", "60")["running"]
    assert_refused(a.run("run"), f"already running in {a.home.path} (process {a.process.pid})")
    (token,) = a.ok("invite").splitlines()
    assert b.ok("join", token).startswith(f'Paired with "a" at {a.address}')
    b.start()
    wait_until(lambda: a.call("status")["peers"][0]["linked"])
    assert a.ok("peer", "list").splitlines()[1].split() == ["b", b.address, "up", "-", b.id]
    a.ok("peer", "remove", "b")
    wait_until(lambda: "not paired" in (b.call("status")["peers"][0]["error"] or ""))
    assert (a.stop(), b.stop(signal.SIGINT)) == (0, 0)
    assert not a.home.api.exists()
    logs = a.log.read_text() + b.log.read_text()
    assert ("Traceback" in logs, token in logs, logs.count("stopped")) == (False, False, 2)


def test_commands_through_a_daemon_import_nothing_heavy_and_outlive_a_kill(cluster):
    node = cluster.node("a").start()
    for command, expected in (("status", f"daemon  running on {node.address}"), ("sync", "no collections")):
        ran = syncd("--home", node.home.path, command, env={"PYTHONPROFILEIMPORTTIME": "1"})
        assert expected in ran.stdout + ran.stderr
        # What comes before click has finished loading is Python's choice, or click's.
        modules = [line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()]
        assert HEAVY & set(modules) == NEEDLESS & set(modules[modules.index("click") :]) == set()

    unread, pipe = os.pipe()
    os.close(unread)
    with node.spawn("status", stdout=pipe, stderr=subprocess.PIPE) as process:
        os.close(pipe)
        assert (process.stderr.read(), process.wait()) == (b"", 141)

    node.stop(signal.SIGKILL)
    assert node.home.api.exists()
    assert not node.call("status")["running"]


def test_command_waits_for_the_home_and_can_be_interrupted(cluster):
    node = cluster.node("a")
    with node.home.lock():
        patient, hasty = (
            node.spawn("peer", "list", stdout=subprocess.PIPE, stderr=subprocess.PIPE) for _ in "12"
        )
        assert patient.stderr.readline().startswith(b"waiting")
        assert hasty.stderr.readline().startswith(b"waiting")
        hasty.send_signal(signal.SIGINT)
        assert (hasty.communicate()[1].strip(), hasty.returncode) == (b"", 130)
    assert patient.communicate()[0].startswith(b"No peers yet")
