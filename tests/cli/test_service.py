"""A daemon as a service: hand-written configs, signals, logs and completion."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.nodes import syncd, wait_until
from tests.sites import Items

ORDERS = "CREATE TABLE orders (id INTEGER PRIMARY KEY, placed_at TEXT); CREATE TABLE items (id, day, note)"
CONFIG = """\
[node]
name = "{node.name}"
listen = "{node.address}"

[peers.{peer.name}]
id = "{peer.id}"                      # public: the SHA-256 of its certificate
address = "{peer.address}"

[collections.orders]
sqlite = "~/{node.name}.db"
table = "orders"
axis = "placed_at"
peers = ["{peer.name}"]
from = "-90d"                 # the window that background sync keeps equal
every = "30s"                 # "manual": sync only on command
"""


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_configs_written_by_hand_work_with_no_invite(cluster, monkeypatch, encoding, newline):
    monkeypatch.setenv("HOME", str(cluster.folder))
    nodes = [cluster.node("laptop"), cluster.node("office")]
    here, there = (Items(cluster.folder, node.name, schema=ORDERS) for node in nodes)
    for node, peer in (nodes, nodes[::-1]):
        node.home.config.write_text(CONFIG.format(node=node, peer=peer), encoding, newline=newline)
        node.start(wait=False)
    here.sql("INSERT INTO orders VALUES (1, datetime('now', '-91 days')), (2, datetime('now'))")
    assert wait_until(lambda: there.sql("SELECT id FROM orders")) == [(2,)]


def test_sighup_reloads_and_sigterm_stops_with_a_log_in_json(cluster):
    node = cluster.node("a")
    with node.log.open("w") as log:
        node.process = node.spawn("run", "--log-format", "json", stderr=log)
    wait_until(node.is_up)
    with node.home.config.open("a") as config:
        config.write(f'[peers.office]\nid = "{"a" * 64}"\n')
    node.process.send_signal(signal.SIGHUP)
    wait_until(lambda: node.call("status")["peers"])
    assert node.stop() == 0
    assert [json.loads(line)["message"].split()[0] for line in node.log.open()] == [
        "node",
        "reloaded",
        "stopped",
    ]


def test_a_shell_completes_commands_names_and_paths(cluster):
    node = cluster.node("a")
    with node.home.config.open("a") as config:
        config.write('[collections.orders]\nsqlite = "shop.db"\n')
    script = syncd("completion", "bash").stdout

    def complete(*words):
        line = f"COMP_WORDS=({' '.join(words)}); COMP_CWORD={len(words) - 1}"
        line += '; compopt() { echo "$@"; }; _syncd_completion syncd; echo "$COMPREPLY"'
        env = {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin", "SYNCD_HOME": str(node.home.path)}
        return subprocess.run(
            ["bash", "-c", f"{script}\n{line}"], env=env, capture_output=True, text=True
        ).stdout

    assert (complete("syncd", "confl"), complete("syncd", "sync", "or")) == ("conflicts\n", "orders\n")
    assert complete("syncd", "get", "or") == "orders\n"
    assert (
        complete("syncd", "add", "n", "--sqlite", "sh")
        == complete("syncd", "--home", "x")
        == "-o default\n\n"
    )
