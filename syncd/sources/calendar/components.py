"""Splits iCalendar text into components, in one pass, and gives each its canonical form."""

import re
from collections.abc import Iterator, Mapping

from msgspec import Struct

from syncd.sources.calendar.text import (
    Broken,
    read_head,
    read_short_head,
    split_line,
    to_utf8,
    unescape,
    unfold,
)

MAX_DEPTH = 16
NO_CALENDAR = "has no BEGIN:VCALENDAR"
RECORD_NAMES = frozenset({"VEVENT", "VTODO", "VJOURNAL"})

_CUT_SHORT = "ends before END:VCALENDAR, so it may be half written"
_FOLD = r"(?:\r*+\n[ \t])*+"
_MARK = re.compile(
    rf"\n(?=[BbEe])(?i:({_FOLD.join('BEGIN:')})|{_FOLD.join('END:')})([^\n]*+(?:\n[ \t][^\n]*+)*+)".encode()
)
_UID_LINE = re.compile(rb"\nUID(?:;[^:\n]*+)?:([^\n]++)(?=\n[^\n])", re.IGNORECASE)

_Mark = tuple[int, int, str | None]
"""Where a BEGIN or END line starts and ends, and the name that it begins."""


class Component(Struct, frozen=True, gc=False):
    """A child of VCALENDAR, with all that is nested in it."""

    name: str
    raw: bytes
    canonical: str
    own: int
    """How many canonical lines after the first are its own properties."""
    identity: str | None
    """The UID, or a VTIMEZONE's TZID."""
    zones: tuple[str, ...]
    """The TZIDs that it refers to."""

    @property
    def lines(self) -> list[str]:
        return self.canonical.split("\n", self.own + 1)[1:-1]


class Split(Struct, frozen=True, gc=False):
    """One VCALENDAR. Its pieces, end to end, are its text."""

    opening: bytes
    """Up to the end of the BEGIN line."""
    pieces: list[bytes | Component]
    closing: bytes


def split(data: bytes, known: Mapping[bytes, Component]) -> Iterator[Split]:
    """`data` is UTF-8. Components that are `known` by their text are not read again. Raises `Broken`."""
    if b"\0\0\0\0" in data:
        raise Broken("has a run of zero bytes, as a crash leaves")
    stack: list[str] = []
    marks: list[_Mark] = []
    pieces: list[bytes | Component] = []
    last: Split | None = None
    opening, done = b"", 0
    # The added line end shifts every offset by one, so a match starts where its line does in `data`.
    for match in _MARK.finditer(b"\n" + data):
        start, end = match.span()
        name = unfold(match[2]).strip().upper().decode(errors="replace")
        if match[1]:
            if (name == "VCALENDAR") == bool(stack) or (name in RECORD_NAMES and len(stack) > 1):
                where = f"inside {stack[-1][:40]!r}" if stack else "outside a VCALENDAR"
                raise Broken(f"begins {name[:40]!r} {where} on line {_line(data, start)}")
            stack.append(name)
            if len(stack) > MAX_DEPTH:
                raise Broken(f"nests components more than {MAX_DEPTH} deep")
            if len(stack) == 1:
                opening, pieces, done = data[done:end], [], end
            else:
                marks.append((start, end, name))
            continue
        if not stack or stack.pop() != name:
            if end > len(data):
                raise Broken(_CUT_SHORT)
            raise Broken(f"has an END on line {_line(data, start)} that matches no BEGIN")
        if not stack:
            if last:
                yield last
            last, done = Split(opening, [*pieces, data[done:start]], data[start:end]), end
            continue
        marks.append((start, end, None))
        if len(stack) == 1:
            first = marks[0][0]
            if first > done:
                pieces.append(data[done:first])
            raw = data[first:end]
            pieces.append(known.get(raw) or _component(data, raw, marks))
            marks, done = [], end
    rest = data[done:].strip().upper()
    if stack or (rest and b"BEGIN:".startswith(rest)):
        raise Broken(_CUT_SHORT)
    if not last:
        raise Broken(NO_CALENDAR if rest else "is empty, so it may be half written")
    yield Split(last.opening, last.pieces, last.closing + data[done:])


def component_of(raw: bytes) -> Component:
    [calendar] = split(b"BEGIN:VCALENDAR\n" + raw + b"END:VCALENDAR\n", {})
    return next(piece for piece in calendar.pieces if isinstance(piece, Component))


def salvage_uids(raw: bytes) -> set[str]:
    """The UIDs that can still be made out in a broken file."""
    try:
        data = unfold(to_utf8(raw)[0])
    except Broken:
        return set()
    return {unescape(uid.decode(errors="replace").strip()) for uid in _UID_LINE.findall(data)}


def _component(data: bytes, raw: bytes, marks: list[_Mark]) -> Component:
    top = marks[0][2] or ""
    naming = "TZID" if top == "VTIMEZONE" else "UID"
    stack: list[tuple[str, list[str], list[str]]] = []
    identities, zones = [], set()
    canonical, own, done = "", 0, 0
    for start, end, begun in marks:
        if stack and start > done:
            lines = stack[-1][1]
            for line in unfold(data[done:start]).decode(errors="replace").split("\n"):
                if not line:
                    continue
                head, value = split_line(line)
                name, head, zone = read_short_head(head) if len(head) < 200 else read_head(head)
                if name == "DTSTAMP":
                    continue
                lines.append(f"{head}:{value}")
                if zone:
                    zones.add(zone)
                if name == naming and len(stack) == 1:
                    identities.append(unescape(value.strip()))
        done = end
        if begun is not None:
            stack.append((begun, [], []))
            continue
        name, lines, children = stack.pop()
        canonical = "\n".join([f"BEGIN:{name}", *sorted(lines), *sorted(children), f"END:{name}"])
        own = len(lines)
        if stack:
            stack[-1][2].append(canonical)
    return Component(
        top, raw, canonical, own, min(filter(None, identities), default=None), tuple(sorted(zones))
    )


def _line(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1
