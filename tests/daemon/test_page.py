"""The status page in a real browser, against two real daemons."""

import shutil
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.nodes import PATIENCE, Cluster, pair
from tests.sites import PICKY, Items
from tests.sources.calendars import calendar, event

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
BIG = 2**60 + 1
"""Keys and days start here, where a double cannot tell neighbours apart."""

pytestmark = pytest.mark.skipif(not BROWSER, reason="no Chromium or Chrome is installed")
expect.set_options(timeout=PATIENCE * 1000)


@contextmanager
def tab():
    """Each test has a Playwright of its own, whose event loop would disturb async tests."""
    # Every name leads nowhere, except one that stands for a rebound domain.
    names = "--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=[names, "--no-proxy-server"])
        try:
            yield browser.new_page()
        finally:
            browser.close()


@contextmanager
def watched(node, refusals=0):
    """The node's page, which must log no error but the daemon's refusals, and ask no other origin for anything."""
    url, errors, requests = node.json("page")["url"], [], []
    with tab() as page:
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
    assert ["status of 400" in str(error) for error in errors] == [True] * refusals, errors
    assert requests and all(each.startswith(url.partition("#")[0]) for each in requests)


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("page")) as cluster:
        laptop, office = cluster.node("laptop").start(wait=False), cluster.node("office").start()
        laptop.ok("status", "--wait", PATIENCE)
        pair(office, laptop)
        yield laptop, office


def share(two, name, paths, *options):
    for node, other, path in zip(two, reversed(two), paths, strict=True):
        node.ok("add", name, *options, path, "--every", "manual", "--peer", other.name)


def tables(two, folder, name, ours, theirs, schema=None):
    both = Items(folder, "here", ours, schema), Items(folder, "there", theirs)
    share(two, name, [each.path for each in both], "--table", "items", "--axis", "day", "--sqlite")
    return both


def choose(page, name):
    page.locator("nav").get_by_role("button", name=name).click()


def test_a_selected_stretch_is_synced_and_nothing_else(two, tmp_path):
    rows = [(key, BIG + key, "same") for key in range(48)]
    here, there = tables(two, tmp_path, "stretch", rows[:10], rows)
    with watched(two[0]) as page:
        choose(page, "stretch")
        expect(page.locator("#peers")).to_contain_text("officelinked")
        buckets = page.get_by_role("option")
        expect(buckets.nth(10)).to_have_accessible_name(f"{BIG + 10} up to {BIG + 11}: about 1 difference")
        buckets.nth(14).hover()
        page.mouse.down()
        buckets.nth(11).hover()
        page.mouse.up()

        here.put(100, None, "seen by the next refresh")
        expect(page.locator(".facts")).to_contain_text("11 records")
        expect(page.get_by_role("option", selected=True)).to_have_count(4)
        page.get_by_role("button", name="Sync this stretch").click()
        expect(page.locator(".chart .result")).to_have_text("Sent 0, received 4.")
        assert set(here.rows()) == {*range(10), 11, 12, 13, 14, 100}
        expect(buckets.nth(11)).to_have_accessible_name(f"{BIG + 11} up to {BIG + 12}: equal")
        expect(page.locator(".chart")).to_contain_text("About 1 of them beyond")

        for key in ("End", "Shift+ArrowLeft", "Enter"):
            page.get_by_role("listbox").press(key)
        expect(page.locator(".chart .result")).to_have_text("Sent 0, received 2.")
        assert set(here.rows()) == {*range(10), 11, 12, 13, 14, 46, 47, 100}

        page.get_by_role("button", name="Sync all").click()
        expect(page.locator(".summary")).to_have_text("no differences")
        assert here.rows() == there.rows()


def test_conflicts_are_shown_as_text_and_resolved(two, tmp_path):
    keys = range(BIG, BIG + 25)
    ours, theirs = ([(key, 1, note) for key in keys] for note in (MARKUP, "theirs"))
    here, there = tables(two, tmp_path, "clashes", ours, [*theirs, (7, 1, "bad")], PICKY)
    folders = [tmp_path / title for title in ("Dentist", "Doctor")]
    for folder in folders:
        folder.mkdir()
        (folder / "a.ics").write_bytes(calendar(event("uid-1", f"<i>{folder.name}")))
    share(two, "diary", folders, "--calendar")
    for name in ("clashes", "diary"):
        two[0].call("sync", name=name)

    def in_conflict():
        return {each["key"]: each for each in two[0].call("conflicts", name="clashes")["conflicts"]}

    with watched(two[0], refusals=1) as page:
        choose(page, "clashes")
        expect(page.locator(".held")).to_contain_text("CHECK")
        page.get_by_role("button", name="Next").click()
        expect(page.locator(".conflicts")).to_contain_text("11–20")
        first = page.locator("article").first
        key = int(first.locator("h4").inner_text())
        expect(first.locator(".differs th")).to_have_text(["note"])
        expect(first).to_contain_text(MARKUP)
        assert page.locator("main img, main b").count() == 0

        loser = in_conflict()[key]["revisions"][1]["value"]["note"]
        first.get_by_role("button", name="Keep this").nth(1).click()
        expect(page.locator(".conflicts h3")).to_have_text("24 conflicts")
        assert here.rows()[key] == (1, loser) and set(in_conflict()) == set(keys) - {key}

        key = int(first.locator("h4").inner_text())
        expect(page.locator("nav")).to_contain_text("24 conflicts")
        two[1].call("resolve", name="clashes", key=str(key))
        there.put(key, 1, "never shown")
        here.put(key, 1, "nor this")
        two[0].call("sync", name="clashes")
        first.get_by_role("button", name="Keep this").first.click()
        expect(page.locator(".conflicts .result")).to_contain_text("changed meanwhile")
        assert key in in_conflict()

        choose(page, "diary")
        expect(page.locator("article h4")).to_contain_text("<i>D")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


class OtherSite(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()

    def log_message(self, *_):
        pass


def test_only_a_tab_with_the_token_sees_anything_until_the_daemon_goes(cluster):
    node = cluster.node("private").start()
    url = node.json("page")["url"]
    origin, token = url.split("/#token=")
    with tab() as page, ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as other:
        for address in (origin, f"{origin}/#token=wrong"):
            page.goto(address)
            expect(page.locator("#locked")).to_be_visible()
            assert "private" not in page.content()
        assert page.goto(url.replace("127.0.0.1", "rebound.test")).status == 403

        threading.Thread(target=other.serve_forever, args=[0.02], daemon=True).start()
        try:
            page.goto(f"http://127.0.0.1:{other.server_port}")
        finally:
            other.shutdown()
        ask = (
            "([url, options]) => fetch(url, {method: 'POST', ...options}).then(r => r.type, () => 'refused')"
        )
        status, bearer = f"{origin}/v1/status", {"Authorization": f"Bearer {token}"}
        assert page.evaluate(ask, [status, {"headers": bearer}]) == "refused"
        with page.expect_response(status) as answer:
            page.evaluate(ask, [status, {"mode": "no-cors"}])
        assert answer.value.status == 403
        with page.expect_console_message(lambda message: "frame-ancestors" in message.text):
            page.set_content(f'<iframe src="{url}"></iframe>')

        page.goto(url)
        expect(page.locator("h1:visible")).to_have_text("syncd private")
        assert (page.url, page.context.cookies()) == (f"{origin}/", [])
        page.reload()
        expect(page.locator("main")).to_contain_text("No collections yet")
        node.stop()
        expect(page.locator("#gone")).to_be_visible()
