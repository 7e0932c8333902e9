"""Makes a new folder of fixtures in today's formats: python -m tests.formats.make FOLDER"""

import json
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.formats.scene import RANGE, drifted
from tests.nodes import Cluster, pair
from tests.postgres import Server, run_sql
from tests.sites import ITEMS, PICKY, ROWS, Items

EVENT = (
    "BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//syncd//fixture//EN\r\nBEGIN:VEVENT\r\nUID:{uid}\r\n"
    "DTSTAMP:20240101T000000Z\r\nDTSTART:20240301T090000Z\r\nSUMMARY:{title}\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"
)
TRANSIENT = ("*.seal", "*.lock", "api.json", "invites", "transfer")


def put_event(node, uid, title):
    (node.home.path / "calendar" / f"{uid}.ics").write_bytes(EVENT.format(uid=uid, title=title).encode())


def keep(node, target, *left_out):
    shutil.copytree(node.home.path, target, ignore=shutil.ignore_patterns(*TRANSIENT, *left_out))
    config = node.home.config.read_text().replace(f"{node.home.path}/", "")
    config = re.sub(r"(?m)^address = .*\n", "", config).replace(node.address, "127.0.0.1:0")
    (target / "config.toml").write_text(re.sub(r'"postgresql://.*"', '"dbname=shop"', config))


def make_home(cluster, target):
    office, laptop = cluster.node("office").start(), cluster.node("laptop")
    there, here = (
        Items(office.home.path, "shop", ROWS[:10]),
        Items(laptop.home.path, "shop", ROWS[:10], PICKY),
    )
    for node, items in ((office, there), (laptop, here)):
        (node.home.path / "calendar").mkdir()
        for uid in ("lunch", "dentist", "party"):
            put_event(node, uid, uid)
        node.ok(
            "add", "items", "--sqlite", items.path, "--table", "items", "--axis", "day", "--every", "manual"
        )
        node.ok("add", "events", "--calendar", node.home.path / "calendar", "--every", "manual")
        node.ok("add", "notes", "--records", "--every", "manual")
    pair(office, laptop)
    laptop.ok("put", "notes", "kept", '{"n": 1}')
    laptop.ok("put", "notes", "gone", '{"n": 2}')
    laptop.ok("sync")

    here.put(1, 1, "mine")
    there.put_all([(1, 1, "theirs"), (2, 2, "bad"), (4, 4, "overwritten")])
    there.delete(3)
    put_event(office, "lunch", "late lunch")
    (office.home.path / "calendar/party.ics").unlink()
    office.ok("verify", "events")
    office.ok("delete", "notes", "gone")
    assert laptop.run("sync").status == 3

    here.put(5, 5, "pending")
    put_event(laptop, "dentist", "pending")
    keep(laptop, target)


def make_postgres(cluster, target):
    with Server() as server:
        dsn = server.database(f"{ITEMS}; INSERT INTO items VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 3, 'c')")
        node = cluster.node("server")
        node.ok("add", "items", "--postgres", dsn, "--table", "items", "--axis", "day", "--every", "manual")
        run_sql(dsn, "DELETE FROM items WHERE id = 3")
        node.ok("verify", "items")
        run_sql(dsn, "UPDATE items SET note = 'pending' WHERE id = 2")
        keep(node, target, "identity.pem")
        command = [server.binaries / "pg_dump", "--no-owner", "--inserts", dsn]
        dump = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    (target / "dump.sql").write_text(re.sub(r"(?m)^(--.*|\\.*|SET .*|)\n", "", dump))


def make_transcript(folder, target):
    turns = []

    def record(answer):
        def turn(request):
            reply = answer(request)
            turns.append({"request": request.hex(), "reply": reply.hex()})
            return reply

        return turn

    initiator, responder = drifted(folder)
    initiator.sync(responder, RANGE, through=record)
    target.write_text(json.dumps(turns, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        make_home(cluster, target / "home")
        make_postgres(cluster, target / "postgres")
        make_transcript(cluster.folder, target / "transcript.json")
    for file in filter(Path.is_file, target.rglob("*")):
        for local in (folder, socket.gethostname()):
            assert local.encode() not in file.read_bytes(), f"{file} holds {local}"
