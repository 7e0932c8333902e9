"""The rows that cannot sync. They are noted as they are met, so that listing them needs no scan."""

import json
from collections.abc import Iterable
from itertools import islice
from sqlite3 import Connection

from msgspec import DecodeError, msgpack

from syncd.sources.advice import null_key_problem
from syncd.sources.rows import show_key
from syncd.sources.sqlite.reader import NULL_KEY, Reader, count_null_keys

_MOST_NOTED = 1000
_MOST_LISTED = 20


class Skipped:
    def __init__(self, saved: bytes | None) -> None:
        try:
            self._reasons = msgpack.decode(saved or b"\x80", type=dict[bytes, str])
        except (DecodeError, TypeError):
            self._reasons = {}
        self._saved = dict(self._reasons)

    def note(self, reasons: dict[bytes, str], looked_at: Iterable[bytes] = ()) -> None:
        if self._reasons:
            for key in looked_at:
                self._reasons.pop(key, None)
        self._reasons.update(islice(reasons.items(), max(0, _MOST_NOTED - len(self._reasons))))

    def recount_null_keys(self, db: Connection, reader: Reader) -> None:
        self._reasons.pop(NULL_KEY, None)
        if count := count_null_keys(db, reader.layout):
            self._reasons[NULL_KEY] = null_key_problem(count)

    def unsaved(self) -> bytes | None:
        return msgpack.encode(self._reasons) if self._reasons != self._saved else None

    def mark_saved(self) -> None:
        self._saved = dict(self._reasons)

    def clear(self) -> None:
        self._reasons.clear()

    def lines(self) -> list[str]:
        keys = [key for key in self._reasons if key != NULL_KEY]
        lines = [self._reasons[NULL_KEY]] if NULL_KEY in self._reasons else []
        lines += [f"key {json.dumps(show_key(k))[:100]} {self._reasons[k]}" for k in keys[:_MOST_LISTED]]
        if len(keys) > _MOST_LISTED:
            lines.append(f"at least {len(keys) - _MOST_LISTED} more keys cannot sync")
        return lines
