"""A file as lines of text, in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from syncd.errors import SyncdError

MAX_LINE = 64 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WIDE = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_NOT_TEXT = {
    b"PK\3\4": "a workbook or a ZIP archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it, or pipe it in",
    b"SQLite format 3\0": "an SQLite database; attach it with `syncd add --sqlite`",
}
_CHUNK = 1 << 20
# What Windows-1252 makes of other encodings: unassigned bytes, UTF-8's pairs, words of accents, signs in words.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|[\xc0-\xff]{3}|[\x80-\xff]{4}"
    rb"|[A-Za-z][\x82-\x84\x86-\x8b\x8e\x98\x9a\x9b\x9e\x9f\xa1-\xac\xaf\xb1-\xb3\xb6\xb8\xb9\xbc-\xbf][a-z]"
    rb"|[a-z][\xc0-\xd6\xd8-\xde][a-z]"
)
_FENCE = re.compile(r"```\w*\s*")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Text:
    def __init__(self, path: Path, label: str, encoding: str | None) -> None:
        self.label = label
        self.notes: list[str] = []
        self._path = path
        self._encoding = _known(encoding) if encoding else self._detect()

    def error(self, line: int, problem: object) -> SyncdError:
        return SyncdError(f"{self.label}, line {line}: {problem}")

    def lines(self) -> Iterator[str]:
        """With their line ends."""
        number, fenced = 0, False
        try:
            with self._path.open(encoding=self._encoding, errors="surrogateescape", newline="") as file:
                for number, line in enumerate(iter(partial(file.readline, MAX_LINE), ""), 1):
                    if len(line) == MAX_LINE:
                        raise self.error(
                            number, f"it is longer than {MAX_LINE >> 20} MiB; make the record smaller"
                        )
                    if not line.isascii() and _UNDECODED.search(line):
                        raise self._undecodable(number)
                    if number == 1:
                        line = line.lstrip("\ufeff")
                        fenced = _FENCE.fullmatch(line) is not None
                    # Pasted text may come in a Markdown fence, and DOS ends a file with Ctrl-Z.
                    yield "\n" if line == "\x1a" or (fenced and _FENCE.fullmatch(line)) else line
        except UnicodeError:
            raise self._undecodable(number + 1) from None

    def _undecodable(self, line: int) -> SyncdError:
        return self.error(line, f"the text is not valid {self._encoding}; name the encoding with --encoding")

    def _detect(self) -> str:
        with self._path.open("rb") as file:
            head = file.read(16)
        for magic, what in _NOT_TEXT.items():
            if head.startswith(magic):
                raise SyncdError(f"{self.label} is {what}")
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if wide := _WIDE.get("".join("x" if byte else "0" for byte in head[:4])):
            return wide
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for chunk in self._chunks():
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return self._western()
        return "utf-8"

    def _western(self) -> str:
        line = 1
        for chunk in self._chunks():
            if odd := _NOT_WESTERN.search(chunk):
                raise self.error(
                    line + chunk.count(b"\n", 0, odd.start()),
                    "the file is not UTF-8 and does not say what it is; name that, as in --encoding cp1250",
                )
            line += chunk.count(b"\n")
        self.notes.append(f"{self.label} is not UTF-8 and was read as Windows-1252; --encoding names another")
        return "cp1252"

    def _chunks(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            yield from iter(partial(file.read, _CHUNK), b"")


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise SyncdError(
            f'there is no encoding "{encoding[:60]}"; try utf-8, utf-16, cp1252 or the like'
        ) from None
    return encoding
