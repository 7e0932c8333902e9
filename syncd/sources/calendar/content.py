"""One record's content, and all that follows from it: digest, place and modification time."""

from contextlib import suppress
from datetime import datetime

from msgspec import Struct, msgpack

from syncd.replica.source import Record, content_digest
from syncd.sources.calendar.components import Component
from syncd.sources.calendar.span import span_of
from syncd.sources.calendar.text import split_line

Zone = tuple[Component, ...]
"""The distinct VTIMEZONEs under one TZID, in canonical order. A well-made file has one."""


def key_of(uid: str) -> bytes:
    return msgpack.encode(uid)


class Content(Struct, frozen=True, gc=False):
    """The components that share a UID, and the definitions of the zones that they use."""

    components: list[Component]
    zones: dict[str, Zone]

    @property
    def definitions(self) -> list[Component]:
        return [definition for zone in self.zones.values() for definition in zone]

    def canonical(self) -> bytes:
        return "\n".join(sorted(each.canonical for each in self.components + self.definitions)).encode()

    def digest(self, key: bytes) -> bytes:
        return content_digest(key, self.canonical())

    def record(self, key: bytes, value: bytes, digest: bytes) -> Record:
        # Only canonical text goes in, so that equal digests have equal places on every node.
        own = sorted((each.name, each.lines) for each in self.components)
        zones = {name: zone[0].canonical for name, zone in self.zones.items() if len(zone) == 1}
        times = [_time(line) for _, lines in own for line in lines if line.startswith("LAST-MODIFIED")]
        return Record(key, value, digest, span_of(own, zones), max(times, default=0))


def _time(line: str) -> int:
    with suppress(ValueError):
        text = split_line(line)[1].strip().upper().removesuffix("Z")
        if len(text) == 15 and text[8] == "T":
            return max(0, int(datetime.fromisoformat(text + "Z").timestamp()) * 1000)
    return 0
