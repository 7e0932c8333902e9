import json

from tests.nodes import pair, syncd
from tests.sites import ROWS, Items


def test_the_terminal_chart_shows_buckets_that_sync_takes(cluster):
    office, laptop = cluster.node("office").start(), cluster.node("laptop").start()
    for node, rows in ((office, ROWS), (laptop, [*ROWS[:20], *ROWS[24:49], (99, None, "unplaced")])):
        path = Items(cluster.folder, node.name, rows).path
        node.ok("add", "items", "--sqlite", path, "--table", "items", "--axis", "day", "--every", "manual")
    pair(office, laptop)
    chart = ("--home", laptop.home.path, "estimate", "items", "--by-bucket", "5")

    drawn = syncd(*chart, env={"LC_ALL": "C", "COLUMNS": "41"}).stdout.splitlines()
    assert [line.split() for line in drawn[4:7]] == [
        ["20", "30", "4", "#" * 20],
        ["30", "40", "0"],
        ["40", "50", "1", "#" * 5],
    ]
    assert "no place: about 1 difference" in drawn[7]
    assert "█" in syncd(*chart, env={"LC_ALL": "C.UTF-8"}).stdout

    bucket = syncd(*chart, "--json").json["buckets"][2]
    assert bucket == {"from": 20, "to": 30, "estimate": 4}
    assert laptop.json("sync", "items", "--from", bucket["from"], "--to", bucket["to"])["received"] == 4

    too_many = laptop.run("estimate", "items", "--by-bucket", "201")
    assert (too_many.status, "from 1 to 200" in too_many.stderr) == (2, True)


def test_the_page_opens_only_when_asked_and_keeps_the_token_out_of_arguments(cluster):
    node, opened, browser = cluster.node("a"), cluster.folder / "opened", cluster.folder / "browser"
    assert "syncd run" in node.run("page").stderr
    browser.write_text(f'#!/bin/sh\necho "$1" > "{opened}"\n')
    browser.chmod(0o700)
    command, env = ("--home", node.start().home.path, "page"), {"BROWSER": str(browser)}

    url = syncd(*command, env=env).stdout.strip()
    assert url.endswith("/#token=" + json.loads(node.home.api.read_text())["token"]) and not opened.exists()
    syncd(*command, "--open", env=env)
    redirect = node.home.path / "page.html"
    assert opened.read_text().strip() == redirect.as_uri()
    assert url in redirect.read_text() and redirect.stat().st_mode & 0o077 == 0
