"""Small values that users write in the config and on the command line."""

import hashlib
import ipaddress
import re
import unicodedata
from collections.abc import Collection

from msgspec import Struct

from syncd.errors import SyncdError

DEFAULT_PORT = 7411
MAX_NAME = 200

_ADDRESS = re.compile(r"(?:\[([\w:.%-]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,5}))?")
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)\s*(ms|s|m|min|h|d|w)?")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


class Address(Struct, frozen=True):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_listen(text: str) -> Address:
    """Port 0 stands for any free port."""
    match = _ADDRESS.fullmatch(text.strip())
    if match and len(text) < 300:
        address = Address(match[1] or match[2], int(match[3] or DEFAULT_PORT))
        if address.port < 65536 and _valid_host(address.host, bracketed=bool(match[1])):
            return address
    raise SyncdError(f'cannot read "{text[:80]}" as an address; write HOST:PORT, such as 192.0.2.7:7411')


def parse_address(text: str) -> Address:
    address = parse_listen(text)
    if address.wildcard or not address.port:
        raise SyncdError(f"{address} cannot be dialled; give the machine's own name or address, and its port")
    return address


def parse_id(text: str) -> str:
    """Also reads a fingerprint as openssl prints it."""
    digits = re.sub(r"[\s:]", "", text).lower()
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise SyncdError(
            f'"{text[:80]}" is not a node id; copy the 64 hex digits that `syncd init` prints on that node'
        )
    return digits


def parse_duration(text: str) -> float:
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or not float(match[1]):
        raise SyncdError(f'cannot read "{text[:80]}" as a duration; write one such as 30s, 5min, 2h or 1d')
    return float(match[1]) * _SECONDS[match[2] or "s"]


def parse_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,5})/([0-9]{1,5})", text.strip())
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise SyncdError(f'cannot read "{text[:80]}" as a shard; write I/N with I from 1 to N, such as 2/4')
    return int(match[1]), int(match[2])


def is_name(text: str) -> bool:
    printable = not any(unicodedata.category(character) in ("Cc", "Cs") for character in text[:MAX_NAME])
    return printable and bool(text.strip()) and len(text) <= MAX_NAME


def parse_name(text: str) -> str:
    if not is_name(text):
        raise SyncdError(f"{text[:80]!r} cannot be a name; use 1 to {MAX_NAME} printable characters")
    return text


def find_name(name: str, names: Collection[str]) -> str | None:
    """Falls back on another letter case, since engines spell one table's name differently."""
    if name in names:
        return name
    alike = [each for each in names if each.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else None


def file_name(name: str, fallback: str) -> str:
    """For a collection's SQLite file: readable, yet safe and distinct for any name on any file system."""
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
    return f"{slug or fallback}-{hashlib.sha256(name.encode()).hexdigest()[:12]}.sqlite"


def _valid_host(host: str, bracketed: bool) -> bool:
    try:
        if bracketed:
            ipaddress.IPv6Address(host)
        elif host.replace(".", "").isdigit():
            ipaddress.IPv4Address(host)
        else:
            host.encode("idna")
    except ValueError:
        return False
    return True
