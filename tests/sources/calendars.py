"""Calendar text for tests, and replicas over real calendar files."""

from msgspec import msgpack

from syncd.replica.ledger import Ledger
from syncd.replica.replica import Replica
from syncd.sources import SourceSettings, open_source
from tests.sites import Site


def component(name, *lines):
    return "".join(
        line if line.endswith("\n") else f"{line}\r\n" for line in (f"BEGIN:{name}", *lines, f"END:{name}")
    )


def event(uid, title="Dentist", *lines):
    lines = lines or ("DTSTART:20250304T100000Z",)
    return component("VEVENT", f"UID:{uid}", "DTSTAMP:20250101T000000Z", f"SUMMARY:{title}", *lines)


def zone(name, offset):
    rule = component("STANDARD", "DTSTART:19700101T000000", f"TZOFFSETFROM:{offset}", f"TZOFFSETTO:{offset}")
    return component("VTIMEZONE", f"TZID:{name}", rule)


def calendar(*parts):
    return component("VCALENDAR", "VERSION:2.0", "PRODID:-//tests//EN", *parts).encode()


def key(uid):
    return msgpack.encode(uid)


class CalendarSite(Site):
    """A folder, or a single file if the name ends in .ics, with the replica that watches it."""

    def __init__(self, folder, name, content=None):
        self.name, self.path, self.state = name, folder / name, folder / f"{name}.state"
        self.now = 1_700_000_000_000
        if name.endswith(".ics"):
            self.path.write_bytes(content or b"")
        else:
            self.path.mkdir()
            for file, raw in (content or {}).items():
                (self.path / file).write_bytes(raw)
        self.start()

    def start(self):
        ledger = Ledger(self.state)
        settings = SourceSettings(kind="calendar", location=str(self.path))
        self.source = open_source(settings, ledger.meta.attachment, self.state.with_suffix(".own"))
        self.replica = Replica(ledger, self.source, self.tick)
        self.replica.look()

    def files(self):
        paths = sorted(self.path.iterdir()) if self.path.is_dir() else [self.path]
        return {path.name: path.read_bytes() for path in paths}

    def records(self):
        return {msgpack.decode(record.key): record for batch in self.source.scan() for record in batch}

    def titles(self):
        return {uid: self.source.show(r.key, r.value)["title"] for uid, r in self.records().items()}
