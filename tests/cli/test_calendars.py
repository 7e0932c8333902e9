"""Calendars under real daemons, beside real calendar programs."""

import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.nodes import free_port, pair, wait_until

BERLIN = "DTSTART;TZID=Europe/Berlin:20250304T100000\nDTEND;TZID=Europe/Berlin:20250304T110000"


def ics(uid, title, when=BERLIN):
    event = f"BEGIN:VEVENT\nUID:{uid}\nDTSTAMP:20250101T000000Z\n{when}\nSUMMARY:{title}\nEND:VEVENT"
    return f"BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:test\n{event}\nEND:VCALENDAR\n".replace(
        "\n", "\r\n"
    ).encode()


def attached(node, folder, every="manual"):
    folder.mkdir(parents=True, exist_ok=True)
    node.ok("add", "home", "--calendar", folder, "--every", every)
    return folder


def test_nodes_in_different_zones_agree_on_every_range(cluster, tmp_path, monkeypatch):
    events = {
        "zoned": BERLIN,
        "floating": "DTSTART:20250304T233000\nDURATION:PT1H",
        "all-day": "DTSTART;VALUE=DATE:20250305",
        "unknown": "DTSTART;TZID=Nowhere:20250303T010000",
        "series": "DTSTART:20250201T120000\nRRULE:FREQ=DAILY;COUNT=31",
    }
    nodes = []
    for name, zone in (("east", "Pacific/Kiritimati"), ("west", "Pacific/Pago_Pago")):
        monkeypatch.setenv("TZ", zone)
        nodes.append(cluster.node(name).start())
        folder = attached(nodes[-1], tmp_path / f"{name}-calendar")
        for uid, when in events.items():
            (folder / f"{uid}.ics").write_bytes(ics(uid, uid, when))
    pair(*nodes)
    counts = set()
    for hour in range(0, 6 * 24, 3):
        report = nodes[1].call("estimate", name="home", at=f"2025-03-{2 + hour // 24:02}T{hour % 24:02}:15")
        assert report["estimate"] == 0
        counts.add(report["local_count"])
    assert {0, 1, 2} <= counts


def test_events_are_shown_by_title_and_date_and_a_broken_file_by_name(cluster, tmp_path):
    a, b = cluster.node("a").start(), cluster.node("b").start()
    here, there = attached(a, tmp_path / "here"), attached(b, tmp_path / "there")
    pair(b, a)
    (here / "1.ics").write_bytes(ics("1", "Dentist"))
    (there / "1.ics").write_bytes(ics("1", "Doctor"))
    (there / "2.ics").write_bytes(ics("2", "Lunch"))
    (here / "torn.ics").write_bytes(ics("3", "Torn")[:80])

    listed = a.run("diff", "home", "--at", "2025-03-04T09:30Z").stdout
    assert all(word in listed for word in ("Dentist", "Doctor", "Lunch", "2025-03-04"))
    assert a.run("diff", "home", "--at", "2025-03-04T10:00Z").status == 0
    a.ok("sync")
    status = a.ok("status")
    assert "torn.ics" in status and "  time  " in status
    assert all(word in a.ok("conflicts", "home") for word in ("Dentist", "Doctor", "2025-03-04"))
    (there / "2.ics").unlink()
    a.ok("sync")
    assert "Lunch, 2025-03-04" in a.ok("history", "home")


@contextmanager
def radicale(storage):
    port = free_port()
    options = [
        "--server-hosts",
        f"127.0.0.1:{port}",
        "--auth-type",
        "none",
        "--storage-filesystem-folder",
        storage,
    ]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def request(method, path, body=None):
        headers = {"Authorization": "Basic bWU6eA==", "Content-Type": "text/calendar"}
        asked = urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, headers, method=method)
        with opener.open(asked) as answer:
            return answer.read()

    def is_up():
        with suppress(OSError):
            return request("OPTIONS", "/") is not None

    command = [sys.executable, "-m", "radicale", "--config", "", *options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(is_up)
            yield request
        finally:
            server.terminate()


def test_an_event_put_into_radicale_reaches_khal_on_the_peer_and_back(cluster, tmp_path):
    server, laptop = cluster.node("server").start(), cluster.node("laptop").start()
    vdir = attached(laptop, tmp_path / "vdir", "100ms")
    (tmp_path / "khal.conf").write_text(
        f"[calendars]\n[[home]]\npath = {vdir}\n[sqlite]\npath = {tmp_path / 'khal.db'}\n[locale]\n"
        "local_timezone = UTC\ndefault_timezone = UTC\ntimeformat = %H:%M\ndateformat = %Y-%m-%d\n"
        "longdateformat = %Y-%m-%d\ndatetimeformat = %Y-%m-%d %H:%M\nlongdatetimeformat = %Y-%m-%d %H:%M\n"
    )

    def khal(*arguments):
        command = [Path(sys.executable).with_name("khal"), "-c", tmp_path / "khal.conf", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    with radicale(tmp_path / "radicale") as request:
        request("MKCALENDAR", "/me/home/")
        attached(server, tmp_path / "radicale/collection-root/me/home")
        pair(server, laptop)
        request("PUT", "/me/home/1.ics", ics("1", "Dentist"))
        wait_until(lambda: list(vdir.glob("*.ics")))
        assert "09:00-10:00 Dentist" in khal("list", "2025-03-04", "1d")

        khal("new", "-a", "home", "2025-03-05", "12:00", "13:00", "Lunch")
        wait_until(lambda: b"SUMMARY:Lunch" in request("GET", "/me/home/"))
    assert server.call("status")["collections"][0]["problems"] == []
