"""The contents of one .ics file as records, and edits that leave every other byte as it was."""

from collections import Counter
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest

from syncd.replica.source import MAX_RECORD_BYTES, Record
from syncd.sources.calendar.components import RECORD_NAMES, Component, Split, component_of, split
from syncd.sources.calendar.content import Content, Zone, key_of
from syncd.sources.calendar.text import (
    fold,
    folded_lines,
    from_utf8,
    name_of,
    read_head,
    split_line,
    to_utf8,
    unfold,
    with_zone,
)

BLANK = b"BEGIN:VCALENDAR\r\nEND:VCALENDAR\r\n"

# CalDAV forbids METHOD in a stored event, and tools would take a calendar's own UID for the event's.
_STAYS_BEHIND = frozenset({"METHOD", "UID"})


class _Calendar:
    """One VCALENDAR, which is the scope of a TZID. A removed piece leaves an empty slot."""

    def __init__(self, parts: Split) -> None:
        self.opening, self.pieces, self.closing = parts.opening, parts.pieces, parts.closing
        self.newline = b"\r\n" if self.opening.endswith(b"\r\n") else b"\n"
        self.zones: dict[str, Zone] = {}
        self.added: dict[str, bytes] = {}
        self.users: Counter[str] = Counter()
        self._head: bytes | None = None

    def head(self) -> bytes:
        """The calendar's properties that travel with its records."""
        if self._head is None:
            lines = folded_lines(b"".join(piece for piece in self.pieces if isinstance(piece, bytes)))
            self._head = b"".join(
                line for line in lines if line[:1].isalpha() and name_of(line) not in _STAYS_BEHIND
            )
        return self._head

    def adopt(self, head: bytes) -> None:
        present = set(map(name_of, folded_lines(self.head())))
        news = self.restyled(b"".join(line for line in folded_lines(head) if name_of(line) not in present))
        if isinstance(self.pieces[0], bytes):
            self.pieces[0] += news
        else:
            self.opening += news
        self._head = self.head() + news

    def define(self, name: str, zone: Zone) -> None:
        if name in self.zones:
            for slot, piece in enumerate(self.pieces):
                if isinstance(piece, Component) and (piece.name, piece.identity) == ("VTIMEZONE", name):
                    self.pieces[slot] = b""
        self.zones[name] = zone
        self.added[name] = self.restyled(b"".join(each.raw for each in zone))

    def restyled(self, raw: bytes) -> bytes:
        return raw.replace(b"\r\n", b"\n").replace(b"\n", self.newline)

    def render(self) -> bytes:
        texts = [piece if isinstance(piece, bytes) else piece.raw for piece in self.pieces]
        texts.insert(isinstance(self.pieces[0], bytes), b"".join(self.added.values()))
        return b"".join([self.opening, *texts, self.closing])


class Document:
    def __init__(self, raw: bytes, earlier: "Document | None" = None) -> None:
        """Raises `Broken`. What an `earlier` state of the file has read is not read again."""
        data, self._encoding = to_utf8(raw)
        self.raw = raw
        self.nameless = 0
        """How many events have no UID."""
        self.foreign: set[str] = set()
        """The components that are neither events nor zones, in canonical form."""
        self._slots: dict[bytes, list[tuple[_Calendar, int]]] = {}
        self._calendars = [self._index(parts) for parts in split(data, earlier._known() if earlier else {})]
        self.digests = {key: self.content(key).digest(key) for key in self._slots}

    @property
    def lone(self) -> bool:
        """Whether the file is one record and nothing that could be another."""
        return len(self._slots) == 1 and not self.nameless

    def content(self, key: bytes) -> Content:
        content = Content([], {})
        for calendar, slot in self._slots[key]:
            component = calendar.pieces[slot]
            assert isinstance(component, Component)
            content.components.append(component)
            for name in component.zones:
                if name in calendar.zones:
                    content.zones.setdefault(name, calendar.zones[name])
        return content

    def record(self, key: bytes, verbatim: bool) -> Record:
        """With `verbatim`, the value of a lone record is the file itself."""
        content = self.content(key)
        if verbatim and self.lone:
            return content.record(key, self.raw, self.digests[key])
        calendar = self._slots[key][0][0]
        texts = [each.raw for each in content.definitions + content.components]
        value = b"".join([b"BEGIN:VCALENDAR\n", calendar.head(), *texts, b"END:VCALENDAR\n"])
        return content.record(key, calendar.restyled(value), self.digests[key])

    def oversized(self, verbatim: bool) -> list[bytes]:
        if len(self.raw) < MAX_RECORD_BYTES // 8:
            return []
        return [key for key in self._slots if len(key) + self._size(key, verbatim) > MAX_RECORD_BYTES]

    def edit(self, edits: Mapping[bytes, "Document | None"]) -> None:
        """Takes each record from the given document, or deletes it. No other record's digest changes."""
        vacated = {key: self._remove(key) for key in edits if key in self._slots}
        for key, origin in edits.items():
            if origin:
                calendar, slot = vacated.get(key) or (self._calendars[-1], None)
                if not (self._slots or vacated or self.nameless):
                    calendar.adopt(origin._slots[key][0][0].head())
                self._insert(key, origin.content(key), calendar, slot)
        self.raw = from_utf8(b"".join(each.render() for each in self._calendars), self._encoding)

    def _size(self, key: bytes, verbatim: bool) -> int:
        if verbatim and self.lone:
            return len(self.raw)
        content, calendar = self.content(key), self._slots[key][0][0]
        texts = [BLANK, calendar.head(), *(each.raw for each in content.definitions + content.components)]
        return sum(map(len, texts))

    def _known(self) -> dict[bytes, Component]:
        pieces = (piece for calendar in self._calendars for piece in calendar.pieces)
        return {piece.raw: piece for piece in pieces if isinstance(piece, Component)}

    def _index(self, parts: Split) -> _Calendar:
        calendar = _Calendar(parts)
        definitions: dict[str, dict[str, Component]] = {}
        for slot, piece in enumerate(parts.pieces):
            if isinstance(piece, bytes):
                continue
            for name in piece.zones:
                calendar.users[name] += 1
            if piece.name == "VTIMEZONE":
                definitions.setdefault(piece.identity or "", {}).setdefault(piece.canonical, piece)
            elif piece.name not in RECORD_NAMES:
                self.foreign.add(piece.canonical)
            elif piece.identity:
                self._slots.setdefault(key_of(piece.identity), []).append((calendar, slot))
            else:
                self.nameless += 1
        for name, distinct in definitions.items():
            calendar.zones[name] = tuple(distinct[text] for text in sorted(distinct))
        return calendar

    def _remove(self, key: bytes) -> tuple[_Calendar, int]:
        components, slots = self.content(key).components, self._slots.pop(key)
        for component, (calendar, slot) in zip(components, slots, strict=True):
            calendar.users.subtract(component.zones)
            calendar.pieces[slot] = b""
        del self.digests[key]
        return slots[0]

    def _insert(self, key: bytes, content: Content, calendar: _Calendar, slot: int | None) -> None:
        components = content.components
        for name, zone in content.zones.items():
            if _texts(calendar.zones.get(name, ())) == _texts(zone):
                continue
            if not calendar.users[name]:
                calendar.define(name, zone)
            elif name not in _standard_zones():
                # Other events mean something else by this name. A standard name means the same to all.
                suffix = "-" + xxh3_64_hexdigest("".join(_texts(zone)).encode())[:8]
                components = [_renamed(each, name, suffix) for each in components]
                if name + suffix not in calendar.zones:
                    calendar.define(name + suffix, tuple(_renamed(each, name, suffix) for each in zone))
        slots = self._slots[key] = []
        for component in components:
            if slot is None:
                slot = len(calendar.pieces)
                calendar.pieces.append(b"")
            calendar.pieces[slot] = replace(component, raw=calendar.restyled(component.raw))
            calendar.users.update(component.zones)
            slots.append((calendar, slot))
            slot = None
        self.digests[key] = self.content(key).digest(key)


def _texts(zone: Zone) -> list[str]:
    return [each.canonical for each in zone]


def _renamed(component: Component, zone: str, suffix: str) -> Component:
    lines = folded_lines(component.raw)
    for number, line in enumerate(lines):
        head, value = split_line(unfold(line).decode(errors="replace").removesuffix("\n"))
        name, _, used = read_head(head)
        if used == zone:
            lines[number] = fold(f"{with_zone(head, zone + suffix)}:{value}")
        elif name == "TZID" and component.name == "VTIMEZONE":
            lines[number] = fold(f"{head}:{value.strip()}{suffix}")
    return component_of(b"".join(lines))


@cache
def _standard_zones() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text().split())
