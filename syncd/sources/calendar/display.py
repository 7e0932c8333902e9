"""Records as people see them."""

import re

from syncd.sources.calendar.document import Document
from syncd.sources.calendar.text import Broken, read_head, split_line, to_utf8, unescape, whole_characters

_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:T(\d\d)(\d\d)\d\d(Z?))?", re.IGNORECASE)
_TITLE_LENGTH = 60

_Properties = dict[str, tuple[str, str | None]]
"""By name, a value and its TZID."""


def show_event(uid: object, value: bytes) -> dict[str, object]:
    """Shows also what does not parse, since a record may be held for that very reason."""
    found = _properties(value)
    try:
        text = to_utf8(value)[0]
    except Broken:
        text = value
    return {
        "uid": uid,
        "title": _text(found, "SUMMARY"),
        "start": _time(found, "DTSTART", zoned=True),
        "end": _time(found, "DTEND", zoned=True) or _time(found, "DUE", zoned=True),
        "location": _text(found, "LOCATION"),
        "categories": _listed(found, "CATEGORIES"),
        "repeats": _text(found, "RRULE") or ("on listed dates" if "RDATE" in found else None),
        "ics": whole_characters(text).decode(errors="replace"),
    }


def label_event(value: bytes) -> str | None:
    found = _properties(value)
    title = " ".join(
        "".join(c if c.isprintable() else " " for c in (_text(found, "SUMMARY") or "")[:500]).split()
    )
    if len(title) > _TITLE_LENGTH:
        title = title[: _TITLE_LENGTH - 1] + "…"
    when = _time(found, "DTSTART", zoned=False) or _time(found, "DUE", zoned=False)
    return ", ".join(filter(None, (title, when))) or None


def _properties(value: bytes) -> _Properties:
    """Those of the series, rather than of an occurrence that overrides it."""
    try:
        document = Document(value)
    except Broken:
        return {}
    candidates = []
    for key in document.digests:
        for component in document.content(key).components:
            found: _Properties = {}
            for head, text in map(split_line, component.lines):
                name, _, zone = read_head(head)
                if name == "CATEGORIES" and name in found:  # it may repeat, and each line adds to the list
                    text = f"{found.pop(name)[0]},{text}"
                found.setdefault(name, (text, zone))
            candidates.append(found)
    return min(candidates, key=lambda found: "RECURRENCE-ID" in found, default={})


def _text(found: _Properties, name: str) -> str | None:
    return unescape(found[name][0]) if name in found else None


def _listed(found: _Properties, name: str) -> list[str]:
    items = re.findall(r"(?:\\.|[^,\\])+", found[name][0]) if name in found else []
    return sorted({unescape(item).strip() for item in items} - {""})


def _time(found: _Properties, name: str, zoned: bool) -> str | None:
    text, zone = found.get(name, ("", None))
    if not (match := _TIME.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute, utc = match.groups()
    zone = "UTC" if utc else zone if zoned else None
    return " ".join(filter(None, (f"{year}-{month}-{day}", hour and f"{hour}:{minute}", hour and zone)))
