from tests.nodes import pair
from tests.sites import ROWS, Items


def test_without_a_daemon_locate_remembers_a_peer_that_went_offline(cluster):
    office, laptop = cluster.node("office").start(), cluster.node("laptop")
    for node, rows in ((office, [*ROWS[:10], *ROWS[20:]]), (laptop, ROWS)):
        path = Items(cluster.folder, node.name, rows).path
        node.ok("add", "items", "--sqlite", path, "--table", "items", "--axis", "day", "--every", "manual")
    pair(office, laptop)
    assert laptop.json("locate", "items", "--from", 10, "--to", 21)["peers"] == {"office": "maybe"}
    office.stop()
    outcome = laptop.run("locate", "items", "--from", 10, "--to", 20)
    assert outcome.status == 0 and outcome.stdout.splitlines()[1].split()[:2] == ["office", "no"]
    assert "office was not refreshed" in outcome.stderr
